"""The interface of a live signal's source, and the source that replays a recording.

A source delivers its signal in chunks, which are pieces of any length. The loop in `session.py` takes them
in the same way from a replay, an amplifier or the simulated person.

Samples are numbered from 0 at the start. A break is a place where the signal does not follow on from the
sample before, as when samples were lost. A stall is a time during which no samples arrive.
"""

import time
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from bcibench.data.recording import Event, Recording
from bcibench.layout import Layout

_CHUNK_SIZE_AT_FULL_SPEED = 32  # samples


@dataclass(frozen=True)
class Chunk:
    """Consecutive samples of a live signal."""

    samples: np.ndarray
    """(channels, samples) in volts. An array with no samples means that the source has stalled."""
    start: int
    """The number of the first sample. An amplifier counts lost samples too, so that the numbers keep time."""
    after_break: bool = False
    """Whether there is a break between the previous chunk and this one."""


class SignalSource(ABC):
    """Something that delivers a signal chunk by chunk. Subclasses set the attributes and define `chunks`."""

    layout: Layout
    """The signal's channels and sampling rate."""
    origin: str
    """What to call the source in messages, such as "The stream 'EEG'"."""
    paced: bool
    """Whether samples arrive on their own schedule, not when asked for, so that decoding can fall behind."""
    events: list[Event]
    """The markers that are known so far, each with the number of its sample."""
    is_synthetic = False
    """Whether the signal is simulated, and not recorded from a person."""

    @abstractmethod
    def chunks(self) -> Iterator[Chunk]:
        """Yield the signal in order, waiting for it where needed.

        Yields
        ------
        Chunk
            The next samples of all channels in `layout`. While the source has stalled, it yields chunks
            without samples, so that the caller can react.
        """

    def note_cue(self, event: Event) -> None:
        """Add a marker for a cue that bcibench itself has shown."""
        self.events.append(event)

    def close(self) -> None:  # noqa: B027
        """Release the connection, if the source has one."""


class Replay(SignalSource):
    """Plays a recording as if it were arriving live.

    `speed` is a multiple of real time; with None, chunks come as fast as the caller takes them. `chunk` is
    the number of samples in a chunk: by default 32 without a `speed`, and 1 with one. A chunk that ends at
    a break or at the recording's end may be shorter. With a `speed` it may also be longer: a caller that
    has fallen behind gets all the samples that are due by the clock, as it would from an amplifier.
    """

    def __init__(self, recording: Recording, speed: float | None = None, chunk: int | None = None) -> None:
        self.recording = recording
        self.speed = speed
        self.size = chunk
        self.layout = recording.layout
        self.origin = recording.origin
        self.events = list(recording.events)
        self.paced = speed is not None

    def chunks(self) -> Iterator[Chunk]:
        """Yield the recording from start to end. No chunk reaches across one of its breaks."""
        recording = self.recording
        began_at = time.monotonic()
        inner_breaks = [sample for sample in recording.breaks if 0 < sample < recording.n_samples]
        stretch_edges = sorted({0, recording.n_samples, *inner_breaks})
        for stretch_start, stretch_stop in pairwise(stretch_edges):
            start = stretch_start
            while start < stretch_stop:
                stop = min(stretch_stop, start + self._chunk_size())
                if self.speed:
                    samples_per_second = self.speed * recording.sfreq
                    time.sleep(max(0, began_at + stop / samples_per_second - time.monotonic()))
                    n_due = int((time.monotonic() - began_at) * samples_per_second)
                    stop = min(stretch_stop, max(stop, n_due))
                after_break = start == stretch_start and start > 0
                yield Chunk(recording.signal[:, start:stop], start, after_break)
                start = stop

    def _chunk_size(self) -> int:
        """The number of samples to wait for before a chunk is delivered."""
        if self.size:
            return self.size
        return 1 if self.speed else _CHUNK_SIZE_AT_FULL_SPEED
