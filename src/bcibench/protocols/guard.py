"""The leakage guard, which keeps test data out of training. `make_folds` puts every fold through it.

A fold is one division of the trials, and has up to five sides: `train`, `valid` and `test`, and for
fine-tuning `tune` and `tune_valid`. Each is an array of row numbers in `table`, which has a row for each
trial. The guard has two stages. Neighbouring trials may overlap in time through no fault of the protocol, so
`purge_overlaps` removes such trials. `check_fold` then refuses the fold if two sides still share a trial, a
copy of one, or a stretch of signal. If the fold promises to test on people who are not trained on
(`new_subjects`), `train` and `valid` must also share no subject or recording with the other sides.

The guard needs no signals, because the table has four columns for it. `recording` is a hash of the trial's
recording, `start` and `stop` are the seconds of it that the trial covers, and `digest` is a hash of the
trial's samples.
"""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
import pandas as pd

from bcibench.data.identifiers import sort_identifiers
from bcibench.errors import InputError, listing
from bcibench.errors import LeakageError as LeakageError
from bcibench.protocols.base import Fold

# Where trials of two sides overlap, the side that comes first here keeps its trial.
_SIDES_BY_PRIORITY = ("test", "tune_valid", "tune", "valid", "train")
# In a fold that tests new subjects, these sides hold the other people, and the rest hold the tested ones.
_SIDES_OF_TRAINING_SUBJECTS = ("valid", "train")
# Trials that only touch must not seem to overlap because of a rounding error.
_TOLERANCE_SECONDS = 1e-6


def find_overlapping(table: pd.DataFrame, rows: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Find the trials among `rows` that overlap in time, in the same recording, with any among `others`.

    Returns a boolean array with an entry for each of `rows`.
    """
    if not len(rows) or not len(others):
        return np.zeros(len(rows), bool)
    starts, stops = _place_on_one_time_line(table)
    # A trial overlaps another if, of the others that start before it stops, any stops after it starts. With
    # the others sorted by their start, entry n of `latest_stops` is the latest stop among the first n.
    sorted_others = others[np.argsort(starts[others])]
    latest_stops = np.r_[-np.inf, np.maximum.accumulate(stops[sorted_others])]
    n_started_before_stop = np.searchsorted(starts[sorted_others], stops[rows] - _TOLERANCE_SECONDS)
    return latest_stops[n_started_before_stop] > starts[rows] + _TOLERANCE_SECONDS


def _place_on_one_time_line(table: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """Return each trial's start and stop in seconds, with the recordings shifted so that no two overlap."""
    starts = table["start"].to_numpy()
    stops = table["stop"].to_numpy()
    recording_numbers, _ = pd.factorize(table["recording"])
    seconds_per_recording = stops.max() - starts.min() + 1  # with a second to spare
    shifts = recording_numbers * seconds_per_recording
    return starts + shifts, stops + shifts


def purge_overlaps(table: pd.DataFrame, fold: Fold) -> Fold:
    """Return a fold without the trials that overlap a trial on a side of higher priority.

    No test trial is ever removed. The number of removed trials is added to the fold's `purged`.
    """
    kept_rows_by_side = {}
    protected_rows = fold.test
    removed_rows: list[int] = []
    for side in _SIDES_BY_PRIORITY[1:]:  # all but "test"
        rows = getattr(fold, side)
        overlaps = find_overlapping(table, rows, protected_rows)
        # The very same trial on two sides is a fault of the protocol. It stays, for `check_fold` to report.
        is_same_trial = np.isin(rows, protected_rows)
        kept_rows = rows[~overlaps | is_same_trial]
        kept_rows_by_side[side] = kept_rows
        removed_rows.extend(rows[overlaps & ~is_same_trial])
        protected_rows = np.r_[protected_rows, kept_rows]
    purged_rows = np.array([*fold.purged_rows, *removed_rows], int)
    return fold.changed(**kept_rows_by_side, purged=fold.purged + len(removed_rows), purged_rows=purged_rows)


def check_fold(table: pd.DataFrame, fold: Fold, classes: Sequence[str]) -> None:
    """Raise unless a fold's sides are apart, and it can be trained and scored.

    Sides that have data in common raise a LeakageError. A fold without test trials (unless it is `final`), or
    without training trials of one of the `classes`, raises an InputError.
    """
    _check_sides_are_apart(table, fold)
    if not len(fold.test) and not fold.final:  # a final fold trains a model for use, and needs no test
        raise InputError(f"Fold '{fold.name}' has no trial to test on. Exclude the subject or add trials.")
    trained_classes = set(table["label"].iloc[fold.train])
    missing_classes = [name for name in classes if name not in trained_classes]
    if missing_classes:
        cause = f", after {fold.purged} that overlap held-out trials were left out" if fold.purged else ""
        raise InputError(
            f"Fold '{fold.name}' has no training trial of {listing(missing_classes)}{cause}. "
            "Exclude the subject with dataset.exclude, or choose another protocol."
        )


def _check_sides_are_apart(table: pd.DataFrame, fold: Fold) -> None:
    """Compare every two sides of a fold, and raise a LeakageError for the first that share something."""
    for side, other_side in combinations(_SIDES_BY_PRIORITY, 2):
        rows = getattr(fold, side)
        other_rows = getattr(fold, other_side)
        if not len(rows) or not len(other_rows):
            continue
        subjects_must_differ = (
            fold.new_subjects
            and side not in _SIDES_OF_TRAINING_SUBJECTS
            and other_side in _SIDES_OF_TRAINING_SUBJECTS
        )
        leak = _describe_leak(table, rows, other_rows, subjects_must_differ)
        if leak:
            raise LeakageError(
                f"Leakage in fold '{fold.name}': {leak} in both {other_side} and {side}. Nothing was "
                "trained. Remove the repeated data, or mend the protocol."
            )


def _describe_leak(
    table: pd.DataFrame, rows: np.ndarray, other_rows: np.ndarray, subjects_must_differ: bool
) -> str | None:
    """Say what two sides have in common, or return None if they are apart.

    The words are the start of a sentence that goes on with "in both train and test".
    """

    def find_common_values(column: str) -> set[str]:
        return set(table[column].iloc[rows].tolist()) & set(table[column].iloc[other_rows].tolist())

    common_rows = np.intersect1d(rows, other_rows)
    if len(common_rows):
        return f"{len(common_rows)} trials are"
    common_digests = find_common_values("digest")
    if common_digests:
        return f"copies of {len(common_digests)} trials are"
    n_overlapping = find_overlapping(table, rows, other_rows).sum()
    if n_overlapping:
        return f"the signal of {n_overlapping} overlapping trials is"
    if subjects_must_differ:
        common_subjects = find_common_values("subject")
        if common_subjects:
            return f"subject {listing(sort_identifiers(common_subjects))} is"
        if find_common_values("recording"):
            return "one recording, filed under two subjects, is"
    return None
