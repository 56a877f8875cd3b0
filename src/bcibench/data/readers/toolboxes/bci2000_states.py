"""Turn BCI2000's states and parameters into events, channel names and volts.

BCI2000 (Schalk et al. 2004) stores no list of events. With every sample it stores "states": small whole
numbers such as StimulusCode, which is 0 between stimuli. Its settings are "parameters", each a list of texts.
Both are the same in its own .dat files and in MATLAB files, so the two readers share this file.
"""

import re
from collections.abc import Mapping, Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np

from bcibench.data.readers.array_labels import name_flash
from bcibench.data.readers.options import ReadOptions
from bcibench.data.readers.triggers import find_runs, find_trigger_events
from bcibench.data.recording import Event, Recording
from bcibench.data.units import ARBITRARY_UNIT, VOLTS_PER_UNIT, parse_voltage_unit
from bcibench.errors import InputError, listing

# By a state's name: its value at every sample.
States = Mapping[str, np.ndarray]
# By a parameter's name: its values, such as ['0.1muV', '0.1muV'].
Parameters = Mapping[str, Sequence[str]]

# The states that name a stimulus, in order of preference. TargetCode is the target of the cursor task.
CODE_STATES = ("StimulusCode", "TargetCode")
# These change all the time, or only with the run, and so mark no events.
_BOOKKEEPING_STATES = re.compile(r".*Time|Running|Recording|RunActive|Active|(run|trial|sample)(nr)?|__.*")

_NUMBER_WITH_UNIT = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*([^\W\d]*)")
_HERTZ_PER_UNIT = {"": 1, "hz": 1, "khz": 1000}


def list_channel_names(parameters: Parameters, n_channels: int) -> list[str]:
    """Return each channel's name from ChannelNames, or ch1, ch2 and so on where that has none."""
    stored_names = parameters.get("ChannelNames", [])
    names = [f"ch{row + 1}" for row in range(n_channels)]
    for row, name in enumerate(stored_names[:n_channels]):  # the list may name only the first channels
        if name and not name.isdecimal():
            names[row] = name
    return names


def parse_sampling_rate(parameters: Parameters) -> float | None:
    """Return the rate in Hz, from a value such as '256' or '1.2kHz', or None if there is no such value."""
    match = _NUMBER_WITH_UNIT.fullmatch("".join(parameters.get("SamplingRate", [])[:1]))
    if not match or match[2].lower() not in _HERTZ_PER_UNIT:
        return None
    sfreq = float(match[1]) * _HERTZ_PER_UNIT[match[2].lower()]
    return sfreq if 0 < sfreq < np.inf else None


def calibrate(recording: Recording, parameters: Parameters, options: ReadOptions) -> Recording:
    """Apply each channel's offset and gain, in place, to a signal that was scaled by `options.scale()`.

    A value is (stored number - SourceChOffset) * SourceChGain. The gain is in microvolts unless it has a
    unit, as in '0.1mV'. The option `unit` replaces that unit, and `arbitrary` leaves the numbers as stored.
    """
    if options.unit == ARBITRARY_UNIT:
        return recording
    n_channels = len(recording.channels)
    gains = _parse_per_channel(parameters.get("SourceChGain", []), n_channels)
    if gains is None:
        return warn_of_missing_gains(recording, options)
    offsets = _parse_per_channel(parameters.get("SourceChOffset", []), n_channels)

    types = list(recording.types)
    for row, (gain, gain_unit) in enumerate(gains):
        offset, offset_unit = offsets[row] if offsets else (0.0, "")
        volts_per_unit = _parse_unit(gain_unit)
        if volts_per_unit is None:  # such as an accelerometer's
            types[row] = "misc"
        scale = options.scale(volts_per_unit or 1)
        offset_volts = offset * (_parse_unit(offset_unit) or 0) if offset_unit else offset * gain * scale
        with np.errstate(invalid="ignore", over="ignore"):  # a stored float may be infinite
            recording.signal[row] *= gain * scale / options.scale()
            recording.signal[row] -= offset_volts
    return recording.changed(types=tuple(types))


def warn_of_missing_gains(recording: Recording, options: ReadOptions) -> Recording:
    """Warn that the numbers are probably not microvolts, unless the user has said what they are."""
    if options.unit:
        return recording
    return recording.warned(
        "states no gain for its channels, so its numbers are taken as µV, though BCI2000 stores the "
        "amplifier's raw steps. Give unit=arbitrary, or unit=uV if they are calibrated."
    )


def _parse_per_channel(texts: Sequence[str], n_channels: int) -> list[tuple[float, str]] | None:
    """Return a number and its unit for each channel, or None if one is missing or is a word, as 'auto' is."""
    values = []
    for text in texts[:n_channels]:
        match = _NUMBER_WITH_UNIT.fullmatch(text)
        if not match or not np.isfinite(float(match[1])):
            return None
        values.append((float(match[1]), match[2]))
    return values if len(values) == n_channels else None


def _parse_unit(unit: str) -> float | None:
    """Return the volts in a gain's unit, or None if it is no voltage. BCI2000 writes µV as muV."""
    if unit.lower() in ("", "muv"):
        return VOLTS_PER_UNIT["uV"]
    return parse_voltage_unit(unit)


def add_state_events(recording: Recording, states: States, label_key: str | None, path: Path) -> Recording:
    """Add an event for each stimulus, or for each code of the state that the option `label_key` names.

    If StimulusType tells a speller's targets from its other flashes, the events are named as in 'target/7'
    and 'nontarget/3'. Otherwise they are named by their codes.
    """
    if label_key:
        state = label_key.rpartition(".")[2]
        if state not in states:
            raise InputError(f"label_key: {path} has no state {state}. Choose from: {listing(states, 40)}.")
        events, aliases = find_trigger_events(states[state])
        return recording.changed(events=tuple(events), aliases=tuple(aliases))

    for state in CODE_STATES:
        if state in states and states[state].any():
            return recording.changed(events=tuple(_find_stimuli(states, state, recording.breaks)))
    varying = [
        name for name in states if not _BOOKKEEPING_STATES.fullmatch(name) and np.ptp(states[name]) > 0
    ]
    if not varying:
        return recording
    return recording.changed(hints={"label_key": varying[0]}).warned(
        f"has no stimuli in {' or '.join(CODE_STATES)}. To take events from another state "
        f"({listing(varying)}), name it, as in label_key={varying[0]}."
    )


def _find_stimuli(states: States, code_state: str, breaks: Sequence[int]) -> list[Event]:
    """Make an event of each stimulus, lasting as long as its code does."""
    codes = states[code_state]
    is_stimulus_code = code_state == "StimulusCode"
    if is_stimulus_code and "Flashing" in states and states["Flashing"].any():
        codes = codes * (states["Flashing"] != 0)  # older spellers may hold the code between flashes
    is_target = states.get("StimulusType") if is_stimulus_code else None
    if is_target is not None and not is_target[codes != 0].any():  # free spelling, or no speller at all
        is_target = None
    has_begun = states.get("StimulusBegin") if is_stimulus_code else None

    events = []
    for run_start, run_length in find_runs(codes):
        code = codes[run_start]
        if code == 0:
            continue
        run_stop = run_start + run_length
        starts = {run_start, *(sample for sample in breaks if run_start < sample < run_stop)}
        if has_begun is not None and has_begun[run_start]:
            # A stimulus that is repeated with no pause keeps its code, but raises StimulusBegin again.
            rises = np.flatnonzero(np.diff(has_begun[run_start:run_stop]) > 0)
            starts.update((run_start + 1 + rises).tolist())
        for start, stop in pairwise([*sorted(starts), run_stop]):
            name = str(code) if is_target is None else name_flash(bool(is_target[start:stop].any()), code)
            events.append(Event(start, name, stop - start))
    return events
