"""Protocols that test on other trials of the people whom the model was trained on."""

from collections.abc import Iterable, Sequence
from typing import Annotated

import numpy as np
import pandas as pd
from pydantic import Field, PositiveInt

from bcibench.data.datasets.base import Identifiers
from bcibench.data.recording import in_order
from bcibench.errors import InputError, listing
from bcibench.protocols.base import (
    Fold,
    Protocol,
    groups,
    last_part,
    random_parts,
    require,
    rows_of,
    without,
)

TestShare = Annotated[float, Field(gt=0, lt=1)]


class WithinProtocol(Protocol):
    """Options of protocols that keep each subject on both sides."""

    pooled: bool = False
    """Train one model on all subjects' trials, rather than one per subject."""


class WithinSubjectKFold(WithinProtocol):
    """k folds of each subject's trials, with the classes in proportion."""

    k: int = Field(default=5, ge=2)
    """Folds per subject."""
    shuffle: bool = False
    """Draw the folds at random. By default they are blocks in time, so drift does not help."""

    def split(self, table: pd.DataFrame, rng: np.random.Generator) -> Iterable[Fold]:
        for name, part in groups(table, self.pooled):
            if self.k > part["label"].value_counts().min():
                raise InputError(
                    f"protocol.k={self.k} needs {self.k} trials of each class, and {name} has "
                    f"{part['label'].value_counts().to_dict()}. Lower protocol.k or exclude the subject."
                )
            order = part.iloc[rng.permutation(len(part))] if self.shuffle else part
            grouped = order.groupby(["subject", "label"])
            block = grouped.cumcount() * self.k // grouped["onset"].transform("size")
            for index in range(self.k):
                test = np.sort(order.index[block == index])
                yield Fold(f"{name}, part {index + 1}", without(part.index, test), test)


def transfer(
    part: pd.DataFrame,
    column: str,
    test: Sequence[str] | None,
    train: Sequence[str] | None,
    name: str,
) -> Fold:
    """Test on some sessions or runs (by default each subject's last), and train on others."""
    keys = ["session", "run"] if column == "run" else ["session"]
    is_last = (part[keys] == part.groupby("subject")[keys].transform("last")).all(axis=1)
    tested = rows_of(part, column, test) if test else part.index[is_last].to_numpy()
    trained = without(rows_of(part, column, train) if train else part.index, tested)
    if not len(tested) or not len(trained):
        raise InputError(
            f"protocol: {name} has {column}s {listing(in_order(part[column]))}, which leaves nothing "
            f"to {'train' if len(tested) else 'test'} on. Check protocol.test_{column}s, and that the data "
            f"says which {column} is which; or exclude the subject."
        )
    if (
        train
        and not test
        and (both := set(train) & set(part.loc[tested, column]) - set(part.loc[trained, column]))
    ):
        raise InputError(
            f"protocol.train_{column}s names {listing(in_order(both))}, which as the last of {name} is "
            f"tested. Drop it, or give protocol.test_{column}s."
        )
    apart = _in_runs_of_their_own(part, tested) if column == "run" else part.iloc[:0]
    if len(apart):
        moved = last_part(apart, len(tested) / (len(part) - len(apart)), ["subject", "label"])
        tested, trained = np.union1d(tested, moved), without(np.union1d(trained, apart.index), moved)
    return Fold(name, trained, tested)


def _in_runs_of_their_own(part: pd.DataFrame, tested: np.ndarray) -> pd.DataFrame:
    """The trials of classes that never share a run with a tested class, such as PhysioNet's baseline rest."""
    of_tested = part["label"].isin(part.loc[tested, "label"])
    beside = of_tested.groupby([part["subject"], part["session"], part["run"]]).transform("any")
    return part[~part["label"].isin(part.loc[beside, "label"])]


class _Transfer(WithinProtocol):
    def _folds(
        self,
        table: pd.DataFrame,
        column: str,
        test: Sequence[str] | None,
        train: Sequence[str] | None,
    ) -> list[Fold]:
        require(table, column, test or (), f"test_{column}s")
        require(table, column, train or (), f"train_{column}s")
        if both := set(test or ()) & set(train or ()):
            raise InputError(f"protocol: {column} {listing(both)} is named on both sides. Choose one.")
        return [transfer(part, column, test, train, name) for name, part in groups(table, self.pooled)]


class SessionTransfer(_Transfer):
    """Train on some sessions and test on others."""

    test_sessions: Identifiers | None = None
    """Sessions to test on; null for each subject's last."""
    train_sessions: Identifiers | None = None
    """Sessions to train on; null for all others."""

    def split(self, table: pd.DataFrame, rng: np.random.Generator) -> Iterable[Fold]:
        return self._folds(table, "session", self.test_sessions, self.train_sessions)


class RunTransfer(_Transfer):
    """Train on some runs and test on others. A name stands for that run in every session.

    A class that never shares a run with the tested ones is divided in time, with a warning.
    """

    test_runs: Identifiers | None = None
    """Runs to test on; null for each subject's last."""
    train_runs: Identifiers | None = None
    """Runs to train on; null for all others."""

    def split(self, table: pd.DataFrame, rng: np.random.Generator) -> Iterable[Fold]:
        return self._folds(table, "run", self.test_runs, self.train_runs)


class LeaveOneRunOut(WithinProtocol):
    """Test on each recording of a subject in turn, and train on their others."""

    def split(self, table: pd.DataFrame, rng: np.random.Generator) -> Iterable[Fold]:
        for name, part in groups(table, self.pooled):
            place = (part["session"] + "/" + part["run"]).groupby(part["subject"])
            turns = place.transform(lambda runs: pd.factorize(runs)[0])
            if not turns.any():
                raise InputError(
                    f"protocol: {name} has one run, so none can be left out. Choose protocol=within_subject, "
                    "or exclude the subject."
                )
            for turn in range(turns.max() + 1):
                test = part.index[turns == turn].to_numpy()
                yield Fold(f"{name}, recording {turn + 1}", without(part.index, test), test)


class Chronological(WithinProtocol):
    """In each session the first trials train and the last test."""

    test: TestShare = 0.2
    """Share of each session's trials that test."""

    def split(self, table: pd.DataFrame, rng: np.random.Generator) -> Iterable[Fold]:
        for name, part in groups(table, self.pooled):
            test = last_part(part, self.test, ["subject", "session"])
            yield Fold(name, without(part.index, test), test)


class RandomSplits(WithinProtocol):
    """Repeated random splits, with the classes in proportion."""

    repeats: PositiveInt = 10
    """How many splits."""
    test: TestShare = 0.2
    """Share that tests."""
    valid: float = Field(default=0, ge=0, lt=1)
    """Share that validates: 0.2 gives 60/20/20."""

    def split(self, table: pd.DataFrame, rng: np.random.Generator) -> Iterable[Fold]:
        if self.test + self.valid >= 1:
            raise InputError("protocol.test and protocol.valid leave nothing to train on. Lower them.")
        for name, part in groups(table, self.pooled):
            for repeat in range(self.repeats):
                test, valid, train = random_parts(part, [self.test, self.valid], rng)
                yield Fold(f"{name}, split {repeat + 1}", train, test, valid)
