"""Lab Streaming Layer through mne-lsl: listening to an amplifier, and publishing decisions."""

import logging
import time
import uuid
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from mne_lsl import lsl

from bcibench.data.channels import guess_type
from bcibench.data.events import event_name
from bcibench.data.quality import volts_per_stated_unit
from bcibench.data.readers.options import ReadOptions
from bcibench.data.recording import Event
from bcibench.errors import InputError
from bcibench.live.amplifier import Amplifier
from bcibench.live.session import Sink
from bcibench.live.source import Chunk

NO_DECISION = "no decision"
_PULL = 4096
_MARKERS_AT_ONCE = 64
_LOOK_SECONDS = 2
log = logging.getLogger(__name__)


def open_inlet(name: str, timeout: float) -> Any:
    """An open inlet, or None. It does not recover by itself, since that would hide the loss."""
    found = [info for info in lsl.resolve_streams(timeout=timeout, name=name) if info.name == name]
    if not found:
        return None
    inlet = lsl.StreamInlet(max(found, key=lambda info: info.created_at), max_buffered=60, recover=False)
    try:
        inlet.open_stream(timeout=2)
        inlet.time_correction(timeout=3)
    except (RuntimeError, TimeoutError):
        return None
    return inlet


def _require(name: str, key: str, timeout: float) -> Any:
    if "'" in name:  # it would end the text in LSL's query
        raise InputError(f"{key}: LSL cannot look up a name with an apostrophe. Rename the stream.")
    inlet = open_inlet(name, timeout)
    if inlet is None:
        raise InputError(
            f"{key}: no LSL stream named '{name}' answered within {timeout:g} s. Start its program, "
            "and check the name and the firewall."
        )
    return inlet


def _described(info: Any, field: str) -> list[str]:
    """One field of each channel's description; empty where it is not stated."""
    values, channel = [], info.desc.child("channels").child("channel")
    while not channel.empty():
        try:
            values.append(channel.child_value(field))
        except UnicodeDecodeError as error:  # such as µV from a Windows program
            values.append(error.object.decode("cp1252", "replace"))
        channel = channel.next_sibling()
    return (values + [""] * info.n_channels)[: info.n_channels]


class LslStream(Amplifier):
    """Listens for a moment first, so that a wrong rate or unit is named before starting."""

    def __init__(
        self,
        name: str,
        options: ReadOptions,
        markers: str | None = None,
        timeout: float = 10,
        gap: float | None = None,
    ) -> None:
        self.name, self.marker_name, self.options = name, markers, options
        self.origin, self.events = f"The stream '{name}'", []
        self.markers = _require(markers, "markers", timeout) if markers else None
        self.inlet = _require(name, "stream", timeout)
        self.described, self._known_at = self._describe(), time.monotonic()
        names, types, self.scales, sfreq = self.described
        if not sfreq or self.inlet.dtype == "string":
            raise InputError(f"{self.origin} is not a regularly sampled signal. Name the EEG stream.")
        self.begin_listening(names, types, sfreq, timeout, gap)
        self.looked_at = 0.0

    def _describe(self) -> tuple[tuple[str, ...], tuple[str, ...], tuple[float, ...], float]:
        info = self.inlet.get_sinfo(timeout=2)
        self._uid = info.uid
        names = tuple(name or f"ch{row + 1}" for row, name in enumerate(_described(info, "label")))
        stated = [kind.lower() or "eeg" for kind in _described(info, "type")]
        types = tuple(
            guess_type(name) if kind == "eeg" else kind if kind in ("eog", "ecg", "emg") else "misc"
            for name, kind in zip(names, stated, strict=True)
        )
        scales = tuple(self.options.scale(volts_per_stated_unit(unit)) for unit in _described(info, "unit"))
        return names, types, scales, self.options.sfreq or info.sfreq

    def _pull(self) -> tuple[np.ndarray, np.ndarray]:
        samples, stamps = self.inlet.pull_chunk(0.0, _PULL)
        if len(stamps):
            self._known_at = time.monotonic()
        elif time.monotonic() - self._known_at > _LOOK_SECONDS and self._is_replaced():
            raise RuntimeError("another stream has taken its place")
        return samples.T * np.array(self.scales)[:, None], stamps.copy()  # the inlet reuses its buffers

    def _is_replaced(self) -> bool:
        """Whether only others answer to its name. LSL does not always report that an outlet has gone."""
        found = lsl.resolve_streams(timeout=0.5, name=self.name, minimum=2)
        self._known_at = time.monotonic()
        return bool(found) and all(info.uid != self._uid for info in found)

    def _reconnect(self, heard_at: float) -> Iterator[Chunk]:
        self.inlet = None
        while self.inlet is None:
            yield self.silent_chunk(heard_at)
            self.inlet = open_inlet(self.name, 0.5)
            try:
                changed = self.inlet is not None and self._describe() != self.described
            except (RuntimeError, TimeoutError):
                self.inlet, changed = None, False
            if changed:
                raise InputError(f"{self.origin} came back with other channels, units or rate. Start again.")

    def _now(self) -> float:
        return float(lsl.local_clock() - self.inlet.time_correction(timeout=1))

    def _pull_markers(self) -> None:
        if self.marker_name and self.markers is None and time.monotonic() - self.looked_at > 5:
            self.markers, self.looked_at = open_inlet(self.marker_name, 0.05), time.monotonic()
        if self.markers is None:
            return
        try:
            for _ in range(_MARKERS_AT_ONCE):
                if (marker := self._next_marker(self.markers)) is None:
                    break
                stamp = marker[1] - self.inlet.time_correction(timeout=1)
                self.events.append(Event(self.gaps.sample_at(stamp), event_name(marker[0])))
        except (RuntimeError, TimeoutError):
            log.warning("The marker stream '%s' was lost; decoding goes on.", self.marker_name)
            self.markers = None

    def _next_marker(self, inlet: Any) -> tuple[Any, float] | None:
        """A marker and its time on this machine's clock. One at a time, so that a bad one spoils no other."""
        try:
            values, stamp = inlet.pull_sample(0.0)
        except UnicodeDecodeError as error:  # mne-lsl then drops the time stamp
            text = error.object.decode("cp1252", "replace")
            if all(event.name != event_name(text) for event in self.events):
                log.warning("A marker is not UTF-8. It is read as %r, and timed by its arrival.", text)
            return text, lsl.local_clock()
        return None if stamp is None else (values[0], stamp + inlet.time_correction(timeout=1))

    def close(self) -> None:
        self.inlet = self.markers = None


class Publisher(Sink):
    """NAME-probabilities has a channel per class; NAME-decisions a marker at each change."""

    def __init__(self, name: str, classes: Sequence[str]) -> None:
        unique = uuid.uuid4().hex
        info = lsl.StreamInfo(
            f"{name}-probabilities", "Probabilities", len(classes), 0.0, "float32", f"p{unique}"
        )
        info.set_channel_names(list(classes))
        self.probabilities: Any = lsl.StreamOutlet(info)
        self.decisions: Any = lsl.StreamOutlet(
            lsl.StreamInfo(f"{name}-decisions", "Markers", 1, 0.0, "string", f"d{unique}")
        )
        self.standing = NO_DECISION

    def decoded(self, time: float, probabilities: np.ndarray, decision: str | None) -> None:
        self.probabilities.push_sample(probabilities.astype(np.float32))
        self._announce(decision or NO_DECISION)

    def _announce(self, decision: str) -> None:
        if decision != self.standing:
            self.decisions.push_sample([decision])
            self.standing = decision

    def interrupted(self) -> None:
        self._announce(NO_DECISION)

    def close(self) -> None:
        self.interrupted()
        self.probabilities = self.decisions = None
