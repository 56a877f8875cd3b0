"""`Protocol` and `Fold`, and the functions for selecting trials that the protocols share.

A protocol decides which trials a model is trained on and which it is tested on. It works on the table of
trials (`Trials.table`), which has a row for each trial, in time order within each subject. A "row" below is
a trial's number in that table. A part of the table keeps those numbers as its index, so the functions here
can be given a part as well as the whole.
"""

from abc import abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from bcibench.data.identifiers import sort_identifiers
from bcibench.errors import InputError, listing
from bcibench.settings import Settings


def _make_empty_rows() -> np.ndarray:
    return np.empty(0, int)


@dataclass(frozen=True)
class Fold:
    """One division of the trials, for which one model is trained and tested.

    `train`, `test`, `valid`, `tune` and `tune_valid` are called the fold's sides. Each is an array of
    integers: row numbers in the table of trials. No trial may be on two sides, but a trial may be on none.

    Examples
    --------
    >>> Fold("early to late", train=np.arange(80), test=np.arange(80, 100))
    """

    name: str
    """What reports and messages call the fold, such as 'subject 3'."""
    train: np.ndarray
    """The trials that the model is trained on. Every class must be among them."""
    test: np.ndarray
    """The trials that the trained model is scored on."""
    valid: np.ndarray = field(default_factory=_make_empty_rows)
    """The trials that validate during training, as for early stopping. If this is left empty and the option
    `training.validation` asks for some, they are taken out of `train`."""
    tune: np.ndarray = field(default_factory=_make_empty_rows)
    """For fine-tuning: the tested person's trials on which the trained model is trained further."""
    tune_valid: np.ndarray = field(default_factory=_make_empty_rows)
    """The trials that validate during fine-tuning. If this is left empty and `training.validation` asks for
    some, they are taken out of `tune`."""
    new_subjects: bool = False
    """Set this to promise that no tested subject is in `train` or `valid`. The promise is checked, and any
    validation trials that are taken out of `train` are then whole subjects, if it has several."""
    purged: int = 0
    """How many trials were removed from the fold because their signal overlaps that of a trial on another
    side, such as a test trial. bcibench fills this in, so a protocol need not."""
    final: bool = False
    """Whether the fold trains a model for later use and not for scoring, as with the option `final=true`. Its
    `test` may then be empty."""
    purged_rows: np.ndarray = field(default_factory=_make_empty_rows)
    """The trials that `purged` counts. bcibench fills this in too."""

    @property
    def seen(self) -> np.ndarray:
        """The rows of all trials that may influence the model: those of every side but `test`."""
        return np.concatenate([self.train, self.valid, self.tune, self.tune_valid])

    def changed(self, **values: Any) -> Self:
        """Return a copy in which some fields have other values."""
        return replace(self, **values)


class Protocol(Settings):
    """A way of dividing trials into folds, and the base class of everything that `protocol=` can name.

    To write your own, subclass it, declare its options as fields, and implement `split`.
    """

    @abstractmethod
    def split(self, table: pd.DataFrame, rng: np.random.Generator) -> Iterable[Fold]:
        """Divide the trials into folds.

        bcibench does the rest for every fold. It takes validation trials out of the training trials if
        they are needed, removes the training trials whose signal overlaps a held-out trial's, and refuses
        the fold if test data would still leak into training.

        Parameters
        ----------
        table : pandas.DataFrame
            A row for each trial, in time order within each subject. Its index holds the row numbers.
            Among its columns are `subject`, `session`, `run` and `label`, which are text, and `onset`,
            the time of the trial's cue in seconds into its recording. A file that is all of one class must
            not be divided, so it has just one row, and its other trials go wherever that row goes.
        rng : numpy.random.Generator
            Seeded from the option `seed`. Draw every random choice from it, so that the result can be
            repeated.

        Returns
        -------
        iterable of Fold
            At least one fold. They may be returned as a list, or yielded.

        Examples
        --------
        >>> class FirstSessionTrains(Protocol):
        ...     def split(self, table, rng):
        ...         for subject, trials in table.groupby("subject"):
        ...             is_first = trials["session"] == trials["session"].iloc[0]
        ...             train = trials.index[is_first].to_numpy()
        ...             test = trials.index[~is_first].to_numpy()
        ...             yield Fold(f"subject {subject}", train, test)
        """


def select_rows(table: pd.DataFrame, column: str, values: Sequence[str]) -> np.ndarray:
    """Select the rows that have one of these values in a column, such as the trials of some subjects."""
    return table.index[table[column].isin(values)].to_numpy()


def remove_rows(rows: Any, *others: np.ndarray) -> np.ndarray:
    """Return those of `rows`, an array or a table's index, that are in none of the `others`, sorted."""
    return np.setdiff1d(rows, np.concatenate(others))


def require_values(table: pd.DataFrame, column: str, wanted: Sequence[str], key: str) -> None:
    """Raise unless every wanted value occurs in a column. `key` is the protocol's option that named them."""
    present = sort_identifiers(table[column])
    missing = [value for value in wanted if value not in present]
    if missing:
        raise InputError(
            f"protocol.{key}: the data has no {column} {listing(missing)}. Choose from {listing(present)}."
        )


def iterate_subjects_or_pool(table: pd.DataFrame, pooled: bool) -> Iterator[tuple[str, pd.DataFrame]]:
    """Yield the parts of the table that get models of their own, each with a name for its folds.

    Those are the subjects, as ("subject 1", their trials) and so on. If `pooled`, there is only one part,
    ("pooled", the whole table).
    """
    if pooled:
        yield "pooled", table
        return
    for subject in sort_identifiers(table["subject"]):
        yield f"subject {subject}", table[table["subject"] == subject]


def select_last_trials(table: pd.DataFrame, share: float, within: list[str]) -> np.ndarray:
    """Select the rows of the last `share` of the trials in each group. The columns `within` form the groups.

    At least one trial of a group is selected, but never all. So a group of a single trial gives none.
    """
    grouped = table.groupby(within, sort=False)
    # These three have an entry for each trial. Any column would do for counting a group's size.
    group_size = grouped["onset"].transform("size")
    n_selected = (group_size * share).round().clip(lower=1).clip(upper=group_size - 1)
    n_later_in_group = grouped.cumcount(ascending=False)
    return table.index[n_later_in_group < n_selected].to_numpy()


def split_at_random(
    table: pd.DataFrame, shares: Sequence[float], rng: np.random.Generator
) -> list[np.ndarray]:
    """Divide the trials at random. Returns sorted rows for each of the `shares`, and then the remaining rows.

    The trials of each subject and class are divided separately, so that all parts have the same mix. In each
    such group, at least one trial is left for the remainder. Each share above 0 gets at least one too, until
    the group's trials run out.
    """
    parts: list[list[int]] = [[] for _ in range(len(shares) + 1)]
    for _, group in table.groupby(["subject", "label"]):
        sizes = [max(round(share * len(group)), 1) if share > 0 else 0 for share in shares]
        boundaries = np.minimum(np.cumsum(sizes), len(group) - 1)
        shuffled_rows = rng.permutation(group.index)
        for part, rows in zip(parts, np.split(shuffled_rows, boundaries), strict=True):
            part.extend(rows)
    return [np.array(sorted(part), int) for part in parts]
