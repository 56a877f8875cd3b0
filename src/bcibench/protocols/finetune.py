"""The protocol that trains on other people, and then adapts the model to the person who is tested.

Its folds start as those of leave-one-subject-out. The left-out subject's trials are then divided into those
that fine-tune the model (the fold's `tune`), those that validate the fine-tuning (`tune_valid`) and those
that test it (`test`). All of these are row numbers in `table`, which has a row for each trial.

This file only makes the folds. The options `freeze`, `epochs` and `lr` are read by evaluation/fold_result.py.
The command `bcibench finetune` is something else: it adapts a saved model (workflows/finetune.py).
"""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from pydantic import Field, NonNegativeInt, PositiveFloat, PositiveInt

from bcibench.data.datasets.option_types import Identifiers
from bcibench.errors import InputError
from bcibench.protocols.across import LeaveOneSubjectOut
from bcibench.protocols.base import Fold, require_values, split_at_random
from bcibench.protocols.within import TestShare, make_transfer_fold


class FineTune(LeaveOneSubjectOut):
    """Train without one subject, fine-tune on some of that subject's trials, and test on their others.

    This is `protocol=finetune`. The score is reported both before and after fine-tuning, on the same test
    trials.
    """

    test_runs: Identifiers | None = None
    """The left-out subject's runs (recordings) to test on, while their other runs fine-tune; null to split at
    random."""
    test: TestShare = 0.2
    """In a random split, the share of the left-out subject's trials to test on."""
    valid: float = Field(default=0, ge=0, lt=1)
    """In a random split, the share of trials to validate on. It is taken from the other subjects' trials
    for the first training, and from the left-out subject's for the fine-tuning. With 0, `training.validation`
    decides."""
    repeats: PositiveInt = 1
    """How many folds to make for each subject. A random split is drawn anew for each."""
    calibration_trials: PositiveInt | None = None
    """Fine-tune on only this many trials of each class, the earliest of those that the split leaves for it;
    null for all. It does not change the test trials."""
    freeze: NonNegativeInt = 0
    """How many of the network's first layers with weights are not fine-tuned. Their batch norms are frozen
    with them."""
    epochs: PositiveInt | None = None
    """The number of training epochs (passes over the trials) of fine-tuning; null for as many as in
    `training`."""
    lr: PositiveFloat | None = None
    """The learning rate of fine-tuning; null for the same as in `training`."""

    def unused_options(self) -> dict[str, str]:
        if self.test_runs:
            return dict.fromkeys(["test", "valid"], "protocol.test_runs decides the split")
        return {}

    def _make_full_folds(self, table: pd.DataFrame, rng: np.random.Generator) -> Iterable[Fold]:
        """Make `repeats` folds from each fold of leave-one-subject-out.

        In such a `subject_fold`, `test` has all trials of the left-out subject, and `train` everyone else's.
        The base class's `split` calls this, and then applies the option `n_train_subjects`.
        """
        if not self.test_runs and self.test + self.valid >= 1:
            raise InputError("protocol.test and protocol.valid leave nothing to fine-tune on. Lower them.")
        require_values(table, "run", self.test_runs or (), "test_runs")
        for subject_fold in super()._make_full_folds(table, rng):
            for repeat in range(self.repeats):
                name = f"{subject_fold.name}, repeat {repeat + 1}" if self.repeats > 1 else subject_fold.name
                if self.test_runs:
                    yield self._divide_by_runs(table, subject_fold, name)
                else:
                    yield self._divide_at_random(table, subject_fold, name, rng)

    def _divide_by_runs(self, table: pd.DataFrame, subject_fold: Fold, name: str) -> Fold:
        """Test on the left-out subject's `test_runs`, and fine-tune on their other runs."""
        subject_trials = table.loc[subject_fold.test]
        run_fold = make_transfer_fold(
            subject_trials, column="run", test=self.test_runs, train=None, name=name
        )
        tune = self._limit_to_calibration_trials(table, run_fold.train, subject_fold)
        return subject_fold.changed(name=name, tune=tune, test=run_fold.test)

    def _divide_at_random(
        self, table: pd.DataFrame, subject_fold: Fold, name: str, rng: np.random.Generator
    ) -> Fold:
        """Draw the left-out subject's test trials, and the validation trials of both trainings."""
        test, tune_valid, tune = split_at_random(table.loc[subject_fold.test], [self.test, self.valid], rng)
        if not len(tune):
            raise InputError(
                f"protocol: {subject_fold.name} has too few trials to fine-tune on. Exclude the subject."
            )
        tune = self._limit_to_calibration_trials(table, tune, subject_fold)
        valid, train = split_at_random(table.loc[subject_fold.train], [self.valid], rng)
        return Fold(
            name, train=train, test=test, valid=valid, tune=tune, tune_valid=tune_valid, new_subjects=True
        )

    def _limit_to_calibration_trials(
        self, table: pd.DataFrame, tune: np.ndarray, subject_fold: Fold
    ) -> np.ndarray:
        """Apply the option `calibration_trials` to the rows that could be fine-tuned on."""
        message_start = f"protocol.calibration_trials: {subject_fold.name}"
        return select_first_trials_per_class(table, tune, self.calibration_trials, message_start)


def select_first_trials_per_class(
    table: pd.DataFrame, rows: np.ndarray, count: int | None, who: str
) -> np.ndarray:
    """Select the earliest `count` of these rows for each class, or all rows if `count` is None.

    If a class among the rows has fewer, an InputError is raised. Its message starts with `who`, which names
    the option and whose trials these are.
    """
    if count is None:
        return rows
    trials_by_class = table.loc[np.sort(rows)].groupby("label")
    class_sizes = trials_by_class.size()
    if class_sizes.min() < count:
        raise InputError(
            f"{who} has {class_sizes.min()} trials of {class_sizes.idxmin()} to fine-tune on, not {count}. "
            "Lower it, or give null for all."
        )
    return trials_by_class.head(count).index.to_numpy()
