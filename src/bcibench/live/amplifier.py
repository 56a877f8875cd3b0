"""The base class for reading live EEG from a device, through Lab Streaming Layer (LSL) or BrainFlow.

Its subclasses are in lsl.py and brainflow_board.py, and it does what both need. At the start it listens for
a moment, to check the signal's unit and sampling rate. After that it delivers the signal as `Chunk`s, which
are consecutive samples with the number of the first. It finds lost samples from the time stamps, reports
when no samples arrive (a stall), and waits for a lost connection to come back.
"""

import logging
import time
from abc import abstractmethod
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from bcibench.data.quality import describe_amplitude_problem, estimate_eeg_amplitude
from bcibench.data.readers.channel_naming import name_channels
from bcibench.data.readers.clock import fit_clock
from bcibench.data.readers.options import ReadOptions
from bcibench.data.recording import Recording
from bcibench.errors import InputError
from bcibench.live.gaps import GapFinder
from bcibench.live.source import Chunk, SignalSource

_CHECKED_SECONDS = 1.5  # how much signal is checked at the start
_RATE_TOLERANCE = 0.05  # relative; wide, since so short a signal gives only a rough rate
_STALL_SECONDS = 0.75  # a longer time without samples is a stall
_POLL_SECONDS = 0.001  # the wait between two looks for new samples, while decoding
_SLOW_POLL_SECONDS = 0.02  # the same during the first check and during a stall, when nothing is urgent
log = logging.getLogger(__name__)


class Amplifier(SignalSource):
    """A source of live signal whose samples come from a device, each with a time stamp.

    A subclass implements the three abstract methods. Its constructor sets `origin` (the device's name in
    messages), `events` (a list for its markers) and `options`, connects to the device, and then calls
    `begin_listening`.
    """

    paced = True  # the samples arrive in real time
    options: ReadOptions
    """The user's corrections to what the device states, such as its unit and channel names."""

    @abstractmethod
    def pull_samples(self) -> tuple[np.ndarray, np.ndarray]:
        """Fetch what has arrived since the last call, which may be nothing, without waiting for more.

        Returns the signal (channels, samples) in volts, and its time stamps (samples,) in seconds. Raises
        RuntimeError if the connection is lost.
        """

    @abstractmethod
    def reconnect(self, last_arrival: float) -> Iterator[Chunk]:
        """Try to connect until that works, and yield `silent_chunk(last_arrival)` before each try."""

    @abstractmethod
    def clock_time(self) -> float:
        """The present time in seconds, on the clock that the time stamps use."""

    def pull_markers(self) -> None:
        """Add the markers that have arrived to `events`. By default a device has none."""

    def sample_number_ago(self, seconds: float) -> int:
        """The number of the sample that was recorded so many seconds ago."""
        return self.gaps.sample_at(self.clock_time() - seconds)

    def begin_listening(
        self, names: tuple[str, ...], types: tuple[str, ...], sfreq: float, timeout: float, gap: float | None
    ) -> None:
        """Collect the first moment of signal, refuse an implausible amplitude or rate, and set `layout`.

        `names`, `types` and `sfreq` describe the device's channels, and `layout` is that description once
        the user's `options` have corrected it. The options can also turn either check off. `timeout` is
        how many seconds longer than expected the first signal may take. `gap` is by how many seconds the
        time stamps must fall behind for samples to count as lost; with None it is set from the jitter of
        these first stamps.
        """
        options = self.options
        samples, stamps = self._collect_first_samples(sfreq, timeout)
        self.sample = name_channels(Recording(samples, names, types, sfreq, origin=self.origin), options)
        """The first moment of signal (many samples), as a Recording to check a decoder against."""
        self.layout = self.sample.layout

        if options.checks_amplitude:
            problem = describe_amplitude_problem(estimate_eeg_amplitude(self.sample))
            if problem:
                raise InputError(f"{self.origin}: {problem}, or set check_amplitude=false.")

        # `fit_clock` fits a line to the stamps, or gives None if they are unusable. The line's `rate` is the
        # measured sampling rate, its `uncertainty` is relative, and its `times` are the stamps less jitter.
        clock = fit_clock(stamps) if options.use_timestamps else None
        if clock and abs(clock.rate / sfreq - 1) > _RATE_TOLERANCE + 3 * clock.uncertainty:
            clock.settle_rate(sfreq, self.origin)  # raises the error that names both rates

        if not gap:
            # The tolerance is 1.5 times the range of the jitter. With perfect stamps it is 3/4 of a sample's
            # period, so that even one lost sample is found. Without usable ones it is infinite, and no gap
            # is ever found.
            jitter = np.ptp(stamps - clock.times) if clock else np.inf
            gap = max(0.75 / sfreq, 1.5 * jitter)
        self.gaps = GapFinder(sfreq, tolerance=gap)
        """Numbers the samples, and marks where some were lost. Its `count` is the next sample's number."""
        self.waiting = self.gaps.push(samples, stamps)
        """The first moment of signal as chunks, which `chunks` delivers before any others."""

    def _collect_first_samples(self, sfreq: float, timeout: float) -> tuple[np.ndarray, np.ndarray]:
        """Wait for enough signal to check. Returns it as `pull_samples` does."""
        sample_blocks = []
        stamp_blocks = []
        n_samples = 0
        deadline = time.monotonic() + timeout + _CHECKED_SECONDS
        with suppress(RuntimeError):  # a lost connection ends in the error below
            while time.monotonic() < deadline:
                samples, stamps = self.pull_samples()
                sample_blocks.append(samples)
                stamp_blocks.append(stamps)
                n_samples += len(stamps)
                if n_samples >= _CHECKED_SECONDS * sfreq:
                    return np.hstack(sample_blocks), np.concatenate(stamp_blocks)
                time.sleep(_SLOW_POLL_SECONDS)
        raise InputError(f"{self.origin} was found, but sends too few samples. Start the acquisition.")

    def chunks(self) -> Iterator[Chunk]:
        """Yield the signal without end, and empty chunks while the device is stalled or disconnected."""
        yield from self.waiting
        last_arrival = time.monotonic()
        while True:
            try:
                samples, stamps = self.pull_samples()
            except RuntimeError:
                log.warning("%s was lost; waiting for it to come back.", self.origin)
                yield from self.reconnect(last_arrival)
                self.gaps.cut(lost_seconds=time.monotonic() - last_arrival)
                last_arrival = time.monotonic()
                continue
            if len(stamps):
                last_arrival = time.monotonic()
                yield from self.gaps.push(samples, stamps)
                self.pull_markers()
            elif time.monotonic() - last_arrival > _STALL_SECONDS:
                yield self.silent_chunk(last_arrival)
                time.sleep(_SLOW_POLL_SECONDS)
            else:
                time.sleep(_POLL_SECONDS)

    def silent_chunk(self, last_arrival: float) -> Chunk:
        """Make the empty chunk that reports a stall. `last_arrival` is the last sample's `time.monotonic()`.

        Its `start` goes on counting by the clock, so that a session with a set duration still ends.
        """
        n_missed = round((time.monotonic() - last_arrival) * self.layout.sfreq)
        return Chunk(np.empty((self.layout.n_channels, 0)), self.gaps.count + n_missed)
