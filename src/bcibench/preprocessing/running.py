"""Alignment and centring by the trials so far, which can run live."""

from abc import abstractmethod
from typing import ClassVar

import numpy as np
from pydantic import PositiveFloat

from bcibench.layout import Layout
from bcibench.preprocessing.spatial import covariances, inverse_root
from bcibench.preprocessing.steps import State, TrialStep


class RunningStep(TrialStep):
    """Keeps a mean over a session's trials up to the present one, starting from the training trials' mean."""

    adapts: ClassVar[bool] = True

    prior: PositiveFloat = 2
    """How many trials the training data counts for at a session's start. 1e9 switches adaptation off."""
    half_life: PositiveFloat | None = None
    """After so many more trials, one counts half; null never forgets."""

    @property
    def causal(self) -> bool:
        return True

    @abstractmethod
    def _statistic(self, trial: np.ndarray) -> np.ndarray:
        """What is averaged, of one trial (channels, samples)."""

    @abstractmethod
    def _transformed(self, trial: np.ndarray, mean: np.ndarray) -> np.ndarray: ...

    def fit(self, x: np.ndarray, y: np.ndarray, layout: Layout) -> State:
        return {
            "mean": np.asarray(sum(map(self._statistic, x))) / len(x),
            "weight": np.array([float(self.prior)]),
        }

    def transform_in_order(self, x: np.ndarray, state: State) -> tuple[np.ndarray, State]:
        """Transform trials in their order. Returns them, and the state after the last."""
        mean, weight, result = state["mean"], state["weight"], np.empty(x.shape, np.float32)
        kept = 0.5 ** (1 / self.half_life) if self.half_life else 1
        for index, trial in enumerate(x):
            weight = kept * weight + 1
            mean = mean + (self._statistic(trial) - mean) / weight
            result[index] = self._transformed(trial, mean)
        return result, {"mean": mean, "weight": weight}

    def apply(self, x: np.ndarray, state: State, layout: Layout) -> np.ndarray:
        return self.transform_in_order(x, state)[0]


class RunningAlignment(RunningStep):
    """Euclidean alignment (He and Wu 2020) by the mean covariance so far."""

    def _statistic(self, trial: np.ndarray) -> np.ndarray:
        return covariances(trial[None])[0]

    def _transformed(self, trial: np.ndarray, mean: np.ndarray) -> np.ndarray:
        return inverse_root(mean) @ trial


class RunningCentre(RunningStep):
    """Subtract the mean trial so far. It suits sessions in which the classes are about equally frequent."""

    scale: bool = True
    """Also give each channel unit variance over the trials so far."""

    def _statistic(self, trial: np.ndarray) -> np.ndarray:
        return np.stack([trial, np.square(trial, dtype=np.float64)])

    def _transformed(self, trial: np.ndarray, mean: np.ndarray) -> np.ndarray:
        variance = (mean[1] - mean[0] ** 2).mean(axis=1, keepdims=True) if self.scale else np.ones(1)
        return (trial - mean[0]) / np.sqrt(np.where(variance > 0, variance, 1))
