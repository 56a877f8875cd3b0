"""Protocols that test on people whom the model was not trained on (cross-subject evaluation).

Each divides `table`, which has a row for each trial, into folds. A fold holds the row numbers of its
training, validation and test trials, as `train`, `valid` and `test`. The folds made here have
`new_subjects=True`, which makes guard.py check that no tested subject is trained on.

`sort_identifiers` lists the subjects in a column: each once, and with '2' before '10'.
"""

from abc import abstractmethod
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd
from pydantic import Field, PositiveInt

from bcibench.data.datasets.option_types import Identifiers, Names
from bcibench.data.identifiers import sort_identifiers
from bcibench.errors import InputError, listing
from bcibench.protocols.base import Fold, Protocol, remove_rows, require_values, select_rows


def hold_out_subjects(table: pd.DataFrame, subjects: Sequence[str]) -> Fold:
    """Make a fold that tests on all trials of these subjects, and trains on those of everyone else."""
    test = select_rows(table, "subject", subjects)
    if len(test) == len(table):
        raise InputError(
            f"protocol: holding out subject {listing(subjects)} leaves nobody to train on. "
            "Add subjects, or use protocol=within_subject."
        )
    name = f"subject {subjects[0]}" if len(subjects) == 1 else f"subjects {listing(subjects, limit=4)}"
    return Fold(name, train=remove_rows(table.index, test), test=test, new_subjects=True)


class AcrossProtocol(Protocol):
    """The options of all protocols that test on people whom the model was not trained on."""

    n_train_subjects: PositiveInt | None = None
    """Train each fold on only this many subjects, drawn at random by the option `seed`; null for all. Any
    that validate are among them. With the same seed, a larger number includes the subjects of a smaller
    one."""

    @abstractmethod
    def _make_full_folds(self, table: pd.DataFrame, rng: np.random.Generator) -> Iterable[Fold]:
        """Make the folds with all their training subjects. `split` then applies `n_train_subjects`."""

    def split(self, table: pd.DataFrame, rng: np.random.Generator) -> Iterable[Fold]:
        """Make the subclass's folds, and reduce each to `n_train_subjects` training subjects."""
        folds = list(self._make_full_folds(table, rng))
        if self.n_train_subjects is None:
            return folds
        # This is drawn after the folds, so that `n_train_subjects` does not change their test trials.
        subject_order = rng.permutation(sort_identifiers(table["subject"]))
        return [_limit_training_subjects(table, fold, subject_order, self.n_train_subjects) for fold in folds]


def _limit_training_subjects(
    table: pd.DataFrame, fold: Fold, subject_order: np.ndarray, n_subjects: int
) -> Fold:
    """Keep only the first `n_subjects` of a fold's training subjects, counting in `subject_order`."""
    training_subjects = set(table.loc[fold.train, "subject"])
    if n_subjects > len(training_subjects):
        raise InputError(
            f"protocol.n_train_subjects={n_subjects}: fold '{fold.name}' has {len(training_subjects)} "
            "subjects to train on. Lower it, or give null for all."
        )
    candidates = [subject for subject in subject_order if subject in training_subjects]
    kept_rows = select_rows(table, "subject", candidates[:n_subjects])
    # At this point `valid` is empty, unless the protocol is `finetune`, which may choose some itself.
    return fold.changed(
        train=np.intersect1d(fold.train, kept_rows), valid=np.intersect1d(fold.valid, kept_rows)
    )


class SubjectKFold(AcrossProtocol):
    """Cross-validation over subjects (`protocol=subject_kfold`).

    The subjects are divided into k blocks. Each fold tests on one block, and trains on the others.
    """

    k: int = Field(default=5, ge=2)
    """The number of folds."""
    shuffle: bool = False
    """Draw the blocks at random, by the option `seed`. By default, a block holds consecutive subjects."""

    def _make_full_folds(self, table: pd.DataFrame, rng: np.random.Generator) -> Iterable[Fold]:
        subjects = sort_identifiers(table["subject"])
        if self.k > len(subjects):
            raise InputError(
                f"protocol.k={self.k} needs at least {self.k} subjects, and the data has "
                f"{len(subjects)}. Lower protocol.k, add subjects, or use protocol=within_subject."
            )
        subject_order = rng.permutation(subjects) if self.shuffle else np.array(subjects)
        blocks = np.array_split(subject_order, self.k)
        return [hold_out_subjects(table, sort_identifiers(block.tolist())) for block in blocks]


class SubjectHoldout(AcrossProtocol):
    """One fold, which tests on the named subjects and trains on the rest (`protocol=subject_holdout`)."""

    test_subjects: Identifiers = Field(min_length=1)
    """The subjects to test on."""

    def _make_full_folds(self, table: pd.DataFrame, rng: np.random.Generator) -> Iterable[Fold]:
        require_values(table, "subject", self.test_subjects, "test_subjects")
        return [hold_out_subjects(table, self.test_subjects)]


class LeaveOneSubjectOut(AcrossProtocol):
    """A fold for each subject, which tests on that subject and trains on all others (`protocol=loso`)."""

    test_subjects: Identifiers | None = None
    """The subjects to test on, one after another; null for everyone."""

    def _make_full_folds(self, table: pd.DataFrame, rng: np.random.Generator) -> Iterable[Fold]:
        subjects = self.test_subjects or sort_identifiers(table["subject"])
        require_values(table, "subject", subjects, "test_subjects")
        return [hold_out_subjects(table, [subject]) for subject in subjects]


class DatasetTransfer(AcrossProtocol):
    """A fold for each dataset, which tests on it and trains on all others (`protocol=cross_dataset`).

    It needs several datasets, as in `dataset=[a,b]`.
    """

    test_datasets: Names | None = None
    """The datasets to test on, one after another; null for all."""

    def _make_full_folds(self, table: pd.DataFrame, rng: np.random.Generator) -> Iterable[Fold]:
        # The table has the column `dataset` only if several datasets were combined.
        dataset_names = list(table["dataset"].unique()) if "dataset" in table else []
        if len(dataset_names) < 2:
            raise InputError(
                "protocol=cross_dataset needs several data sets. List them, as in dataset=[a,b]."
            )
        require_values(table, "dataset", self.test_datasets or (), "test_datasets")
        for name in self.test_datasets or dataset_names:
            test = select_rows(table, "dataset", [name])
            yield Fold(name, train=remove_rows(table.index, test), test=test, new_subjects=True)
