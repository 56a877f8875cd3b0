"""Pausing a job at its next epoch or fold, once the cluster has given notice."""

from bcibench.evaluation.fold_result import FoldResult
from bcibench.evaluation.observer import Observer
from bcibench.tracking.runs import Abandoned
from bcibench.training.progress import Pause, Record
from bcibench.workflows.sweeps.time_limit import Notice


class OutOfTime(Pause, Abandoned):
    """The training saves a checkpoint, and its MLflow run ends KILLED."""


class Pauser(Observer):
    """It stops only after new work, so each attempt at a job gets further than the last."""

    def __init__(self, notice: Notice) -> None:
        self.notice = notice

    def epoch(self, fold: int, record: Record) -> None:
        self._stop_if_told()

    def fold_done(self, fold: int, result: FoldResult) -> None:
        if not result.reused:
            self._stop_if_told()

    def _stop_if_told(self) -> None:
        if self.notice.received:
            raise OutOfTime("the cluster's time limit or pre-emption; the job goes on from its checkpoint")
