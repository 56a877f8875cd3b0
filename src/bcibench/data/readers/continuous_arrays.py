"""Make a Recording from the variables of a MATLAB or NumPy file that holds a continuous signal.

`array_files.py` loads the variables, and calls `read` if they are no known toolbox's and hold no trials that
are already cut. A field of a struct has a name such as 'nfo.fs'. By default the signal is the largest array
with two axes, its longer axis is time, and its numbers are microvolts. The options `data_key`, `axes`,
`label_key` and `unit` override these guesses. The events are a code for every sample, as in g.tec's files
(y, trig and fs), or a list of positions and codes.

The readers in `toolboxes/` use the other functions here for their own runs.
"""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from bcibench.data.channels import guess_channel_type
from bcibench.data.readers.array_labels import add_labelled_events
from bcibench.data.readers.array_structs import ArrayFile, is_list_of_structs
from bcibench.data.readers.array_variables import (
    Variables,
    convert_to_numbers,
    find_channel_names,
    find_event_list,
    find_sampling_rate,
    find_variable,
    flatten_structs,
)
from bcibench.data.readers.options import ReadOptions, check_size
from bcibench.data.readers.triggers import convert_to_codes, find_trigger_events
from bcibench.data.recording import Event, Recording
from bcibench.errors import InputError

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


def read(file: ArrayFile) -> Recording:
    """Make one Recording of a file's variables. If they hold several runs, these are laid end to end."""
    runs = []
    for fields in _find_run_structs(file.variables):
        # A run is read from its own fields, and from the file's other variables for whatever it lacks.
        runs.append(read_run(replace(file, variables=file.variables | flatten_structs(fields))))
    return join_runs(runs, file.path)


def _find_run_structs(variables: Variables) -> list[Variables]:
    """Return the fields of each run, or one empty set of fields if the file has no list of runs.

    A list of structs is taken for runs if its first struct holds an array that is larger than every two-axis
    array outside. That tells it from, say, a list of structs that describe the channels. Of several such
    lists, only the first is read.
    """
    for value in variables.values():
        if is_list_of_structs(value):
            size_inside = max((convert_to_numbers(field).size for field in value[0].values()), default=0)
            _, size_outside = _find_largest_matrix(variables)
            if size_inside > size_outside:
                return list(value)
    return [{}]


def _find_largest_matrix(variables: Variables) -> tuple[str | None, int]:
    """Return the name and size of the largest numeric array with two axes, or (None, 0) if there is none."""
    sizes = {}
    for key, value in variables.items():
        array = convert_to_numbers(value)
        if array.ndim == 2:
            sizes[key] = array.size
    return max(sizes.items(), key=lambda item: item[1], default=(None, 0))


def join_runs(runs: Sequence[Recording], path: Path) -> Recording:
    """Lay runs end to end, with a break between each two, across which nothing is filtered or cut."""
    first_run = runs[0]
    if len(runs) == 1:
        return first_run
    if len({(run.channels, run.sfreq, run.trial_start) for run in runs}) > 1:
        raise InputError(
            f"{path}: its runs differ in channels, rate or time axis. Save them as files of their own."
        )
    check_size(path, len(first_run.channels), sum(run.n_samples for run in runs))

    events: list[Event] = []
    aliases: list[Event] = []
    bad_stretches: list[Event] = []
    breaks: list[int] = []
    cut_at: list[float] = []
    warnings: list[str] = []
    start = 0
    start_seconds = 0.0  # on the time axis of `cut_at`, on which no two runs may overlap
    for run in runs:
        events += _shift(run.events, start)
        aliases += _shift(run.aliases, start)
        bad_stretches += _shift(run.bad, start)
        breaks += [start + sample for sample in (0, *run.breaks)]
        cut_at += [start_seconds + seconds for seconds in run.cut_at]
        warnings += run.warnings
        start += run.n_samples
        start_seconds += max(run.cut_at, default=0) + run.n_samples / run.sfreq
    return first_run.changed(
        signal=np.concatenate([run.signal for run in runs], axis=1),
        events=tuple(events),
        aliases=tuple(aliases),
        bad=tuple(bad_stretches),
        breaks=tuple(breaks[1:]),
        cut_at=tuple(cut_at) if all(run.cut_at for run in runs) else (),
        warnings=tuple(dict.fromkeys(warnings)),  # each only once
    )


def _shift(events: Sequence[Event], n_samples: int) -> list[Event]:
    return [event._replace(sample=event.sample + n_samples) for event in events]


def read_run(file: ArrayFile, data_key: str | None = None) -> Recording:
    """Make a Recording of one run, with the rate, the names and the events that have usual variables' names.

    `data_key` is the signal's variable. Without it, that is the option `data_key`, or the largest matrix.
    """
    if not data_key and file.options.data_key:
        data_key = file.resolve_key(file.options.data_key)
    data_key = data_key or _find_largest_matrix(file.variables)[0] or ""
    data = get_signal(file, data_key)
    names = find_channel_names(file.variables)
    if names and len(names) == len(data) + 1 and names[-1] == "Status":
        names = names[:-1]  # BioSig has taken the events out of BioSemi's trigger channel, and dropped it
    recording = make_recording(file, data, find_sampling_rate(file.variables), names)
    return add_usual_events(recording, file, data_key)


def get_signal(file: ArrayFile, data_key: str) -> np.ndarray:
    """Return a variable's numbers in the shape (channels, samples). By default time is the longer axis."""
    data = convert_to_numbers(file.variables.get(data_key))
    if data.ndim > 2 or data.size == 0:
        raise file.make_error(
            "A signal is an array of numbers with two axes, or three for trials: name it with data_key."
        )
    data = np.atleast_2d(data)
    usual_axes = ("samples", "channels") if data.shape[0] > data.shape[1] else ("channels", "samples")
    return file.arrange_axes(data_key or "the array", data, usual_axes)


def make_recording(
    file: ArrayFile,
    data: np.ndarray,
    sfreq: float | None,
    names: Sequence[str] | None,
    volts_per_number: float | np.ndarray | None = None,
    rate_example: str = "as in sfreq=250",
) -> Recording:
    """Make a Recording without events of stored numbers in the shape (channels, samples).

    `sfreq`, `names` and `volts_per_number` (one, or one for each channel) are what the file states, if
    anything. `rate_example` ends the error about a missing rate.
    """
    options = file.options
    check_size(file.path, *data.shape)
    # If the option `sfreq` differs from the file's rate, `read_recording` applies it later, with a warning.
    sfreq = sfreq if sfreq and 0 < sfreq < np.inf else options.sfreq
    if sfreq is None:
        raise file.make_error(f"It states no sampling rate: give sfreq in Hz, {rate_example}.")
    numbered_names = [f"ch{row + 1}" for row in range(len(data))]
    names = names or numbered_names
    if len(names) != len(data):
        raise file.make_error(
            f"It names {len(names)} channels, but its signal has {len(data)}. Check data_key and axes."
        )
    types = tuple(map(guess_channel_type, names))
    if _list_channels_in_options(options) & (set(numbered_names) - set(names)):
        names = numbered_names  # the user calls the channels by their numbers

    if options.unit or volts_per_number is None:
        volts_per_number = options.scale()
    signal = np.array(data, np.float64, order="C")
    signal *= np.reshape(volts_per_number, (-1, 1))
    return Recording(signal, tuple(names), types, sfreq, origin=str(file.path))


def _list_channels_in_options(options: ReadOptions) -> set[str]:
    """List the names by which the options refer to a file's channels. A dataset has two such options more."""
    if isinstance(options.channel_names, tuple):  # the other options then use the names in this list
        return set()
    names = {*(options.channel_names or {}), *options.channel_types}
    for option in ("channels", "exclude_channels"):
        names.update(getattr(options, option, None) or ())
    return names - set((options.channel_names or {}).values())


def add_usual_events(recording: Recording, file: ArrayFile, data_key: str) -> Recording:
    """Add a run's events: from a variable with a code for every sample, or else from a list of positions."""
    other_variables = {key: value for key, value in file.variables.items() if key != data_key}
    label_key = file.resolve_key(file.options.label_key) if file.options.label_key else None

    def has_value_per_sample(value: Any) -> bool:
        return convert_to_numbers(value).shape == (recording.n_samples,)

    trigger_key = label_key or find_variable(other_variables, _TRIGGER_VARIABLES, has_value_per_sample)
    if trigger_key and has_value_per_sample(other_variables.get(trigger_key)):
        codes = convert_to_codes(convert_to_numbers(other_variables[trigger_key]).astype(float))
        if codes is None:
            problem = f"`{trigger_key}` holds no codes of events. Give the variable that does as label_key."
            raise file.make_error(problem)
        events, aliases = find_trigger_events(codes)  # aliases are second names, which `events=` accepts too
        return recording.changed(events=tuple(events), aliases=tuple(aliases))

    samples, labels = find_event_list(other_variables, file.path, label_key)
    is_run_without_trials = label_key in other_variables and np.shape(other_variables[label_key]) == (0,)
    if label_key and len(samples) == 0 and not is_run_without_trials:
        raise file.make_error(
            f"label_key={label_key} must name a variable with a code for each sample, or for each of the "
            "events' positions in a variable such as pos or trial."
        )
    if len(samples) > 0 and "trial" in other_variables:  # as in BNCI's files
        recording = recording.warned(
            "its events are the trials' starts, which may precede the cue. The window counts from them."
        )
    return add_labelled_events(recording, samples, labels)
