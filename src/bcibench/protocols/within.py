"""Within-subject protocols, which test on other trials of the people whom the model was trained on.

Each divides `table`, which has a row for each trial, in time order within each subject. A fold holds the row
numbers of its training and test trials, and one model is trained for it. By default every subject has folds
of their own. With the option `pooled`, a fold holds the trials of all subjects.

A subject has one or more sessions, and a "run" is one recording within a session. The "last" session or run
is the last in the table, whatever its name. `remove_rows(a, b)` gives the rows of `a` that are not in `b`.
"""

from collections.abc import Iterable, Sequence
from typing import Annotated

import numpy as np
import pandas as pd
from pydantic import Field, PositiveInt

from bcibench.data.datasets.option_types import Identifiers
from bcibench.data.identifiers import sort_identifiers
from bcibench.errors import InputError, listing
from bcibench.protocols.base import (
    Fold,
    Protocol,
    iterate_subjects_or_pool,
    remove_rows,
    require_values,
    select_last_trials,
    select_rows,
    split_at_random,
)

TestShare = Annotated[float, Field(gt=0, lt=1)]
"""The type of an option that gives the share of trials to test on."""


class WithinProtocol(Protocol):
    """The options of all protocols that train and test on the same people."""

    pooled: bool = False
    """Train one model on the trials of all subjects together, rather than a model for each subject."""


class WithinSubjectKFold(WithinProtocol):
    """Cross-validation within each subject (`protocol=within_subject`).

    A subject's trials of each class are divided into k parts. Each fold tests on one part of every class,
    and trains on the others.
    """

    k: int = Field(default=5, ge=2)
    """The number of folds for each subject, or in all with `pooled`."""
    shuffle: bool = False
    """Draw the parts at random. By default they are blocks in time, so that a model gains little from
    neighbouring trials being similar through slow drift."""

    def split(self, table: pd.DataFrame, rng: np.random.Generator) -> Iterable[Fold]:
        for name, trials in iterate_subjects_or_pool(table, self.pooled):
            class_sizes = trials["label"].value_counts()
            if self.k > class_sizes.min():
                raise InputError(
                    f"protocol.k={self.k} needs {self.k} trials of each class, and {name} has "
                    f"{class_sizes.to_dict()}. Lower protocol.k or exclude the subject."
                )
            ordered_trials = trials.iloc[rng.permutation(len(trials))] if self.shuffle else trials
            # Of the n trials of a subject and class, number i goes to part i * k // n.
            grouped = ordered_trials.groupby(["subject", "label"])
            part_of_trial = grouped.cumcount() * self.k // grouped["onset"].transform("size")
            for part in range(self.k):
                test = np.sort(ordered_trials.index[part_of_trial == part])
                yield Fold(f"{name}, part {part + 1}", train=remove_rows(trials.index, test), test=test)


def make_transfer_fold(
    part: pd.DataFrame,
    column: str,
    test: Sequence[str] | None,
    train: Sequence[str] | None,
    name: str,
) -> Fold:
    """Make a fold, called `name`, that tests on some sessions or runs and trains on others.

    `part` is the part of the table to divide, usually one subject's trials, and `column` is "session" or
    "run". `test` names the sessions or runs to test on, by default each subject's last. `train` names those
    to train on, by default all others. A class that has runs of its own is an exception to a split by runs:
    see `_divide_classes_with_separate_runs`.
    """
    test_rows = select_rows(part, column, test) if test else _select_last_session_or_run(part, column)
    candidate_rows = select_rows(part, column, train) if train else part.index
    train_rows = remove_rows(candidate_rows, test_rows)
    if not len(test_rows) or not len(train_rows):
        empty_side = "train" if len(test_rows) else "test"
        raise InputError(
            f"protocol: {name} has {column}s {listing(sort_identifiers(part[column]))}, which leaves nothing "
            f"to {empty_side} on. Check protocol.test_{column}s, and that the data "
            f"says which {column} is which; or exclude the subject."
        )
    if train and not test:
        only_tested = set(part.loc[test_rows, column]) - set(part.loc[train_rows, column])
        conflicting = set(train) & only_tested
        if conflicting:
            raise InputError(
                f"protocol.train_{column}s names {listing(sort_identifiers(conflicting))}, which cannot "
                f"be trained on, as the last of {name} is tested. Drop it, or give protocol.test_{column}s."
            )
    fold = Fold(name, train=train_rows, test=test_rows)
    if column == "run":
        return _divide_classes_with_separate_runs(part, fold)
    return fold


def _select_last_session_or_run(trials: pd.DataFrame, column: str) -> np.ndarray:
    """Select the rows of each subject's last session, or if `column` is "run", of their last run."""
    # Runs of different sessions may have the same name.
    key_columns = ["session", "run"] if column == "run" else ["session"]
    last_of_subject = trials.groupby("subject")[key_columns].transform("last")
    is_last = (trials[key_columns] == last_of_subject).all(axis=1)
    return trials.index[is_last].to_numpy()


def _divide_classes_with_separate_runs(trials: pd.DataFrame, fold: Fold) -> Fold:
    """Add to a split by runs the classes that never occur in the same run as a tested class.

    PhysioNet's rest is such a class, since it is cut from a baseline run. A split by runs would never test
    it. So its last trials are tested, in the same share as the other classes', and its first ones train.
    """
    is_of_tested_class = trials["label"].isin(trials.loc[fold.test, "label"])
    run_keys = [trials["subject"], trials["session"], trials["run"]]
    is_in_run_with_tested_class = is_of_tested_class.groupby(run_keys).transform("any")
    # These classes are tested, or share a run with one that is. The split by runs stays as it is for them.
    ordinary_classes = trials.loc[is_in_run_with_tested_class, "label"]
    separate_trials = trials[~trials["label"].isin(ordinary_classes)]
    if not len(separate_trials):
        return fold
    test_share = len(fold.test) / (len(trials) - len(separate_trials))
    added_test_rows = select_last_trials(separate_trials, test_share, within=["subject", "label"])
    return fold.changed(
        train=remove_rows(np.union1d(fold.train, separate_trials.index), added_test_rows),
        test=np.union1d(fold.test, added_test_rows),
    )


class _TransferProtocol(WithinProtocol):
    """What the splits by session and by run have in common."""

    def _split_by_column(
        self,
        table: pd.DataFrame,
        column: str,
        test: Sequence[str] | None,
        train: Sequence[str] | None,
    ) -> list[Fold]:
        """Check the sessions or runs that the user named, and make a fold for each subject, or for all."""
        require_values(table, column, test or (), f"test_{column}s")
        require_values(table, column, train or (), f"train_{column}s")
        on_both_sides = set(test or ()) & set(train or ())
        if on_both_sides:
            raise InputError(
                f"protocol: {column} {listing(on_both_sides)} is named on both sides. Choose one."
            )
        return [
            make_transfer_fold(trials, column, test, train, name)
            for name, trials in iterate_subjects_or_pool(table, self.pooled)
        ]


class SessionTransfer(_TransferProtocol):
    """Train on some of a subject's sessions, and test on others (`protocol=cross_session`)."""

    test_sessions: Identifiers | None = None
    """The sessions to test on; null for each subject's last."""
    train_sessions: Identifiers | None = None
    """The sessions to train on; null for all that are not tested."""

    def split(self, table: pd.DataFrame, rng: np.random.Generator) -> Iterable[Fold]:
        return self._split_by_column(table, "session", self.test_sessions, self.train_sessions)


class RunTransfer(_TransferProtocol):
    """Train on some of a subject's runs, and test on others (`protocol=cross_run`).

    A run that is named in an option means the run of that name in every session. A class that never occurs
    in the same run as a tested class, such as rest from a baseline run, is divided in time instead: its first
    trials train and its last ones test. A warning says so.
    """

    test_runs: Identifiers | None = None
    """The runs to test on; null for each subject's last."""
    train_runs: Identifiers | None = None
    """The runs to train on; null for all that are not tested."""

    def split(self, table: pd.DataFrame, rng: np.random.Generator) -> Iterable[Fold]:
        return self._split_by_column(table, "run", self.test_runs, self.train_runs)


class LeaveOneRunOut(WithinProtocol):
    """Test on each run of a subject in turn, and train on their others (`protocol=leave_one_run_out`).

    The other runs may be of any session. With `pooled`, the first fold tests on every subject's first run,
    the second on their second, and so on.
    """

    def split(self, table: pd.DataFrame, rng: np.random.Generator) -> Iterable[Fold]:
        for name, trials in iterate_subjects_or_pool(table, self.pooled):
            # For each trial, the number of its run among its subject's runs, counted from 0.
            run_names = trials["session"] + "/" + trials["run"]
            run_numbers = run_names.groupby(trials["subject"]).transform(lambda runs: pd.factorize(runs)[0])
            if not run_numbers.any():  # all are 0
                raise InputError(
                    f"protocol: {name} has one run, so none can be left out. Choose protocol=within_subject, "
                    "or exclude the subject."
                )
            for run_number in range(run_numbers.max() + 1):
                test = trials.index[run_numbers == run_number].to_numpy()
                train = remove_rows(trials.index, test)
                yield Fold(f"{name}, recording {run_number + 1}", train=train, test=test)


class Chronological(WithinProtocol):
    """Train on the first trials of each session, and test on its last ones (`protocol=chronological`)."""

    test: TestShare = 0.2
    """The share of each session's trials to test on."""

    def split(self, table: pd.DataFrame, rng: np.random.Generator) -> Iterable[Fold]:
        for name, trials in iterate_subjects_or_pool(table, self.pooled):
            test = select_last_trials(trials, self.test, within=["subject", "session"])
            yield Fold(name, train=remove_rows(trials.index, test), test=test)


class RandomSplits(WithinProtocol):
    """Split each subject's trials at random, several times over (`protocol=random_splits`).

    Each class is split on its own, so training, validation and test trials have about the same mix of
    classes.
    """

    repeats: PositiveInt = 10
    """How many splits to draw. Each is a fold."""
    test: TestShare = 0.2
    """The share of trials to test on."""
    valid: float = Field(default=0, ge=0, lt=1)
    """The share of trials to validate on. With 0.2 here and in `test`, 60% of the trials train. With 0,
    `training.validation` decides."""

    def split(self, table: pd.DataFrame, rng: np.random.Generator) -> Iterable[Fold]:
        if self.test + self.valid >= 1:
            raise InputError("protocol.test and protocol.valid leave nothing to train on. Lower them.")
        for name, trials in iterate_subjects_or_pool(table, self.pooled):
            for repeat in range(self.repeats):
                test, valid, train = split_at_random(trials, [self.test, self.valid], rng)
                yield Fold(f"{name}, split {repeat + 1}", train=train, test=test, valid=valid)
