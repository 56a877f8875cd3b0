"""Polyphase resampling."""

from fractions import Fraction

import numpy as np
from pydantic import PositiveFloat

from bcibench.layout import Layout
from bcibench.preprocessing.filters import Filter
from bcibench.preprocessing.steps import ChunkProcessor


class Resample(Filter):
    """Change the rate. Run causally, it delays the signal by 10 samples of the lower rate."""

    sfreq: PositiveFloat = 128
    """The new rate in Hz."""

    def output(self, layout: Layout) -> Layout:
        return layout.changed(sfreq=self.sfreq)

    def ratio(self, sfreq: float) -> Fraction:
        """Output samples per input sample, as really applied."""
        return Fraction(self.sfreq / sfreq).limit_denominator(10_000)

    def start(self, layout: Layout) -> ChunkProcessor:
        from scipy import signal

        up, down = self.ratio(layout.sfreq).as_integer_ratio()
        if up == down:
            return lambda chunk: chunk
        if not self.causal:
            return lambda whole: signal.resample_poly(whole, up, down, axis=1, padtype="line")
        return _CausalResampler(up, down)


class _CausalResampler:
    """Output n is the low-passed input at time n * down / up, from samples up to that time."""

    def __init__(self, up: int, down: int) -> None:
        from scipy import signal

        rate = max(up, down)
        taps = signal.firwin(20 * rate + 1, 1 / rate, window=("kaiser", 5.0))
        phases = np.pad(taps, (0, -len(taps) % up)).reshape(-1, up)
        # Each phase passes a constant exactly, or an electrode's offset would become a tone.
        self.phases = phases / phases.sum(axis=0)
        self.up, self.down = up, down
        self.past: np.ndarray | None = None
        self.taken = self.given = 0

    def __call__(self, chunk: np.ndarray) -> np.ndarray:
        depth = len(self.phases)
        if self.past is None:
            self.past = np.repeat(chunk[:, :1], depth, axis=1)
        joined = np.hstack([self.past, chunk])
        total = self.taken + chunk.shape[1]
        outputs = np.arange(self.given, -(-total * self.up // self.down))
        newest, phase = np.divmod(outputs * self.down, self.up)
        columns = newest - self.taken + depth
        result = np.zeros((len(chunk), len(outputs)))
        for lag in range(depth):
            result += joined[:, columns - lag] * self.phases[lag, phase]
        self.past, self.taken, self.given = joined[:, -depth:], total, self.given + len(outputs)
        return result
