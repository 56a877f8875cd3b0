"""Leave one subject out, then go on training on part of that subject's trials."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from pydantic import Field, NonNegativeInt, PositiveFloat, PositiveInt

from bcibench.data.datasets.base import Identifiers
from bcibench.errors import InputError
from bcibench.protocols.across import LeaveOneSubjectOut
from bcibench.protocols.base import Fold, random_parts, require
from bcibench.protocols.within import TestShare, transfer


class FineTune(LeaveOneSubjectOut):
    """Reports accuracy before and after fine-tuning, on the same test trials."""

    test_runs: Identifiers | None = None
    """The left-out subject's runs that test; null for a random split."""
    test: TestShare = 0.2
    """In a random split, the share of the subject's trials that tests."""
    valid: float = Field(default=0, ge=0, lt=1)
    """In a random split, the share that validates, of the subject's trials and of the others'."""
    repeats: PositiveInt = 1
    """How often to repeat each subject."""
    calibration_trials: PositiveInt | None = None
    """Fine-tune on only the first so many trials of each class; null for all. The tests stay the same."""
    freeze: NonNegativeInt = 0
    """How many of the first weighted layers stay as they are, with their batch norms."""
    epochs: PositiveInt | None = None
    """Epochs of fine-tuning; null for those of `training`."""
    lr: PositiveFloat | None = None
    """Learning rate of fine-tuning; null for that of `training`."""

    def unused_options(self) -> dict[str, str]:
        return (
            dict.fromkeys(["test", "valid"], "protocol.test_runs decides the split") if self.test_runs else {}
        )

    def _folds(self, table: pd.DataFrame, rng: np.random.Generator) -> Iterable[Fold]:
        if not self.test_runs and self.test + self.valid >= 1:
            raise InputError("protocol.test and protocol.valid leave nothing to fine-tune on. Lower them.")
        require(table, "run", self.test_runs or (), "test_runs")
        for fold in super()._folds(table, rng):
            own = table.loc[fold.test]
            who = f"protocol.calibration_trials: {fold.name}"
            for repeat in range(self.repeats):
                name = f"{fold.name}, repeat {repeat + 1}" if self.repeats > 1 else fold.name
                if self.test_runs:
                    by_run = transfer(own, "run", self.test_runs, None, name)
                    tune = first_trials_of_each_class(table, by_run.train, self.calibration_trials, who)
                    yield fold.changed(name=name, tune=tune, test=by_run.test)
                    continue
                test, tune_valid, tune = random_parts(own, [self.test, self.valid], rng)
                if not len(tune):
                    raise InputError(
                        f"protocol: {fold.name} has too few trials to fine-tune on. Exclude the subject."
                    )
                tune = first_trials_of_each_class(table, tune, self.calibration_trials, who)
                valid, train = random_parts(table.loc[fold.train], [self.valid], rng)
                yield Fold(name, train, test, valid, tune, tune_valid, new_subjects=True)


def first_trials_of_each_class(
    table: pd.DataFrame, rows: np.ndarray, count: int | None, who: str
) -> np.ndarray:
    if count is None:
        return rows
    by_class = table.loc[np.sort(rows)].groupby("label")
    if (sizes := by_class.size()).min() < count:
        raise InputError(
            f"{who} has {sizes.min()} trials of {sizes.idxmin()} to fine-tune on, not {count}. Lower it, or "
            "give null for all."
        )
    return by_class.head(count).index.to_numpy()
