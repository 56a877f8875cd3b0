"""The variables of .mat, .npz and .npy files. Ready-cut trials become a Recording with breaks."""

import math
import struct
import warnings
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bcibench.data.channels import guess_type
from bcibench.data.events import event_name
from bcibench.data.readers import continuous_arrays
from bcibench.data.readers.options import MAX_BYTES, ReadOptions, beside, check_size
from bcibench.data.recording import Event, Recording
from bcibench.errors import InputError, listing

_LABELS = ("label", "labels", "y", "classlabel")
_COMPRESSED = 15
_NAMES = ("channels", "ch_names", "channel_names")


def join_trials(
    data: np.ndarray, labels: Sequence[Sequence[str]], sfreq: float, tmin: float, path: Path
) -> Recording:
    """Lay (trials, channels, samples) end to end; `labels` holds each trial's events at time 0."""
    n_trials, n_channels, length = data.shape
    cue = -round(tmin * sfreq)
    return Recording(
        np.array(data.transpose(1, 0, 2), np.float64, order="C").reshape(n_channels, -1),
        tuple(f"ch{row + 1}" for row in range(n_channels)),
        ("eeg",) * n_channels,
        sfreq,
        tuple(Event(i * length + cue, name) for i, names in enumerate(labels) for name in names),
        tuple(range(length, n_trials * length, length)),
        origin=str(path),
        trial_start=-cue,
        warnings=(
            f"{path}: holds {n_trials} ready-cut trials from {tmin:g} to {tmin + length / sfreq:g} s, "
            "not a continuous recording; filters see each trial alone.",
        ),
    )


def load_arrays(path: Path) -> dict[str, Any]:
    """Every variable of a .mat or .npz file; a struct's fields are named a.b. Never unpickles."""
    if _unpacked_bytes(path) > MAX_BYTES:
        raise InputError(f"{path} unpacks to more than the limit of {MAX_BYTES >> 30} GB. Split it.")
    if path.suffix.lower() in (".npz", ".npy"):
        try:
            if path.suffix.lower() == ".npy":  # mapped, so its header cannot ask for more than it holds
                return {"": np.load(path, mmap_mode="r", allow_pickle=False)}
            with np.load(path, allow_pickle=False) as archive:
                return {name: archive[name] for name in archive.files}
        except ValueError as error:
            raise InputError(
                f"{path} cannot be read ({error}). Pickled objects are never loaded: save "
                "plain arrays of numbers or strings."
            ) from None
    from pymatreader import read_mat

    with warnings.catch_warnings(action="ignore"):
        return dict(_flatten(read_mat(path)))


def _unpacked_bytes(path: Path) -> int:
    if path.suffix.lower() == ".npz":
        with zipfile.ZipFile(path) as archive:
            return sum(member.file_size for member in archive.infolist())
    if path.suffix.lower() == ".npy":
        return path.stat().st_size
    import h5py
    from scipy.io import whosmat

    if not h5py.is_hdf5(path):
        return max(_inflated_bytes(path), sum(8 * math.prod(shape) for _, shape, _ in whosmat(path)))
    sizes: list[int] = []
    with h5py.File(path, "r") as file:
        file.visititems(lambda _, item: sizes.append(getattr(item, "nbytes", 0)))
    return sum(sizes)


def _inflated_bytes(path: Path) -> int:
    """What the compressed variables of a version 5 file say that they unpack to, structs included."""
    total = 0
    with path.open("rb") as file:
        order = {b"IM": "<", b"MI": ">"}.get(file.read(128)[126:])
        while order and len(tag := file.read(8)) == 8:
            kind, size = struct.unpack(f"{order}II", tag)
            end = file.tell() + size
            if kind == _COMPRESSED:
                total += struct.unpack(f"{order}II", zlib.decompressobj().decompress(file.read(1024), 8))[1]
            file.seek(end)
    return total


def _flatten(values: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in values.items():
        if isinstance(value, dict):
            yield from _flatten(value, f"{prefix}{name}.")
        elif not name.startswith("__"):
            yield prefix + name, value


def read(path: Path, options: ReadOptions) -> Recording:
    arrays = load_arrays(path)
    header = options.events_file and beside(path, options.events_file)
    if header and header.suffix.lower() in (".mat", ".npz") and header.is_file():
        stated = load_arrays(header)  # its events are added later; here it gives the rate and the names
        facts = {
            "fs": continuous_arrays.stated_rate(stated),
            "channels": continuous_arrays.stated_names(stated),
        }
        arrays |= {f"header.{name}": value for name, value in facts.items() if value}
    shapes = {name: getattr(value, "shape", None) for name, value in arrays.items()}
    held = listing(f"{name} {shape or ''}".strip() for name, shape in shapes.items())

    def find(names: Sequence[str]) -> Any:
        return next((v for k, v in arrays.items() if k.rpartition(".")[2].lower() in names), None)

    def refuse(cause: str) -> InputError:
        return InputError(f"{path} holds {held}. {cause}")

    cubes = [name for name, shape in shapes.items() if shape and len(shape) == 3]
    key = options.data_key or (cubes[0] if len(cubes) == 1 else None)
    if not cubes or (options.data_key and key not in cubes):
        return continuous_arrays.read(path, arrays, options)
    if key is None:
        raise refuse("Ready-cut trials are one array with three axes: name it with data_key.")
    if options.axes is None or len(options.axes) < 3:
        raise refuse(f"Say what the axes of `{key}` are, as in axes=[trials,channels,samples].")
    order = [options.axes.index(axis) for axis in ("trials", "channels", "samples")]
    data = arrays[key].transpose(order)
    labels = arrays.get(options.label_key) if options.label_key else find(_LABELS)
    if labels is None:
        raise refuse("Name the trials' labels with label_key.")
    labels = np.ravel(labels)
    if len(labels) != len(data):
        raise refuse(f"There are {len(labels)} labels for {len(data)} trials: check axes and label_key.")
    check_size(path, data.shape[1], data.shape[0] * data.shape[2])
    stated_rate = continuous_arrays.stated_rate(arrays)
    sfreq = options.sfreq or stated_rate
    if sfreq is None:
        raise refuse("It states no sampling rate: give sfreq.")
    named = [[event_name(v.decode() if isinstance(v, bytes) else v)] for v in labels]
    recording = join_trials(data, named, sfreq, options.tmin, path)
    recording.signal[...] *= options.scale()
    channels = tuple(str(name) for name in np.ravel(find(_NAMES)))
    if len(channels) > 1 and len(channels) != data.shape[1]:
        raise refuse(f"It names {len(channels)} channels, but by axes there are {data.shape[1]}. Check axes.")
    if find(_NAMES) is not None and len(channels) == data.shape[1]:
        recording = recording.changed(channels=channels, types=tuple(map(guess_type, channels)))
    # A user who has declared the axes knows that the trials are ready-cut.
    recording = recording.changed(warnings=())
    if stated_rate and stated_rate != sfreq:
        return recording.warned(f"read at the given {sfreq:g} Hz; it says {stated_rate:g} Hz.")
    return recording
