"""The preprocessing step that changes the sampling rate of the continuous recording.

To change the rate by the fraction up / down, the textbook method puts up - 1 zeros after every sample,
applies a low-pass FIR filter, and keeps one sample in `down`. Polyphase resampling gives that result without
multiplying by the zeros, and without computing the samples that would be dropped.

SciPy does this for a whole signal (`phase=zero`). The causal form here takes the signal in chunks (channels,
samples) of any length, so that it also works on a live stream. Its filter is centred on each output's
instant, so it gives that output once half the filter's length of later input has arrived.
"""

import math
from fractions import Fraction
from typing import Any, ClassVar

import numpy as np
from pydantic import PositiveFloat

from bcibench.layout import Layout
from bcibench.preprocessing.filters import Filter
from bcibench.preprocessing.steps import ChunkProcessor

# The filter's length grows with the terms of the fraction, so an awkward ratio of rates is approximated.
_MAX_DENOMINATOR = 10_000
# The low-pass filter is designed as in `scipy.signal.resample_poly`.
_FILTER_LENGTH = 20  # in samples of the lower rate
_FILTER_WINDOW = ("kaiser", 5.0)


class Resample(Filter):
    """Change the sampling rate by polyphase filtering (Crochiere and Rabiner 1983).

    This is `preprocessing=resample`, and the option `dataset.resample` uses it too. A response stays at its
    time. Live, each prediction waits for 10 more samples of the lower of the two rates.
    """

    earlier_defaults: ClassVar[dict[str, Any]] = {"compensate_delay": False}

    sfreq: PositiveFloat = 128
    """The new sampling rate in Hz."""
    compensate_delay: bool = True
    """Whether the causal filter's delay is taken back. With false, a live prediction does not wait, but a
    signal whose rate changes is late by 10 samples of the lower rate, so windows differ between rates."""

    def unused_options(self) -> dict[str, str]:
        if self.causal:
            return {}
        return {"compensate_delay": "with phase=zero there is no delay"}

    @property
    def delays(self) -> bool:
        """Whether the step leaves the signal late whenever it changes the rate."""
        return self.causal and not self.compensate_delay

    def output(self, layout: Layout) -> Layout:
        return layout.changed(sfreq=self.sfreq)

    def ratio(self, sfreq: float) -> Fraction:
        """The number of output samples per input sample, as really applied to an input at `sfreq` Hz."""
        return Fraction(self.sfreq / sfreq).limit_denominator(_MAX_DENOMINATOR)

    def compute_rate_ratio(self, layout: Layout) -> Fraction:
        return self.ratio(layout.sfreq)

    def count_lookahead(self, layout: Layout) -> int:
        """Half the filter's length, in input samples."""
        ratio = self.ratio(layout.sfreq)
        if ratio == 1 or not self.causal or self.delays:
            return 0
        return math.ceil(_FILTER_LENGTH // 2 / min(ratio, Fraction(1)))

    def start(self, layout: Layout) -> ChunkProcessor:
        """Make the function that resamples one unbroken signal, whose rate is `layout.sfreq`."""
        from scipy import signal

        up, down = self.ratio(layout.sfreq).as_integer_ratio()
        if up == down:
            return lambda chunk: chunk
        if self.causal:
            return _CausalResampler(up, down, self.compensate_delay)
        return lambda whole_signal: signal.resample_poly(whole_signal, up, down, axis=1, padtype="line")


class _CausalResampler:
    """Resamples one signal by up / down, chunk by chunk.

    Output n lies at the time n * down / up, counted in input samples, and is a weighted sum of the input
    samples around that time, or unless `centred`, of those before it. The time falls at one of `up` positions
    between two input samples. That position is the output's "phase", and each phase has its own weights.
    (This has nothing to do with the option `phase`.)
    """

    def __init__(self, up: int, down: int, centred: bool) -> None:
        from scipy import signal

        # The filter runs at `up` times the input's rate, and cuts off at the Nyquist frequency of the lower
        # of the input's and the output's rates.
        larger_factor = max(up, down)
        taps = signal.firwin(_FILTER_LENGTH * larger_factor + 1, 1 / larger_factor, window=_FILTER_WINDOW)
        n_padding = -len(taps) % up  # to the next multiple of `up`
        taps_by_phase = np.pad(taps, (0, n_padding)).reshape(-1, up)

        # Unless each phase's weights sum to exactly 1, an electrode's constant offset turns into a tone.
        self.weights = taps_by_phase / taps_by_phase.sum(axis=0)
        """(lags, phases): the weight of the input sample that lies `lag` samples before the newest."""
        self.lead = len(taps) // 2 if centred else 0
        """How far the filter reaches beyond an output's time, in samples at `up` times the input's rate."""
        self.up = up
        self.down = down
        self.past_samples: np.ndarray | None = None
        """(channels, lags): the latest input samples, which the next outputs still need."""
        self.n_inputs_seen = 0
        self.n_outputs_given = 0

    def __call__(self, chunk: np.ndarray) -> np.ndarray:
        """Take the next input samples, and return the outputs whose time has come."""
        n_lags = len(self.weights)
        if self.past_samples is None:
            # Start as if the first sample had always been there.
            self.past_samples = np.repeat(chunk[:, :1], n_lags, axis=1)
        samples = np.hstack([self.past_samples, chunk])

        total_inputs = self.n_inputs_seen + chunk.shape[1]
        total_outputs = math.ceil(Fraction(total_inputs * self.up - self.lead, self.down))
        output_indices = np.arange(self.n_outputs_given, total_outputs)
        # For each output: the newest input that it uses, its phase, and that input's column in `samples`.
        newest_inputs, phases = np.divmod(output_indices * self.down + self.lead, self.up)
        newest_columns = newest_inputs - self.n_inputs_seen + n_lags

        resampled = np.zeros((len(chunk), len(output_indices)))
        for lag in range(n_lags):
            resampled += samples[:, newest_columns - lag] * self.weights[lag, phases]

        self.past_samples = samples[:, -n_lags:]
        self.n_inputs_seen = total_inputs
        self.n_outputs_given += len(output_indices)
        return resampled
