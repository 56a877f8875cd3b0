"""Finding recordings that two datasets both contain.

A model that is trained on one dataset and tested on another must not meet the same recording in both, so
`Combined` (datasets/combined.py) refuses to join such datasets. Exact copies are found by their hashes, and
processed ones as they are within a dataset, by the package `copies`.

`Trials` holds a dataset's trials as an array `data` (trials, channels, samples), and a `table` with a row for
each.
"""

from bcibench.data.copies.finding import compare_candidates
from bcibench.data.copies.sketch import Sketch, choose_compared_channels, sketch_trials
from bcibench.data.trials import Trials

SubjectAndRun = tuple[str, str]
"""The subject and the run by which a message names a recording."""


def find_shared_recordings(first: Trials, second: Trials) -> list[tuple[SubjectAndRun, SubjectAndRun]]:
    """Find the recordings that the trials of two datasets have in common.

    Both must have the same channels, sampling rate and window. Two recordings count as the same if their
    signals are identical, if any one of their trials is, or if one is a processed copy of the other.

    Returns a sorted list with a pair for each match: its (subject, run) in `first`, and in `second`.
    """
    # In a table of trials, `recording` is a hash of the whole recording and `digest` a hash of the trial.
    pairs = _match_processed_copies(first, second)
    identical_recordings = set(first.table["recording"]) & set(second.table["recording"])
    pairs.update((recording, recording) for recording in identical_recordings)
    identical_trials = first.table.merge(second.table, on="digest", suffixes=("_first", "_second"))
    pairs.update(zip(identical_trials["recording_first"], identical_trials["recording_second"], strict=True))

    first_names = first.table.groupby("recording")[["subject", "run"]].first()
    second_names = second.table.groupby("recording")[["subject", "run"]].first()
    return sorted(
        (tuple(first_names.loc[in_first]), tuple(second_names.loc[in_second]))
        for in_first, in_second in pairs
    )


def _match_processed_copies(first: Trials, second: Trials) -> set[tuple[str, str]]:
    """Find the pairs of a recording of `first` and its copy in `second`. Each is a pair of their hashes."""
    first_sketches = _sketch_recordings(first)
    second_sketches = _sketch_recordings(second)
    hashes = [*first_sketches, *second_sketches]
    pairs = set()
    for *indices, comparison in compare_candidates([*first_sketches.values(), *second_sketches.values()]):
        earlier, later = sorted(indices)
        if comparison.is_copy and earlier < len(first_sketches) <= later:
            pairs.add((hashes[earlier], hashes[later]))
    return pairs


def _sketch_recordings(trials: Trials) -> dict[str, Sketch]:
    """Make the sketch of each recording that the trials come from, by its hash."""
    layout = trials.layout
    seconds = layout.n_samples / layout.sfreq
    channels = choose_compared_channels([layout.channels])
    sketches = {}
    for recording, rows in trials.table.groupby("recording").indices.items():
        table = trials.table.iloc[rows]
        labels, onsets = table["label"].tolist(), table["onset"].tolist()
        sketch = sketch_trials(trials.data[rows], layout.channels, layout.sfreq, seconds, labels, onsets)
        sketches[recording] = sketch.pick(channels)
    return sketches
