"""What is EEG. This is decided here for every format, from the channels' values as well as their names."""

import re
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from bcibench.data.channels import is_electrode
from bcibench.data.recording import Recording
from bcibench.errors import listing

_MOST_LEVELS = 256
_FEWEST_SAMPLES = 20
# No EEG, where the other channels are electrodes.
_BESIDE_ELECTRODES = re.compile(r"X\d|[HV]EO[LRUG]?", re.IGNORECASE)


def with_kinds(recording: Recording, typed: Collection[str] = (), columns: bool = False) -> Recording:
    """Take out of the EEG what holds codes or counts, but for the channels that the user has `typed`.

    If the channels are `columns` of a table, whatever is no electrode among electrodes is taken out too.
    """
    names, types = recording.channels, list(recording.types)
    eeg = recording.layout.rows("eeg")
    unnamed = [row for row in eeg if not is_electrode(names[row])]
    among_electrodes = len(unnamed) <= len(eeg) / 2
    doubted = []
    for row in (row for row in eeg if names[row] not in typed):
        values = recording.signal[row]
        if holds_codes(values, fewest_steps=2 if row in unnamed else 4):  # a dead electrode may spike
            types[row] = "stim"
        elif row in unnamed and _counts(values):
            types[row] = "misc"
        if row in unnamed and among_electrodes and (columns or _BESIDE_ELECTRODES.fullmatch(names[row])):
            types[row] = "stim" if types[row] == "stim" else "misc"
        elif types[row] != "eeg":
            doubted.append(names[row])
    recording = recording.changed(types=tuple(types), doubted=tuple(doubted))
    if left_out := [names[row] for row in eeg if types[row] != "eeg"]:
        return recording.warned(f"not taken as EEG: {listing(left_out)}. channel_types can say otherwise.")
    return recording


def holds_codes(values: np.ndarray, fewest_steps: int = 2) -> bool:
    """Whether a channel steps between a few levels and rests there, as no voltage on a head does."""
    values = np.nan_to_num(values)
    changes = np.flatnonzero(values[1:] != values[:-1])
    if len(values) < _FEWEST_SAMPLES or not fewest_steps <= len(changes) < 0.1 * len(values):
        return False
    # An electrode that is railed most of the time wanders through many levels when it is not.
    n_levels = len(np.unique(values[np.r_[0, changes + 1]]))
    return n_levels <= min(_MOST_LEVELS, max(3, 0.6 * len(changes) + 1))


def _counts(values: np.ndarray) -> bool:
    """Whether a channel behaves like a counter or a clock: it mostly moves on by one step."""
    steps = np.diff(values[:100_000])
    if len(steps) < _FEWEST_SAMPLES or not (step := np.median(steps)):
        return False
    return bool(np.isclose(steps, step, rtol=1e-2, atol=0).mean() > 0.9)


def agreed_kinds(recordings: Sequence[dict[str, Any]]) -> dict[str, bool]:
    """For channels that the files of a dataset judge differently: whether they are EEG in all of them.

    One that looks like EEG in any file is an electrode that failed in the others. One that is flat
    wherever it holds no codes is a trigger channel with nothing to say.
    """
    agreed = {}
    for name in sorted({name for about in recordings for name in about["doubted"]}):
        if kept := [about for about in recordings if name in about["source"]["channels"]]:
            agreed[name] = any(name not in about["flat"] for about in kept)
    return agreed


def in_agreement(recording: Recording, agreed: dict[str, bool]) -> Recording:
    """Apply what `agreed_kinds` decided."""
    types = list(recording.types)
    for row, name in enumerate(recording.channels):
        if agreed.get(name) and name in recording.doubted:
            types[row] = "eeg"
            kept = tuple(
                text for text in recording.warnings if "not taken as EEG" not in text or name not in text
            )
            recording = recording.changed(warnings=kept).warned(
                f"{name} is EEG in other files, and here only steps between a few levels. It is kept; "
                "exclude_channels leaves a channel out."
            )
        elif agreed.get(name) is False and types[row] == "eeg":
            types[row] = "stim"
    return recording.changed(types=tuple(types))


def telltale_warnings(data: np.ndarray, labels: np.ndarray, channels: Sequence[str]) -> list[str]:
    """Name the channels whose value at some instant gives the class away, as no EEG does."""
    from scipy.special import fdtrc

    rows = np.unique(np.linspace(0, len(data) - 1, min(len(data), 200)).astype(int))
    labels, classes = labels[rows], np.unique(labels[rows])
    if len(classes) < 2 or len(rows) < 2 * len(classes):
        return []
    found = []
    for row, name in enumerate(channels):
        x = data[rows, row].astype(float)
        within = sum(
            np.square(x[labels == each] - x[labels == each].mean(axis=0)).sum(axis=0) for each in classes
        )
        total = np.square(x - x.mean(axis=0)).sum(axis=0)
        unexplained = max(
            1e-12, float(np.min(np.where(total > 0, within / np.where(total > 0, total, 1), 1)))
        )
        between, rest = len(classes) - 1, len(rows) - len(classes)
        if unexplained < 0.1 and fdtrc(between, rest, (1 / unexplained - 1) * rest / between) < 1e-10:
            found.append(name)
    text = (
        f"The class can be read off {listing(found)} alone, at one instant and almost without error, which "
        "EEG does not allow. If that is a trigger or a sensor, leave it out with dataset.exclude_channels."
    )
    return [text] if found else []
