"""Observers, which are told of each epoch and fold while an experiment runs.

That is how the progress bar, the logging to MLflow and a hyperparameter search's pruner (which gives up
hopeless settings early) follow an experiment, without `runner.py` knowing of any of them. An observer is
always called in the process that started the experiment, even if the folds run in worker processes.

An epoch is one pass of a network through its training trials. Its `EpochRecord` is a dict of its scores,
whose keys `training/progress.py` lists. A `Plan` is an experiment with its trials and folds.
"""

import sys
from collections.abc import Sequence

from tqdm import tqdm

from bcibench.evaluation.experiment import Plan
from bcibench.evaluation.fold_result import FoldResult
from bcibench.training.progress import EpochRecord

_BAR_FORMAT = "{desc} {percentage:3.0f}%|{bar}| {elapsed} spent, {remaining} left"
_BAR_SMOOTHING = 0.05  # near 0, the time left is estimated from the mean speed and not from the latest


class Observer:
    """The base class, whose methods do nothing. Any method may raise an exception to stop the experiment."""

    watches_test = False
    """Whether each epoch's record should have scores on the fold's test trials, with the prefix `watched_`.

    Only a search's pruner sets this. It may act on those scores, since a search's folds test on validation
    data and not on the final test. The folds then run one after another, whatever `jobs` is.
    """

    def begin(self, plan: Plan) -> None:
        """Called before the first fold. With `final=true` it may be called again, for the last training."""

    def epoch(self, fold: int, record: EpochRecord) -> None:
        """Called after each epoch of a network, with the fold's index and that epoch's scores.

        `record["epoch"]` is the epoch's number, and `record["of"]` that of the last one planned. With
        several jobs, the epochs of different folds arrive mixed.
        """

    def fold_done(self, fold: int, result: FoldResult) -> None:
        """Called once for each tested fold: when it is finished, or at the start if it was in the cache."""

    def close(self) -> None:
        """Called after the folds, however they ended, and once more after the training of `final=true`."""


class ObserverGroup(Observer):
    """Several observers that act as one: every call is passed on to each of them in turn."""

    def __init__(self, members: Sequence[Observer]) -> None:
        self.members = members
        self.watches_test = any(member.watches_test for member in members)

    def begin(self, plan: Plan) -> None:
        for member in self.members:
            member.begin(plan)

    def epoch(self, fold: int, record: EpochRecord) -> None:
        for member in self.members:
            member.epoch(fold, record)

    def fold_done(self, fold: int, result: FoldResult) -> None:
        for member in self.members:
            member.fold_done(fold, result)

    def close(self) -> None:
        for member in self.members:
            member.close()


class ProgressBar(Observer):
    """Shows the fold, the epoch and the time left on standard error, in a terminal or a notebook."""

    def __init__(self) -> None:
        self.bar: tqdm | None = None
        # For each fold that has started, the share of it that is done, from 0 to 1.
        self.done: dict[int, float] = {}

    def begin(self, plan: Plan) -> None:
        self.done = {}
        # With `final=true`, a last plan has a single fold that trains on all trials.
        self._trains_final_decoder = getattr(plan.folds[0], "final", False)
        in_notebook = "ipykernel" in sys.modules
        self.bar = tqdm(
            total=len(plan.folds),
            bar_format=_BAR_FORMAT,
            disable=False if in_notebook else None,  # with None, tqdm shows the bar only on a terminal
            leave=False,
            smoothing=_BAR_SMOOTHING,
        )

    def _update_bar(self, fold: int, share_done: float, epoch_text: str) -> None:
        """Name this fold beside the bar, and fill the bar to the sum of all folds' shares."""
        assert self.bar is not None
        # The share falls when a fold's next training starts, as in an ensemble. The bar should not.
        self.done[fold] = max(share_done, self.done.get(fold, 0))
        if self._trains_final_decoder:
            fold_text = "all trials"
        else:
            fold_text = f"fold {fold} ({len(self.done)} of {self.bar.total})"
        self.bar.set_description_str(fold_text + epoch_text, refresh=False)
        self.bar.update(sum(self.done.values()) - self.bar.n)  # tqdm takes the increase over its position `n`

    def epoch(self, fold: int, record: EpochRecord) -> None:
        self._update_bar(fold, record["epoch"] / record["of"], f", epoch {record['epoch']}/{record['of']}")

    def fold_done(self, fold: int, result: FoldResult) -> None:
        self._update_bar(fold, share_done=1, epoch_text="")

    def close(self) -> None:
        if self.bar is not None:
            self.bar.close()
