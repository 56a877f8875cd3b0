"""Receiving EEG and markers, and publishing decisions, over Lab Streaming Layer (LSL) with mne-lsl.

In LSL, a program offers a named stream through an outlet, and others read it through an inlet. Each sample
has a time stamp on the clock of the machine that sent it. An inlet's `time_correction` is what must be
added to such a stamp to bring it onto this machine's clock.

`LslStream` connects, and fetches samples and markers. Its base class `Amplifier` checks the samples, finds
lost ones, and delivers them in pieces called chunks. An empty chunk says that no samples are arriving.
"""

import logging
import time
import uuid
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from mne_lsl import lsl

from bcibench.data.channels import guess_channel_type
from bcibench.data.events import format_event_name
from bcibench.data.readers.options import ReadOptions
from bcibench.data.recording import Event
from bcibench.data.units import parse_stream_unit
from bcibench.errors import InputError
from bcibench.live.amplifier import Amplifier
from bcibench.live.session import Sink
from bcibench.live.source import Chunk

NO_DECISION = "no decision"
"""The marker that is published when a decision ends and no other takes its place."""
_MAX_SAMPLES_PER_PULL = 4096
_MAX_MARKERS_PER_PULL = 64  # so that a flood of markers cannot hold up decoding
_SILENCE_BEFORE_LOOKUP_SECONDS = 2  # after so long without samples, look for another stream of that name
_MARKER_RETRY_SECONDS = 5  # the time between two looks for a lost marker stream
log = logging.getLogger(__name__)


class _StreamDescription(NamedTuple):
    """What a stream says about its channels. It must say the same when it comes back after a loss."""

    names: tuple[str, ...]
    types: tuple[str, ...]
    scales: tuple[float, ...]
    """For each channel, the factor that converts its numbers to volts."""
    sfreq: float
    """0 for a stream without a regular sampling rate."""


def open_inlet(name: str, timeout: float) -> Any:
    """Open an inlet to a stream of this name: the newest, if several answer at once.

    Returns None if none answers in `timeout` seconds, or if it then cannot be opened. LSL's automatic
    reconnection (`recover`) is turned off, since it would hide that samples were lost.
    """
    streams = [info for info in lsl.resolve_streams(timeout=timeout, name=name) if info.name == name]
    if not streams:
        return None
    newest = max(streams, key=lambda info: info.created_at)
    inlet = lsl.StreamInlet(newest, max_buffered=60, recover=False)  # buffers up to 60 s of a signal
    try:
        inlet.open_stream(timeout=2)
        inlet.time_correction(timeout=3)  # only the first call is slow, so it is made before decoding
    except (RuntimeError, TimeoutError):
        return None
    return inlet


def _open_required_inlet(name: str, option: str, timeout: float) -> Any:
    """Open an inlet, or raise an error about the user's `option` that named the stream."""
    if "'" in name:  # it would end the quoted name in LSL's query
        raise InputError(f"{option}: LSL cannot look up a name with an apostrophe. Rename the stream.")
    inlet = open_inlet(name, timeout)
    if inlet is None:
        raise InputError(
            f"{option}: no LSL stream named '{name}' answered within {timeout:g} s. Start its program, "
            "and check the name and the firewall."
        )
    return inlet


def _read_channel_field(stream_info: Any, field: str) -> list[str]:
    """Read a field such as "label" or "unit" of each channel from a stream's XML; "" where it is missing."""
    values = []
    channel = stream_info.desc.child("channels").child("channel")
    while not channel.empty():
        try:
            values.append(channel.child_value(field))
        except UnicodeDecodeError as error:  # such as "µV" from a Windows program
            values.append(error.object.decode("cp1252", "replace"))
        channel = channel.next_sibling()
    # The XML may describe fewer or more channels than the stream has.
    padded = values + [""] * stream_info.n_channels
    return padded[: stream_info.n_channels]


def _choose_channel_type(name: str, stated_type: str) -> str:
    """Choose a channel's type, such as "eeg" or "eog", from the type that the stream states and its name."""
    stated_type = stated_type.lower()
    if stated_type in ("", "eeg"):
        return guess_channel_type(name)  # many programs call every channel EEG
    if stated_type in ("eog", "ecg", "emg"):
        return stated_type
    return "misc"


class LslStream(Amplifier):
    """The EEG of the LSL stream `name`, with the events of a second stream `markers` if that is named.

    Making one connects and listens for a moment, so that a wrong rate or unit is reported before decoding
    starts. `options` can correct the stream's unit, rate and channel names. If neither they nor the stream
    give a unit, it is taken to be microvolts. `timeout` is how many seconds to look for each stream. `gap`
    is by how many seconds the time stamps must fall behind for samples to count as lost; with None it is
    set from their jitter.
    """

    def __init__(
        self,
        name: str,
        options: ReadOptions,
        markers: str | None = None,
        timeout: float = 10,
        gap: float | None = None,
    ) -> None:
        self.name = name
        self.marker_name = markers
        self.options = options
        self.origin = f"The stream '{name}'"
        self.events = []
        self.markers = _open_required_inlet(markers, "markers", timeout) if markers else None
        """The inlet of the marker stream. None if there is no such stream, or while it is lost."""
        self.inlet = _open_required_inlet(name, "stream", timeout)
        self.described = self._read_description()
        self.scales = self.described.scales
        self._last_arrival_or_lookup = time.monotonic()
        if not self.described.sfreq or self.inlet.dtype == "string":
            raise InputError(f"{self.origin} is not a regularly sampled signal. Name the EEG stream.")
        self.begin_listening(self.described.names, self.described.types, self.described.sfreq, timeout, gap)
        self.looked_at = 0.0
        """When a lost marker stream was last looked for, by `time.monotonic()`."""

    def _read_description(self) -> _StreamDescription:
        """Read what the stream says about its channels, and note its unique id for `_is_replaced`.

        The options `unit` and `sfreq` override what it says.
        """
        stream_info = self.inlet.get_sinfo(timeout=2)
        self._stream_id = stream_info.uid
        labels = _read_channel_field(stream_info, "label")
        names = tuple(label or f"ch{row + 1}" for row, label in enumerate(labels))
        stated_types = _read_channel_field(stream_info, "type")
        types = tuple(
            _choose_channel_type(name, stated_type)
            for name, stated_type in zip(names, stated_types, strict=True)
        )
        units = _read_channel_field(stream_info, "unit")
        scales = tuple(self.options.scale(parse_stream_unit(unit)) for unit in units)
        return _StreamDescription(names, types, scales, self.options.sfreq or stream_info.sfreq)

    def pull_samples(self) -> tuple[np.ndarray, np.ndarray]:
        """Fetch the new signal (channels, samples) in volts, and its stamps. RuntimeError if it is lost."""
        samples, stamps = self.inlet.pull_chunk(timeout=0.0, max_samples=_MAX_SAMPLES_PER_PULL)
        if len(stamps):
            self._last_arrival_or_lookup = time.monotonic()
        else:
            silent_seconds = time.monotonic() - self._last_arrival_or_lookup
            if silent_seconds > _SILENCE_BEFORE_LOOKUP_SECONDS and self._is_replaced():
                raise RuntimeError("another stream has taken its place")
        volts = samples.T * np.array(self.scales)[:, None]
        return volts, stamps.copy()  # the inlet reuses its buffers

    def _is_replaced(self) -> bool:
        """Whether another stream answers to this one's name, while this one no longer does.

        LSL does not always report that an outlet has gone, as after a pulled cable. Without this check, we
        would go on waiting for it after its program was started again.
        """
        # The search ends as soon as `minimum` streams have answered, and both the old and a new one may.
        streams = lsl.resolve_streams(timeout=0.5, name=self.name, minimum=2)
        self._last_arrival_or_lookup = time.monotonic()
        return bool(streams) and all(info.uid != self._stream_id for info in streams)

    def reconnect(self, last_arrival: float) -> Iterator[Chunk]:
        """Yield empty chunks until a stream of this name is open. Its channels, units and rate must match."""
        self.inlet = None
        while self.inlet is None:
            yield self.silent_chunk(last_arrival)
            self.inlet = open_inlet(self.name, timeout=0.5)
            if self.inlet is None:
                continue
            try:
                description = self._read_description()
            except (RuntimeError, TimeoutError):  # it has gone again
                self.inlet = None
                continue
            if description != self.described:
                raise InputError(f"{self.origin} came back with other channels, units or rate. Start again.")

    def clock_time(self) -> float:
        return float(lsl.local_clock() - self.inlet.time_correction(timeout=1))

    def pull_markers(self) -> None:
        """Add the markers that have arrived to `events`, each at the EEG sample of its time.

        Losing the marker stream does not stop decoding. It is then looked for every few seconds.
        """
        is_lost = self.marker_name and self.markers is None
        if is_lost and time.monotonic() - self.looked_at > _MARKER_RETRY_SECONDS:
            self.markers = open_inlet(str(self.marker_name), timeout=0.05)
            self.looked_at = time.monotonic()
        if self.markers is None:
            return
        try:
            for _ in range(_MAX_MARKERS_PER_PULL):
                marker = self._pull_one_marker(self.markers)
                if marker is None:
                    break
                value, local_time = marker
                time_on_eeg_clock = local_time - self.inlet.time_correction(timeout=1)
                self.events.append(Event(self.gaps.sample_at(time_on_eeg_clock), format_event_name(value)))
        except (RuntimeError, TimeoutError):
            log.warning("The marker stream '%s' was lost; decoding goes on.", self.marker_name)
            self.markers = None

    def _pull_one_marker(self, marker_inlet: Any) -> tuple[Any, float] | None:
        """Fetch the next marker's value and its time on this machine's clock, or None if there is none.

        Markers are fetched one at a time, so that one whose text cannot be decoded spoils no other.
        """
        try:
            values, stamp = marker_inlet.pull_sample(timeout=0.0)
        except UnicodeDecodeError as error:  # mne-lsl then drops the time stamp
            text = error.object.decode("cp1252", "replace")
            is_first_of_its_name = all(event.name != format_event_name(text) for event in self.events)
            if is_first_of_its_name:
                log.warning("A marker is not UTF-8. It is read as %r, and timed by its arrival.", text)
            return text, lsl.local_clock()
        if stamp is None:
            return None
        return values[0], stamp + marker_inlet.time_correction(timeout=1)

    def close(self) -> None:
        # mne-lsl closes an inlet when nothing refers to it any more.
        self.inlet = None
        self.markers = None


class LslPublisher(Sink):
    """Offers a live session's output to other programs, as two LSL streams.

    NAME-probabilities has a channel for each class, and a sample for each prediction. NAME-decisions sends
    a marker whenever the decision changes: the name of the class, or "no decision". A decision is a class
    whose probability has stayed high for a while (see decisions.py).

    The loop in session.py calls `decoded` for each prediction, and `interrupted` if the signal stops or
    loses samples.
    """

    def __init__(self, name: str, classes: Sequence[str]) -> None:
        unique_id = uuid.uuid4().hex  # with a letter in front, it is each stream's `source_id` in LSL
        irregular_rate = 0.0
        probabilities_info = lsl.StreamInfo(
            f"{name}-probabilities", "Probabilities", len(classes), irregular_rate, "float32", f"p{unique_id}"
        )
        probabilities_info.set_channel_names(list(classes))
        self.probabilities: Any = lsl.StreamOutlet(probabilities_info)
        decisions_info = lsl.StreamInfo(
            f"{name}-decisions", "Markers", 1, irregular_rate, "string", f"d{unique_id}"
        )
        self.decisions: Any = lsl.StreamOutlet(decisions_info)
        self.standing = NO_DECISION
        """The decision that was published last."""

    def decoded(self, time: float, probabilities: np.ndarray, decision: str | None) -> None:
        self.probabilities.push_sample(probabilities.astype(np.float32))
        self._publish_if_changed(decision or NO_DECISION)

    def _publish_if_changed(self, decision: str) -> None:
        if decision != self.standing:
            self.decisions.push_sample([decision])
            self.standing = decision

    def interrupted(self) -> None:
        self._publish_if_changed(NO_DECISION)

    def close(self) -> None:
        """Withdraw the last decision, and drop the outlets, which closes them."""
        self.interrupted()
        self.probabilities = None
        self.decisions = None
