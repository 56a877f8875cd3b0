"""Read MATLAB (.mat) and NumPy (.npz, .npy) files.

Such a file is just a set of named variables, so the reader has to work out what they mean. `_TOOLBOXES` below
lists the programs and collections whose files are recognised; each is read by a file in `toolboxes/`. In any
other file, an array with three axes is taken for trials that are already cut ("ready-cut"), and goes to
`trial_arrays.py`. If there is none, or the option `data_key` names another variable, the file is taken for a
continuous recording, and goes to `continuous_arrays.py`.

The rest of bcibench works on continuous Recordings. So trials are laid end to end, with a "break" between
each two: a place across which nothing is filtered or cut.
"""

import math
import struct
import warnings
import zipfile
import zlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bcibench.data.readers import continuous_arrays, trial_arrays
from bcibench.data.readers.array_labels import warn_of_unlabelled_trials
from bcibench.data.readers.array_structs import ArrayFile
from bcibench.data.readers.array_variables import (
    Variables,
    convert_to_numbers,
    find_channel_names,
    find_sampling_rate,
    find_variable,
    flatten_structs,
    get_field_name,
)
from bcibench.data.readers.options import MAX_BYTES, ReadOptions, locate_companion_file
from bcibench.data.readers.toolboxes import (
    bci2000_mat,
    berlin,
    biosig,
    bnci,
    competition_trials,
    fieldtrip,
    graz_npz,
    openbmi,
)
from bcibench.data.recording import Event, Recording
from bcibench.errors import InputError


class _ArrayReader(NamedTuple):
    """One way to read a file's variables."""

    recognises: Callable[[ArrayFile], bool]
    """Whether the file has this layout, and the options `data_key` and `label_key` ask for nothing else."""
    read: Callable[[ArrayFile], Recording]
    reads_labels_file: bool = False


# The first that recognises a file reads it. To add a toolbox, add a line here.
_TOOLBOXES = (
    # signal, and states such as StimulusCode
    _ArrayReader(bci2000_mat.recognises, bci2000_mat.read),
    # a struct with trial, time and label
    _ArrayReader(fieldtrip.recognises, fieldtrip.read),
    # structs with x, t and y_dec
    _ArrayReader(openbmi.recognises, openbmi.read),
    # cnt and mrk, or epo, or ch1, ch2 and so on
    _ArrayReader(berlin.recognises, berlin.read, reads_labels_file=True),
    # runs with X, trial and y
    _ArrayReader(bnci.recognises, bnci.read),
    # s, and a header with TRIG
    _ArrayReader(biosig.recognises, biosig.read, reads_labels_file=True),
    # s, etyp and epos
    _ArrayReader(graz_npz.recognises, graz_npz.read, reads_labels_file=True),
    # x_train and y_train, or X and Y
    _ArrayReader(competition_trials.recognises, competition_trials.read, reads_labels_file=True),
)
_ANY_TRIALS = _ArrayReader(trial_arrays.recognises, trial_arrays.read, reads_labels_file=True)
_ANY_SIGNAL = _ArrayReader(lambda _: True, continuous_arrays.read)

# What the competitions call the labels that they published after their deadlines.
_TRUE_LABEL_VARIABLES = ("classlabel", "true_y", "y_test")

# A .mat file of version 5 to 7 is a header and then the variables. The header's last two bytes give the byte
# order. Each variable begins with a tag of two 32-bit numbers: its type, and its size in bytes.
_MAT_HEADER_BYTES = 128
_MAT_BYTE_ORDERS = {b"IM": "<", b"MI": ">"}
_MAT_TAG_BYTES = 8
_MAT_COMPRESSED_TYPE = 15


def read(path: Path, options: ReadOptions) -> Recording:
    """Read a .mat, .npz or .npy file that holds either trials or a continuous recording."""
    variables = load_arrays(path) | _read_separate_header(path, options)
    marker_file = berlin.find_marker_file(path)
    if marker_file and not options.events_file:
        variables = load_arrays(marker_file) | variables
    file = ArrayFile(path, variables, options, _read_true_labels(path, options))

    reader = next(reader for reader in (*_TOOLBOXES, _ANY_TRIALS, _ANY_SIGNAL) if reader.recognises(file))
    recording = warn_of_unlabelled_trials(reader.read(file))
    if options.labels_file and not reader.reads_labels_file:
        return recording.warned("labels_file has no effect, since a file of this layout hides no labels.")
    return recording


def _read_separate_header(path: Path, options: ReadOptions) -> Variables:
    """If the option `events_file` is a .mat or .npz file, return its rate, channel names and artefact flags.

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
    variables: Variables = {key: value for key, value in facts.items() if value}
    for key, value in header.items():
        if get_field_name(key) in ("trig", "artifactselection"):  # BioSig's trials, and their flags
            variables[f"header.{key.rpartition('.')[2]}"] = value
    return variables


def _read_true_labels(path: Path, options: ReadOptions) -> np.ndarray | None:
    """Return the labels in the option `labels_file`, of shape (trials,), or None without that option."""
    if not options.labels_file:
        return None
    labels_path = locate_companion_file(path, options.labels_file)
    if not labels_path.is_file():
        raise InputError(f"{path} needs its labels, but {labels_path} is missing. Check labels_file.")
    is_array_file = labels_path.suffix.lower() in (".mat", ".npz")
    variables = load_arrays(labels_path) if is_array_file else {}
    key = find_variable(variables, _TRUE_LABEL_VARIABLES, lambda value: convert_to_numbers(value).size)
    if key is None:
        raise InputError(
            f"{labels_path} must be a .mat or .npz file with the labels in `classlabel`, `true_y` or "
            "`y_test`. Check labels_file."
        )
    return convert_to_numbers(variables[key]).ravel()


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
        return flatten_structs(read_mat(path))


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
