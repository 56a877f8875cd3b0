"""XDF through pyxdf. Markers are placed by time stamp, never by the nominal rate."""

import gzip
from pathlib import Path
from typing import Any

import numpy as np

from bcibench.data.channels import guess_type
from bcibench.data.events import event_key, event_name
from bcibench.data.quality import typical_amplitude, volts_per_stated_unit
from bcibench.data.readers.clock import Clock, fit_clock, gap_warning
from bcibench.data.readers.options import MAX_BYTES, ReadOptions, check_size
from bcibench.data.readers.triggers import codes_of, trigger_events
from bcibench.data.recording import Event, Recording
from bcibench.errors import InputError, listing, suggest
from bcibench.utils.console import quiet

XdfStream = dict[str, Any]


def _field(node: Any, *names: str) -> Any:
    """Walk pyxdf's tree of one-item lists; '' where a branch is absent."""
    for name in names:
        node = ((node or {}).get(name) or [None])[0] if isinstance(node, dict) else None
    return node or ""


def _check_chunks(path: Path) -> None:
    """pyxdf only logs a truncated file, and returns what it has."""
    with (gzip.open if path.suffix.lower() == ".xdfz" else open)(path, "rb") as file:
        if file.read(4) != b"XDF:":
            raise InputError(f"{path} does not begin as an XDF file does. Check its format.")
        while size := file.read(1):
            length = int.from_bytes(file.read(size[0]), "little") if size[0] in (1, 4, 8) else 0
            if not 0 < length < MAX_BYTES - file.tell() or not (file.seek(length - 1, 1) and file.read(1)):
                raise InputError(
                    f"{path} is truncated or damaged: a chunk's length disagrees with the file's "
                    "size. Copy it again, or convert what pyxdf can recover of it."
                )


def read(path: Path, options: ReadOptions) -> Recording:
    import pyxdf

    _check_chunks(path)
    with quiet("pyxdf"):
        streams, _ = pyxdf.load_xdf(path, dejitter_timestamps=False)
    eeg = _eeg_stream(streams, path, options)
    signal = np.array(eeg["time_series"].T, np.float64, order="C")
    check_size(path, *signal.shape)
    clock = fit_clock(eeg["time_stamps"])
    if clock is None:
        raise InputError(f"{path}: the time stamps of its EEG do not advance. Record it again.")
    stated = options.sfreq or float(_field(eeg["info"], "nominal_srate") or 0) or None
    sfreq, notes = clock.settle_rate(stated, path) if options.use_timestamps else (stated or clock.rate, [])

    described = (_field(eeg["info"], "desc", "channels") or {}).get("channel", [])
    names, types, scales = [], [], []
    for row in range(len(signal)):
        channel = described[row] if row < len(described) else None
        names.append(_field(channel, "label") or f"ch{row + 1}")
        kind = _field(channel, "type").lower() or "eeg"
        stated_kind = (
            "stim" if guess_type(kind) == "stim" else kind if kind in ("eog", "ecg", "emg") else "misc"
        )
        types.append(
            guess_type(names[-1]) if kind == "eeg" or guess_type(names[-1]) == "stim" else stated_kind
        )
        scales.append(volts_per_stated_unit(_field(channel, "unit")))
    eeg_rows = [row for row, kind in enumerate(types) if kind == "eeg"]
    # 0 means volts, but is also what mne-lsl writes when it was not told the unit.
    if (
        any(_field(each, "unit") == "0" for each in described)
        and typical_amplitude(signal[eeg_rows], sfreq) > 0.1
    ):
        scales = [None if scale == 1 else scale for scale in scales]
    signal *= np.array(
        [1 if kind == "stim" else options.scale(s) for kind, s in zip(types, scales, strict=True)]
    )[:, None]

    by_stream = {
        name: _events(stream, clock) for name, stream in _marker_streams(streams, eeg, path, options, notes)
    }
    events = [event for own in by_stream.values() for event in own]
    if stray := sum(event.sample < 0 for event in events):
        notes.append(f"{stray} markers fall where there is no EEG.")
    recording = Recording(
        signal, tuple(names), tuple(types), sfreq, tuple(events), clock.breaks, origin=str(path)
    )
    return recording.changed(clashes=_clashes(by_stream)).warned(*notes, *gap_warning(clock.breaks, sfreq))


def _is_regular(stream: XdfStream) -> bool:
    info = stream["info"]
    return float(_field(info, "nominal_srate") or 0) > 0 and _field(info, "channel_format") != "string"


def _marker_streams(
    streams: list[XdfStream], eeg: XdfStream, path: Path, options: ReadOptions, notes: list[str]
) -> list[tuple[str, XdfStream]]:
    """The streams of events, with their names. Adds to `notes` what is left out."""
    others = [(_field(s["info"], "name"), s) for s in streams if s is not eeg and len(s["time_stamps"])]
    if options.marker_stream:
        if chosen := [(name, s) for name, s in others if name.lower() == options.marker_stream.lower()]:
            return chosen
        names = [name for name, _ in others]
        raise InputError(f"marker_stream: {path} has no such stream. {suggest(options.marker_stream, names)}")
    found = [
        (name, s)
        for name, s in others
        if not _is_regular(s) or guess_type(_field(s["info"], "type")) == "stim"
    ]
    if ours := [name for name, _ in found if name.endswith(("-decisions", "-probabilities"))]:
        notes.append(
            f"{listing(ours)} is a decoder's output, and gives no events. marker_stream can name it."
        )
    return [(name, stream) for name, stream in found if name not in ours]


def _events(stream: XdfStream, clock: Clock) -> list[Event]:
    stamps, series = stream["time_stamps"], stream["time_series"]
    if _is_regular(stream):  # a code at every sample, and 0 between events
        codes = codes_of(np.asarray(series, float)[:, 0])
        found = [] if codes is None else trigger_events(codes)[0]
        return [Event(clock.sample_at(stamps[event.sample]), event.name) for event in found]
    return [
        Event(clock.sample_at(stamp), event_name(row[0])) for stamp, row in zip(stamps, series, strict=True)
    ]


def _clashes(by_stream: dict[str, list[Event]]) -> dict[str, str]:
    users: dict[str, list[str]] = {}
    for name, events in by_stream.items():
        for key in {event_key(event.name) for event in events}:
            users.setdefault(key, []).append(f"'{name}'")
    return {
        key: f"the streams {' and '.join(names)} both have the event {key}. Choose one with marker_stream."
        for key, names in users.items()
        if len(names) > 1
    }


def _eeg_stream(streams: list[XdfStream], path: Path, options: ReadOptions) -> XdfStream:
    key, wanted = ("name", options.eeg_stream) if options.eeg_stream else ("type", "eeg")
    found = [
        stream
        for stream in streams
        if _field(stream["info"], key).lower() == wanted.lower()
        and len(stream["time_stamps"])
        and _field(stream["info"], "channel_format") != "string"
    ]
    if len(found) != 1:
        held = listing(
            f"'{_field(s['info'], 'name')}' ({_field(s['info'], 'type')}, {len(s['time_stamps'])} samples)"
            for s in streams
        )
        raise InputError(
            f"{path} has {len(found) or 'no'} EEG streams with samples. Its streams: {held}. "
            "Name one with eeg_stream."
        )
    return found[0]
