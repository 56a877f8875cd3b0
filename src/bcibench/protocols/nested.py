"""The splits of a search: a test part set aside, and validation folds that never touch it."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from pydantic import PositiveInt

from bcibench.errors import InputError
from bcibench.protocols.across import SubjectKFold
from bcibench.protocols.base import Fold, Protocol
from bcibench.protocols.guard import purge
from bcibench.protocols.within import WithinSubjectKFold
from bcibench.utils.digests import json_digest

_ONE_SPLIT_OF = 5


def identities(table: pd.DataFrame, fold: Fold) -> pd.Series:
    """Names each row by what the fold holds out: its subject, or the trial itself."""
    if fold.new_subjects and not len(fold.tune):
        return table["subject"]
    return trial_names(table)


def trial_names(table: pd.DataFrame) -> pd.Series:
    onsets = table["onset"].map("{:.3f}".format)
    return table["subject"] + "/" + table["session"] + "/" + table["run"] + "/" + onsets


class SetAside(Protocol):
    """The folds of `outer` that a search keeps for its winner.

    They are the last fold, and every other that neither trains on their test trials nor tests
    on their training trials: one fold of a cross-validation, or one per subject.
    """

    outer: Protocol
    """The protocol that the user chose."""
    pinned: tuple[str, ...] | None = None
    """The test side's `identities`, fixed, since another window may drop trials and move a split."""

    def describe(self) -> dict[str, Any]:
        return {
            **super().describe(),
            "outer": self.outer.describe(),
            "pinned": json_digest(self.pinned),
        }

    def split(self, table: pd.DataFrame, rng: np.random.Generator) -> Iterable[Fold]:
        chosen: list[Fold] = []
        seen, tested = np.zeros((2, len(table)), bool)
        for fold in reversed(list(self.outer.split(table, rng))):
            if not seen[fold.test].any() and not tested[fold.seen].any():
                chosen.insert(0, fold)
                seen[fold.seen], tested[fold.test] = True, True
        if self.pinned is None:
            return chosen
        aside = identities(table, chosen[0]).isin(self.pinned).to_numpy()
        return [_pin(fold, aside) for fold in chosen]


def _pin(fold: Fold, aside: np.ndarray) -> Fold:
    rows = np.sort(np.r_[fold.seen, fold.test])
    sides = {name: getattr(fold, name) for name in ("train", "valid", "tune", "tune_valid")}
    return fold.changed(test=rows[aside[rows]], **{name: side[~aside[side]] for name, side in sides.items()})


class InnerFolds(SetAside):
    """Folds inside the training sides of SetAside: all that a search's trials ever see."""

    k: PositiveInt = 3
    """Inner folds per outer one; 1 validates on the last fifth."""

    def split(self, table: pd.DataFrame, rng: np.random.Generator) -> Iterable[Fold]:
        k = self.k if self.k > 1 else _ONE_SPLIT_OF
        for fold in (purge(table, outer) for outer in super().split(table, rng)):
            tunes = len(fold.tune) > 0
            side = table.loc[np.sort(fold.tune if tunes else np.r_[fold.train, fold.valid])]
            people = side["subject"].nunique() if fold.new_subjects else 1
            inner = SubjectKFold(k=min(k, people)) if people > 1 else WithinSubjectKFold(k=k, pooled=True)
            try:
                parts = list(inner.split(side, rng))[-self.k :]
            except InputError:
                raise InputError(
                    f"search.folds={self.k}: '{fold.name}' has too few training trials. Lower it."
                ) from None
            for number, part in enumerate(parts, 1):
                found = fold.changed(tune=part.train, test=part.test) if tunes else part
                yield found.changed(name=f"validation {number} for {fold.name}")
