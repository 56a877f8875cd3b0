"""Read OpenBMI's structs, such as EEG_MI_train and EEG_MI_test in the recordings of Lee et al. (2019).

Each has the continuous signal in `x`, of shape (samples, channels), with `fs` and the names in `chan`. The
cues' samples are in `t`, their codes in `y_dec`, and their classes' names in `y_class`. `smt` holds the same
trials ready-cut, and is not needed.
"""

import numpy as np

from bcibench.data.events import format_event_name
from bcibench.data.readers.array_labels import add_labelled_events, convert_to_labels, name_classes
from bcibench.data.readers.array_structs import ArrayFile, Structs, find_signal_structs
from bcibench.data.readers.array_variables import (
    Variables,
    convert_to_numbers,
    convert_to_samples,
    convert_to_texts,
    count_axes,
    find_sampling_rate,
)
from bcibench.data.readers.continuous_arrays import get_signal, join_runs, make_recording
from bcibench.data.recording import Recording


def recognises(file: ArrayFile) -> bool:
    """Whether the file has a struct with a continuous `x`, and with `t` and `y_dec`."""
    return bool(_find_run_structs(file))


def read(file: ArrayFile) -> Recording:
    """Lay all the file's structs end to end, or read the one that the option `data_key` names."""
    structs = _find_run_structs(file)
    names = sorted(structs, key=lambda name: name.endswith("test"))  # the training run was recorded first
    runs = [_read_run(file.enter(name, fields)) for name in names for fields in structs[name]]
    return join_runs(runs, file.path)


def _find_run_structs(file: ArrayFile) -> Structs:
    structs = find_signal_structs(file, ["x", "t", "y_dec"])
    return {name: items for name, items in structs.items() if count_axes(items[0]["x"]) == 2}


def _read_run(file: ArrayFile) -> Recording:
    fields = file.variables
    data = get_signal(file, "x")
    names = convert_to_texts(fields.get("chan"))
    emg_names = convert_to_texts(fields.get("EMG_index"))
    emg = convert_to_numbers(fields.get("EMG"))
    if names and emg.shape == (data.shape[1], len(emg_names)):
        data = np.concatenate([data, emg.T])
        names += emg_names
    recording = make_recording(file, data, find_sampling_rate(fields), names)

    samples = convert_to_samples(fields["t"])
    # The option label_key=EEG_MI_train.y_dec means each run's own y_dec.
    label_key = (file.options.label_key or "y_dec").rpartition(".")[2]
    labels = convert_to_labels(fields.get(label_key, []), len(samples))
    if labels is None:
        raise file.make_error(f"`{label_key}` does not have a label for each cue in `t`. Check label_key.")
    recording = add_labelled_events(recording, samples, labels)
    return name_classes(recording, _match_class_names(fields, labels)) if label_key == "y_dec" else recording


def _match_class_names(fields: Variables, labels: np.ndarray) -> dict[str, str]:
    """Map the codes to the classes' names: by each cue's `y_class`, or by the rows of the table `class`."""
    cue_classes = convert_to_texts(fields.get("y_class"))
    if len(cue_classes) == len(labels):
        return {format_event_name(label): name for label, name in zip(labels, cue_classes, strict=True)}
    table = np.array(fields.get("class", []), object)
    if table.ndim == 1 and table.size % 2 == 0:  # a file of version 7.3 gives it column by column
        table = table.reshape(2, -1).T
    if table.ndim != 2 or table.shape[1] != 2:
        return {}
    return {format_event_name(code): str(name) for code, name in table}
