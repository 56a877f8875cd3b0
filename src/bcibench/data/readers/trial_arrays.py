"""Make a Recording from the variables of a MATLAB or NumPy file that holds ready-cut trials.

The trials are one array with three axes, whose order the user names in the option `axes`. They are laid end
to end, with a "break" between each two: a place across which nothing is filtered or cut. The readers in
`toolboxes/` use the functions here for their own trials.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bcibench.data.readers.array_labels import add_labelled_events, convert_to_labels, name_classes
from bcibench.data.readers.array_structs import ArrayFile
from bcibench.data.readers.array_variables import (
    Variables,
    convert_to_numbers,
    convert_to_texts,
    count_axes,
    decode_text,
    find_artefact_flags,
    find_channel_names,
    find_class_names,
    find_sampling_rate,
    get_field_name,
    get_first_index,
    get_struct_name,
)
from bcibench.data.readers.continuous_arrays import make_recording
from bcibench.data.readers.options import check_size
from bcibench.data.recording import Event, Recording

# What a file of trials usually calls these variables.
_LABEL_VARIABLES = ("label", "labels", "y", "classlabel")
_CHANNEL_LIST_VARIABLES = ("channels", "ch_names", "channel_names", "clab")


def recognises(file: ArrayFile) -> bool:
    """Whether the file has an array with three axes, and the option `data_key` names nothing else."""
    return any(file.allows_signal(key) for key in _list_trial_arrays(file.variables))


def read(file: ArrayFile) -> Recording:
    """Read the file's only array with three axes, or the one that the option `data_key` names."""
    keys = _list_trial_arrays(file.variables)
    if not file.options.data_key and len(keys) > 1:
        raise file.make_error(
            f"Ready-cut trials are one array with three axes: name it with data_key, "
            f"as in data_key={keys[0]}."
        )
    return read_trial_array(file, file.options.data_key or keys[0])


def _list_trial_arrays(variables: Variables) -> list[str]:
    return [key for key, value in variables.items() if count_axes(value) == 3]


def read_trial_array(file: ArrayFile, data_key: str, usual_axes: Sequence[str] = ()) -> Recording:
    """Make a Recording of the array `data_key`, with the labels, names and flags that have usual names.

    `usual_axes` is the order of its axes, if the file's layout tells that. Otherwise the user must.
    """
    struct_name = get_struct_name(data_key)
    neighbours = {key: value for key, value in file.variables.items() if get_struct_name(key) == struct_name}
    file = replace(file, variables=neighbours | file.variables)  # so the trials' own struct is searched first
    if len(file.options.axes or usual_axes) < 3:
        axes = ",".join(_propose_axes(file, data_key))
        raise file.make_error(f"Say what the axes of `{data_key}` are, as in axes=[{axes}].")
    data = file.arrange_axes(data_key, file.variables[data_key], usual_axes)
    n_trials, n_channels, _ = data.shape
    labels = _find_labels(file, data_key, n_trials)

    names = _find_names_of_channels(file.variables, n_channels, n_trials)
    recording = join_ready_cut(file, data, find_sampling_rate(file.variables), names)
    recording, cues = place_cues(recording, file)
    recording = add_labelled_events(recording, cues, labels)
    recording = name_classes(recording, _match_class_names(recording, find_class_names(file.variables)))
    return mark_ready_cut_as_bad(recording, find_artefact_flags(file.variables, n_trials))


def _list_label_variables(file: ArrayFile, data_key: str) -> list[Any]:
    """List the variables that may hold the labels, the likeliest first. Those of x_train are in y_train."""
    if file.options.label_key:
        return [file.get_user_labels()]
    data_name = get_field_name(data_key)
    paired_names = [f"y{data_name[1:]}"] if data_name.startswith("x_") else []
    paired = [value for key, value in file.variables.items() if get_field_name(key) in paired_names]
    usual = [value for key, value in file.variables.items() if get_field_name(key) in _LABEL_VARIABLES]
    # A variable called `label` may also hold the channels' names.
    channel_names = find_channel_names(file.variables)
    others = [value for value in usual if tuple(convert_to_texts(value)) != channel_names]
    return paired + (others or usual)


def _find_labels(file: ArrayFile, data_key: str, n_trials: int) -> np.ndarray:
    """Return the labels, of shape (trials,), from an option or from a variable with a usual name."""
    candidates = _list_label_variables(file, data_key)
    if file.true_labels is not None:
        candidates = [file.reveal_labels(None, n_trials)]
    if not candidates:
        raise file.make_error("Name the trials' labels with label_key.")
    for value in candidates:
        labels = convert_to_labels(value, n_trials, get_first_index(file.path))
        if labels is not None:
            return labels
    n_labels = np.size(np.asarray(candidates[0], object))
    raise file.make_error(f"There are {n_labels} labels for {n_trials} trials: check axes and label_key.")


def _propose_axes(file: ArrayFile, data_key: str) -> list[str]:
    """Guess the order of the axes for a message, from the numbers of labels and of channel names."""
    shape = file.variables[data_key].shape
    labels = _list_label_variables(file, data_key)

    def has_label_each(axis: int) -> bool:
        return any(convert_to_labels(value, shape[axis]) is not None for value in labels)

    trial_axis = next((axis for axis in (0, 2, 1) if has_label_each(axis)), 0)
    n_names = len(find_channel_names(file.variables) or ())
    other_axes = [axis for axis in range(3) if axis != trial_axis]
    channel_axis = min(other_axes, key=lambda axis: (shape[axis] != n_names, shape[axis]))
    axis_names = {trial_axis: "trials", channel_axis: "channels"}
    return [axis_names.get(axis, "samples") for axis in range(3)]


def _find_names_of_channels(variables: Variables, n_channels: int, n_trials: int) -> Sequence[str] | None:
    """Return the channels' names, if the file has them.

    A variable that can only be a list of channels counts whatever its length, so that wrong `axes` are
    noticed. One with a name such as `labels` counts only if it fits the channels, and not the trials.
    """
    for key, value in variables.items():
        if get_field_name(key) in _CHANNEL_LIST_VARIABLES:
            names = convert_to_texts(value) or [
                decode_text(number) for number in convert_to_numbers(value).flat
            ]
            if len(names) > 1 or len(names) == n_channels:  # a single value may be the number of channels
                return names
    other_names = find_channel_names(variables) or ()
    return other_names if len(other_names) == n_channels != n_trials else None


def _match_class_names(recording: Recording, class_names: Sequence[str]) -> dict[str, str]:
    """Pair the codes with the classes' names, if they are as many and count from 0 or 1, or are ±1."""
    codes = set(recording.event_counts())
    n_classes = len(class_names)
    for usual_codes in (range(n_classes), range(1, n_classes + 1), (-1, 1)):
        usual_names = [str(code) for code in usual_codes]
        if len(usual_names) == n_classes and set(usual_names) == codes:
            return dict(zip(usual_names, class_names, strict=True))
    return {}


def join_ready_cut(
    file: ArrayFile,
    trials: np.ndarray | Sequence[np.ndarray],
    sfreq: float | None,
    names: Sequence[str] | None,
    volts_per_number: float | np.ndarray | None = None,
) -> Recording:
    """Lay trials of any lengths, each of shape (channels, samples), end to end as a Recording without events.

    The other arguments are those of `make_recording`.
    """
    lengths = [trial.shape[1] for trial in trials]
    if not lengths:
        raise file.make_error("It has no trials. Leave it out, or export it again.")
    check_size(file.path, len(trials[0]), sum(lengths))
    recording = make_recording(file, np.concatenate(list(trials), axis=1), sfreq, names, volts_per_number)
    return recording.changed(breaks=tuple(np.cumsum(lengths[:-1], dtype=int).tolist()))


def place_cues(
    recording: Recording, file: ArrayFile, first_times: float | np.ndarray | None = None
) -> tuple[Recording, np.ndarray]:
    """Find the sample of each ready-cut trial's cue. Return the recording with its `trial_start`, and those.

    `first_times` is when the file says that the trials begin, in seconds from their cues: one time, or one
    for each trial. The option `tmin` takes its place if it is not 0, or if the user describes the array with
    the option `axes`.
    """
    options = file.options
    starts, lengths = get_trial_spans(recording)
    if first_times is None or options.tmin or options.axes:
        offsets = np.full(len(starts), round(options.tmin * (options.sfreq or recording.sfreq)))
        if first_times is not None and np.any(first_times) and not options.tmin:
            first_time = np.max(first_times)
            recording = recording.warned(
                f"its trials begin at {first_time:g} s, but with axes given, the window counts from their "
                f"first samples. To count from the cue, leave axes out, or add tmin={first_time:g}."
            )
    else:
        offsets = np.round(np.broadcast_to(first_times, len(starts)) * recording.sfreq).astype(int)
        shared_start = offsets.max() / recording.sfreq
        shared_end = (offsets + lengths).min() / recording.sfreq
        if shared_start < shared_end:
            recording = recording.warned(
                f"holds {len(starts)} ready-cut trials from {shared_start:g} to {shared_end:g} s, "
                "not a continuous recording; filters see each trial alone."
            )
        else:  # as when a recording was divided into pieces that kept their times
            offsets = np.zeros_like(offsets)
            recording = recording.warned(
                "its trials' time axes share no instant, so the window counts from their first samples."
            )
    # The latest beginning lies within every trial, and so tells which trial a cue belongs to.
    return recording.changed(trial_start=int(offsets.max())), starts - offsets


def get_trial_spans(recording: Recording) -> tuple[np.ndarray, np.ndarray]:
    """Return the first sample and the length of each ready-cut trial, both of shape (trials,)."""
    starts = np.array([0, *recording.breaks])
    return starts, np.diff(starts, append=recording.n_samples)


def mark_ready_cut_as_bad(recording: Recording, is_flagged: np.ndarray) -> Recording:
    """Mark the whole of each flagged trial as bad. `is_flagged` has the shape (trials,)."""
    starts, lengths = get_trial_spans(recording)
    spans = zip(starts[is_flagged].tolist(), lengths[is_flagged].tolist(), strict=True)
    return recording.changed(bad=tuple(Event(start, "artefact", length) for start, length in spans))
