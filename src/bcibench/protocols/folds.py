"""Turning a protocol's split into folds that are ready to be trained on.

A protocol, such as leave-one-subject-out, need only say which trials train and which test. `make_folds` adds
what all protocols need: trials to validate on, and the checks of guard.py that no test data leaks into
training. `table` has a row for each trial, and each side of a fold (`train`, `valid` and `test`, and for
fine-tuning `tune` and `tune_valid`) is an array of its row numbers.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bcibench.data.identifiers import sort_identifiers
from bcibench.errors import InputError
from bcibench.protocols.base import Fold, Protocol, remove_rows, select_last_trials, select_rows
from bcibench.protocols.guard import check_fold, purge_overlaps
from bcibench.utils.digests import derive_seed


def make_folds(
    protocol: Protocol,
    table: pd.DataFrame,
    classes: Sequence[str],
    seed: int,
    validation: float = 0,
) -> list[Fold]:
    """Split the trials by a protocol, and complete and check each fold.

    `validation` is the share of a fold's training trials to validate on, where the protocol has not chosen
    any itself. With 0, none are added. Training trials whose signal overlaps a held-out trial's are removed.
    An error is raised if a fold still leaks, or if it lacks the trials to be trained on all `classes`,
    validated and tested.
    """
    # A span is the stretch of a recording that a trial takes up. Usually each trial has a span of its own.
    span_numbers = table.groupby(["recording", "start", "stop"], sort=False).ngroup().to_numpy()
    if len(np.unique(span_numbers)) < len(table):
        return _make_folds_of_whole_spans(protocol, table, span_numbers, classes, seed, validation)

    rng = np.random.default_rng(derive_seed(seed, "split"))
    folds = []
    for proposed_fold in protocol.split(table, rng):
        fold = purge_overlaps(table, add_validation_trials(table, proposed_fold, validation))
        if len(proposed_fold.tune) and not len(fold.tune):  # all were removed for overlapping
            raise InputError(
                f"Fold '{fold.name}' has no trial to fine-tune on that does not overlap a held-out one. "
                "Use protocol.test_runs, or a shorter window."
            )
        folds.append(fold)
    if not folds:
        raise InputError(
            f"protocol: {type(protocol).__name__} made no fold. Check its options against the data."
        )
    for fold in folds:
        check_fold(table, fold, classes)
        if validation:
            _check_has_validation_trials(fold)
    return folds


def _check_has_validation_trials(fold: Fold) -> None:
    """Raise unless a fold has trials to validate its training on, and its fine-tuning if it has one."""
    tuning_lacks_validation = len(fold.tune) > 0 and len(fold.tune_valid) == 0
    if len(fold.valid) == 0 or tuning_lacks_validation:
        raise InputError(
            f"Fold '{fold.name}' has too few trials for training.validation. Add trials, or train without it."
        )


def _make_folds_of_whole_spans(
    protocol: Protocol,
    table: pd.DataFrame,
    span_numbers: np.ndarray,
    classes: Sequence[str],
    seed: int,
    validation: float,
) -> list[Fold]:
    """Make folds in which the trials that share a span stay together on one side.

    A file that is all of one class is cut into many windows, and each of them has the whole file as its
    span. The protocol is shown only the first trial of each span, and the others then go where it went.
    `span_numbers` has each trial's span, counted from 0.
    """
    _, first_rows = np.unique(span_numbers, return_index=True)
    span_table = table.iloc[first_rows].reset_index(drop=True)  # its row numbers are the span numbers
    try:
        span_folds = make_folds(protocol, span_table, classes, seed, validation)
    except InputError as error:
        raise type(error)(  # so that a LeakageError stays one
            f"{error} A file's windows stay together, so each file counts as one trial."
        ) from None

    folds = []
    for span_fold in span_folds:
        rows_by_side = {}
        for side in ("train", "valid", "tune", "tune_valid", "test", "purged_rows"):
            rows_by_side[side] = np.flatnonzero(np.isin(span_numbers, getattr(span_fold, side)))
        fold = span_fold.changed(**rows_by_side, purged=len(rows_by_side["purged_rows"]))
        check_fold(table, fold, classes)
        folds.append(fold)
    return folds


def add_validation_trials(table: pd.DataFrame, fold: Fold, share: float) -> Fold:
    """Return a fold in which a `share` of `train` is moved to `valid`, and of `tune` to `tune_valid`.

    Validation trials that the fold already has are left as they are, and none are added to them. If the fold
    tests on people who are not trained on (`new_subjects`), `valid` gets whole subjects where it can.
    """
    if not share:
        return fold
    if not len(fold.valid):
        valid = choose_validation_rows(table.loc[fold.train], share, by_subject=fold.new_subjects)
        fold = fold.changed(train=remove_rows(fold.train, valid), valid=valid)
    if len(fold.tune) and not len(fold.tune_valid):
        tune_valid = choose_validation_rows(table.loc[fold.tune], share, by_subject=False)
        fold = fold.changed(tune=remove_rows(fold.tune, tune_valid), tune_valid=tune_valid)
    return fold


def choose_validation_rows(side: pd.DataFrame, share: float, by_subject: bool) -> np.ndarray:
    """Choose the rows to validate on from `side`, the part of the table that a fold would train on.

    With `by_subject` they are all trials of the last `share` of the subjects, in the order of their
    identifiers, so that validation resembles a test on new people. Otherwise, or if there is only one
    subject, they are the last `share` of the trials of each subject and class.
    """
    subjects = sort_identifiers(side["subject"])
    if by_subject and len(subjects) > 1:
        n_validation_subjects = int(np.clip(round(share * len(subjects)), 1, len(subjects) - 1))
        return select_rows(side, "subject", subjects[-n_validation_subjects:])
    return select_last_trials(side, share, within=["subject", "label"])
