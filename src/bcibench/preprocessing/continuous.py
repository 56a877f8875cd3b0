"""Steps that rescale, re-reference or standardise the continuous recording.

These are signal steps, which run before the recording is cut into trials. The method `start` of each
returns a function that is called with one chunk (channels, samples) of the signal after another, so that
the same code serves a whole file and a live stream. It is given a `Layout`, which holds the channels' names
and types and the sampling rate.
"""

import numpy as np
from pydantic import Field, NonNegativeInt, PositiveFloat

from bcibench.errors import InputError
from bcibench.layout import Layout
from bcibench.preprocessing.steps import ChunkProcessor, SignalStep


class Scale(SignalStep):
    """Multiply the signal by a constant, to change its unit (`preprocessing=microvolts`).

    Recordings arrive in volts, unless their unit is arbitrary.
    """

    factor: PositiveFloat = 1e6
    """The constant. 1e6 turns volts into microvolts."""

    def start(self, layout: Layout) -> ChunkProcessor:
        return lambda chunk: chunk * self.factor


class AverageReference(SignalStep):
    """Subtract from each EEG channel, at every sample, the mean of all EEG channels (Offner 1950).

    This is `preprocessing=average_reference`. Channels of other types, such as EOG, are left as they are.
    """

    def output(self, layout: Layout) -> Layout:
        """Refuse a signal with fewer than two EEG channels."""
        if len(layout.rows("eeg")) < 2:
            raise InputError(
                "preprocessing: the average reference of a single channel is zero. "
                "Add channels or leave the step out."
            )
        return layout

    def start(self, layout: Layout) -> ChunkProcessor:
        eeg_rows = layout.rows("eeg")

        def subtract_average(chunk: np.ndarray) -> np.ndarray:
            referenced = chunk.copy()
            referenced[eeg_rows] -= chunk[eeg_rows].mean(axis=0)
            return referenced

        return subtract_average


class MovingStandardise(SignalStep):
    """Standardise each channel by its exponential moving mean and variance (Schirrmeister et al. 2017).

    This is `preprocessing=moving_standardise`. With each sample x and the decay d, the mean becomes
    `m = d m + (1 - d) x`, and the variance becomes `v = d v + (1 - d) (x - m)^2`. The output is
    `(x - m) / max(sqrt(v), eps)`.
    """

    decay: float = Field(default=0.999, gt=0, lt=1)
    """The weight d that the past keeps at each sample. The nearer it is to 1, the longer the memory."""
    eps: PositiveFloat = 1e-4
    """The smallest divisor, in the signal's unit. The default suits microvolts, so put the step `microvolts`
    before this one."""
    init_samples: NonNegativeInt = 1000
    """The number of first samples that are standardised by their own mean and variance, from which m and v
    start. There is no output until they have come, so a shorter stretch of signal gives no trials."""

    def warm_up(self) -> int:
        """The number of samples that the step collects before it gives any output."""
        return self.init_samples

    def start(self, layout: Layout) -> ChunkProcessor:
        return _MovingStandardiser(self)


class _MovingStandardiser:
    """Applies `MovingStandardise` to one signal, and remembers the mean and variance between chunks."""

    def __init__(self, step: MovingStandardise) -> None:
        self.step = step
        self.held_chunks: list[np.ndarray] = []
        """The first chunks, which wait here until they amount to `init_samples`."""
        self.mean_and_variance: tuple[np.ndarray, np.ndarray] | None = None
        """Their values after the latest sample, each of shape (channels, 1). None while chunks are held."""

    def __call__(self, chunk: np.ndarray) -> np.ndarray:
        """Standardise the next chunk, or return no samples if it is too early for that."""
        if self.mean_and_variance is not None:
            return self._update_and_standardise(chunk, *self.mean_and_variance)

        self.held_chunks.append(chunk)
        n_initial = max(1, self.step.init_samples)  # even with 0, the mean has to start from a sample
        n_held = sum(held.shape[1] for held in self.held_chunks)
        if n_held < n_initial:
            return chunk[:, :0]

        initial_samples, later_samples = np.hsplit(np.hstack(self.held_chunks), [n_initial])
        self.held_chunks = []
        mean = initial_samples.mean(axis=1, keepdims=True)
        variance = initial_samples.var(axis=1, keepdims=True)
        self.mean_and_variance = (mean, variance)
        initial_output = self._divide_by_deviation(initial_samples - mean, variance)
        if later_samples.size == 0:
            return initial_output
        return np.hstack([initial_output, self._update_and_standardise(later_samples, mean, variance)])

    def _update_and_standardise(
        self, chunk: np.ndarray, mean: np.ndarray, variance: np.ndarray
    ) -> np.ndarray:
        """Update the mean and variance with each sample of a chunk, and standardise that sample by them."""
        from scipy.signal import lfilter

        # An exponential moving average is a first-order IIR filter. `zi` makes it go on from the last value.
        decay = self.step.decay
        means, _ = lfilter([1 - decay], [1, -decay], chunk, zi=decay * mean)
        centred = chunk - means
        variances, _ = lfilter([1 - decay], [1, -decay], centred**2, zi=decay * variance)
        self.mean_and_variance = (means[:, -1:], variances[:, -1:])
        return self._divide_by_deviation(centred, variances)

    def _divide_by_deviation(self, centred: np.ndarray, variance: np.ndarray) -> np.ndarray:
        return centred / np.maximum(np.sqrt(variance), self.step.eps)
