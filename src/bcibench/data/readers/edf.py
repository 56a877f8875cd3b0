"""EDF and BDF through MNE, with what it leaves unchecked: size, units and discontinuities."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bcibench.data.channel_types import holds_codes
from bcibench.data.channels import guess_type, is_electrode, strip_common_reference
from bcibench.data.events import event_name
from bcibench.data.quality import unit_scale
from bcibench.data.readers.mne_formats import from_raw, quietly
from bcibench.data.readers.options import ReadOptions, check_size
from bcibench.data.readers.triggers import runs_of
from bcibench.data.recording import Event, Recording
from bcibench.errors import InputError, listing

_SCALES_MNE_KNOWS = {"uV": 1e-6, "µV": 1e-6, "\x83\xcaV": 1e-6, "mV": 1e-3}
_SHORTEST_CLIP, _RAILED_SHARE = 3, 0.2
_ANNOTATION = re.compile(rb"([+-][\d.]+)(?:\x15([\d.]+))?\x14([^\x00]*)\x00")


@dataclass(frozen=True)
class _Header:
    size: int
    bytes_per_value: int
    discontinuous: bool
    n_records: int
    seconds_per_record: float
    labels: list[str]
    units: list[str]
    lengths: list[int]
    limits: list[tuple[str, str]]
    """The physical value of each signal's lowest and highest digital one."""

    @property
    def record_size(self) -> int:
        return sum(self.lengths) * self.bytes_per_value

    @property
    def signals(self) -> list[int]:
        return [i for i, label in enumerate(self.labels) if not label.endswith("DF Annotations")]


def _header(path: Path) -> _Header:
    with path.open("rb") as file:
        fixed = file.read(256).decode("latin-1").replace("\0", " ")
        try:
            n = int(fixed[252:256])
            rest = file.read(256 * max(n, 0)).decode("latin-1").replace("\0", " ")

            def field(offset: int, width: int) -> list[str]:
                return [rest[offset * n + i * width :][:width].strip() for i in range(n)]

            return _Header(
                256 * (n + 1),
                3 if fixed[0] == "\xff" else 2,
                fixed[195:197] == "+D",
                int(fixed[236:244]),
                float(fixed[244:252]),
                field(0, 16),
                field(96, 8),
                [int(length) for length in field(216, 8)],
                list(zip(field(104, 8), field(112, 8), strict=True)),
            )
        except ValueError:
            raise InputError(
                f"{path} has no complete EDF header: it is truncated or of another format. Copy it again."
            ) from None


def read(path: Path, options: ReadOptions) -> Recording:
    header = _header(path)
    size, promised = path.stat().st_size, header.size + header.n_records * header.record_size
    if header.n_records != -1 and size != promised:
        state = "is truncated" if size < promised else "was not closed properly"
        raise InputError(
            f"{path} {state}: it has {size:,} bytes where its header promises {promised:,}. "
            "Copy or export it again."
        )
    check_size(path, len(header.labels), (size - header.size) / header.record_size * max(header.lengths))
    faster = _faster_than_eeg(header, options)
    raw, notes = _through_mne(path, header, exclude=faster)
    marks = _marks_across_gaps(path, header, raw.info["sfreq"]) if header.discontinuous else None
    recording = from_raw(raw, str(path), marks=marks)
    if faster:
        recording = _with_slowed(recording, _through_mne(path, header, include=faster)[0], header)
    if recording.breaks:
        notes = [note for note in notes if "annotation" not in note]
        notes.append(f"has {len(recording.breaks)} gaps; nothing is filtered or cut across one.")
    if len({header.lengths[i] for i in header.signals}) > 1:
        notes.append(f"its channels differ in rate; all are brought to the EEG's {recording.sfreq:g} Hz.")

    types, unitless, clipped = list(recording.types), [], []
    for row, (unit, limits) in enumerate((header.units[i], header.limits[i]) for i in header.signals):
        applied = _SCALES_MNE_KNOWS.get(unit, 1.0)
        clipped.append(_at_the_limit(recording.signal[row] / applied, limits))
        stated = unit_scale(unit.replace("Â", "")) or _SCALES_MNE_KNOWS.get(unit)
        if types[row] == "stim":
            continue
        if stated is None and unit.lower() not in ("", "n/a", "na", "?") and not options.unit:
            if types[row] == "eeg":
                notes.append(f"{recording.channels[row]} is in '{unit}', so not EEG.")
            types[row] = "misc"
            continue
        if stated is None and types[row] == "eeg":
            unitless.append(recording.channels[row])
        recording.signal[row] *= options.scale(stated) / applied
    if unitless and not options.unit:
        notes.append(f"states no unit for {listing(unitless, 4)}; read as µV.")
    return recording.changed(types=tuple(types), clipped=tuple(clipped)).warned(*notes)


def _through_mne(path: Path, header: _Header, **channels: list[str]) -> tuple[Any, list[str]]:
    import mne

    reader = mne.io.read_raw_bdf if header.bytes_per_value == 3 else mne.io.read_raw_edf
    try:
        return quietly(reader, path, preload=True, **channels)
    except Exception as error:
        if "latin1" not in str(error):
            raise
        return quietly(reader, path, preload=True, encoding="latin1", **channels)


def _faster_than_eeg(header: _Header, options: ReadOptions) -> list[str]:
    """The channels for whose sake MNE would upsample the EEG."""
    labels = [header.labels[i] for i in header.signals]
    lengths = dict(zip(labels, (header.lengths[i] for i in header.signals), strict=True))
    bare = dict(zip(labels, strip_common_reference(labels), strict=True))
    eeg = [name for name in labels if options.channel_types.get(name, guess_type(bare[name])) == "eeg"]
    eeg = [name for name in eeg if is_electrode(bare[name]) or name in options.channel_types] or eeg
    if not eeg or len(lengths) < len(labels):
        return []
    return [name for name in labels if lengths[name] > max(lengths[each] for each in eeg)]


def _with_slowed(recording: Recording, fast: Any, header: _Header) -> Recording:
    """Put the faster channels back in their places, at the recording's rate."""
    from scipy.signal import resample_poly

    others, count = from_raw(fast, recording.origin, marks=[]), recording.n_samples
    edges = np.arange(count) * others.n_samples // count
    rows = dict(zip(recording.channels, zip(recording.signal, recording.types, strict=True), strict=True))
    for name, values, kind in zip(others.channels, others.signal, others.types, strict=True):
        if kind == "stim" or holds_codes(values):  # a pulse shorter than the new period must survive
            rows[name] = np.maximum.reduceat(values, edges), kind
        else:
            rows[name] = resample_poly(values, count, others.n_samples, padtype="line"), kind
    names = tuple(header.labels[i] for i in header.signals)
    signal, types = zip(*(rows[name] for name in names), strict=True)
    return recording.changed(signal=np.stack(signal), channels=names, types=types)


def _at_the_limit(values: np.ndarray, limits: tuple[str, str]) -> tuple[Event, ...]:
    """The stretches in which a channel is stuck at either end of its range.

    Writers often fit the range to the data, so a lone sample there means nothing. A channel that is
    stuck for much of the time is reported as railed instead, and costs no trial.
    """
    low, high = sorted(float(limit.replace(",", ".")) for limit in limits)
    margin = (high - low) * 1e-9
    stuck = (values <= low + margin) | (values >= high - margin)
    if not 0 < stuck.mean() < _RAILED_SHARE:
        return ()
    return tuple(Event(at, "clipped", n) for at, n in runs_of(stuck) if stuck[at] and n >= _SHORTEST_CLIP)


def _marks_across_gaps(path: Path, header: _Header, sfreq: float) -> list[Event]:
    """In EDF+D each record states its own start, which MNE ignores."""
    edges = np.cumsum([0, *header.lengths]) * header.bytes_per_value
    spans = [slice(edges[i], edges[i + 1]) for i in range(len(header.labels)) if i not in header.signals]
    content = np.fromfile(path, np.uint8, offset=header.size)
    records = content[: len(content) // header.record_size * header.record_size]
    lists = [
        [entry for span in spans for entry in _ANNOTATION.findall(record[span].tobytes() + b"\0")]
        for record in records.reshape(-1, header.record_size)
    ]
    starts = np.array([float(found[0][0]) for found in lists])
    per_record = round(header.seconds_per_record * sfreq)
    jumps = np.abs(np.diff(starts) - header.seconds_per_record) > 0.5 / sfreq
    marks = [Event(int(record + 1) * per_record, "boundary") for record in np.flatnonzero(jumps)]
    for onset, duration, texts in (entry for found in lists for entry in found):
        record = int(np.searchsorted(starts, float(onset), "right")) - 1
        within = round((float(onset) - starts[record]) * sfreq)
        # An event inside a gap has no sample: it is kept, to be counted as dropped.
        sample = record * per_record + within if 0 <= within < per_record else -len(content)
        for text in filter(None, texts.decode(errors="replace").split("\x14")):
            marks.append(Event(sample, event_name(text), round(float(duration or 0) * sfreq)))
    return marks
