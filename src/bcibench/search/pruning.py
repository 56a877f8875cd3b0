"""Stopping a search's trial early ("pruning" it) when its validation score lags behind the other trials'.

A trial is one attempt of a hyperparameter search, not an EEG trial, and an epoch is one pass of training. A
trial trains and scores a model on its validation folds, one after another. `Pruner` follows that work and
reports the score so far to Optuna. Optuna decides whether the trial should stop, by the rule that
`load_study` in `study.py` sets up: after a warm-up, it stops if its best value so far is below the median of
the complete trials' values at the same point.
"""

import warnings

from optuna.trial import Trial

from bcibench.evaluation.experiment import Plan
from bcibench.evaluation.fold_result import FoldResult
from bcibench.evaluation.observer import Observer
from bcibench.evaluation.summary import score_in
from bcibench.protocols.nested import InnerFolds
from bcibench.tracking.runs import Abandoned
from bcibench.training.progress import EpochRecord

# Optuna compares trials at equal "steps". A step is a tenth of a fold, and not an epoch, so that trials with
# different numbers of epochs can be compared.
STEPS_PER_FOLD = 10
# Keeps a step that has been reached exactly from being rounded down to the one before.
_ROUNDING_TOLERANCE = 1e-9


class Pruner(Observer):
    """Report a running trial's validation score to Optuna, and raise `Abandoned` if it should stop.

    The evaluation calls `begin`, `epoch` and `fold_done`. `objective` is the name of a metric, or "score" for
    the experiment's own. `workflows/sweeps/worker.py` catches `Abandoned`, and reports the trial as pruned.

    The reported value is the sum of the scores of the folds so far, including the one that is being trained,
    divided by the number of all folds, so it rises towards the mean over all folds. The mean of the folds so
    far would not do: Optuna judges a trial by the best value that it has ever reported, so an easy first fold
    would hide a poor second one.
    """

    # Ask for each epoch's score on the fold's test side. In a trial that side is validation data.
    watches_test = True

    def __init__(self, trial: Trial, objective: str = "accuracy") -> None:
        self.trial = trial
        self._objective = objective
        self.done: list[float] = []
        """The validation score of each finished fold."""
        self.step = 0
        """The last step that was reported to Optuna."""
        self.share = 0.0
        """How much of the trial has run, from 0 to 1. The search records this for a pruned trial."""

    def begin(self, plan: Plan) -> None:
        """Note how many folds there are, which metric to report, and whether to report between folds only."""
        experiment = plan.experiment
        assert isinstance(experiment.protocol, InnerFolds), "only validation folds may be watched"
        self.n_folds = len(plan.folds)
        if self._objective == "score":
            self._metric, _ = plan.chosen_metric
        else:
            self._metric = self._objective
        # With an ensemble or protocol=finetune, a fold has several trainings. The epochs of one of them do
        # not say how far the fold has got, so then only whole folds are reported.
        self.by_epoch = experiment.training.ensemble == 1 and not experiment.tuning

    def epoch(self, fold: int, record: EpochRecord) -> None:
        """Report the score after an epoch. A fold's last epoch is left to `fold_done`."""
        # "of" is the epoch after which training ends at the latest.
        share_of_fold = record["epoch"] / record["of"]
        if self.by_epoch and share_of_fold < 1:
            # The "watched_" scores are those that `watches_test` asks for. An undefined one is absent.
            current_score = record.get(f"watched_{self._metric}", 0)
            self._report_and_prune(len(self.done) + share_of_fold, sum(self.done) + current_score)

    def fold_done(self, fold: int, result: FoldResult) -> None:
        """Report the score after a whole fold. A score that is undefined (None) counts as 0."""
        self.done.append(score_in(result.summary, self._metric) or 0)
        self._report_and_prune(len(self.done), sum(self.done))

    def _report_and_prune(self, folds_run: float, score_sum: float) -> None:
        """Report to Optuna if a further step has been reached, and stop the trial if Optuna says so.

        `folds_run` may be fractional: 1.5 is half way through the second fold.
        """
        self.share = folds_run / self.n_folds
        step = int(folds_run * STEPS_PER_FOLD + _ROUNDING_TOLERANCE)
        if step <= self.step:
            return
        self.step = step
        # A trial that resumes after an interruption reports some steps again, and Optuna would warn of that.
        with warnings.catch_warnings(action="ignore"):
            self.trial.report(score_sum / self.n_folds, step)
        if self.share < 1 and self.trial.should_prune():
            raise Abandoned(f"pruned after {self.share:.0%}")
