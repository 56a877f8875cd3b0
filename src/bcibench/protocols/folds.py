"""From a protocol to guarded folds, with a validation part inside each training side."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bcibench.data.recording import in_order
from bcibench.errors import InputError
from bcibench.protocols.base import Fold, Protocol, last_part, rows_of, without
from bcibench.protocols.guard import check, purge
from bcibench.utils.digests import derived_seed


def make_folds(
    protocol: Protocol,
    table: pd.DataFrame,
    classes: Sequence[str],
    seed: int,
    validation: float = 0,
) -> list[Fold]:
    """Split, set aside a share of each training side for validation, purge overlaps, and check."""
    units = table.groupby(["recording", "start", "stop"], sort=False).ngroup().to_numpy()
    if len(np.unique(units)) < len(table):
        return _split_whole(protocol, table, units, classes, seed, validation)
    rng = np.random.default_rng(derived_seed(seed, "split"))
    folds = []
    for given in protocol.split(table, rng):
        folds.append(purge(table, with_validation(table, given, validation)))
        if len(given.tune) and not len(folds[-1].tune):
            raise InputError(
                f"Fold '{given.name}' has no trial to fine-tune on that does not overlap a held-out one. "
                "Use protocol.test_runs, or a shorter window."
            )
    if not folds:
        raise InputError(
            f"protocol: {type(protocol).__name__} made no fold. Check its options against the data."
        )
    for fold in folds:
        check(table, fold, classes)
        unvalidated = not len(fold.valid) or (len(fold.tune) and not len(fold.tune_valid))
        if validation and unvalidated:
            raise InputError(
                f"Fold '{fold.name}' has too few trials for training.validation. Add trials, or train "
                "without it."
            )
    return folds


def _split_whole(
    protocol: Protocol,
    table: pd.DataFrame,
    units: np.ndarray,
    classes: Sequence[str],
    seed: int,
    validation: float,
) -> list[Fold]:
    """Where trials share one span, as the windows of a file do, split the spans and let the trials follow."""
    firsts = table.iloc[np.unique(units, return_index=True)[1]].reset_index(drop=True)
    try:
        folds = make_folds(protocol, firsts, classes, seed, validation)
    except InputError as error:
        raise type(error)(
            f"{error} A file's windows stay together, so each file counts as one trial."
        ) from None
    sides = ("train", "valid", "tune", "tune_valid", "test")
    folds = [
        fold.changed(**{s: np.flatnonzero(np.isin(units, getattr(fold, s))) for s in sides}) for fold in folds
    ]
    for fold in folds:
        check(table, fold, classes)
    return folds


def with_validation(table: pd.DataFrame, fold: Fold, share: float) -> Fold:
    """Where the protocol gives no validation part, take the last subjects or the last trials."""
    if share and not len(fold.valid):
        valid = validation_part(table.loc[fold.train], share, fold.new_subjects)
        fold = fold.changed(train=without(fold.train, valid), valid=valid)
    if share and len(fold.tune) and not len(fold.tune_valid):
        valid = validation_part(table.loc[fold.tune], share, by_subject=False)
        fold = fold.changed(tune=without(fold.tune, valid), tune_valid=valid)
    return fold


def validation_part(side: pd.DataFrame, share: float, by_subject: bool) -> np.ndarray:
    subjects = in_order(side["subject"])
    if by_subject and len(subjects) > 1:
        count = int(np.clip(round(share * len(subjects)), 1, len(subjects) - 1))
        return rows_of(side, "subject", subjects[-count:])
    return last_part(side, share, ["subject", "label"])
