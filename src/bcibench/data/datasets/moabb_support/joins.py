"""Finding the ready-cut trials that MOABB lays end to end as if they were one recording."""

from bisect import bisect_right
from typing import Any

from bcibench.data.datasets.moabb_support.facts import CHECKED_VERSION, Joined
from bcibench.data.recording import Event, Recording
from bcibench.errors import InputError


def separated(recording: Recording, joined: Joined, raw: Any) -> Recording:
    """Put a break at both ends of each trial. The events must still lie where MOABB put them."""
    events = recording.events
    if not events:
        return recording
    if joined.lead is None:
        spans = _equal_spans(recording, joined)
    else:
        # MOABB keeps no trial's end, but notes a time after the event that the trial reaches.
        lead = round(joined.lead * recording.sfreq)
        lengths = [round(extra["triallength"] * recording.sfreq) for extra in raw.annotations.extras]
        spans = [(e.sample - lead, e.sample + length) for e, length in zip(events, lengths, strict=True)]
    edges = {edge for span in spans for edge in span}
    return recording.changed(events=events[:: joined.pieces], breaks=tuple(sorted(edges)))


def _equal_spans(recording: Recording, joined: Joined) -> list[tuple[int, int]]:
    count = len(recording.events)
    period, rest = divmod(recording.n_samples - joined.zeros_halfway, count)
    length = period - joined.zeros_before - joined.zeros_after
    starts = [index * period + joined.zeros_before for index in range(count)]
    starts[count // 2 :] = [start + joined.zeros_halfway for start in starts[count // 2 :]]
    leads = {event.sample - start for event, start in zip(recording.events, starts, strict=True)}
    between = zip([0, *(start + length for start in starts)], [*starts, recording.n_samples], strict=True)
    if rest or len(leads) > 1 or any(recording.signal[:, a:b].any() for a, b in between):
        raise InputError(
            f"{recording.origin}: its {count} trials are not joined as in MOABB {CHECKED_VERSION}, so "
            "their ends cannot be found. Install that version, or fetch the subject's files again."
        )
    return [(start, start + length) for start in starts]


def check_window(recording: Recording, cues: list[Event], window: tuple[float, float]) -> None:
    """Refuse a window that fits no trial, or that lies wholly in another trial than its cue."""
    first = round(window[0] * recording.sfreq)
    last = first + round((window[1] - window[0]) * recording.sfreq)
    edges = [0, *recording.breaks, recording.n_samples]
    spans = []
    for cue in cues:
        index = bisect_right(edges, cue.sample)
        spans.append((edges[index - 1] - cue.sample, edges[index] - cue.sample))
    fits = any(start <= first and last <= stop for start, stop in spans)
    misses = any(last <= start or stop <= first for start, stop in spans)
    if spans and (misses or not fits):
        start, stop = (sample / recording.sfreq for sample in min(spans, key=lambda span: span[1]))
        raise InputError(
            f"dataset.window={list(window)} does not fit {recording.origin}, whose ready-cut trials "
            f"cover {start:g} to {stop:g} s. Choose a window within that."
        )
