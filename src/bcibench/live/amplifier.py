"""What an LSL stream and a BrainFlow board share: the first checks, lost samples, stalls and reconnecting."""

import logging
import time
from abc import abstractmethod
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from bcibench.data.quality import amplitude_problem, eeg_amplitude
from bcibench.data.readers.by_suffix import name_channels
from bcibench.data.readers.clock import fit_clock
from bcibench.data.readers.options import ReadOptions
from bcibench.data.recording import Recording
from bcibench.errors import InputError
from bcibench.live.gaps import GapFinder
from bcibench.live.source import Chunk, SignalSource

_LISTEN_SECONDS = 1.5
_STALL_SECONDS = 0.75
_POLL_SECONDS = 0.001
log = logging.getLogger(__name__)


class Amplifier(SignalSource):
    paced = True
    options: ReadOptions

    @abstractmethod
    def _pull(self) -> tuple[np.ndarray, np.ndarray]:
        """What has arrived: (channels, samples) in volts, and their stamps. RuntimeError if it is lost."""

    @abstractmethod
    def _reconnect(self, heard_at: float) -> Iterator[Chunk]:
        """Yield silence until it is back."""

    @abstractmethod
    def _now(self) -> float:
        """The time on the stamps' clock."""

    def _pull_markers(self) -> None:
        """Add to `events`."""

    def sample_number_ago(self, seconds: float) -> int:
        """The number of the sample that was measured so long ago."""
        return self.gaps.sample_at(self._now() - seconds)

    def begin_listening(
        self, names: tuple[str, ...], types: tuple[str, ...], sfreq: float, timeout: float, gap: float | None
    ) -> None:
        options = self.options
        samples, stamps = self._listen(sfreq, timeout)
        self.sample = name_channels(Recording(samples, names, types, sfreq, origin=self.origin), options)
        """What was heard before starting."""
        self.layout = self.sample.layout
        if options.checks_amplitude and (problem := amplitude_problem(eeg_amplitude(self.sample))):
            raise InputError(f"{self.origin}: {problem}, or set check_amplitude=false.")
        clock = fit_clock(stamps) if options.use_timestamps else None
        if clock and abs(clock.rate / sfreq - 1) > 0.05 + 3 * clock.uncertainty:
            clock.settle_rate(sfreq, self.origin)
        jitter = np.ptp(stamps - clock.times) if clock else np.inf
        self.gaps = GapFinder(sfreq, gap or max(0.75 / sfreq, 1.5 * jitter))
        self.waiting = self.gaps.push(samples, stamps)

    def _listen(self, sfreq: float, timeout: float) -> tuple[np.ndarray, np.ndarray]:
        parts: list[tuple[np.ndarray, np.ndarray]] = []
        deadline = time.monotonic() + timeout + _LISTEN_SECONDS
        with suppress(RuntimeError):
            while time.monotonic() < deadline:
                parts.append(self._pull())
                if sum(len(stamps) for _, stamps in parts) >= _LISTEN_SECONDS * sfreq:
                    return np.hstack([part[0] for part in parts]), np.concatenate([part[1] for part in parts])
                time.sleep(0.02)
        raise InputError(f"{self.origin} is there but sends too few samples. Start the acquisition.")

    def chunks(self) -> Iterator[Chunk]:
        yield from self.waiting
        heard_at = time.monotonic()
        while True:
            try:
                samples, stamps = self._pull()
            except RuntimeError:
                log.warning("%s was lost; waiting for it to come back.", self.origin)
                yield from self._reconnect(heard_at)
                self.gaps.cut(time.monotonic() - heard_at)
                heard_at = time.monotonic()
                continue
            if len(stamps):
                heard_at = time.monotonic()
                yield from self.gaps.push(samples, stamps)
                self._pull_markers()
            elif time.monotonic() - heard_at > _STALL_SECONDS:
                yield self.silent_chunk(heard_at)
                time.sleep(0.02)
            else:
                time.sleep(_POLL_SECONDS)

    def silent_chunk(self, heard_at: float) -> Chunk:
        passed = round((time.monotonic() - heard_at) * self.layout.sfreq)
        return Chunk(np.empty((self.layout.n_channels, 0)), self.gaps.count + passed)
