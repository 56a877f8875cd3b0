"""Read EDF and BDF files through MNE, and handle what MNE leaves unchecked.

- A file whose size disagrees with its header is refused, unless the header gives no number of records.
- MNE knows only a few spellings of units, and takes any other for volts. The scale is corrected here.
- MNE resamples every channel to the fastest one's rate. Here faster channels are brought down to the EEG's
  rate instead, provided that the EEG is recognised and no two channels share a label.
- MNE ignores the gaps in a discontinuous file (EDF+D). Here each becomes a break in the Recording, across
  which nothing is filtered or cut.
- The header states each channel's physical minimum and maximum, which are taken for the amplifier's limits.
  Stretches in which the signal stays at a limit are noted as "clipped", so that their trials can be dropped.

An EDF file stores its signals in "records", each of which holds the same span of time, often one second.
`edf_header.py` describes the layout. The file's annotations (its markers) are stored as further signals, so
`header.channel_indices` lists which of the signals are real channels. Here an annotation is held as an
`Event`, and `convert_raw` calls a list of them `marks`.
"""

import re
from pathlib import Path
from typing import Any

import numpy as np

from bcibench.data.channel_types import holds_codes
from bcibench.data.channels import guess_channel_type, is_electrode, strip_common_reference
from bcibench.data.events import format_event_name
from bcibench.data.readers.edf_header import UNKNOWN_RECORD_COUNT, EdfHeader, read_edf_header
from bcibench.data.readers.mne_objects import call_mne_reader, convert_raw
from bcibench.data.readers.options import ReadOptions, check_size
from bcibench.data.readers.triggers import find_runs
from bcibench.data.recording import Event, Recording
from bcibench.data.units import parse_voltage_unit
from bcibench.errors import InputError, listing

# Volts per unit, for the spellings that MNE converts. The third is µV in Shift JIS.
_SCALES_MNE_KNOWS = {"uV": 1e-6, "µV": 1e-6, "\x83\xcaV": 1e-6, "mV": 1e-3}
_BLANK_UNITS = ("", "n/a", "na", "?")

# Programs often fit a channel's range to its data, so a sample or two at the limit mean nothing.
_MIN_CLIPPED_SAMPLES = 3
# A channel that is at its limits for this share of the time, or more, is taken to be broken. It does not
# count as clipped, since that would cost most of the trials. `data/quality.py` still warns that it is
# "railed", as it does from a much smaller share on (2%).
_MAX_CLIPPED_SHARE = 0.2

# One entry of an annotation signal: the onset in seconds, an optional duration, and texts parted by \x14.
_ANNOTATION_ENTRY = re.compile(rb"([+-][\d.]+)(?:\x15([\d.]+))?\x14([^\x00]*)\x00")


def read(path: Path, options: ReadOptions) -> Recording:
    """Read an EDF or BDF file, with all channels at one sampling rate, which is normally the EEG's."""
    header = read_edf_header(path)
    _check_file_size(path, header)
    fast_channels = _find_channels_faster_than_eeg(header, options)
    raw, warnings = _read_with_mne(path, header, exclude=fast_channels)
    annotations = None  # MNE's own are right unless there are gaps
    if header.is_discontinuous:
        annotations = _read_annotations_across_gaps(path, header, raw.info["sfreq"])
    recording = convert_raw(raw, str(path), marks=annotations)
    if fast_channels:
        fast_raw, _ = _read_with_mne(path, header, include=fast_channels)
        recording = _add_downsampled_channels(recording, fast_raw, header)

    if recording.breaks:
        # Unaware of the gaps, MNE complains that annotations lie beyond the end of the signal.
        warnings = [warning for warning in warnings if "annotation" not in warning]
        warnings.append(f"has {len(recording.breaks)} gaps; nothing is filtered or cut across one.")
    if len({header.samples_per_record[index] for index in header.channel_indices}) > 1:
        warnings.append(f"its channels differ in rate; all are brought to the EEG's {recording.sfreq:g} Hz.")

    recording = _note_clipping(recording, header)  # this needs the signal as MNE scaled it
    return _correct_units(recording.warned(*warnings), header, options)


def _check_file_size(path: Path, header: EdfHeader) -> None:
    """Refuse a file that is not as long as its header promises, or that is too large to read."""
    file_bytes = path.stat().st_size
    promised_bytes = header.header_bytes + header.n_records * header.record_bytes
    if header.n_records != UNKNOWN_RECORD_COUNT and file_bytes != promised_bytes:
        problem = "is truncated" if file_bytes < promised_bytes else "was not closed properly"
        raise InputError(
            f"{path} {problem}: it has {file_bytes:,} bytes where its header promises {promised_bytes:,}. "
            "Copy or export it again."
        )
    n_records = (file_bytes - header.header_bytes) / header.record_bytes
    check_size(path, len(header.labels), n_records * max(header.samples_per_record))


def _read_with_mne(path: Path, header: EdfHeader, **selection: list[str]) -> tuple[Any, list[str]]:
    """Return an MNE Raw and its warnings. `selection` is MNE's `include` or `exclude`, with channel names."""
    import mne

    reader = mne.io.read_raw_bdf if header.is_bdf else mne.io.read_raw_edf
    try:
        return call_mne_reader(reader, path, preload=True, **selection)
    except Exception as error:
        # If the annotations are not UTF-8, MNE raises a plain Exception that suggests latin1.
        if "latin1" not in str(error):
            raise
        return call_mne_reader(reader, path, preload=True, encoding="latin1", **selection)


def _find_channels_faster_than_eeg(header: EdfHeader, options: ReadOptions) -> list[str]:
    """Name the channels with a higher rate than every EEG channel, for which MNE would upsample the EEG."""
    labels = [header.labels[index] for index in header.channel_indices]
    samples_per_record = {
        header.labels[index]: header.samples_per_record[index] for index in header.channel_indices
    }
    possible_eeg = []
    certain_eeg = []  # named like an electrode, or given the type EEG by the user
    for label, bare_label in zip(labels, strip_common_reference(labels), strict=True):
        if options.channel_types.get(label, guess_channel_type(bare_label)) == "eeg":
            possible_eeg.append(label)
            if is_electrode(bare_label) or label in options.channel_types:
                certain_eeg.append(label)
    eeg_labels = certain_eeg or possible_eeg

    has_duplicate_labels = len(set(labels)) < len(labels)  # then channels cannot be selected by name
    if not eeg_labels or has_duplicate_labels:
        return []
    eeg_samples_per_record = max(samples_per_record[label] for label in eeg_labels)
    return [label for label in labels if samples_per_record[label] > eeg_samples_per_record]


def _add_downsampled_channels(recording: Recording, fast_raw: Any, header: EdfHeader) -> Recording:
    """Bring the channels of `fast_raw` down to the recording's rate, and add them in the file's order."""
    from scipy.signal import resample_poly

    fast = convert_raw(fast_raw, recording.origin, marks=[])  # without annotations: only its signal is used
    values_by_name = dict(zip(recording.channels, recording.signal, strict=True))
    type_by_name = dict(zip(recording.channels, recording.types, strict=True))
    # For each slow sample, the first of the fast samples that it stands for.
    bin_starts = np.arange(recording.n_samples) * fast.n_samples // recording.n_samples
    for name, values, channel_type in zip(fast.channels, fast.signal, fast.types, strict=True):
        type_by_name[name] = channel_type
        if channel_type == "stim" or holds_codes(values):
            # Filtering would smear trigger codes. The maximum keeps even a pulse shorter than a slow sample.
            values_by_name[name] = np.maximum.reduceat(values, bin_starts)
        else:
            values_by_name[name] = resample_poly(values, recording.n_samples, fast.n_samples, padtype="line")
    names = tuple(header.labels[index] for index in header.channel_indices)
    return recording.changed(
        signal=np.stack([values_by_name[name] for name in names]),
        channels=names,
        types=tuple(type_by_name[name] for name in names),
    )


def _note_clipping(recording: Recording, header: EdfHeader) -> Recording:
    """Fill in `recording.clipped`: for each channel, the stretches at its physical minimum or maximum."""
    clipped = []
    for row, index in enumerate(header.channel_indices):
        mne_scale = _SCALES_MNE_KNOWS.get(header.units[index], 1.0)
        values_in_file_unit = recording.signal[row] / mne_scale
        clipped.append(_find_clipped_stretches(values_in_file_unit, header.physical_limits[index]))
    return recording.changed(clipped=tuple(clipped))


def _find_clipped_stretches(values: np.ndarray, limits: tuple[str, str]) -> tuple[Event, ...]:
    """Find where one channel's values, of shape (samples,), stay at the header's limits.

    The two limits are not told apart, so a stretch goes on if the signal jumps from one to the other.
    """
    low, high = sorted(float(limit.replace(",", ".")) for limit in limits)  # allows for a decimal comma
    margin = (high - low) * 1e-9  # for rounding errors
    is_at_limit = (values <= low + margin) | (values >= high - margin)
    if not 0 < is_at_limit.mean() < _MAX_CLIPPED_SHARE:
        return ()
    return tuple(
        Event(sample=start, name="clipped", length=length)
        for start, length in find_runs(is_at_limit)
        if is_at_limit[start] and length >= _MIN_CLIPPED_SAMPLES
    )


def _correct_units(recording: Recording, header: EdfHeader, options: ReadOptions) -> Recording:
    """Scale each channel to volts, in place, by the option `unit` or else by the unit in the header.

    Unless that option is set, a channel without a unit is taken to be in microvolts, and one whose unit is
    not a voltage, such as %, is left unscaled and gets the type misc. Trigger channels are never scaled.
    """
    types = list(recording.types)
    warnings = []
    eeg_without_unit = []
    for row, index in enumerate(header.channel_indices):
        if types[row] == "stim":
            continue
        unit = header.units[index]
        # A µ that was saved as UTF-8 appears as Âµ, since the header is decoded as Latin-1.
        header_scale = parse_voltage_unit(unit.replace("Â", "")) or _SCALES_MNE_KNOWS.get(unit)
        if header_scale is None and not options.unit:
            if unit.lower() not in _BLANK_UNITS:
                if types[row] == "eeg":
                    warnings.append(f"{recording.channels[row]} is in '{unit}', not a voltage, so not EEG.")
                types[row] = "misc"
                continue
            if types[row] == "eeg":
                eeg_without_unit.append(recording.channels[row])
        mne_scale = _SCALES_MNE_KNOWS.get(unit, 1.0)
        volts_per_unit = options.scale(header_scale)  # by the option `unit`, else the header, else µV
        recording.signal[row] *= volts_per_unit / mne_scale
    if eeg_without_unit:
        warnings.append(f"states no unit for {listing(eeg_without_unit, limit=4)}; read as µV.")
    return recording.changed(types=tuple(types)).warned(*warnings)


def _read_annotations_across_gaps(path: Path, header: EdfHeader, sfreq: float) -> list[Event]:
    """Read the annotations of a discontinuous file, and add one named "boundary" after each gap.

    `convert_raw` turns annotations of that name into breaks.

    The records are stored without the gaps between them, while an annotation's onset is in real time. Each
    record's first entry gives the time at which the record starts, and from that the right sample follows.
    """
    content = np.fromfile(path, np.uint8, offset=header.header_bytes)
    entries_by_record = _parse_annotation_entries(content, header)
    record_starts = np.array([float(entries[0][0]) for entries in entries_by_record])  # in seconds
    record_length = round(header.seconds_per_record * sfreq)  # in samples

    half_a_sample = 0.5 / sfreq
    is_before_gap = np.abs(np.diff(record_starts) - header.seconds_per_record) > half_a_sample
    annotations = [
        Event(sample=int(record + 1) * record_length, name="boundary")
        for record in np.flatnonzero(is_before_gap)
    ]
    for entries in entries_by_record:
        for onset, duration, texts in entries:
            record = int(np.searchsorted(record_starts, float(onset), "right")) - 1
            sample_in_record = round((float(onset) - record_starts[record]) * sfreq)
            if 0 <= sample_in_record < record_length:
                sample = record * record_length + sample_in_record
            else:
                # An event in a gap has no sample. It is put far before the start, so that its trial is
                # counted as dropped. The number of bytes serves only as a number larger than the length.
                sample = -len(content)
            for text in texts.decode(errors="replace").split("\x14"):
                if text:
                    length = round(float(duration or 0) * sfreq)
                    annotations.append(Event(sample=sample, name=format_event_name(text), length=length))
    return annotations


def _parse_annotation_entries(content: np.ndarray, header: EdfHeader) -> list[list[tuple[bytes, ...]]]:
    """List each record's (onset, duration, texts) entries, given the file's bytes after the header."""
    signal_starts = np.cumsum([0, *header.samples_per_record]) * header.bytes_per_value
    annotation_spans = [
        slice(signal_starts[index], signal_starts[index + 1])
        for index in range(len(header.labels))
        if index not in header.channel_indices
    ]
    n_whole_records = len(content) // header.record_bytes
    records = content[: n_whole_records * header.record_bytes].reshape(-1, header.record_bytes)
    entries_by_record = []
    for record in records:
        entries = []
        for span in annotation_spans:
            # The added NUL ends an entry that fills its signal to the last byte.
            entries += _ANNOTATION_ENTRY.findall(record[span].tobytes() + b"\0")
        entries_by_record.append(entries)
    return entries_by_record
