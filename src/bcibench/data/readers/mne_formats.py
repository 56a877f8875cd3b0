"""Read BrainVision, EEGLAB, FIF, CNT and the rarer formats, all through MNE.

Each reader here calls MNE and converts its result into a Recording. Those for FIF, BrainVision and EEGLAB
also check for a truncated file, which MNE may read without complaint. A file of trials that are already cut
(MNE's Epochs) becomes one Recording, with the trials end to end. `by_suffix.py` chooses the reader. EDF and
GDF need more work, and have files of their own.
"""

import re
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from bcibench.data.events import format_event_name
from bcibench.data.quality import describe_amplitude_problem, estimate_amplitude
from bcibench.data.readers.mne_objects import (
    apply_unit_option,
    call_mne_reader,
    convert_epochs,
    convert_raw,
)
from bcibench.data.readers.options import ReadOptions, check_size
from bcibench.data.recording import Recording
from bcibench.data.units import parse_voltage_unit
from bcibench.errors import InputError

# The suffixes that `read_other_format` hands to MNE.
OTHER_MNE_SUFFIXES = (
    ".eeg .mff .raw .ahdr .mefd .nxe .hdr .snirf .bin .data .sqd .con .ds .dat .cdt .nedf .asc .ns3 .lay"
).split()

# The factors by which MNE turns a format's numbers into volts. If the user sets the option `unit`,
# `apply_unit_option` replaces the factor by that unit's.
_STORED_IN_VOLTS = 1.0
_STORED_IN_MICROVOLTS = 1e-6

_FDT_BYTES_PER_VALUE = 4  # EEGLAB stores float32
_CNT_PROBE_SAMPLES = 20_000  # enough to judge the amplitude


def read_fif(path: Path, options: ReadOptions) -> Recording:
    """Read MNE's own format: a continuous recording, or trials if the name ends in -epo.fif or _epo.fif."""
    import mne

    if re.search(r"[-_]epo\.fif", path.name):
        epochs, mne_warnings = call_mne_reader(mne.read_epochs, path)
        names_by_code = {code: name for name, code in epochs.event_id.items()}
        labels = [[names_by_code[code]] for code in epochs.events[:, 2]]
        recording = convert_epochs(epochs, path, labels)
    else:
        raw, mne_warnings = call_mne_reader(mne.io.read_raw_fif, path)
        if any("Invalid tag" in warning for warning in mne_warnings):
            raise InputError(f"{path} ends before its contents do: it is truncated. Copy it again.")
        recording = convert_raw(raw, str(path))
    return apply_unit_option(recording, options, _STORED_IN_VOLTS).warned(*mne_warnings)


def read_brainvision(path: Path, options: ReadOptions) -> Recording:
    """Read a BrainVision recording, given its .vhdr header."""
    import mne

    files = find_brainvision_files(path)
    for key, companion in files.items():
        if not companion.is_file():
            raise InputError(
                f"{path} needs its companion file {companion.name}, which is missing. "
                f"Put it beside the header, or correct {key}= there if it was renamed."
            )
    raw, mne_warnings = call_mne_reader(mne.io.read_raw_brainvision, path)
    _check_brainvision_size(path, files, len(raw.ch_names))
    # The header states a unit for each channel, which MNE keeps in `_orig_units`.
    mne_scales = [
        parse_voltage_unit(raw._orig_units.get(name, "")) or _STORED_IN_VOLTS for name in raw.ch_names
    ]
    recording = convert_raw(raw, str(path))
    return apply_unit_option(recording, options, mne_scales).warned(*mne_warnings)


def find_brainvision_files(path: Path) -> dict[str, Path]:
    """Return the paths that a .vhdr header gives under its keys DataFile and MarkerFile."""
    entries = re.findall(r"^(DataFile|MarkerFile)=(.+?)\s*$", _read_brainvision_header(path), re.MULTILINE)
    return {key: path.parent / name for key, name in entries}


def _read_brainvision_header(path: Path) -> str:
    """Return the header's text, which is UTF-8 in newer files and Latin-1 in older ones."""
    content = path.read_bytes()
    try:
        return content.decode("utf-8")
    except UnicodeDecodeError:
        return content.decode("latin-1")


def _check_brainvision_size(path: Path, files: dict[str, Path], n_channels: int) -> None:
    """Refuse a data file that ends within a sample, or holds more or fewer samples than its header states."""
    header = _read_brainvision_header(path)
    bits_match = re.search(r"^BinaryFormat=\w+_(\d+)", header, re.MULTILINE)  # such as INT_16
    if not bits_match:  # the samples are stored as text
        return
    bytes_per_value = int(bits_match[1]) // 8
    n_samples = files["DataFile"].stat().st_size / (bytes_per_value * n_channels)
    count_match = re.search(r"^DataPoints=(\d+)", header, re.MULTILINE)
    contradicts_header = count_match is not None and n_samples != int(count_match[1])
    if not n_samples.is_integer() or contradicts_header:
        raise InputError(
            f"The size of {files['DataFile']} disagrees with its header {path.name}: it holds "
            f"{n_samples:.2f} samples a channel, so it is probably truncated. Copy it again."
        )


def read_eeglab(path: Path, options: ReadOptions) -> Recording:
    """Read an EEGLAB .set file, which holds a continuous recording or trials."""
    import mne
    from pymatreader import read_mat

    with warnings.catch_warnings(action="ignore"):
        variables = read_mat(path, variable_names=["EEG", "trials", "pnts", "nbchan", "event", "data"])
    header = variables.get("EEG", variables)  # the fields are inside a struct named EEG, or at the top
    n_trials = int(header.get("trials", 1))
    trial_length = int(header["pnts"])
    n_channels = int(header["nbchan"])
    check_size(path, n_channels, n_trials * trial_length)
    _check_fdt_file(path, header, _FDT_BYTES_PER_VALUE * n_channels * n_trials * trial_length)

    if n_trials == 1:
        raw, mne_warnings = call_mne_reader(mne.io.read_raw_eeglab, path)
        recording = convert_raw(raw, str(path))
    else:
        epochs, mne_warnings = call_mne_reader(mne.read_epochs_eeglab, path)
        labels = _find_eeglab_labels(header, epochs, n_trials, trial_length)
        recording = convert_epochs(epochs, path, labels)
    return apply_unit_option(recording, options, _STORED_IN_MICROVOLTS).warned(*mne_warnings)


def _check_fdt_file(path: Path, header: dict[str, Any], expected_bytes: int) -> None:
    """If a .set file keeps its samples in a separate .fdt file, check that it exists and is complete."""
    name = header.get("data")
    if not isinstance(name, str):  # the samples are inside the .set file
        return
    fdt_file = path.parent / name
    if not fdt_file.is_file():  # both files may have been renamed since they were saved
        fdt_file = path.with_suffix(".fdt")
    if not fdt_file.is_file():
        raise InputError(
            f"{path} needs its companion file {name}, which is missing. Put both in the same folder."
        )
    n_bytes = fdt_file.stat().st_size
    if n_bytes != expected_bytes:
        raise InputError(
            f"{fdt_file} has {n_bytes:,} bytes, but the header in {path.name} "
            f"promises {expected_bytes:,}: it is truncated or belongs to another recording. Copy it again."
        )


def _find_eeglab_labels(
    header: dict[str, Any], epochs: Any, n_trials: int, trial_length: int
) -> list[list[str]]:
    """List, for each trial, the names of its events at time 0.

    MNE names a trial by joining the names of all events within it, but only those at time 0 give its class.
    """
    labels: list[list[str]] = [[] for _ in range(n_trials)]
    events = header.get("event") or {"type": [], "latency": []}
    for name, latency in zip(np.atleast_1d(events["type"]), np.atleast_1d(events["latency"]), strict=True):
        # A latency counts samples from 1, through all trials, and may be fractional. So the first trial
        # spans the latencies from 0.5 to `trial_length` + 0.5.
        trial, position = divmod(float(latency) - 0.5, trial_length)
        samples_from_time_zero = position - 0.5 + epochs.tmin * epochs.info["sfreq"]
        if abs(samples_from_time_zero) < 1 and 0 <= trial < n_trials:
            labels[int(trial)].append(format_event_name(name))
    return labels


def read_cnt(path: Path, options: ReadOptions) -> Recording:
    """Read a .cnt file. Neuroscan and ANT Neuro use this suffix for two different formats."""
    import mne

    with path.open("rb") as file:
        is_from_ant = file.read(4) in (b"RIFF", b"RF64")
    reader = mne.io.read_raw_ant if is_from_ant else mne.io.read_raw_cnt
    try:
        raw, messages = call_mne_reader(reader, path)
    except RuntimeError as error:
        if "data_format" not in str(error):  # MNE asks for that argument if it cannot tell a value's size
            raise
        raw, messages = _read_cnt_of_unknown_width(path)
    recording = convert_raw(raw, str(path))
    return apply_unit_option(recording, options, _STORED_IN_MICROVOLTS).warned(*messages)


def _read_cnt_of_unknown_width(path: Path) -> tuple[Any, list[str]]:
    """Read a Neuroscan file for which MNE cannot tell whether a value has 16 bits or 32.

    Try 32 bits first. If that is wrong, two values are read as one, and the amplitude is usually far too
    large for EEG. Then 16 bits are taken. Returns the Raw, and a warning that says which width was chosen.
    """
    import mne

    with suppress(RuntimeError):
        raw, _ = call_mne_reader(mne.io.read_raw_cnt, path, data_format="int32")
        first_samples = raw.get_data(stop=min(raw.n_times, _CNT_PROBE_SAMPLES), verbose="error")
        if not describe_amplitude_problem(estimate_amplitude(first_samples, raw.info["sfreq"])):
            return raw, [
                "does not state the size of its values; judging by their amplitude, they have 32 bits."
            ]
    raw, _ = call_mne_reader(mne.io.read_raw_cnt, path, data_format="int16")
    return raw, ["does not state the size of its values; judging by their amplitude, they have 16 bits."]


def read_other_format(path: Path, options: ReadOptions) -> Recording:
    """Read a file with one of `OTHER_MNE_SUFFIXES`, trusting MNE and adding no checks of the format.

    The option `unit`, if it is set, is taken for the unit of the numbers that MNE returns.
    """
    import mne

    suffix = path.suffix.lower()
    if suffix == ".raw":  # EGI's simple binary format
        raw, mne_warnings = call_mne_reader(mne.io.read_raw_egi, path)
    elif suffix == ".data":  # Nicolet, whose reader must be told the channels' type
        raw, mne_warnings = call_mne_reader(mne.io.read_raw, path, ch_type="eeg")
    else:
        raw, mne_warnings = call_mne_reader(mne.io.read_raw, path)
    recording = convert_raw(raw, str(path))
    return apply_unit_option(recording, options, _STORED_IN_VOLTS).warned(*mne_warnings)
