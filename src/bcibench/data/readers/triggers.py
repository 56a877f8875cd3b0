"""Events from a channel of codes, whatever the format and whatever the channel is called."""

import numpy as np

from bcibench.data.channels import find_channels
from bcibench.data.events import event_key
from bcibench.data.recording import Event, Recording
from bcibench.errors import InputError

_SCALES = (1, 1e3, 1e6, 1e9)  # a reader may have taken the codes for volts, millivolts, ...
_MOST_CODES = 1024
_HIGH_BITS = 256


def runs_of(values: np.ndarray) -> list[tuple[int, int]]:
    """(start, length) of each run of equal values."""
    starts = np.flatnonzero(np.r_[True, values[1:] != values[:-1]])
    return list(zip(starts.tolist(), np.diff(np.r_[starts, len(values)]).tolist(), strict=True))


def codes_of(values: np.ndarray) -> np.ndarray | None:
    """A channel's values as whole numbers; None if they are not codes."""
    values = np.nan_to_num(values, posinf=0, neginf=0)
    levels = np.unique(values)
    for scale in _SCALES if len(levels) <= _MOST_CODES else ():
        whole = np.round(levels * scale)
        if len(np.unique(whole)) == len(levels) and np.abs(levels * scale - whole).max() < 0.2:
            return np.round(values * scale).astype(np.int64)
    return None


def trigger_events(codes: np.ndarray) -> tuple[list[Event], list[Event]]:
    """An event for each run of a code, and the aliases by which the raw values still match.

    Unconnected pins of a port idle high, so bits above the lowest eight that are always set are no part
    of a code. Zero is no event, but can be asked for by name.
    """
    always = int(np.bitwise_and.reduce(codes)) & ~(_HIGH_BITS - 1) if codes.min() > 0 else 0
    idle = always if always and np.mean(codes == always) > 0.2 else 0
    events, aliases = [], []
    for start, length in runs_of(codes):
        code = int(codes[start])
        if code != idle:
            events.append(Event(start, str(code & ~idle), length))
        if idle or code == 0:
            aliases.append(Event(start, str(code), length))
    return events, aliases


def with_channel_events(
    recording: Recording, markers: str | None = None, labels: str | None = None
) -> Recording:
    """Add the events of the trigger channels, or of only the channel that an option names.

    A channel whose codes the recording already has as events is passed over, or each would come twice.
    """
    named = {option: name for option, name in [("marker_column", markers), ("label_column", labels)] if name}
    if named:
        recording = recording.changed(events=(), aliases=(), clashes={})
    for option, name in named.items():
        (row,) = find_channels([name], recording.channels, f"{option}: {recording.origin}")
        if (codes := codes_of(recording.signal[row])) is None:
            raise InputError(
                f"{option}: {name} of {recording.origin} holds a signal, not codes. Name another."
            )
        events, aliases = trigger_events(codes)
        if option == "label_column":
            events, aliases = [Event(at, str(codes[at]), length) for at, length in runs_of(codes)], []
        types = (*recording.types[:row], "stim", *recording.types[row + 1 :])
        recording = _added(recording.changed(types=types), events, aliases)
    for row in () if named else recording.layout.rows("stim"):
        if (codes := codes_of(recording.signal[row])) is None or not np.ptp(codes):
            continue
        events, aliases = trigger_events(codes)
        known = {event_key(event.name) for event in (*recording.events, *recording.aliases)}
        if not known & {event.name for event in events}:
            recording = _added(recording, events, [alias for alias in aliases if alias.name not in known])
        elif not {event[:2] for event in events} <= {event[:2] for event in recording.events}:
            recording = recording.changed(hints={"marker_column": recording.channels[row], **recording.hints})
    return recording


def _added(recording: Recording, events: list[Event], aliases: list[Event]) -> Recording:
    return recording.changed(events=(*recording.events, *events), aliases=(*recording.aliases, *aliases))
