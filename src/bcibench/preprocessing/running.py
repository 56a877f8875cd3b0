"""Preprocessing steps that adapt to a session as it goes on, using only the trials so far.

EEG differs from one session to the next. The steps `align` (spatial.py) and `centre` (scaling.py) correct for
that with a mean over all of a session's trials, which is not known during live use. The steps here use a
running mean instead. It starts from the mean of the training trials, and each new trial moves it. No labels
are used.

Throughout, `x` holds trials of shape (trials, channels, samples). If trials are divided into crops, each crop
counts as a trial. A step's "state", the dict that its `fit` returns and that is saved with the model, has two
arrays: "mean" is the running mean, and "weight" is the number of trials that it counts for.
"""

from abc import abstractmethod
from typing import ClassVar

import numpy as np
from pydantic import PositiveFloat

from bcibench.layout import Layout
from bcibench.preprocessing.spatial import compute_covariances, compute_inverse_square_root
from bcibench.preprocessing.steps import State, TrialStep


class RunningStep(TrialStep):
    """The base of the steps that transform a trial by a mean over its session's trials up to that one.

    At the start of a session, the mean is that of the training trials.
    """

    adapts: ClassVar[bool] = True

    prior: PositiveFloat = 2
    """How many trials the training mean counts for at a session's start. A huge number, such as 1e9, in
    effect switches adaptation off, if `half_life` is null."""
    half_life: PositiveFloat | None = None
    """The number of later trials after which a trial's weight has halved. With null, none is forgotten."""

    @property
    def causal(self) -> bool:
        """True, although the step adapts, since it never looks at a later trial."""
        return True

    @abstractmethod
    def _compute_statistic(self, trial: np.ndarray) -> np.ndarray:
        """Compute, for one trial (channels, samples), the quantity whose running mean is kept."""

    @abstractmethod
    def _transform_trial(self, trial: np.ndarray, mean: np.ndarray) -> np.ndarray:
        """Transform one trial (channels, samples) by the running mean, which already includes that trial."""

    def fit(self, x: np.ndarray, y: np.ndarray, layout: Layout) -> State:
        """Compute the state from which every session starts."""
        total = np.asarray(sum(self._compute_statistic(trial) for trial in x))
        return {"mean": total / len(x), "weight": np.array([float(self.prior)])}

    def transform_in_order(self, x: np.ndarray, state: State) -> tuple[np.ndarray, State]:
        """Take the trials one by one: add each to the running mean, and then transform it by that mean.

        Returns the transformed trials, and a new state from which later trials of the session can go on.
        """
        mean = state["mean"]
        weight = state["weight"]
        # The share of its weight that the past keeps with each new trial.
        decay = 1 if self.half_life is None else 0.5 ** (1 / self.half_life)
        transformed = np.empty(x.shape, np.float32)
        for index, trial in enumerate(x):
            weight = decay * weight + 1
            mean = mean + (self._compute_statistic(trial) - mean) / weight
            transformed[index] = self._transform_trial(trial, mean)
        return transformed, {"mean": mean, "weight": weight}

    def apply(self, x: np.ndarray, state: State, layout: Layout) -> np.ndarray:
        """Transform the trials of one session, which must be in the order in which they were recorded."""
        transformed, _ = self.transform_in_order(x, state)
        return transformed


class RunningAlignment(RunningStep):
    """Whiten each trial by the mean covariance of its session's trials so far.

    This is `preprocessing=running_align`: Euclidean alignment (He and Wu 2020) in a form that can run live.
    """

    def _compute_statistic(self, trial: np.ndarray) -> np.ndarray:
        """The trial's covariance matrix (channels, channels)."""
        return compute_covariances(trial[None])[0]

    def _transform_trial(self, trial: np.ndarray, mean: np.ndarray) -> np.ndarray:
        return compute_inverse_square_root(mean) @ trial


class RunningCentre(RunningStep):
    """Subtract from each trial the mean of its session's trials so far.

    This is `preprocessing=running_centre`. The mean is a whole trial, with a value for each channel and
    sample. Subtracting it removes the part of the response that all classes share, if they are about equally
    frequent.
    """

    scale: bool = True
    """Whether to also give each channel unit variance over the trials so far."""

    def _compute_statistic(self, trial: np.ndarray) -> np.ndarray:
        """The trial and its square, stacked as (2, channels, samples). Their means give the variance."""
        return np.stack([trial, np.square(trial, dtype=np.float64)])

    def _transform_trial(self, trial: np.ndarray, mean: np.ndarray) -> np.ndarray:
        """Subtract the mean trial, and with `scale` divide each channel by its standard deviation."""
        mean_trial, mean_square = mean
        centred = trial - mean_trial
        if not self.scale:
            return centred
        # The variance across trials at each sample, averaged over time: (channels, 1).
        variance = (mean_square - mean_trial**2).mean(axis=1, keepdims=True)
        return centred / np.sqrt(np.where(variance > 0, variance, 1))  # a flat channel is not scaled
