"""Make a Recording from the variables of a MATLAB or NumPy file that holds a continuous signal.

`array_files.py` loads the variables, and calls this unless they hold trials that are already cut. A field of
a struct has a name such as 'nfo.fs'. By default the signal is the largest array with two axes, and its longer
axis is time. Its numbers are taken for microvolts, except in the Berlin group's files. The options
`data_key`, `axes`, `label_key` and `unit` override the guesses. These common sets of variables need no
options:

- the Berlin group's BCI Competition files: cnt, mrk.pos, mrk.y, nfo.fs and nfo.clab
- g.tec's: y, trig (a code for every sample) and fs
- BioSig's: s, h.SampleRate, h.EVENT.POS and h.EVENT.TYP
- BNCI Horizon 2020's: a list of runs, each a struct with X, trial, y and fs
"""

from pathlib import Path
from typing import Any

import numpy as np

from bcibench.data.channels import guess_channel_type
from bcibench.data.readers.array_variables import (
    Variables,
    convert_to_numbers,
    find_channel_names,
    find_listed_events,
    find_sampling_rate,
    find_variable,
)
from bcibench.data.readers.options import ReadOptions, check_size
from bcibench.data.readers.triggers import convert_to_codes, find_trigger_events
from bcibench.data.recording import Event, Recording
from bcibench.errors import InputError, listing

# The usual names of a variable with an event code for every sample, in order of preference.
_TRIGGER_VARIABLES = (
    "trig",
    "trigger",
    "triggers",
    "marker",
    "markers",
    "stim",
    "events",
    "y",
    "label",
    "labels",
)
# The Berlin group's competition files store 16-bit integers that count tenths of a microvolt.
_BERLIN_VOLTS_PER_NUMBER = 1e-7


def read(path: Path, variables: Variables, options: ReadOptions) -> Recording:
    """Make one Recording of a file's variables. If they hold several runs, these are laid end to end."""
    # A run is read from its own fields, and from the file's other variables for whatever it lacks.
    runs = [_read_run(path, {**variables, **fields}, options) for fields in _find_run_structs(variables)]
    return _join_runs(runs, path)


def _find_run_structs(variables: Variables) -> list[Variables]:
    """Return the fields of each run, or one empty set of fields if the file has no list of runs.

    A list of structs is taken for runs if its first struct holds an array that is larger than every two-axis
    array outside. That tells it from, say, a list of structs that describe the channels. Of several such
    lists, only the first is read.
    """
    run_lists = []
    for value in variables.values():
        if _is_list_of_structs(value):
            size_inside = max(convert_to_numbers(field).size for field in value[0].values())
            _, size_outside = _find_largest_matrix(variables)
            if size_inside > size_outside:
                run_lists.append(value)
    return run_lists[0] if run_lists else [{}]


def _is_list_of_structs(value: Any) -> bool:
    return isinstance(value, list) and len(value) > 0 and all(isinstance(item, dict) for item in value)


def _find_largest_matrix(variables: Variables) -> tuple[str | None, int]:
    """Return the name and size of the largest numeric array with two axes, or (None, 0) if there is none."""
    sizes = {}
    for key, value in variables.items():
        array = convert_to_numbers(value)
        if array.ndim == 2:
            sizes[key] = array.size
    return max(sizes.items(), key=lambda item: item[1], default=(None, 0))


def _join_runs(runs: list[Recording], path: Path) -> Recording:
    """Lay runs end to end, with a break between each two, across which nothing is filtered or cut."""
    first_run = runs[0]
    if any((run.channels, run.sfreq) != (first_run.channels, first_run.sfreq) for run in runs):
        raise InputError(f"{path}: its runs differ in channels or rate. Save them as files of their own.")
    check_size(path, len(first_run.channels), sum(run.n_samples for run in runs))

    events: list[Event] = []
    aliases: list[Event] = []
    warnings: list[str] = []
    run_starts = []
    start = 0
    for run in runs:
        events += [event._replace(sample=event.sample + start) for event in run.events]
        aliases += [alias._replace(sample=alias.sample + start) for alias in run.aliases]
        warnings += run.warnings
        run_starts.append(start)
        start += run.n_samples
    signal = first_run.signal
    if len(runs) > 1:
        signal = np.concatenate([run.signal for run in runs], axis=1)
    return first_run.changed(
        signal=signal,
        events=tuple(events),
        aliases=tuple(aliases),
        breaks=tuple(run_starts[1:]),
        warnings=tuple(dict.fromkeys(warnings)),  # each only once
    )


def _read_run(path: Path, variables: Variables, options: ReadOptions) -> Recording:
    """Make a Recording of one run's signal, in volts, with its rate, its channels' names and its events."""
    data_key, data = _find_signal(path, variables, options)
    check_size(path, *data.shape)
    n_channels = len(data)
    # If the option `sfreq` differs from the file's rate, `read_recording` applies it later, with a warning.
    sfreq = find_sampling_rate(variables) or options.sfreq
    names = find_channel_names(variables)
    if sfreq is None:
        raise _make_error(path, variables, "It states no sampling rate: give sfreq.")
    if names is None:
        names = tuple(f"ch{row + 1}" for row in range(n_channels))
    elif len(names) != n_channels:
        problem = (
            f"It names {len(names)} channels, but `{data_key}` has {n_channels}. Check data_key and axes."
        )
        raise _make_error(path, variables, problem)

    is_from_berlin = data_key == "cnt" and data.dtype == np.int16 and "nfo.fs" in variables
    volts_per_number = options.scale(stated=_BERLIN_VOLTS_PER_NUMBER if is_from_berlin else None)
    signal = np.array(data, np.float64, order="C") * volts_per_number
    recording = Recording(signal, names, tuple(map(guess_channel_type, names)), sfreq, origin=str(path))
    return _add_events(recording, path, variables, data_key, options)


def _find_signal(path: Path, variables: Variables, options: ReadOptions) -> tuple[str, np.ndarray]:
    """Return the name of the signal's variable, and its stored numbers in the shape (channels, samples)."""
    data_key: str | None
    if options.data_key:
        data_key = _resolve_key(options.data_key, variables)
    else:
        data_key, _ = _find_largest_matrix(variables)
    data = np.empty(0) if data_key is None else convert_to_numbers(variables.get(data_key))
    if data_key is None or data.ndim > 2 or data.size == 0:
        problem = "A signal is an array of numbers with two axes, or three for trials: name it with data_key."
        raise _make_error(path, variables, problem)
    data = np.atleast_2d(data)

    if not options.axes:
        samples_come_first = data.shape[0] > data.shape[1]
    elif len(options.axes) == 2:
        samples_come_first = options.axes[0] == "samples"
    else:
        problem = f"`{data_key}` is continuous, with two axes. Leave axes out, or name those two."
        raise _make_error(path, variables, problem)
    if samples_come_first:
        data = data.T
    return data_key, data


def _resolve_key(user_key: str, variables: Variables) -> str:
    """Return the key in `variables` for a name that the user gave, as `data_key` or `label_key`.

    An unknown name is cut to its last part: if `data` is a list of runs, 'data.X' means each run's 'X'.
    """
    if user_key in variables:
        return user_key
    return user_key.rpartition(".")[2]


def _add_events(
    recording: Recording, path: Path, variables: Variables, data_key: str, options: ReadOptions
) -> Recording:
    """Add a run's events: from a variable with a code for every sample, or else from a list of positions."""
    other_variables = {key: value for key, value in variables.items() if key != data_key}
    label_key = _resolve_key(options.label_key, variables) if options.label_key else None

    def has_value_per_sample(value: Any) -> bool:
        return convert_to_numbers(value).shape == (recording.n_samples,)

    trigger_key = label_key or find_variable(other_variables, _TRIGGER_VARIABLES, has_value_per_sample)
    if trigger_key and has_value_per_sample(other_variables.get(trigger_key)):
        codes = convert_to_codes(convert_to_numbers(other_variables[trigger_key]).astype(float))
        if codes is None:
            problem = f"`{trigger_key}` holds no codes of events. Give the variable that does as label_key."
            raise _make_error(path, variables, problem)
        events, aliases = find_trigger_events(codes)  # aliases are second names, which `events=` accepts too
        return recording.changed(events=tuple(events), aliases=tuple(aliases))

    events = find_listed_events(other_variables, path, label_key)
    if label_key and not events:
        problem = (
            f"label_key={label_key} must name a variable with a code for each sample, or for each of the "
            "events' positions in a variable such as pos or trial."
        )
        raise _make_error(path, variables, problem)
    if events and "trial" in other_variables:  # as in BNCI's files
        recording = recording.warned(
            "its events are the trials' starts, which may precede the cue. The window counts from them."
        )
    return recording.changed(events=tuple(events))


def _make_error(path: Path, variables: Variables, problem: str) -> InputError:
    """Make an error that lists the file's variables with their shapes, and then states the problem."""
    descriptions = []
    for key, value in variables.items():
        description = f"{key} {getattr(value, 'shape', '')}".strip()
        descriptions.append(description or "one array")
    return InputError(f"{path} holds {listing(descriptions)}. {problem}")
