"""Read BrainVision, EEGLAB, FIF, CNT and the rarer formats, all through MNE.

Each reader here calls MNE and converts its result into a Recording. Those for FIF, BrainVision and EEGLAB
also check for a truncated file, which MNE may read without complaint. A file of trials that are already cut
(MNE's Epochs) becomes one Recording, with the trials end to end. `by_suffix.py` chooses the reader. EDF and
GDF need more work, and have files of their own.
"""

import re
from contextlib import suppress
from pathlib import Path
from typing import Any

from bcibench.data.quality import describe_amplitude_problem, estimate_amplitude
from bcibench.data.readers.eeglab_header import locate_fdt_file, read_eeglab_header
from bcibench.data.readers.epoch_labels import read_label_column
from bcibench.data.readers.mne_epochs import convert_epochs
from bcibench.data.readers.mne_objects import apply_unit_option, call_mne_reader, convert_raw
from bcibench.data.readers.options import ReadOptions, check_size
from bcibench.data.recording import Recording
from bcibench.data.units import ARBITRARY_UNIT, parse_voltage_unit
from bcibench.errors import InputError

# The suffixes that `read_other_format` hands to MNE.
OTHER_MNE_SUFFIXES = (
    ".eeg .mff .raw .ahdr .mefd .nxe .hdr .snirf .bin .data .sqd .con .ds .dat .cdt .nedf .asc .ns3 .lay"
).split()

# The factors by which MNE turns a format's numbers into volts. If the user sets the option `unit`,
# `apply_unit_option` replaces the factor by that unit's.
_STORED_IN_VOLTS = 1.0
_STORED_IN_MICROVOLTS = 1e-6
# The rarer formats whose numbers MNE takes for microvolts: EGI's two, Nicolet, Persyst and Nihon Kohden.
_SUFFIXES_IN_MICROVOLTS = (".raw", ".mff", ".data", ".lay", ".eeg")

_FDT_BYTES_PER_VALUE = 4  # EEGLAB stores float32
_CNT_PROBE_SAMPLES = 20_000  # enough to judge the amplitude


def read_fif(path: Path, options: ReadOptions) -> Recording:
    """Read MNE's own format, which holds a continuous recording or trials."""
    import mne

    if re.search(r"[-_]epo\.fif", path.name):
        return _read_fif_of_epochs(path, options)
    try:
        raw, mne_warnings = call_mne_reader(mne.io.read_raw_fif, path)
    except ValueError:
        if mne.what(path) != "epochs":  # MNE only warns if Epochs are saved under another name
            raise
        return _read_fif_of_epochs(path, options)
    if any("Invalid tag" in warning for warning in mne_warnings):
        raise InputError(f"{path} ends before its contents do: it is truncated. Copy it again.")
    recording = convert_raw(raw, str(path))
    return apply_unit_option(recording, options, _STORED_IN_VOLTS).warned(*mne_warnings)


def _read_fif_of_epochs(path: Path, options: ReadOptions) -> Recording:
    import mne

    epochs, mne_warnings = call_mne_reader(mne.read_epochs, path)
    if options.label_column and options.label_column not in epochs.ch_names:
        read_label_column(epochs, options.label_column, str(path))  # raises if there is no such column
    recording = convert_epochs(epochs, str(path), in_time_order=True)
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
    recording = convert_raw(raw, str(path))
    return apply_unit_option(recording, options, _get_mne_scales(raw, _STORED_IN_VOLTS)).warned(*mne_warnings)


def _get_mne_scales(raw: Any, default: float) -> list[float]:
    """For each channel, the factor by which MNE has made volts: that of its stated unit, or `default`."""
    stated_units = raw._orig_units or {}
    return [parse_voltage_unit(stated_units.get(name, "")) or default for name in raw.ch_names]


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

    header = read_eeglab_header(path)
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
        recording = convert_epochs(epochs, str(path), in_time_order=True)
    return apply_unit_option(recording, options, _STORED_IN_MICROVOLTS).warned(*mne_warnings)


def _check_fdt_file(path: Path, header: dict[str, Any], expected_bytes: int) -> None:
    """If a .set file keeps its samples in a separate .fdt file, check that it exists and is complete."""
    name = header.get("data")
    if not isinstance(name, str):  # the samples are inside the .set file
        return
    fdt_file = path.parent / name if (path.parent / name).is_file() else locate_fdt_file(path)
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
    """Read a file with one of `OTHER_MNE_SUFFIXES`, trusting MNE and adding no checks of the format."""
    import mne

    suffix = path.suffix.lower()
    if suffix == ".raw":  # EGI's simple binary format
        raw, mne_warnings = call_mne_reader(mne.io.read_raw_egi, path)
    elif suffix == ".data":  # Nicolet, whose reader must be told the channels' type
        raw, mne_warnings = call_mne_reader(mne.io.read_raw, path, ch_type="eeg")
    else:
        raw, mne_warnings = call_mne_reader(mne.io.read_raw, path)
    recording = convert_raw(raw, str(path))
    if options.unit != ARBITRARY_UNIT:  # in an arbitrary unit, MNE's numbers will do as they are
        usual_scale = _STORED_IN_MICROVOLTS if suffix in _SUFFIXES_IN_MICROVOLTS else _STORED_IN_VOLTS
        recording = apply_unit_option(recording, options, _get_mne_scales(raw, usual_scale))
    return recording.warned(*mne_warnings)
