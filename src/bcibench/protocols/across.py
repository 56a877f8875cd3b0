"""Protocols that test on people whom the model has never seen."""

from abc import abstractmethod
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd
from pydantic import Field, PositiveInt

from bcibench.data.datasets.base import Identifiers, Names
from bcibench.data.recording import in_order
from bcibench.errors import InputError, listing
from bcibench.protocols.base import Fold, Protocol, require, rows_of, without


def hold_out(table: pd.DataFrame, subjects: Sequence[str]) -> Fold:
    test = rows_of(table, "subject", subjects)
    if len(test) == len(table):
        raise InputError(
            f"protocol: holding out subject {listing(subjects)} leaves nobody to train on. "
            "Add subjects, or use protocol=within_subject."
        )
    name = f"subject {subjects[0]}" if len(subjects) == 1 else f"subjects {listing(subjects, 4)}"
    return Fold(name, without(table.index, test), test, new_subjects=True)


class AcrossProtocol(Protocol):
    """Options of protocols that test on new people."""

    n_train_subjects: PositiveInt | None = None
    """Train on only so many subjects, drawn by the seed; null for all. A larger number adds to a smaller."""

    @abstractmethod
    def _folds(self, table: pd.DataFrame, rng: np.random.Generator) -> Iterable[Fold]:
        """The folds with every training subject."""

    def split(self, table: pd.DataFrame, rng: np.random.Generator) -> Iterable[Fold]:
        folds = list(self._folds(table, rng))
        if self.n_train_subjects is None:
            return folds
        order = rng.permutation(
            in_order(table["subject"])
        )  # after the split, so that the tests stay the same
        return [_fewer_subjects(table, fold, order, self.n_train_subjects) for fold in folds]


def _fewer_subjects(table: pd.DataFrame, fold: Fold, order: np.ndarray, count: int) -> Fold:
    present = set(table.loc[fold.train, "subject"])
    if count > len(present):
        raise InputError(
            f"protocol.n_train_subjects={count}: fold '{fold.name}' has {len(present)} subjects to train on. "
            "Lower it, or give null for all."
        )
    kept = rows_of(table, "subject", [subject for subject in order if subject in present][:count])
    return fold.changed(train=np.intersect1d(fold.train, kept), valid=np.intersect1d(fold.valid, kept))


class SubjectKFold(AcrossProtocol):
    """Each fold tests on a block of consecutive subjects."""

    k: int = Field(default=5, ge=2)
    """Folds."""
    shuffle: bool = False
    """Shuffle the subjects first, by the run's seed."""

    def _folds(self, table: pd.DataFrame, rng: np.random.Generator) -> Iterable[Fold]:
        subjects = in_order(table["subject"])
        if self.k > len(subjects):
            raise InputError(
                f"protocol.k={self.k} needs at least {self.k} subjects, and the data has "
                f"{len(subjects)}. Lower protocol.k, add subjects, or use protocol=within_subject."
            )
        order = rng.permutation(subjects) if self.shuffle else np.array(subjects)
        return [hold_out(table, in_order(block.tolist())) for block in np.array_split(order, self.k)]


class SubjectHoldout(AcrossProtocol):
    """One fold, which tests on the named subjects."""

    test_subjects: Identifiers = Field(min_length=1)
    """Whom to test on."""

    def _folds(self, table: pd.DataFrame, rng: np.random.Generator) -> Iterable[Fold]:
        require(table, "subject", self.test_subjects, "test_subjects")
        return [hold_out(table, self.test_subjects)]


class LeaveOneSubjectOut(AcrossProtocol):
    """One fold per subject."""

    test_subjects: Identifiers | None = None
    """Whom to leave out in turn; null for everyone."""

    def _folds(self, table: pd.DataFrame, rng: np.random.Generator) -> Iterable[Fold]:
        subjects = self.test_subjects or in_order(table["subject"])
        require(table, "subject", subjects, "test_subjects")
        return [hold_out(table, [subject]) for subject in subjects]


class DatasetTransfer(AcrossProtocol):
    """With several data sets: one fold for each that is tested, which trains on all the others."""

    test_datasets: Names | None = None
    """Which to leave out in turn; null for each."""

    def _folds(self, table: pd.DataFrame, rng: np.random.Generator) -> Iterable[Fold]:
        names = list(dict.fromkeys(table.get("dataset", ())))
        if len(names) < 2:
            raise InputError(
                "protocol=cross_dataset needs several data sets. List them, as in dataset=[a,b]."
            )
        require(table, "dataset", self.test_datasets or (), "test_datasets")
        for name in self.test_datasets or names:
            test = rows_of(table, "dataset", [name])
            yield Fold(name, without(table.index, test), test, new_subjects=True)
