"""Read what an EEGLAB .set file says beyond what MNE keeps of it.

That is the name of the file with its samples and, for trials that are already cut, which events lie at time 0
and when they happened in the continuous recording.
"""

import functools
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bcibench.data.events import format_event_name

_FIELDS = ("trials", "pnts", "nbchan", "srate", "xmin", "event", "urevent", "data")


class EeglabTrials(NamedTuple):
    """The trials of a .set file, in the file's order."""

    names: list[list[str]]
    """For each trial, the names of its events at time 0."""
    event_times: np.ndarray
    """The second at which each trial's time 0 lay in the continuous recording. If the file does not say, the
    trials are counted as if each followed the one before."""


def read_eeglab_header(path: Path) -> dict[str, Any]:
    """Read the fields of a .set file by name. "data" is there only if it is the name of an .fdt file."""
    status = path.stat()
    return _read_header_once(path.absolute(), (status.st_mtime_ns, status.st_ctime_ns, status.st_size))


@functools.lru_cache(maxsize=16)
def _read_header_once(path: Path, file_version: tuple[int, ...]) -> dict[str, Any]:
    """Read the header. `file_version` only makes a file that has changed be read again."""
    from pymatreader import read_mat

    with warnings.catch_warnings(action="ignore"):
        variables = read_mat(path, variable_names=["EEG", *_FIELDS])
    fields = variables.get("EEG", variables)  # the fields are inside a struct named EEG, or at the top
    header = {name: fields[name] for name in _FIELDS if name in fields}
    if not isinstance(header.get("data"), str):
        header.pop("data", None)
    return header


def locate_fdt_file(path: Path) -> Path:
    """Return the .fdt file from which MNE would read a .set file's samples. It may not exist.

    That is the file which the header names or, since both may have been renamed, the one of the same stem.
    """
    same_stem = path.with_suffix(".fdt")
    if not any(file.suffix.lower() == ".fdt" for file in path.parent.iterdir()):
        return same_stem  # the samples are inside the .set file, which would be slow to read
    try:
        name = read_eeglab_header(path).get("data")
    except Exception:  # a damaged file raises all kinds, and is reported when its signal is read
        return same_stem
    if name and (path.parent / name).is_file():
        return path.parent / name
    return same_stem


def describe_eeglab_trials(header: dict[str, Any]) -> EeglabTrials:
    """Find the events at time 0 of each trial, and their times, in the header of a file of trials."""
    n_trials = int(header["trials"])
    trial_length = int(header["pnts"])
    sfreq = float(header["srate"])
    first_sample = round(float(header["xmin"]) * sfreq)  # of a trial, counted from its time 0

    # An event's field `urevent` is its number, from 1, among the events of the continuous recording.
    original_numbers = _get_column(header, "event", "urevent")
    original_latencies = dict(enumerate(_get_column(header, "urevent", "latency"), start=1))

    names: list[list[str]] = [[] for _ in range(n_trials)]
    event_samples = np.full(n_trials, np.nan)
    events = zip(_get_column(header, "event", "type"), _get_column(header, "event", "latency"), strict=True)
    for index, (name, latency) in enumerate(events):
        # A latency counts samples from 1, through all trials, and may be fractional. So the first trial
        # spans the latencies from 0.5 to `trial_length` + 0.5.
        trial, position = divmod(float(latency) - 0.5, trial_length)
        if abs(position - 0.5 + first_sample) < 1 and 0 <= trial < n_trials:
            names[int(trial)].append(format_event_name(name))
            if original_numbers and np.isscalar(original_numbers[index]):
                latency_in_original = original_latencies.get(original_numbers[index])
                if isinstance(latency_in_original, int | float | np.integer | np.floating):
                    event_samples[int(trial)] = np.round(latency_in_original) - 1
    if np.isnan(event_samples).any():
        event_samples = np.arange(n_trials, dtype=float) * trial_length - first_sample
    return EeglabTrials(names, event_samples / sfreq)


def _get_column(header: dict[str, Any], struct_name: str, field: str) -> list[Any]:
    """List one field of an array of structs, such as the latency of every event. It is empty if missing."""
    struct = header.get(struct_name)
    if not isinstance(struct, dict) or field not in struct:
        return []
    values = struct[field]
    return [values] if np.isscalar(values) else list(values)
