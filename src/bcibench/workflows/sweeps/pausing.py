"""Pausing a job when its current training epoch or fold ends, once a cluster has signalled it to stop.

A job trains and tests one experiment of a grid, search or table. `time_limit.py` catches Slurm's signal,
which comes shortly before a job's time limit or when its node is given to another job (pre-emption).
`worker.py` adds the observer below to every job, and the evaluation calls its methods after each epoch and
fold. A paused job is launched again, and continues from its checkpoint.
"""

from bcibench.evaluation.fold_result import FoldResult
from bcibench.evaluation.observer import Observer
from bcibench.tracking.runs import Abandoned
from bcibench.training.progress import EpochRecord, PauseTraining
from bcibench.workflows.sweeps.time_limit import StopSignal


class OutOfTime(PauseTraining, Abandoned):
    """Raised to pause a job.

    Since it is a `PauseTraining`, the training saves a checkpoint. Since it is `Abandoned`, the job's MLflow
    run ends as KILLED and not as FAILED.
    """


class PauseOnSignal(Observer):
    """Follows a running job, and raises `OutOfTime` after an epoch or fold if the signal to stop has come."""

    def __init__(self, stop_signal: StopSignal) -> None:
        self.stop_signal = stop_signal

    def epoch(self, fold: int, record: EpochRecord) -> None:
        self._pause_if_signalled()

    def fold_done(self, fold: int, result: FoldResult) -> None:
        # A fold that was reused from the cache is no progress. Pausing only after new work makes sure that
        # each attempt at a job gets further than the one before.
        if not result.reused:
            self._pause_if_signalled()

    def _pause_if_signalled(self) -> None:
        if self.stop_signal.received:
            raise OutOfTime("the cluster's time limit or pre-emption; the job goes on from its checkpoint")
