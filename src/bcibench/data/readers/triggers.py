"""Turn a trigger channel into events, whatever the file's format and whatever the channel is called.

A trigger channel (of type "stim") holds a whole-number code at every sample, usually 0 between events. Each
"run" of equal codes (consecutive samples, not a run of an experiment) becomes one event, whose name is the
code as text. The codes usually come from the amplifier's trigger port, a socket with a pin for each bit.

An "alias" is a second name for an event, such as its raw code. Aliases are accepted in the option
`dataset.events`, but are not shown by the command `inspect`.
"""

from collections import Counter
from itertools import pairwise

import numpy as np

from bcibench.data.channels import find_channels
from bcibench.data.events import format_event_name, make_event_key
from bcibench.data.recording import Event, Recording
from bcibench.errors import InputError

# A reader may have taken the codes for millivolts, microvolts or nanovolts. These factors undo its scaling.
_UNSCALING_FACTORS = (1, 1e3, 1e6, 1e9)
# A channel with more distinct values than this is taken for a signal.
_MAX_DISTINCT_CODES = 1024
# How far from a whole number a stored code may be. Formats such as EDF do not store values exactly.
_MAX_ROUNDING_ERROR = 0.2
_LOWEST_EIGHT_BITS = 0xFF
# A value is a port's resting state only if the channel has it for more than this share of the time.
_MIN_RESTING_SHARE = 0.2


def find_runs(values: np.ndarray) -> list[tuple[int, int]]:
    """Return (start, length) for each run of equal values in an array of shape (samples,)."""
    starts = np.flatnonzero(np.r_[True, values[1:] != values[:-1]])
    lengths = np.diff(np.r_[starts, len(values)])
    return list(zip(starts.tolist(), lengths.tolist(), strict=True))


def find_column_events(values: np.ndarray, silent: tuple[object, ...] = (0,)) -> list[Event]:
    """Make an event of each run of equal numbers or texts in a column or channel, of shape (samples,).

    `silent` lists the values that it has between events, such as 0 or an empty text. They give no event.
    Nor, in a column of codes, do the steps by which a trigger port settles.
    """
    runs = find_runs(values)
    names = ["0" if values[start] in silent else format_event_name(values[start]) for start, _ in runs]
    if all(name.isdecimal() for name in names):
        runs = _drop_settling_steps(runs, [int(name) for name in names], resting_value=0)
    return [
        Event(start, format_event_name(values[start]), length)
        for start, length in runs
        if values[start] not in silent
    ]


def convert_to_codes(values: np.ndarray) -> np.ndarray | None:
    """Recover the whole-number codes from a channel of shape (samples,), in which NaN counts as 0.

    The result is None if the values do not look like codes: there are too many distinct ones, or no factor
    in `_UNSCALING_FACTORS` makes them distinct whole numbers.
    """
    values = np.nan_to_num(values, posinf=0, neginf=0)
    levels = np.unique(values)
    if len(levels) > _MAX_DISTINCT_CODES:
        return None
    for factor in _UNSCALING_FACTORS:
        rounded_levels = np.round(levels * factor)
        stay_distinct = len(np.unique(rounded_levels)) == len(levels)
        if stay_distinct and np.abs(levels * factor - rounded_levels).max() < _MAX_ROUNDING_ERROR:
            return np.round(values * factor).astype(np.int64)
    return None


def find_trigger_events(codes: np.ndarray) -> tuple[list[Event], list[Event]]:
    """Make an event of each run of a code in an integer array of shape (samples,).

    Returns the events and their aliases. The port's resting value, usually 0, is not an event. If it is not
    0, its bits are taken out of every code: with a resting value of 65280, the raw value 65283 is the event
    3. The raw values then become aliases. So do runs of 0, for a user whose class really has the code 0.
    A value that the port only passes through on its way to another is no event (`_drop_settling_steps`).
    """
    resting_value = _find_resting_value(codes)
    events = []
    aliases = []
    runs = find_runs(codes)
    for start, length in _drop_settling_steps(runs, [int(codes[start]) for start, _ in runs], resting_value):
        code = int(codes[start])
        if code != resting_value:
            events.append(Event(start, str(code & ~resting_value), length))
        if resting_value != 0 or code == 0:
            aliases.append(Event(start, str(code), length))
    return events, aliases


def _drop_settling_steps(
    runs: list[tuple[int, int]], values: list[int], resting_value: int
) -> list[tuple[int, int]]:
    """Leave out the runs (start, length) that are only steps by which a port settles. Each has a value.

    A port's pins do not all switch at the same instant, so the code 3 may be sampled as 0 1 3 3 3 2 0. A step
    lasts one sample, lies between two steady values, and has switched only some of the bits in which those
    differ. An event begins where its code has settled, as with `min_duration` in `mne.find_events`.

    A code that elsewhere comes mostly as a pulse of one sample is really sent that way, and is never a step.
    """
    steady_runs = {
        index for index, (_, length) in enumerate(runs) if length > 1 or values[index] == resting_value
    }
    steps: set[int] = set()
    for before, after in pairwise(sorted(steady_runs)):
        if after > before + 1 and _switches_each_bit_once(values[before : after + 1]):
            steps.update(range(before + 1, after))

    n_held = Counter(values[index] for index in steady_runs)
    n_pulses = Counter(values[index] for index in set(range(len(runs))) - steady_runs - steps)
    return [
        run
        for index, run in enumerate(runs)
        if index not in steps or n_pulses[values[index]] > n_held[values[index]]
    ]


def _switches_each_bit_once(values: list[int]) -> bool:
    """Whether a port gets from the first value to the last without switching any bit there and back."""
    n_switches = sum((earlier ^ later).bit_count() for earlier, later in pairwise(values))
    return min(values) >= 0 and n_switches == (values[0] ^ values[-1]).bit_count()


def _find_resting_value(codes: np.ndarray) -> int:
    """Find the value that a trigger port has between events.

    Pins that are not connected may read as 1. So the resting value is taken to be the bits, above the lowest
    eight, that are set in every sample, provided that the channel often has exactly that value. Otherwise
    it is 0. The lowest eight are spared because they carry the usual codes, 1 to 255, which may all happen
    to share a bit.
    """
    if codes.min() <= 0:
        return 0
    stuck_bits = int(np.bitwise_and.reduce(codes)) & ~_LOWEST_EIGHT_BITS
    if stuck_bits and np.mean(codes == stuck_bits) > _MIN_RESTING_SHARE:
        return stuck_bits
    return 0


def add_trigger_events(
    recording: Recording, marker_column: str | None = None, label_column: str | None = None
) -> Recording:
    """Add the events of a recording's trigger channels, or use only the channels that the user names.

    `marker_column` names a channel that is 0 except at events, and `label_column` one in which every value,
    even 0, is a label. If either is given, the recording's other events are dropped. Without them, a trigger
    channel is passed over if one of its codes is already the name of an event. For Epochs, `label_column` may
    also name a column of their metadata.
    """
    if recording.from_epochs and not marker_column:
        if not label_column:
            return recording
        if any(alias.name.startswith(f"{label_column}/") for alias in recording.aliases):
            return _name_epochs_by_column(recording, label_column)
    if not marker_column and not label_column:
        for row in recording.layout.rows("stim"):
            recording = _add_events_unless_present(recording, row)
        return recording

    # `clashes` is empty except for XDF files. It maps each event name that two marker streams share (as
    # `make_event_key` spells it) to an error message, and so is dropped with those events.
    recording = recording.changed(events=(), aliases=(), clashes={}, from_epochs=False)
    if marker_column:
        recording, codes = _take_as_trigger_channel(recording, marker_column, "marker_column")
        events, aliases = find_trigger_events(codes)
        recording = _append_events(recording, events, aliases)
    if label_column:
        recording, codes = _take_as_trigger_channel(recording, label_column, "label_column")
        events = [Event(start, str(codes[start]), length) for start, length in find_runs(codes)]
        recording = _append_events(recording, events, aliases=[])
    return recording


def _name_epochs_by_column(recording: Recording, column: str) -> Recording:
    """Name each epoch by its value in a column of the metadata, which it has as an alias like `hand/left`."""
    prefix = f"{column}/"
    aliases = [alias for alias in recording.aliases if alias.name.startswith(prefix)]
    events = [alias._replace(name=alias.name.removeprefix(prefix)) for alias in aliases]
    renamed = recording.changed(events=tuple(events), aliases=tuple(aliases), hints={})
    return renamed.warned(*list_unlabelled_warnings(recording, column))


def list_unlabelled_warnings(recording: Recording, column: str) -> list[str]:
    """Warn of the epochs that have no value in a column of their metadata."""
    n_labelled = sum(alias.name.startswith(f"{column}/") for alias in recording.aliases)
    n_unlabelled = len(recording.events) - n_labelled
    if not n_unlabelled:
        return []
    return [f"{n_unlabelled} epochs have no value in the column '{column}', and are left out."]


def _take_as_trigger_channel(recording: Recording, name: str, option: str) -> tuple[Recording, np.ndarray]:
    """Give the channel that an option names the type stim. Return the changed recording, and the codes."""
    (row,) = find_channels([name], recording.channels, f"{option}: {recording.origin}")
    codes = convert_to_codes(recording.signal[row])
    if codes is None:
        raise InputError(f"{option}: {name} of {recording.origin} holds a signal, not codes. Name another.")
    types = list(recording.types)
    types[row] = "stim"
    return recording.changed(types=tuple(types)), codes


def _add_events_unless_present(recording: Recording, row: int) -> Recording:
    """Add one trigger channel's events, unless the recording already has events with any of its codes.

    Many files store each event both as an annotation and in a trigger channel, and it must not come twice.
    """
    codes = convert_to_codes(recording.signal[row])
    if codes is None or np.ptp(codes) == 0:
        return recording
    events, aliases = find_trigger_events(codes)
    # A key is a name in the form in which names are compared: that of 'Stimulus/S  1' is '1'. A code is its
    # own key.
    known_keys = {make_event_key(event.name) for event in (*recording.events, *recording.aliases)}
    if known_keys.isdisjoint(event.name for event in events):
        # An alias with a name that is already in use, such as '0', would add trials to that name's class.
        new_aliases = [alias for alias in aliases if alias.name not in known_keys]
        return _append_events(recording, events, new_aliases)

    known_events = {(event.sample, event.name) for event in recording.events}
    if all((event.sample, event.name) in known_events for event in events):
        return recording
    # The channel is not just a copy. `hints` makes `inspect` suggest the option that reads it instead.
    return recording.changed(hints={"marker_column": recording.channels[row], **recording.hints})


def _append_events(recording: Recording, events: list[Event], aliases: list[Event]) -> Recording:
    return recording.changed(events=(*recording.events, *events), aliases=(*recording.aliases, *aliases))
