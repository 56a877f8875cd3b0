"""Finding recordings that two datasets both contain.

A model that is trained on one dataset and tested on another must not meet the same recording in both, so
`Combined` (datasets/combined.py) refuses to join such datasets. Exact copies are found by their hashes. A
copy may also have been rescaled, resampled or filtered with zero phase. Those hardly change the phases of a
trial's spectrum, so trials are compared by their phases as well. A copy that was filtered causally may go
unnoticed.

`Trials` holds a dataset's trials as an array `data` (trials, channels, samples), and a `table` with a row for
each.
"""

import numpy as np
import pandas as pd

from bcibench.data.trials import Trials

# Phases are compared in this band, which nearly every copy keeps, and in which there is no mains hum.
_LOWEST_HZ = 8
_HIGHEST_HZ = 30
# Two trials count as the same above this similarity. It is 1 for equal phases, and near 0 for unrelated ones.
_MIN_SIMILARITY = 0.7
_MIN_MATCHING_TRIALS = 3
_TRIALS_PER_BLOCK = 512  # compared at once, which bounds the memory that is needed

SubjectAndRun = tuple[str, str]
"""The subject and the run by which a message names a recording."""


def find_shared_recordings(first: Trials, second: Trials) -> list[tuple[SubjectAndRun, SubjectAndRun]]:
    """Find the recordings that the trials of two datasets have in common.

    Both must have the same channels, sampling rate and window. Two recordings count as the same if their
    signals are identical, if any one of their trials is, or if many of their trials have similar phases.

    Returns a sorted list with a pair for each match: its (subject, run) in `first`, and in `second`.
    """
    # In a table of trials, `recording` is a hash of the whole recording and `digest` a hash of the trial.
    pairs = _match_recordings_by_phases(first, second)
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


def _match_recordings_by_phases(first: Trials, second: Trials) -> set[tuple[str, str]]:
    """Find the pairs of recordings whose trials have similar phases. Each is a pair of their hashes.

    A trial of `first` matches its most similar trial of `second`, if that is similar enough. Two recordings
    need at least three such matches, and at least half as many as the smaller of them has trials.
    """
    nearest_rows, similarities = _find_most_similar_trials(first, second)
    first_recordings = first.table["recording"]
    second_recordings = second.table["recording"]
    nearest = pd.DataFrame({"first": first_recordings, "second": second_recordings.to_numpy()[nearest_rows]})
    n_matches_by_pair = nearest[similarities > _MIN_SIMILARITY].value_counts()

    first_sizes = first_recordings.value_counts()
    second_sizes = second_recordings.value_counts()
    pairs = set()
    for (in_first, in_second), n_matches in n_matches_by_pair.items():
        smaller_size = min(first_sizes[in_first], second_sizes[in_second])
        if n_matches >= max(_MIN_MATCHING_TRIALS, smaller_size / 2):
            pairs.add((in_first, in_second))
    return pairs


def _find_most_similar_trials(first: Trials, second: Trials) -> tuple[np.ndarray, np.ndarray]:
    """For each trial of `first`, find the row of the most similar trial of `second`, and their similarity."""
    first_features = _compute_phase_features(first)
    second_features = _compute_phase_features(second)
    nearest_rows = np.empty(len(first), int)
    similarities = np.empty(len(first))
    for start in range(0, len(first), _TRIALS_PER_BLOCK):
        block = slice(start, start + _TRIALS_PER_BLOCK)
        block_similarities = first_features[block] @ second_features.T  # (block's trials, second's trials)
        nearest_rows[block] = block_similarities.argmax(axis=1)
        similarities[block] = block_similarities.max(axis=1)
    return nearest_rows, similarities


def _compute_phase_features(trials: Trials) -> np.ndarray:
    """Describe each trial by the phases of its spectrum, as a unit vector. The result is (trials, features).

    The features are the phases' cosines and sines. So the dot product of two trials' vectors is about the
    mean cosine of the differences between their phases, over all channels and frequencies.
    """
    # Taking differences removes offsets and drift, and shortens a trial by one sample.
    n_differences = trials.layout.n_samples - 1
    frequencies = np.fft.rfftfreq(n_differences, 1 / trials.layout.sfreq)
    is_in_band = (frequencies >= _LOWEST_HZ) & (frequencies <= _HIGHEST_HZ)
    spectra = np.fft.rfft(np.diff(trials.data) * np.hanning(n_differences))[..., is_in_band]
    phases = np.angle(spectra).reshape(len(trials), -1)
    features = np.hstack([np.cos(phases), np.sin(phases)])
    # Remove what all trials share, since a response that is locked to the cue is similar in any two people.
    features -= features.mean(axis=0)
    lengths = np.linalg.norm(features, axis=1, keepdims=True).clip(min=1e-9)  # never divide by 0
    return (features / lengths).astype(np.float32)
