"""Cutting one recording into trials.

A cue is an event that marks a class, and a trial is a window of the signal at a cue. The "signal steps" of
the preprocessing, such as filters and resampling, are run on the continuous signal before it is cut. A trial
that cannot be used is dropped, and counted under its reason.

A "break" is a sample that does not follow on in time from the one before, as after a pause. Data that came
already cut into trials ("ready-cut") is laid end to end, with a break between each two. Breaks and missing
values divide a recording into unbroken "stretches". The signal steps start afresh on each stretch, and a
trial must lie within one.
"""

from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypedDict

import numpy as np

from bcibench.data.cleaning import mark_bad_channels, set_bad_channels
from bcibench.data.recording import Event, Recording
from bcibench.errors import InputError
from bcibench.layout import Layout
from bcibench.preprocessing.pipeline import list_layouts, start_signal_steps
from bcibench.preprocessing.steps import SignalStep
from bcibench.utils.digests import digest_array

# Two of the reasons for dropping a trial. If most trials are dropped for these, assembly.py blames the
# window.
DROPPED_OUTSIDE = "window outside the recording"
DROPPED_AT_GAP = "window crosses a gap, missing values or a ready-cut trial's edge"

TRIAL_TABLE_COLUMNS = ["subject", "session", "run", "onset", "label", "recording", "start", "stop", "digest"]
"""The columns of a table of trials, in order. `TrialRow` below explains them."""
MAX_VALUES = 2_000_000_000
"""The most numbers that the trials of one recording may hold, which is 8 GB as float32."""


class TrialRow(TypedDict):
    """One trial's row in a table of trials. Times are in seconds from the start of the recording."""

    subject: str
    session: str
    run: str
    onset: float
    """The time of the cue."""
    label: str
    """The name of the class."""
    start: float
    """Where the trial's window begins. By `start` and `stop`, training trials that overlap a test trial are
    found and left out. In a file that is all of one class, each trial has those of the whole file."""
    stop: float
    """Where the trial's window ends."""
    digest: str
    """A hash of the trial's samples before preprocessing, by which its copies are recognised."""
    recording: str
    """A hash of the whole recording."""


@dataclass(frozen=True)
class CutTrials:
    """The trials that were cut from one recording."""

    data: np.ndarray
    """Their signals: float32 of shape (trials, channels, samples)."""
    rows: list[TrialRow]
    """A description of each trial in `data`."""
    layout: Layout
    """The channels, sampling rate and number of samples of `data`."""
    dropped: Counter[str]
    """How many cues gave no trial, by reason."""


class _Window(NamedTuple):
    """Where a cue's trial lies in the recording, in samples before any resampling. `stop` is not included."""

    cue: Event
    start: int
    stop: int


def cut_trials(
    recording: Recording,
    cues: Sequence[Event],
    window: tuple[float, float],
    steps: Sequence[SignalStep] = (),
    digest: str = "",
) -> CutTrials:
    """Run the signal `steps` over a recording, and cut a trial at each cue. The trials are in time order.

    Each cue is named after its class. `window` is a trial's start and end in seconds from the cue, and the
    end is not included. `digest` is the recording's hash, which is only copied into the trials' rows.
    """
    recording = mark_bad_channels(recording, steps)
    steps = set_bad_channels(steps, recording)
    output_layout = list_layouts(steps, recording.layout)[-1]
    offset, n_samples = convert_window_to_samples(window, output_layout.sfreq)
    windows_by_stretch, dropped = _place_windows(recording, cues, window)

    n_windows = sum(len(windows) for windows in windows_by_stretch.values())
    data = _allocate_trials((n_windows, output_layout.n_channels, n_samples), recording.origin)
    rows: list[TrialRow] = []
    for (stretch_start, stretch_stop), windows in windows_by_stretch.items():
        chain = start_signal_steps(steps, recording.layout)
        processed = chain.finish(recording.signal[:, stretch_start:stretch_stop])
        n_processed = processed.shape[1]
        for trial_window in windows:
            if n_samples > n_processed:
                dropped["stretch too short for the preprocessing to start"] += 1
                continue
            cue_position = round((trial_window.cue.sample - stretch_start) * chain.rate_ratio)
            # After resampling, a window at the edge of its stretch may stick out a little. Move it inside.
            start = max(0, min(cue_position + offset, n_processed - n_samples))
            data[len(rows)] = processed[:, start : start + n_samples]
            rows.append(_describe_trial(recording, trial_window, digest))
    return CutTrials(data[: len(rows)], rows, output_layout.changed(n_samples=n_samples), dropped)


def convert_window_to_samples(window: tuple[float, float], sfreq: float) -> tuple[int, int]:
    """Convert a window's start and end in seconds to its offset from the cue and its length, in samples."""
    length = round((window[1] - window[0]) * sfreq)
    if length < 2:
        raise InputError(f"dataset.window={list(window)} holds under two samples at {sfreq:g} Hz. Widen it.")
    return round(window[0] * sfreq), length


def _place_windows(
    recording: Recording, cues: Sequence[Event], window: tuple[float, float]
) -> tuple[dict[tuple[int, int], list[_Window]], Counter[str]]:
    """Decide which cues give a usable trial, and in which unbroken stretch of the recording each lies.

    Returns the usable windows by their stretch's (start, stop), and the count of the others by reason.
    """
    offset, length = convert_window_to_samples(window, recording.sfreq)
    stretches = recording.stretches()
    stretch_starts = [start for start, _ in stretches]
    breaks = sorted(recording.breaks)
    distinct_cues, dropped = _drop_simultaneous_cues(cues)

    windows_by_stretch = defaultdict(list)
    for cue in distinct_cues:
        start = cue.sample + offset
        stop = start + length
        stretch_index = bisect_right(stretch_starts, start) - 1
        fits_in_stretch = stretch_index >= 0 and stop <= stretches[stretch_index][1]
        # No break may lie between a cue and its window, since beyond it is another ready-cut trial or an
        # unknown time. The cue of a ready-cut trial may lie outside that trial, so the trial's first sample
        # is used in its place. `trial_start` is the distance to it, and 0 in a continuous recording.
        n_breaks_before_cue = bisect_right(breaks, cue.sample + recording.trial_start)
        is_beyond_break = bisect_right(breaks, start) != n_breaks_before_cue
        if start < 0 or stop > recording.n_samples:
            dropped[DROPPED_OUTSIDE] += 1
        elif not fits_in_stretch or is_beyond_break:
            dropped[DROPPED_AT_GAP] += 1
        elif _touches_bad_stretch(recording, start, stop):
            dropped["marked as bad in the file"] += 1
        elif _touches_clipped_samples(recording, start, stop):
            dropped["samples at the amplifier's limit"] += 1
        elif not np.ptp(recording.signal[:, start:stop], axis=1).any():
            dropped["flat on every channel"] += 1
        else:
            windows_by_stretch[stretches[stretch_index]].append(_Window(cue, start, stop))
    return windows_by_stretch, dropped


def _drop_simultaneous_cues(cues: Sequence[Event]) -> tuple[list[Event], Counter[str]]:
    """Leave at most one cue on each sample: one of several that agree on the class, and none if they differ.

    Returns the remaining cues in time order, and the count of the others by reason.
    """
    cues_by_sample = defaultdict(list)
    for cue in cues:
        cues_by_sample[cue.sample].append(cue)
    kept_cues = []
    dropped: Counter[str] = Counter()
    for _, simultaneous_cues in sorted(cues_by_sample.items()):
        if len({cue.name for cue in simultaneous_cues}) > 1:
            dropped["events of different classes on one sample"] += len(simultaneous_cues)
        else:
            kept_cues.append(simultaneous_cues[0])
            dropped["event repeated on one sample"] += len(simultaneous_cues) - 1
    return kept_cues, +dropped  # the plus removes a reason whose count is 0


def _touches_bad_stretch(recording: Recording, start: int, stop: int) -> bool:
    """Whether the file marks any of these samples as bad.

    As in MNE, a mark without a length counts only if it comes after the first of them.
    """
    return any(bad.sample < stop and start < bad.sample + bad.length for bad in recording.bad)


def _touches_clipped_samples(recording: Recording, start: int, stop: int) -> bool:
    """Whether the file's reader found any channel at the amplifier's limit in any of these samples."""
    for channel_stretches in recording.clipped:
        for clipped in channel_stretches:
            if clipped.sample < stop and start < clipped.sample + clipped.length:
                return True
    return False


def _allocate_trials(shape: tuple[int, int, int], origin: str) -> np.ndarray:
    """Make an empty array of shape (trials, channels, samples), unless it would be unreasonably large."""
    if np.prod(shape, dtype=float) > MAX_VALUES:
        raise InputError(
            f"{origin}: trials of shape {shape} exceed the limit of {MAX_VALUES:,} values "
            "for one recording. Check dataset.events and dataset.window, or split the file."
        )
    return np.empty(shape, np.float32)


def _describe_trial(recording: Recording, window: _Window, recording_digest: str) -> TrialRow:
    """Make a trial's row for the table of trials."""
    # Sorted over channels, so that a copy with its channels in another order has the same hash.
    samples = np.sort(recording.signal[:, window.start : window.stop].astype(np.float32), axis=0)
    shift = _compute_shift_to_original(recording, window.start)
    start_sample: float
    stop_sample: float
    if recording.indivisible:
        # The whole file is of one class. All its trials get the same start and stop, which keeps them on the
        # same side of a split into training and test trials.
        start_sample = 0
        stop_sample = recording.n_samples
    else:
        start_sample = window.start + shift
        stop_sample = window.stop + shift
    return {
        "subject": recording.subject,
        "session": recording.session,
        "run": recording.run,
        "onset": (window.cue.sample + round(shift, 3)) / recording.sfreq,
        "label": window.cue.name,
        "start": start_sample / recording.sfreq,
        "stop": stop_sample / recording.sfreq,
        "digest": digest_array(samples),
        "recording": recording_digest,
    }


def _compute_shift_to_original(recording: Recording, sample: int) -> float:
    """Compute what to add to a sample's number to get its place in the recording as it was made.

    That is 0, except for data that came cut into trials. Those are laid end to end, with a break between
    each two, and `recording.cut_at` may tell at which second each one really began.
    """
    if not recording.cut_at:
        return 0.0
    trial_index = bisect_right(recording.breaks, sample)
    first_sample = recording.breaks[trial_index - 1] if trial_index > 0 else 0
    return recording.cut_at[trial_index] * recording.sfreq - first_sample
