"""Writing and reading one entry of the cache of trials.

An entry is a folder with two files. `trials.npy` holds the signals. `meta.json` holds their description,
called the meta, and checksums of the signals and the meta, so that a damaged entry is noticed and can be made
again. To write an entry, call `write_array` and then `write_meta`.

loading.py keeps two kinds of entry:

- The trials of one `RecordingSource` (datasets/base.py), which is usually one file, but for MOABB all of a
  subject's files. Its recordings may differ in their channels, so the array is one-dimensional, with their
  values one after another: for each recording its trials, and then the spectra of its `Sketch`
  (copies/sketch.py). The meta has a `RecordingSummary` for each recording, under the key "recordings".
- All trials of a dataset. The array is (trials, channels, samples), and the meta is a `TrialsSummary`.
  (datasets/combined.py also stores the trials of several datasets so, but with an empty meta.)
"""

import json
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypedDict

import numpy as np

from bcibench.data.cutting import TrialRow
from bcibench.utils.digests import digest_file, digest_json

FORMAT_VERSION = 2
"""The version of an entry's format. It is part of the key under which a dataset's trials are cached."""


class RecordingSummary(TypedDict):
    """What the cache remembers of one recording, so that its file need not be read again."""

    origin: str
    """What messages call the recording: usually its file's path."""
    subject: str
    session: str
    digest: str
    """A hash of its EEG, which is equal for copies of it."""
    seconds: float
    """Its duration."""
    events: list[str]
    """The distinct names of its events, up to 100, to show to a user whose classes match none."""
    hints: dict[str, str]
    """Options of the file's reader that would find further events, such as {'marker_column': 'Trigger'}."""
    doubted: list[str]
    """The channels that were left out because their values look like codes or a counter."""
    flat: list[str]
    """The channels that were kept, but have the same value throughout."""
    rows: list[TrialRow]
    """A description of each trial that was cut from it."""
    layout: dict[str, Any]
    """The trials' `Layout` as a dict, with keys such as "channels", "sfreq" and "n_samples"."""
    source: dict[str, Any]
    """The same keys for the signal as it was read: the kept channels, and the rate before resampling. Its
    "n_samples" is always 0, as in the `Layout` of any continuous signal."""
    dropped: dict[str, int]
    """How many of its trials could not be used, by reason."""
    warnings: Sequence[str]
    amplitude: float
    """The typical amplitude of its EEG before preprocessing, in volts: the median standard deviation within
    one second (`estimate_amplitude` in quality.py)."""
    baseline: Sequence[float] | None
    """The start and end in seconds of the baseline by which MNE had corrected its trials, if it had."""
    sketch: dict[str, Any]
    """The fields of its `Sketch`, by which processed copies are recognised. "spectra" has only their
    shape."""
    repeated: list[float]
    """The onsets of the trials that are copies of its own earlier ones (copies/within.py)."""


class TrialsSummary(TypedDict):
    """What the cache remembers of all trials of a dataset, to make a `Trials` (trials.py) from."""

    table: dict[str, list[Any]]
    """The table of trials, column by column. Its columns are the keys of `TrialRow` (cutting.py)."""
    layout: dict[str, Any]
    """The trials' `Layout` as a dict."""
    source: dict[str, Any]
    """The `source` of the first recording: its channels and rate before any preprocessing."""
    dropped: dict[str, int]
    """How many trials could not be used, by reason."""
    warnings: list[str]
    amplitude: float
    """The median of the recordings' amplitudes, in volts."""
    baseline: Sequence[float] | None
    """The `baseline` of the first recording."""


def write_array(folder: Path, shape: tuple[int, ...], blocks: Iterable[np.ndarray]) -> None:
    """Write an entry's array as float32, block by block, so that it need never be in memory as a whole.

    The values of the `blocks`, one after another, must fill an array of this `shape`.
    """
    with (folder / "trials.npy").open("wb") as file:
        # The header of a .npy file. "<f4" is little-endian float32.
        header = {"descr": "<f4", "fortran_order": False, "shape": tuple(map(int, shape))}
        np.lib.format.write_array_header_1_0(file, header)
        for block in blocks:
            np.ascontiguousarray(block, "<f4").tofile(file)


def write_meta(folder: Path, meta: Mapping[str, Any]) -> dict[str, Any]:
    """Complete an entry whose array has been written, by writing its meta and the checksums.

    Returns the meta exactly as `read_meta` will: with the array's checksum under "array", and with lists in
    place of tuples, as JSON has them.
    """
    array_checksum = digest_file(folder / "trials.npy")
    stored_meta = json.loads(json.dumps({**meta, "array": array_checksum}))
    content = {"format_version": FORMAT_VERSION, "check": digest_json(stored_meta), "meta": stored_meta}
    (folder / "meta.json").write_text(json.dumps(content))
    return stored_meta


def read_meta(folder: Path) -> dict[str, Any] | None:
    """Read an entry's meta. Returns None if either of the entry's files is missing or fails its checksum."""
    try:
        content = json.loads((folder / "meta.json").read_bytes())
        meta = content["meta"]
        if content["check"] != digest_json(meta):
            return None
        if meta["array"] != digest_file(folder / "trials.npy"):
            return None
        return meta
    except (OSError, ValueError, KeyError, TypeError):
        return None


def map_array(folder: Path) -> np.ndarray:
    """Open an entry's array as a read-only memory map, which is read from disk as it is needed."""
    return np.load(folder / "trials.npy", mmap_mode="r")
