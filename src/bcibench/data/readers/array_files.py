"""Read MATLAB (.mat) and NumPy (.npz, .npy) files.

Such a file is just a set of named variables, so the reader has to work out which of them is the signal. An
array with three axes is taken for trials that are already cut ("ready-cut"), and is handled here. If there is
none, or the option `data_key` names another variable, the file is taken for a continuous recording, and
passed on to `continuous_arrays.py`.

The rest of bcibench works on continuous Recordings. So trials are laid end to end, with a "break" between
each two: a place across which nothing is filtered or cut.
"""

import math
import struct
import warnings
import zipfile
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bcibench.data.channels import guess_channel_type
from bcibench.data.events import format_event_name
from bcibench.data.readers import continuous_arrays
from bcibench.data.readers.array_variables import (
    Variables,
    find_channel_names,
    find_sampling_rate,
    get_field_name,
)
from bcibench.data.readers.options import MAX_BYTES, ReadOptions, check_size, locate_companion_file
from bcibench.data.recording import Event, Recording
from bcibench.errors import InputError, listing

# What a file of trials usually calls these variables.
_TRIAL_LABEL_VARIABLES = ("label", "labels", "y", "classlabel")
_CHANNEL_NAME_VARIABLES = ("channels", "ch_names", "channel_names")

# A .mat file of version 5 to 7 is a header and then the variables. The header's last two bytes give the byte
# order. Each variable begins with a tag of two 32-bit numbers: its type, and its size in bytes.
_MAT_HEADER_BYTES = 128
_MAT_BYTE_ORDERS = {b"IM": "<", b"MI": ">"}
_MAT_TAG_BYTES = 8
_MAT_COMPRESSED_TYPE = 15


def read(path: Path, options: ReadOptions) -> Recording:
    """Read a .mat, .npz or .npy file that holds either trials or a continuous recording."""
    variables = load_arrays(path)
    variables |= _read_separate_header(path, options)
    trial_keys = [key for key, value in variables.items() if len(getattr(value, "shape", ())) == 3]
    if not trial_keys or (options.data_key and options.data_key not in trial_keys):
        return continuous_arrays.read(path, variables, options)
    if not options.data_key and len(trial_keys) > 1:
        problem = "Ready-cut trials are one array with three axes: name it with data_key."
        raise _make_error(path, variables, problem)
    return _read_trials(path, variables, options.data_key or trial_keys[0], options)


def _read_separate_header(path: Path, options: ReadOptions) -> Variables:
    """If the option `events_file` is a .mat or .npz file, return its sampling rate and channel names.

    They get names by which they are found like the signal file's own variables. The events are added
    later, by `read_recording` in `by_suffix.py`.
    """
    if not options.events_file:
        return {}
    header_path = locate_companion_file(path, options.events_file)
    if header_path.suffix.lower() not in (".mat", ".npz") or not header_path.is_file():
        return {}
    header = load_arrays(header_path)
    facts = {"header.fs": find_sampling_rate(header), "header.channels": find_channel_names(header)}
    return {key: value for key, value in facts.items() if value}


def _read_trials(path: Path, variables: Variables, data_key: str, options: ReadOptions) -> Recording:
    """Make a Recording of the three-axis array `data_key`, whose axes the user must have named."""
    if options.axes is None or len(options.axes) < 3:
        problem = f"Say what the axes of `{data_key}` are, as in axes=[trials,channels,samples]."
        raise _make_error(path, variables, problem)
    axis_order = [options.axes.index(axis) for axis in ("trials", "channels", "samples")]
    data = variables[data_key].transpose(axis_order)
    n_trials, n_channels, trial_length = data.shape
    labels = _find_trial_labels(path, variables, n_trials, options)
    check_size(path, n_channels, n_trials * trial_length)
    file_sfreq = find_sampling_rate(variables)
    sfreq = options.sfreq or file_sfreq
    if sfreq is None:
        raise _make_error(path, variables, "It states no sampling rate: give sfreq.")

    event_names = [
        [format_event_name(label.decode() if isinstance(label, bytes) else label)] for label in labels
    ]
    recording = join_trials(data, event_names, sfreq, options.tmin, path)
    recording.signal[...] *= options.scale()  # to volts, from the option `unit` or else from microvolts
    recording = _name_trial_channels(recording, path, variables)
    # Drop the warning from `join_trials` that the file holds trials: a user who has named the axes knows.
    recording = recording.changed(warnings=())
    if file_sfreq and file_sfreq != sfreq:
        return recording.warned(f"read at the given {sfreq:g} Hz; it says {file_sfreq:g} Hz.")
    return recording


def _find_trial_labels(path: Path, variables: Variables, n_trials: int, options: ReadOptions) -> np.ndarray:
    """Return the labels, of shape (trials,), from the option `label_key` or a variable with a usual name."""
    if options.label_key:
        labels = variables.get(options.label_key)
    else:
        labels = _find_value(variables, _TRIAL_LABEL_VARIABLES)
    if labels is None:
        raise _make_error(path, variables, "Name the trials' labels with label_key.")
    labels = np.ravel(labels)
    if len(labels) != n_trials:
        problem = f"There are {len(labels)} labels for {n_trials} trials: check axes and label_key."
        raise _make_error(path, variables, problem)
    return labels


def _name_trial_channels(recording: Recording, path: Path, variables: Variables) -> Recording:
    """Replace the names ch1, ch2 and so on by the file's own, if it has any."""
    stored_names = _find_value(variables, _CHANNEL_NAME_VARIABLES)
    if stored_names is None:
        return recording
    names = tuple(str(name) for name in np.ravel(stored_names))
    n_channels = len(recording.channels)
    if len(names) == n_channels:
        return recording.changed(channels=names, types=tuple(map(guess_channel_type, names)))
    if len(names) > 1:  # a single value may be something else, such as the number of channels
        problem = f"It names {len(names)} channels, but the option axes gives {n_channels}. Check axes."
        raise _make_error(path, variables, problem)
    return recording


def _find_value(variables: Variables, names: Sequence[str]) -> Any:
    """Return the file's first variable that has one of these names, in any struct, or else None."""
    for key, value in variables.items():
        if get_field_name(key) in names:
            return value
    return None


def _make_error(path: Path, variables: Variables, problem: str) -> InputError:
    """Make an error that lists the file's variables with their shapes, and then states the problem."""
    descriptions = []
    for key, value in variables.items():
        shape = getattr(value, "shape", None)
        descriptions.append(f"{key} {shape or ''}".strip())
    return InputError(f"{path} holds {listing(descriptions)}. {problem}")


def join_trials(
    data: np.ndarray, labels: Sequence[Sequence[str]], sfreq: float, tmin: float, path: Path
) -> Recording:
    """Lay trials end to end as one Recording, with a break between each two.

    `data` has the shape (trials, channels, samples), and is not rescaled. `tmin` is the time of each trial's
    first sample, in seconds from its cue. `labels` has, for each trial, the names of the events to put at
    the cue. The channels are named ch1, ch2 and so on, and all have the type EEG. The Recording carries a
    warning that it is not continuous.
    """
    n_trials, n_channels, trial_length = data.shape
    signal = np.array(data.transpose(1, 0, 2), np.float64, order="C").reshape(n_channels, -1)
    cue_offset = -round(tmin * sfreq)  # in samples from a trial's first
    events = []
    for trial, names in enumerate(labels):
        for name in names:
            events.append(Event(trial * trial_length + cue_offset, name))
    warning = (
        f"{path}: holds {n_trials} ready-cut trials from {tmin:g} to {tmin + trial_length / sfreq:g} s, "
        "not a continuous recording; filters see each trial alone."
    )
    return Recording(
        signal,
        channels=tuple(f"ch{row + 1}" for row in range(n_channels)),
        types=("eeg",) * n_channels,
        sfreq=sfreq,
        events=tuple(events),
        breaks=tuple(range(trial_length, n_trials * trial_length, trial_length)),
        origin=str(path),
        trial_start=-cue_offset,  # in samples from a cue to its trial's first sample
        warnings=(warning,),
    )


def load_arrays(path: Path) -> Variables:
    """Load every variable of a .mat, .npz or .npy file, by name.

    The field b of a MATLAB struct a is named 'a.b', and the one array of a .npy file is named ''. Pickled
    objects are refused, since loading them could run any code.
    """
    if _measure_unpacked_size(path) > MAX_BYTES:
        raise InputError(f"{path} unpacks to more than the limit of {MAX_BYTES >> 30} GB. Split it.")
    if path.suffix.lower() in (".npz", ".npy"):
        return _load_numpy_file(path)
    from pymatreader import read_mat

    with warnings.catch_warnings(action="ignore"):
        return _flatten_structs(read_mat(path))


def _load_numpy_file(path: Path) -> Variables:
    """Load a .npy or .npz file without unpickling anything."""
    try:
        if path.suffix.lower() == ".npy":
            # It is memory-mapped, so a damaged header cannot claim more memory than the file's size.
            return {"": np.load(path, mmap_mode="r", allow_pickle=False)}
        with np.load(path, allow_pickle=False) as archive:
            return {name: archive[name] for name in archive.files}
    except ValueError as error:
        raise InputError(
            f"{path} cannot be read ({error}). Pickled objects are never loaded: save "
            "plain arrays of numbers or strings."
        ) from None


def _flatten_structs(fields: dict[str, Any], prefix: str = "") -> Variables:
    """Turn nested dicts into one, with names such as 'a.b'. Drop the loader's own, such as __header__."""
    variables: Variables = {}
    for name, value in fields.items():
        if isinstance(value, dict):
            variables |= _flatten_structs(value, f"{prefix}{name}.")
        elif not name.startswith("__"):
            variables[prefix + name] = value
    return variables


def _measure_unpacked_size(path: Path) -> int:
    """Estimate how many bytes a file's variables take once they are loaded, without loading them."""
    if path.suffix.lower() == ".npz":
        with zipfile.ZipFile(path) as archive:
            return sum(member.file_size for member in archive.infolist())
    if path.suffix.lower() == ".npy":
        return path.stat().st_size
    import h5py
    from scipy.io import whosmat

    if h5py.is_hdf5(path):  # a .mat file of version 7.3
        sizes: list[int] = []
        with h5py.File(path, "r") as file:
            file.visititems(lambda _, item: sizes.append(getattr(item, "nbytes", 0)))
        return sum(sizes)
    # Take the larger of two estimates. The variables' tags count only those that are compressed, and their
    # shapes miss what is inside a struct.
    size_by_tags = _sum_unpacked_sizes_in_mat_tags(path)
    size_by_shapes = sum(8 * math.prod(shape) for _, shape, _ in whosmat(path))  # as float64
    return max(size_by_tags, size_by_shapes)


def _sum_unpacked_sizes_in_mat_tags(path: Path) -> int:
    """Add up the bytes that the compressed variables of a .mat file say they unpack to."""
    total_bytes = 0
    with path.open("rb") as file:
        header = file.read(_MAT_HEADER_BYTES)
        byte_order = _MAT_BYTE_ORDERS.get(header[_MAT_HEADER_BYTES - 2 :])
        if byte_order is None:  # version 4 has neither this header nor compression
            return 0
        while True:
            tag = file.read(_MAT_TAG_BYTES)
            if len(tag) < _MAT_TAG_BYTES:
                return total_bytes
            variable_type, stored_bytes = struct.unpack(f"{byte_order}II", tag)
            next_variable = file.tell() + stored_bytes
            if variable_type == _MAT_COMPRESSED_TYPE:
                # The compressed content begins with a tag of its own, so unpack only that much.
                inner_tag = zlib.decompressobj().decompress(file.read(1024), _MAT_TAG_BYTES)
                _, unpacked_bytes = struct.unpack(f"{byte_order}II", inner_tag)
                total_bytes += unpacked_bytes
            file.seek(next_variable)
