"""What live decoding listens to, and the source that replays a recording."""

import time
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from bcibench.data.recording import Event, Recording
from bcibench.layout import Layout

_FAST_CHUNK = 32


@dataclass(frozen=True)
class Chunk:
    samples: np.ndarray
    """(channels, samples) in volts. None at all means that the source has stalled."""
    start: int
    """The number of its first sample. Lost samples count too, so that it keeps time."""
    after_break: bool = False


class SignalSource(ABC):
    layout: Layout
    origin: str
    paced: bool
    """Whether samples arrive by the clock, so that decoding can fall behind."""
    events: list[Event]
    """The markers heard so far, by sample number."""
    is_synthetic = False

    @abstractmethod
    def chunks(self) -> Iterator[Chunk]: ...

    def note_cue(self, event: Event) -> None:
        """Take note of a cue that this program has shown."""
        self.events.append(event)

    def close(self) -> None:  # noqa: B027
        """Let go of any connection."""


class Replay(SignalSource):
    """A recording at `speed` times real time, or as fast as it is taken."""

    def __init__(self, recording: Recording, speed: float | None = None, chunk: int | None = None) -> None:
        self.recording, self.speed, self.size = recording, speed, chunk
        self.layout, self.origin, self.events = (
            recording.layout,
            recording.origin,
            list(recording.events),
        )
        self.paced = speed is not None

    def chunks(self) -> Iterator[Chunk]:
        recording, began = self.recording, time.monotonic()
        edges = sorted(
            {0, recording.n_samples, *(b for b in recording.breaks if 0 < b < recording.n_samples)}
        )
        for first, last in pairwise(edges):
            start = first
            while start < last:
                stop = min(last, start + (self.size or (1 if self.speed else _FAST_CHUNK)))
                if self.speed:
                    rate = self.speed * recording.sfreq
                    time.sleep(max(0, began + stop / rate - time.monotonic()))
                    stop = min(last, max(stop, int((time.monotonic() - began) * rate)))
                yield Chunk(recording.signal[:, start:stop], start, after_break=start == first > 0)
                start = stop
