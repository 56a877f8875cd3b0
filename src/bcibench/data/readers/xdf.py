"""Read XDF files, which LabRecorder saves from Lab Streaming Layer (LSL), through pyxdf.

An XDF file holds several streams, such as an amplifier's EEG and a stimulus program's markers. Every sample
of every stream has a time stamp, which pyxdf brings onto one clock. One stream becomes the Recording's
signal, and the marker streams give its events. A marker is placed by comparing its stamp with the EEG's.
Counting samples at the nominal rate would go wrong, since amplifiers drift and samples get lost. Each gap in
the EEG's stamps becomes a "break" in the Recording, across which nothing is filtered or cut.
"""

import gzip
from pathlib import Path
from typing import Any

import numpy as np

from bcibench.data.channels import guess_channel_type
from bcibench.data.events import format_event_name, make_event_key
from bcibench.data.quality import estimate_amplitude
from bcibench.data.readers.clock import Clock, describe_gaps, fit_clock
from bcibench.data.readers.options import MAX_BYTES, ReadOptions, check_size
from bcibench.data.readers.triggers import convert_to_codes, find_trigger_events
from bcibench.data.recording import Event, Recording
from bcibench.data.units import parse_stream_unit
from bcibench.errors import InputError, listing, suggest
from bcibench.utils.console import silence_loggers

# A stream as pyxdf returns it: "time_series" of shape (samples, channels), "time_stamps" of shape (samples,)
# in seconds, and "info", its XML header as nested dicts and lists.
XdfStream = dict[str, Any]

# `bcibench live` sends the output of a decoder (a trained model) on streams whose names have these endings.
_DECODER_STREAM_ENDINGS = ("-decisions", "-probabilities")
# EEG whose stored numbers typically vary by more than this is certainly not stored in volts.
_MAX_AMPLITUDE_IN_VOLTS = 0.1


def read(path: Path, options: ReadOptions) -> Recording:
    """Read the EEG stream of an .xdf or a gzipped .xdfz file, with the events of its marker streams."""
    import pyxdf

    _check_not_truncated(path)
    with silence_loggers("pyxdf"):
        # `fit_clock` needs the stamps with their jitter and gaps.
        streams, _file_header = pyxdf.load_xdf(path, dejitter_timestamps=False)
    eeg_stream = _choose_eeg_stream(streams, path, options)
    signal = np.array(eeg_stream["time_series"].T, np.float64, order="C")
    check_size(path, *signal.shape)

    clock = fit_clock(eeg_stream["time_stamps"])
    if clock is None:
        raise InputError(f"{path}: the time stamps of its EEG do not advance. Record it again.")
    sfreq, warnings = _choose_rate(eeg_stream, clock, path, options)
    names, types = _name_and_type_channels(eeg_stream, len(signal))
    signal *= _find_volts_per_number(eeg_stream, signal, types, sfreq, options)[:, None]

    marker_streams, marker_warnings = _choose_marker_streams(streams, eeg_stream, path, options)
    warnings += marker_warnings
    events_by_stream: dict[str, list[Event]] = {}
    for stream in marker_streams:
        # Several streams have one name if a stimulus program was restarted, or was recorded twice.
        earlier_events = events_by_stream.setdefault(_get_name(stream), [])
        known_events = set(earlier_events)
        earlier_events += [event for event in _read_events(stream, clock) if event not in known_events]
    events = []
    for stream_events in events_by_stream.values():
        events += stream_events
    n_outside = sum(event.sample < 0 for event in events)
    if n_outside:
        warnings.append(f"{n_outside} markers fall where there is no EEG.")

    recording = Recording(
        signal,
        tuple(names),
        tuple(types),
        sfreq,
        events=tuple(events),
        breaks=clock.breaks,
        origin=str(path),
        clashes=_describe_clashes(events_by_stream),
    )
    # `warned` returns a copy that carries these warnings, each after the file's name.
    return recording.warned(*warnings, *describe_gaps(clock.breaks, sfreq))


def _check_not_truncated(path: Path) -> None:
    """Refuse a file whose last chunk is incomplete. pyxdf would only log that, and return what it has.

    After its first four bytes an XDF file is a series of chunks. Each begins with a byte that says how many
    bytes its length takes (1, 4 or 8), and then that length.
    """
    open_file = gzip.open if path.suffix.lower() == ".xdfz" else open
    with open_file(path, "rb") as file:
        if file.read(4) != b"XDF:":
            raise InputError(f"{path} does not begin as an XDF file does. Check its format.")
        while first_byte := file.read(1):
            if not _skip_chunk(file, n_length_bytes=first_byte[0]):
                raise InputError(
                    f"{path} is truncated or damaged: a chunk's length disagrees with the file's "
                    "size. Copy it again, or convert what pyxdf can recover of it."
                )


def _skip_chunk(file: Any, n_length_bytes: int) -> bool:
    """Read a chunk's length and move past the chunk. Return whether it was valid and complete."""
    if n_length_bytes not in (1, 4, 8):
        return False
    length = int.from_bytes(file.read(n_length_bytes), "little")
    if not 0 < length < MAX_BYTES - file.tell():  # the chunk must end within the limit on a file's size
        return False
    file.seek(length - 1, 1)  # from the present position to the chunk's last byte
    return bool(file.read(1))


def _get_field(node: Any, *names: str) -> Any:
    """Follow a path of names into an XML header, and return '' if anything on it is absent.

    pyxdf wraps every element in a list, as in info["desc"][0]["channels"][0].
    """
    for name in names:
        if not isinstance(node, dict) or not node.get(name):
            return ""
        node = node[name][0]
    return node or ""


def _get_name(stream: XdfStream) -> str:
    return _get_field(stream["info"], "name")


def _get_nominal_rate(stream: XdfStream) -> float:
    """Return the rate in Hz that a stream declares. It is 0 for an irregular one, such as markers."""
    return float(_get_field(stream["info"], "nominal_srate") or 0)


def _get_channel_descriptions(stream: XdfStream) -> list[Any]:
    """Return the header's entries for the channels. They are optional, so there may be too few or none."""
    channels = _get_field(stream["info"], "desc", "channels") or {}
    return channels.get("channel", [])


def _has_samples(stream: XdfStream) -> bool:
    return len(stream["time_stamps"]) > 0


def _is_numeric(stream: XdfStream) -> bool:
    return _get_field(stream["info"], "channel_format") != "string"


def _is_sampled_signal(stream: XdfStream) -> bool:
    """Whether a stream sends numbers at a fixed rate, rather than a marker now and then."""
    return _get_nominal_rate(stream) > 0 and _is_numeric(stream)


def _choose_eeg_stream(streams: list[XdfStream], path: Path, options: ReadOptions) -> XdfStream:
    """Return the stream that the option `eeg_stream` names, or else the only one of the type EEG."""
    matches = []
    for stream in streams:
        if options.eeg_stream:
            is_wanted = _get_name(stream).lower() == options.eeg_stream.lower()
        else:
            is_wanted = _get_field(stream["info"], "type").lower() == "eeg"
        if is_wanted and _has_samples(stream) and _is_numeric(stream):
            matches.append(stream)
    if len(matches) != 1:
        summaries = listing(_summarise_stream(stream) for stream in streams)
        raise InputError(
            f"{path} has {len(matches) or 'no'} EEG streams with samples. Its streams: {summaries}. "
            "Name one with eeg_stream."
        )
    return matches[0]


def _summarise_stream(stream: XdfStream) -> str:
    stream_type = _get_field(stream["info"], "type")
    return f"'{_get_name(stream)}' ({stream_type}, {len(stream['time_stamps'])} samples)"


def _choose_rate(
    stream: XdfStream, clock: Clock, path: Path, options: ReadOptions
) -> tuple[float, list[str]]:
    """Return the sampling rate and any warnings. The user's comes first, then the header's, then the stamps'.

    With the option `use_timestamps`, a rate that the stamps contradict is refused.
    """
    stated_sfreq = options.sfreq or _get_nominal_rate(stream) or None
    if options.use_timestamps:
        return clock.settle_rate(stated_sfreq, path)
    return stated_sfreq or clock.rate, []


def _name_and_type_channels(stream: XdfStream, n_channels: int) -> tuple[list[str], list[str]]:
    """Return the channels' names and types. Those that the header does not name are ch1, ch2 and so on."""
    descriptions = _get_channel_descriptions(stream)
    names = []
    types = []
    for row in range(n_channels):
        description = descriptions[row] if row < len(descriptions) else None
        name = _get_field(description, "label") or f"ch{row + 1}"
        header_type = _get_field(description, "type").lower() or "eeg"
        names.append(name)
        types.append(_choose_channel_type(name, header_type))
    return names, types


def _choose_channel_type(name: str, header_type: str) -> str:
    """Go by the header's type, unless that is EEG or the channel is named like a trigger."""
    type_by_name = guess_channel_type(name)
    if header_type == "eeg" or type_by_name == "stim":
        return type_by_name
    if guess_channel_type(header_type) == "stim":  # such as "markers" or "trigger"
        return "stim"
    if header_type in ("eog", "ecg", "emg"):
        return header_type
    return "misc"


def _find_volts_per_number(
    stream: XdfStream, signal: np.ndarray, types: list[str], sfreq: float, options: ReadOptions
) -> np.ndarray:
    """Return the factors, of shape (channels,), that bring the signal to volts. For triggers they are 1.

    The unit is that of the option `unit`, or else the one in the header, or else microvolts.
    """
    descriptions = _get_channel_descriptions(stream)
    units = [_get_field(description, "unit") for description in descriptions]
    header_scales = [parse_stream_unit(units[row] if row < len(units) else "") for row in range(len(signal))]
    # mne-lsl writes a unit as a power of ten, so "0" means volts. But it also writes "0" when it was not
    # told the unit. If the numbers are far too large for volts, treat the unit as unknown.
    eeg_rows = [row for row, channel_type in enumerate(types) if channel_type == "eeg"]
    if "0" in units and estimate_amplitude(signal[eeg_rows], sfreq) > _MAX_AMPLITUDE_IN_VOLTS:
        header_scales = [None if scale == 1 else scale for scale in header_scales]
    factors = [
        1 if channel_type == "stim" else options.scale(header_scale)
        for channel_type, header_scale in zip(types, header_scales, strict=True)
    ]
    return np.array(factors)


def _choose_marker_streams(
    streams: list[XdfStream], eeg_stream: XdfStream, path: Path, options: ReadOptions
) -> tuple[list[XdfStream], list[str]]:
    """Return the streams to take events from, and any warnings.

    Unless the option `marker_stream` names one, these are all streams that are irregular, hold text, or have
    a type such as "trigger". The output of a bcibench decoder that ran during the recording is left out.
    """
    candidates = [stream for stream in streams if stream is not eeg_stream and _has_samples(stream)]
    if options.marker_stream:
        matches = [
            stream for stream in candidates if _get_name(stream).lower() == options.marker_stream.lower()
        ]
        if not matches:
            suggestion = suggest(options.marker_stream, [_get_name(stream) for stream in candidates])
            raise InputError(f"marker_stream: {path} has no such stream. {suggestion}")
        return matches, []

    marker_streams = []
    decoder_names = []
    for stream in candidates:
        if _is_sampled_signal(stream) and guess_channel_type(_get_field(stream["info"], "type")) != "stim":
            continue  # another sensor, such as an accelerometer
        if _get_name(stream).endswith(_DECODER_STREAM_ENDINGS):
            decoder_names.append(_get_name(stream))
        else:
            marker_streams.append(stream)
    if not decoder_names:
        return marker_streams, []
    warning = (
        f"{listing(decoder_names)} is a decoder's output, and gives no events. marker_stream can name it."
    )
    return marker_streams, [warning]


def _read_events(stream: XdfStream, clock: Clock) -> list[Event]:
    """Turn a marker stream's first channel into events, each at the nearest sample of the EEG's `clock`.

    An event at a time without EEG gets a negative sample.
    """
    stamps = stream["time_stamps"]
    rows = stream["time_series"]
    if not _is_sampled_signal(stream):  # every sample is one marker
        return [
            Event(clock.sample_at(stamp), format_event_name(row[0]))
            for stamp, row in zip(stamps, rows, strict=True)
        ]
    # This is a trigger channel, with a code at every sample. Between events it has a resting value, often 0.
    codes = convert_to_codes(np.asarray(rows, float)[:, 0])
    if codes is None:  # its values do not look like whole-number codes
        return []
    triggers, _aliases = find_trigger_events(codes)
    return [Event(clock.sample_at(stamps[trigger.sample]), trigger.name) for trigger in triggers]


def _describe_clashes(events_by_stream: dict[str, list[Event]]) -> dict[str, str]:
    """For each event name that several streams use, write the error to show if a class is given it.

    The keys are the names as `make_event_key` spells them, which ignores case and spaces.
    """
    streams_by_event: dict[str, list[str]] = {}
    for stream_name, events in events_by_stream.items():
        for key in {make_event_key(event.name) for event in events}:
            streams_by_event.setdefault(key, []).append(f"'{stream_name}'")
    return {
        key: f"the streams {' and '.join(names)} both have the event {key}. Choose one with marker_stream."
        for key, names in streams_by_event.items()
        if len(names) > 1
    }
