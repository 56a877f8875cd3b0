"""Finding one recording in two data sets, also if a copy was rescaled, resampled or zero-phase filtered."""

import numpy as np
import pandas as pd

from bcibench.data.trials import Trials

_BAND = (8, 30)  # Hz, which nearly every copy keeps, and in which there is no mains hum
_ALIKE = 0.7
_FEWEST = 3
SubjectAndRecording = tuple[str, str]


def _phases(trials: Trials) -> np.ndarray:
    """(trials, features). The product of two rows is the mean cosine between their spectra's phases."""
    n = trials.layout.n_samples - 1
    hertz = np.fft.rfftfreq(n, 1 / trials.layout.sfreq)
    spectra = np.fft.rfft(np.diff(trials.data) * np.hanning(n))[
        ..., (hertz >= _BAND[0]) & (hertz <= _BAND[1])
    ]
    angles = np.angle(spectra).reshape(len(trials), -1)
    rows = np.hstack([np.cos(angles), np.sin(angles)])
    rows -= rows.mean(axis=0)  # what is locked to the cue is alike in any two people
    return (rows / np.linalg.norm(rows, axis=1, keepdims=True).clip(min=1e-9)).astype(np.float32)


def shared_recordings(one: Trials, two: Trials) -> list[tuple[SubjectAndRecording, SubjectAndRecording]]:
    """Subject and run on both sides, for each pair of recordings in which most trials are the same."""
    mine, theirs = _phases(one), _phases(two)
    nearest, likeness = np.empty(len(one), int), np.empty(len(one))
    for start in range(0, len(one), 512):
        products = mine[start : start + 512] @ theirs.T
        nearest[start : start + 512], likeness[start : start + 512] = (
            products.argmax(axis=1),
            products.max(axis=1),
        )
    a, b = one.table["recording"], two.table["recording"]
    matches = pd.DataFrame({"a": a, "b": b.to_numpy()[nearest]})[likeness > _ALIKE].value_counts()
    sizes, other_sizes = a.value_counts(), b.value_counts()
    pairs = {(x, y) for (x, y), n in matches.items() if n >= max(_FEWEST, min(sizes[x], other_sizes[y]) / 2)}
    pairs |= {(digest, digest) for digest in set(a) & set(b)}
    pairs |= set(
        one.table.merge(two.table, on="digest")[["recording_x", "recording_y"]].itertuples(False, None)
    )
    first, second = (t.table.groupby("recording")[["subject", "run"]].first() for t in (one, two))
    return sorted((tuple(first.loc[x]), tuple(second.loc[y])) for x, y in pairs)
