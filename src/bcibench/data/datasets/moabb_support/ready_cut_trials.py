"""Separating the trials that MOABB has joined into one signal.

Some datasets were published "ready-cut": as separate trials, without the signal between them. MOABB lays
those trials end to end, often with zeros between them, and returns what looks like a continuous recording.
A filter or a window that crossed a join would then mix two unrelated trials.

This module finds the joins, and makes them the recording's `breaks`: the samples across which bcibench
never filters or cuts. A span is a trial's (start, stop) in samples, with the stop not included.

MOABB gives each trial an event, which need not be at the cue. In Wang2016, for example, it is on the trial's
first sample, 0.5 s before the cue. `seconds_to_cue` in `facts.py` has that time for each dataset, and
`recordings.py` moves the events by it once the trials have been separated.
"""

from bisect import bisect_right
from typing import Any

from bcibench.data.datasets.moabb_support.facts import CHECKED_MOABB_VERSION, TrialJoining
from bcibench.data.recording import Event, Recording
from bcibench.errors import InputError

_Span = tuple[int, int]


def separate_trials(recording: Recording, joining: TrialJoining, raw: Any) -> Recording:
    """Return the recording with a break at both ends of each trial, and with one event for each trial.

    These breaks replace any that it had. Its events must still lie where MOABB put them, and not yet have
    been moved to the cues. `joining` says how MOABB has joined this dataset's trials, and comes from the
    table in `facts.py`. `raw` is the MNE Raw from which the recording was made.
    """
    if not recording.events:
        return recording
    if joining.seconds_before_event is None:  # it is set only for a dataset whose trials differ in length
        spans = _find_equal_spans(recording, joining)
    else:
        spans = _find_unequal_spans(recording, joining.seconds_before_event, raw)
    breaks: set[int] = set()
    for span in spans:
        breaks.update(span)
    # In a few datasets MOABB cuts each trial into pieces that overlap in time, and gives each an event. Only
    # the first piece starts at the cue, so only its event is kept.
    trial_events = recording.events[:: joining.pieces_per_trial]
    return recording.changed(events=trial_events, breaks=tuple(sorted(breaks)))


def _find_equal_spans(recording: Recording, joining: TrialJoining) -> list[_Span]:
    """Work out where equally long trials lie, from their number and the padding, and check the result.

    The padding is `zeros_before` and `zeros_after` samples around each trial, and a single block of
    `zeros_halfway` samples between the first half of the trials and the second. Where MOABB has cut each
    trial into pieces, every piece counts as a trial here.
    """
    n_trials = len(recording.events)
    padded_length, n_left_over = divmod(recording.n_samples - joining.zeros_halfway, n_trials)
    trial_length = padded_length - joining.zeros_before - joining.zeros_after
    spans = []
    for index in range(n_trials):
        start = index * padded_length + joining.zeros_before
        if index >= n_trials // 2:  # in the second half of the trials
            start += joining.zeros_halfway
        spans.append((start, start + trial_length))

    # If the spans are right, they use up the signal, every event has the same place in its trial, and all
    # that lies between them is zero.
    event_offsets = {event.sample - start for event, (start, _) in zip(recording.events, spans, strict=True)}
    if n_left_over or len(event_offsets) > 1 or _has_signal_outside(recording, spans):
        raise InputError(
            f"{recording.origin}: its {n_trials} trials are not joined as in "
            f"MOABB {CHECKED_MOABB_VERSION}, so their ends cannot be found. "
            "Install that version, or fetch the subject's files again."
        )
    return spans


def _has_signal_outside(recording: Recording, spans: list[_Span]) -> bool:
    """Whether any sample before, between or after the spans is not zero."""
    gap_start = 0
    for start, stop in spans:
        if recording.signal[:, gap_start:start].any():
            return True
        gap_start = stop
    return bool(recording.signal[:, gap_start:].any())


def _find_unequal_spans(recording: Recording, seconds_before_event: float, raw: Any) -> list[_Span]:
    """Find trials that differ in length, as those of Stieger2021 do.

    MOABB does not keep where a trial ends. But each of its annotations has a "triallength": a time in seconds
    after the event, which the trial is sure to reach.
    """
    samples_before = round(seconds_before_event * recording.sfreq)
    spans = []
    for event, extras in zip(recording.events, raw.annotations.extras, strict=True):
        samples_after = round(extras["triallength"] * recording.sfreq)
        spans.append((event.sample - samples_before, event.sample + samples_after))
    return spans


def check_window_fits_trials(recording: Recording, cues: list[Event], window: tuple[float, float]) -> None:
    """Raise if the window (in seconds from the cue) does not suit the recording's ready-cut trials.

    A window is refused if it fits into none of the trials. It is also refused if it lies wholly outside one
    cue's trial, since it could then be cut from a neighbouring trial without crossing a break. A window that
    is too long for only some trials is accepted, and those trials are dropped when they are cut.
    """
    spans = _find_spans_around_cues(recording, cues)
    if not spans:
        return
    window_start = round(window[0] * recording.sfreq)
    window_stop = window_start + round((window[1] - window[0]) * recording.sfreq)
    fits_a_trial = any(start <= window_start and window_stop <= stop for start, stop in spans)
    misses_a_trial = any(window_stop <= start or stop <= window_start for start, stop in spans)
    if misses_a_trial or not fits_a_trial:
        start, stop = min(spans, key=lambda span: span[1])  # of the trial that ends soonest after its cue
        raise InputError(
            f"dataset.window={list(window)} does not fit {recording.origin}, whose ready-cut trials cover "
            f"{start / recording.sfreq:g} to {stop / recording.sfreq:g} s. Choose a window within that."
        )


def _find_spans_around_cues(recording: Recording, cues: list[Event]) -> list[_Span]:
    """For each cue, find the span between the breaks on either side of it, in samples from that cue."""
    edges = [0, *recording.breaks, recording.n_samples]
    spans = []
    for cue in cues:
        next_edge = bisect_right(edges, cue.sample)
        spans.append((edges[next_edge - 1] - cue.sample, edges[next_edge] - cue.sample))
    return spans
