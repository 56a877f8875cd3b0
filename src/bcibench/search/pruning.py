"""Pruning a trial by epoch and by fold."""

import warnings

from optuna.trial import Trial

from bcibench.evaluation.experiment import Plan
from bcibench.evaluation.fold_result import FoldResult
from bcibench.evaluation.observer import Observer
from bcibench.evaluation.summary import score_in
from bcibench.protocols.nested import InnerFolds
from bcibench.tracking.runs import Abandoned
from bcibench.training.progress import Record

STEPS_PER_FOLD = 10


class Pruner(Observer):
    """Reports at each tenth of a fold, so that trials of different lengths compare.

    The value is the validation score summed over the folds so far, over the number of folds:
    it rises to the objective, and an easy first fold cannot hide a poor second one.
    """

    watches_test = True

    def __init__(self, trial: Trial, objective: str = "accuracy") -> None:
        self.trial, self._objective = trial, objective
        self.done: list[float] = []
        self.step = 0
        self.share = 0.0
        """How much of the trial has run."""

    def begin(self, plan: Plan) -> None:
        assert isinstance(plan.experiment.protocol, InnerFolds), "only validation folds may be watched"
        self.n_folds = len(plan.folds)
        self._measure = plan.chosen_metric[0] if self._objective == "score" else self._objective
        experiment = plan.experiment
        self.by_epoch = experiment.training.ensemble == 1 and not experiment.tuning

    def epoch(self, fold: int, record: Record) -> None:
        share = record["epoch"] / record["of"]
        if self.by_epoch and share < 1:
            self._report(len(self.done) + share, sum(self.done) + record.get(f"watched_{self._measure}", 0))

    def fold_done(self, fold: int, result: FoldResult) -> None:
        self.done.append(score_in(result.summary, self._measure) or 0)
        self._report(len(self.done), sum(self.done))

    def _report(self, folds: float, total: float) -> None:
        self.share = folds / self.n_folds
        step = int(folds * STEPS_PER_FOLD + 1e-9)
        if step > self.step:
            self.step = step
            with warnings.catch_warnings(action="ignore"):  # a resumed trial repeats steps
                self.trial.report(total / self.n_folds, step)
            if self.share < 1 and self.trial.should_prune():
                raise Abandoned(f"pruned after {self.share:.0%}")
