"""Cutting one recording into trials."""

from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bcibench.data.recording import Event, Recording
from bcibench.errors import InputError
from bcibench.layout import Layout
from bcibench.preprocessing.pipeline import layouts, start_chain
from bcibench.preprocessing.resampling import Resample
from bcibench.preprocessing.steps import SignalStep
from bcibench.utils.digests import array_digest

OUTSIDE = "window outside the recording"
GAP = "window crosses a gap, missing values or a ready-cut trial's edge"
COLUMNS = ["subject", "session", "run", "onset", "label", "recording", "start", "stop", "digest"]
MAX_VALUES = 2_000_000_000


@dataclass(frozen=True)
class Cut:
    data: np.ndarray
    """(trials, channels, samples), float32."""
    rows: list[dict[str, Any]]
    layout: Layout
    dropped: Counter[str]


def cut_trials(
    recording: Recording,
    cues: Sequence[Event],
    window: tuple[float, float],
    steps: Sequence[SignalStep] = (),
    digest: str = "",
) -> Cut:
    """Run the signal steps over each unbroken stretch, and cut `window` seconds around each cue.

    The window includes its start and not its end. `digest` goes into the column `recording`.
    """
    *before, after = layouts(steps, recording.layout)
    ratio = 1.0
    for step, seen in zip(steps, before, strict=True):
        ratio *= float(step.ratio(seen.sfreq)) if isinstance(step, Resample) else 1
    offset, length = window_in_samples(window, after.sfreq)
    raw_offset, raw_length = window_in_samples(window, recording.sfreq)
    stretches, breaks = recording.stretches(), sorted(recording.breaks)
    starts = [start for start, _ in stretches]
    kept, dropped = _distinct(cues)

    placed = defaultdict(list)
    for cue in kept:
        first, last = cue.sample + raw_offset, cue.sample + raw_offset + raw_length
        index = bisect_right(starts, first) - 1
        # Beyond a break lies another trial, or a time that is unknown.
        own, other = (bisect_right(breaks, at) for at in (cue.sample + recording.trial_start, first))
        if first < 0 or last > recording.n_samples:
            dropped[OUTSIDE] += 1
        elif index < 0 or last > stretches[index][1] or own != other:
            dropped[GAP] += 1
        elif any(b.sample < last and first < b.sample + max(b.length, 1) for b in recording.bad):
            dropped["marked as bad in the file"] += 1
        elif any(c.sample < last and first < c.sample + c.length for each in recording.clipped for c in each):
            dropped["samples at the amplifier's limit"] += 1
        elif not np.ptp(recording.signal[:, first:last], axis=1).any():
            dropped["flat on every channel"] += 1
        else:
            placed[stretches[index]].append((cue, first, last))

    shape = (sum(map(len, placed.values())), after.n_channels, length)
    if np.prod(shape, dtype=float) > MAX_VALUES:
        raise InputError(
            f"{recording.origin}: trials of shape {shape} pass the limit of {MAX_VALUES:,} values "
            "for one recording. Check dataset.events and dataset.window, or split the file."
        )
    data = np.empty(shape, np.float32)
    rows: list[dict[str, Any]] = []
    for (start, stop), found in placed.items():
        signal = start_chain(steps, recording.layout)(recording.signal[:, start:stop])
        for cue, first, last in found:
            at = max(0, min(round((cue.sample - start) * ratio) + offset, signal.shape[1] - length))
            if at + length > signal.shape[1]:
                dropped["stretch too short for the preprocessing to start"] += 1
                continue
            data[len(rows)] = signal[:, at : at + length]
            rows.append(_row(recording, cue, first, last) | {"recording": digest})
    return Cut(data[: len(rows)], rows, after.changed(n_samples=length), dropped)


def _row(recording: Recording, cue: Event, first: int, last: int) -> dict[str, Any]:
    # Sorted over channels, so that a copy in another channel order has the same digest.
    content = np.sort(recording.signal[:, first:last].astype(np.float32), axis=0)
    shift = 0.0  # from samples of the joined trials to samples of the recording that they were cut from
    if recording.cut_at:
        trial = bisect_right(recording.breaks, first)
        shift = recording.cut_at[trial] * recording.sfreq - (recording.breaks[trial - 1] if trial else 0)
    return {
        "subject": recording.subject,
        "session": recording.session,
        "run": recording.run,
        "onset": (cue.sample + round(shift, 3)) / recording.sfreq,
        "label": cue.name,
        "start": (0 if recording.indivisible else first + shift) / recording.sfreq,
        "stop": (recording.n_samples if recording.indivisible else last + shift) / recording.sfreq,
        "digest": array_digest(content),
    }


def window_in_samples(window: tuple[float, float], sfreq: float) -> tuple[int, int]:
    length = round((window[1] - window[0]) * sfreq)
    if length < 2:
        raise InputError(f"dataset.window={list(window)} holds under two samples at {sfreq:g} Hz. Widen it.")
    return round(window[0] * sfreq), length


def _distinct(cues: Sequence[Event]) -> tuple[list[Event], Counter[str]]:
    by_sample = defaultdict(list)
    for cue in cues:
        by_sample[cue.sample].append(cue)
    kept = []
    dropped: Counter[str] = Counter()
    for _, together in sorted(by_sample.items()):
        if len({cue.name for cue in together}) > 1:
            dropped["events of different classes on one sample"] += len(together)
        else:
            kept.append(together[0])
            dropped["event repeated on one sample"] += len(together) - 1
    return kept, +dropped
