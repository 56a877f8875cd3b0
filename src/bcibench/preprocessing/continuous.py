"""Signal steps that change the level of a recording."""

import numpy as np
from pydantic import Field, NonNegativeInt, PositiveFloat

from bcibench.errors import InputError
from bcibench.layout import Layout
from bcibench.preprocessing.steps import ChunkProcessor, SignalStep


class Scale(SignalStep):
    """Multiply by a constant. Recordings arrive in volts."""

    factor: PositiveFloat = 1e6
    """1e6 gives microvolts."""

    def start(self, layout: Layout) -> ChunkProcessor:
        return lambda chunk: chunk * self.factor


class AverageReference(SignalStep):
    """Subtract the mean of the EEG channels from each of them."""

    def output(self, layout: Layout) -> Layout:
        if len(layout.rows("eeg")) < 2:
            raise InputError(
                "preprocessing: the average reference of a single channel is zero. "
                "Add channels or leave the step out."
            )
        return layout

    def start(self, layout: Layout) -> ChunkProcessor:
        rows = layout.rows("eeg")

        def stream(chunk: np.ndarray) -> np.ndarray:
            result = chunk.copy()
            result[rows] -= chunk[rows].mean(axis=0)
            return result

        return stream


class MovingStandardise(SignalStep):
    """Exponential moving standardisation per channel (Schirrmeister et al. 2017).

    m = d m + (1 - d) x;  v = d v + (1 - d) (x - m)^2;  output (x - m) / max(sqrt(v), eps).
    """

    decay: float = Field(default=0.999, gt=0, lt=1)
    """d, the weight of the past at each sample."""
    eps: PositiveFloat = 1e-4
    """Smallest divisor, in the signal's unit: put `microvolts` before this step."""
    init_samples: NonNegativeInt = 1000
    """These first samples are scaled by their own mean and variance, which then start m and v."""

    def warm_up(self) -> int:
        return self.init_samples

    def start(self, layout: Layout) -> ChunkProcessor:
        return _MovingStandardiser(self)


class _MovingStandardiser:
    def __init__(self, step: MovingStandardise) -> None:
        self.step = step
        self.held: list[np.ndarray] = []
        self.moments: tuple[np.ndarray, np.ndarray] | None = None

    def __call__(self, chunk: np.ndarray) -> np.ndarray:
        if self.moments is not None:
            return self._follow(chunk, *self.moments)
        self.held.append(chunk)
        size = max(1, self.step.init_samples)
        if sum(part.shape[1] for part in self.held) < size:
            return chunk[:, :0]
        first, rest = np.hsplit(np.hstack(self.held), [size])
        self.held = []
        mean, variance = first.mean(axis=1, keepdims=True), first.var(axis=1, keepdims=True)
        self.moments = mean, variance
        head = self._scale(first - mean, variance)
        return np.hstack([head, self._follow(rest, mean, variance)]) if rest.size else head

    def _follow(self, chunk: np.ndarray, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
        from scipy.signal import lfilter

        decay = self.step.decay
        means = lfilter([1 - decay], [1, -decay], chunk, zi=decay * mean)[0]
        centred = chunk - means
        variances = lfilter([1 - decay], [1, -decay], centred**2, zi=decay * variance)[0]
        self.moments = means[:, -1:], variances[:, -1:]
        return self._scale(centred, variances)

    def _scale(self, centred: np.ndarray, variance: np.ndarray) -> np.ndarray:
        return centred / np.maximum(np.sqrt(variance), self.step.eps)
