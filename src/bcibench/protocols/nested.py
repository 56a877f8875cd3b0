"""The nested splits of a hyperparameter search.

The best of many settings scores too well on the trials that it was chosen on. So a search keeps some test
trials aside (`SetAside`), and compares its candidates, the settings that it tries, only on validation folds
within the remaining trials (`InnerFolds`). The winner alone is then tested on the trials that were set aside.
Both classes wrap the protocol that the user chose, and users do not name them themselves. A "trial" here is
always a trial of EEG, never one of Optuna's.

`table` has a row for each trial. A fold holds row numbers in it: `test`, and the trials that the model has
`seen`, which are `train` and `valid`, and for fine-tuning `tune` and `tune_valid`.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from pydantic import PositiveInt

from bcibench.errors import InputError
from bcibench.protocols.across import SubjectKFold
from bcibench.protocols.base import Fold, Protocol
from bcibench.protocols.guard import purge_overlaps
from bcibench.protocols.within import WithinSubjectKFold
from bcibench.utils.digests import digest_json

# With `k=1`, the trials are divided into this many parts, and only the last part is validated on.
_N_PARTS_FOR_ONE_FOLD = 5


def identify_rows(table: pd.DataFrame, fold: Fold) -> pd.Series:
    """Give each row a name by which a fold's test trials can be found again in another table of trials.

    If the fold holds out whole subjects, that name is the row's subject. Otherwise it is the trial's name
    from `name_trials`.
    """
    holds_out_whole_subjects = fold.new_subjects and not len(fold.tune)
    if holds_out_whole_subjects:
        return table["subject"]
    return name_trials(table)


def name_trials(table: pd.DataFrame) -> pd.Series:
    """Name each trial by its subject, session, run and onset in seconds, as in '7/1/4/12.500'."""
    onsets = table["onset"].map("{:.3f}".format)
    return table["subject"] + "/" + table["session"] + "/" + table["run"] + "/" + onsets


class SetAside(Protocol):
    """The folds of the user's protocol on which a search tests its winner.

    Not all folds will do, since in a cross-validation each fold trains on the others' test trials. So the
    last fold is taken first. Going backwards, a further fold is taken if it neither trains on the test trials
    of those taken nor tests on their training trials. That gives one fold of a cross-validation over
    subjects, or one for each subject where each has a model of their own.
    """

    outer: Protocol
    """The protocol that the user chose."""
    pinned: tuple[str, ...] | None = None
    """The subjects or trials to test on, as `identify_rows` names them; null to leave that to `outer`.
    A search fixes them at its start, since a candidate with another window may lose some trials, and the
    split would then fall elsewhere."""

    def describe(self) -> dict[str, Any]:
        """Return the options as JSON, with `outer` in full and only a hash of the long list `pinned`."""
        return {
            **super().describe(),
            "outer": self.outer.describe(),
            "pinned": digest_json(self.pinned),
        }

    def split(self, table: pd.DataFrame, rng: np.random.Generator) -> Iterable[Fold]:
        """Choose among the folds of `outer`, and make them test on the pinned trials if there are any."""
        folds = _choose_independent_folds(list(self.outer.split(table, rng)), len(table))
        if self.pinned is None:
            return folds
        is_pinned = identify_rows(table, folds[0]).isin(self.pinned).to_numpy()
        return [_test_on_pinned_trials(fold, is_pinned) for fold in folds]


def _choose_independent_folds(folds: list[Fold], n_trials: int) -> list[Fold]:
    """Choose folds, from the last backwards, so that none has seen a test trial of another."""
    chosen_folds: list[Fold] = []
    is_seen = np.zeros(n_trials, bool)
    is_tested = np.zeros(n_trials, bool)
    for fold in reversed(folds):
        if is_seen[fold.test].any() or is_tested[fold.seen].any():
            continue
        chosen_folds.insert(0, fold)
        is_seen[fold.seen] = True
        is_tested[fold.test] = True
    return chosen_folds


def _test_on_pinned_trials(fold: Fold, is_pinned: np.ndarray) -> Fold:
    """Make a fold test on exactly those of its trials that are pinned. `is_pinned` has an entry for each row.

    A pinned trial leaves any other side that it was on. A test trial that is not pinned is not used at all.
    """
    all_rows = np.sort(np.r_[fold.seen, fold.test])
    rows_by_side = {"test": all_rows[is_pinned[all_rows]]}
    for side in ("train", "valid", "tune", "tune_valid"):
        rows = getattr(fold, side)
        rows_by_side[side] = rows[~is_pinned[rows]]
    return fold.changed(**rows_by_side)


class InnerFolds(SetAside):
    """The validation folds on which a search compares its candidates.

    They divide the training trials of each fold of `SetAside`, so no candidate ever meets the trials that
    were set aside. If that fold fine-tunes, they divide its fine-tuning trials instead.
    """

    k: PositiveInt = 3
    """The number of validation folds for each fold of `SetAside`, from the option `search.folds`. There are
    fewer if there are fewer subjects to divide. 1 gives the last fold of a five-fold split."""

    def split(self, table: pd.DataFrame, rng: np.random.Generator) -> Iterable[Fold]:
        """Yield the validation folds. The `test` of each holds the trials that a candidate is scored on."""
        for unpurged_fold in super().split(table, rng):
            # Trials that overlap one that is set aside must stay out of the search too.
            outer_fold = purge_overlaps(table, unpurged_fold)
            fine_tunes = len(outer_fold.tune) > 0
            rows = outer_fold.tune if fine_tunes else np.r_[outer_fold.train, outer_fold.valid]
            inner_folds = self._cross_validate(table.loc[np.sort(rows)], outer_fold, rng)
            for number, inner_fold in enumerate(inner_folds, start=1):
                name = f"validation {number} for {outer_fold.name}"
                if fine_tunes:  # the first training, on the other subjects, stays as it is
                    yield outer_fold.changed(name=name, tune=inner_fold.train, test=inner_fold.test)
                else:
                    yield inner_fold.changed(name=name)

    def _cross_validate(self, trials: pd.DataFrame, outer_fold: Fold, rng: np.random.Generator) -> list[Fold]:
        """Divide some of an outer fold's trials into at most `k` folds.

        They are divided by subject if the outer fold tests new subjects and there are several to divide.
        Otherwise they are divided into blocks in time.
        """
        n_parts = self.k if self.k > 1 else _N_PARTS_FOR_ONE_FOLD
        n_subjects = trials["subject"].nunique()
        protocol: Protocol
        if outer_fold.new_subjects and n_subjects > 1:
            protocol = SubjectKFold(k=min(n_parts, n_subjects))
        else:
            protocol = WithinSubjectKFold(k=n_parts, pooled=True)
        try:
            folds = list(protocol.split(trials, rng))
        except InputError:
            raise InputError(
                f"search.folds={self.k}: '{outer_fold.name}' has too few training trials. Lower it."
            ) from None
        return folds[-self.k :]  # all of them, unless k is 1
