"""The leakage guard, through which every fold passes before training."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
import pandas as pd

from bcibench.data.recording import in_order
from bcibench.errors import InputError, listing
from bcibench.errors import LeakageError as LeakageError
from bcibench.protocols.base import Fold

_SIDES = ("test", "tune_valid", "tune", "valid", "train")  # the earlier keeps a contested stretch
_OTHER_PEOPLE = ("valid", "train")
_ROUNDING = 1e-6  # seconds


def overlapping(table: pd.DataFrame, rows: np.ndarray, others: np.ndarray) -> np.ndarray:
    """A mask over `rows`: which share a stretch of one recording with any of `others`."""
    if not len(rows) or not len(others):
        return np.zeros(len(rows), bool)
    start, stop = table["start"].to_numpy(), table["stop"].to_numpy()
    # Lay all recordings on one time line, apart from each other.
    base = pd.factorize(table["recording"])[0] * (stop.max() - start.min() + 1)
    start, stop = start + base, stop + base
    order = others[np.argsort(start[others])]
    reach = np.r_[-np.inf, np.maximum.accumulate(stop[order])]
    return reach[np.searchsorted(start[order], stop[rows] - _ROUNDING)] > start[rows] + _ROUNDING


def purge(table: pd.DataFrame, fold: Fold) -> Fold:
    """Leave out of each side the trials whose signal overlaps that of a more held-out side."""
    sides, held = {}, fold.test
    for side in _SIDES[1:]:
        rows = getattr(fold, side)
        # The very same trial on two sides is a fault in the protocol, and left for `check`.
        sides[side] = rows[~overlapping(table, rows, held) | np.isin(rows, held)]
        held = np.r_[held, sides[side]]
    return fold.changed(**sides, purged=fold.purged + len(fold.seen) + len(fold.test) - len(held))


def check(table: pd.DataFrame, fold: Fold, classes: Sequence[str]) -> None:
    """Raise unless the fold's sides are apart, and it can be trained and scored."""
    for one, two in combinations(_SIDES, 2):
        a, b = getattr(fold, one), getattr(fold, two)
        people_apart = fold.new_subjects and two in _OTHER_PEOPLE and one not in _OTHER_PEOPLE
        if len(a) and len(b) and (shared := _shared(table, a, b, people_apart)):
            raise LeakageError(
                f"Leakage in fold '{fold.name}': {shared} in both {two} and {one}. Nothing was trained. "
                "Remove the repeated data, or mend the protocol."
            )
    if not len(fold.test) and not fold.final:
        raise InputError(f"Fold '{fold.name}' has no trial to test on. Exclude the subject or add trials.")
    if absent := [name for name in classes if name not in set(table["label"].iloc[fold.train])]:
        purged = f", after {fold.purged} that overlap held-out trials were left out" if fold.purged else ""
        raise InputError(
            f"Fold '{fold.name}' has no training trial of {listing(absent)}{purged}. "
            "Exclude the subject with dataset.exclude, or choose another protocol."
        )


def _shared(table: pd.DataFrame, a: np.ndarray, b: np.ndarray, people_apart: bool) -> str | None:
    def common(column: str) -> list[str]:
        return in_order(set(table[column].iloc[a].tolist()) & set(table[column].iloc[b].tolist()))

    if len(same := np.intersect1d(a, b)):
        return f"{len(same)} trials are"
    if copies := common("digest"):
        return f"copies of {len(copies)} trials are"
    if count := overlapping(table, a, b).sum():
        return f"the signal of {count} overlapping trials is"
    if people_apart and (subjects := common("subject")):
        return f"subject {listing(subjects)} is"
    if people_apart and common("recording"):
        return "one recording, filed under two subjects, is"
    return None
