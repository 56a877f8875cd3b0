"""Spatial filters: common spatial patterns and Euclidean alignment."""

from typing import ClassVar, Literal

import numpy as np
from pydantic import PositiveInt

from bcibench.errors import InputError
from bcibench.layout import Layout
from bcibench.preprocessing.steps import SpatialStep, State, TrialStep

_RANK_TOLERANCE = 1e-10  # of the largest eigenvalue; float32 rounding lies near 1e-14


def covariances(x: np.ndarray) -> np.ndarray:
    """(trials, channels, channels) from (trials, channels, samples), about each trial's mean."""
    result = np.empty((len(x), x.shape[1], x.shape[1]))
    for index, trial in enumerate(x):
        centred = trial - trial.mean(axis=1, keepdims=True, dtype=np.float64)
        result[index] = centred @ centred.T / trial.shape[1]
    return result


def signal_subspace(covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    values, vectors = np.linalg.eigh(covariance)
    kept = values > _RANK_TOLERANCE * values[-1]
    return values[kept], vectors[:, kept]


def inverse_root(covariance: np.ndarray) -> np.ndarray:
    """The symmetric inverse square root (channels, channels), zero outside the matrix's range."""
    values, vectors = signal_subspace(covariance)
    return vectors / np.sqrt(values) @ vectors.T


def csp_filters(x: np.ndarray, y: np.ndarray, n_components: int) -> np.ndarray:
    """Common spatial patterns (Ramoser et al. 2000) from trace-normalised covariances.

    x is (trials, channels, samples); returns (n_components, channels). Filters are taken in
    turn from both ends of the spectrum; with more than two classes, in turn from each class
    against the rest. Rows beyond what the input's rank allows are zero.
    """
    each = covariances(x)
    power = np.trace(each, axis1=1, axis2=2)
    each /= np.where(power > 0, power, 1)[:, None, None]
    means = np.stack([each[y == label].mean(axis=0) for label in np.unique(y)])
    values, vectors = signal_subspace(means.sum(axis=0))
    whitening = (vectors / np.sqrt(values)).T
    rank = len(whitening)
    ends = [rank - 1 - i // 2 if i % 2 == 0 else i // 2 for i in range(rank)]
    per_class = [
        (np.linalg.eigh(whitening @ mean @ whitening.T)[1].T @ whitening)[ends]
        for mean in (means[:1] if len(means) == 2 else means)
    ]
    found = np.stack(per_class, axis=1).reshape(-1, x.shape[1])[:n_components]
    found *= np.sign(found[np.arange(len(found)), np.abs(found).argmax(axis=1)])[:, None]
    # Outputs of about unit variance, whatever the input's unit.
    return np.pad(found, [(0, n_components - len(found)), (0, 0)]) / np.sqrt(power.mean() or 1)


def log_variance(x: np.ndarray) -> np.ndarray:
    """(trials, channels) from (trials, channels, samples)."""
    return np.log(np.maximum(x.var(axis=-1), 1e-30))


class CSP(SpatialStep):
    """Common spatial patterns, for any number of classes and input of any rank."""

    n_components: PositiveInt = 10
    """How many filters, taken from both ends in turn; at most one per channel."""
    result: Literal["time_series", "log_variance"] = "log_variance"
    """The filtered signals, for a network, or one feature per filter."""
    whiten: bool = True
    """Give every output the same power. False keeps their own, so that an empty band's noise stays small."""

    def output(self, layout: Layout) -> Layout:
        if layout.n_samples < 2:
            raise InputError("preprocessing: csp needs time series. Move it earlier in the list.")
        names = [f"CSP{i + 1}" for i in range(min(self.n_components, layout.n_channels))]
        n_samples = layout.n_samples if self.result == "time_series" else 1
        return layout.renamed(names, n_samples=n_samples, n_frequencies=1)

    def fit(self, x: np.ndarray, y: np.ndarray, layout: Layout) -> State:
        matrix = csp_filters(x, y, self.output(layout).n_channels)
        if not self.whiten:  # all filters get the length of the shortest
            lengths = np.linalg.norm(matrix, axis=1, keepdims=True)
            matrix *= lengths[lengths > 0].min() / np.where(lengths > 0, lengths, 1)
        return {"matrix": matrix}

    def apply(self, x: np.ndarray, state: State, layout: Layout) -> np.ndarray:
        series = super().apply(x, state, layout)
        return series if self.result == "time_series" else log_variance(series)[..., None]

    def affine(self, state: State, layout: Layout) -> tuple[np.ndarray, np.ndarray] | None:
        return super().affine(state, layout) if self.result == "time_series" else None


class EuclideanAlignment(TrialStep):
    """Whiten each session by its own mean covariance (He and Wu 2020).

    The tested session's unlabelled trials take part, and the result says so.
    """

    adapts: ClassVar[bool] = True

    def apply(self, x: np.ndarray, state: State, layout: Layout) -> np.ndarray:
        return inverse_root(covariances(x).mean(axis=0)) @ x
