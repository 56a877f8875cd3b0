"""Steps for evoked responses: baseline correction and xDAWN."""

import numpy as np
from pydantic import PositiveFloat, PositiveInt

from bcibench.errors import InputError
from bcibench.layout import Layout
from bcibench.preprocessing.spatial import covariances, signal_subspace
from bcibench.preprocessing.steps import SpatialStep, State, TrialStep


class Baseline(TrialStep):
    """Subtract from each channel its mean at the trial's start. Let the window begin before the cue."""

    seconds: PositiveFloat = 0.2
    """How much of the trial's start is the baseline."""

    def output(self, layout: Layout) -> Layout:
        if not 0 < round(self.seconds * layout.sfreq) < layout.n_samples:
            raise InputError(
                f"preprocessing: a baseline of {self.seconds:g} s must hold a sample, and be shorter than "
                f"the trials, which last {layout.n_samples / layout.sfreq:g} s. Change it, or dataset.window."
            )
        return layout

    def apply(self, x: np.ndarray, state: State, layout: Layout) -> np.ndarray:
        return x - x[..., : round(self.seconds * layout.sfreq)].mean(axis=2, keepdims=True)


def fit_xdawn_filters(x: np.ndarray, y: np.ndarray, per_class: int) -> np.ndarray:
    """(classes, filters, channels), with outputs of unit variance. There are no more than x has rank."""
    from pyriemann.spatialfilters import Xdawn as Filters

    values, vectors = signal_subspace(covariances(x).mean(axis=0))
    whitening = (vectors / np.sqrt(values)).T
    count = min(per_class, len(whitening))
    filters = (
        Filters(count).fit(whitening @ x, y).filters_ if len(whitening) > 1 else np.ones((y.max() + 1, 1))
    )
    return (filters @ whitening).reshape(-1, count, x.shape[1])


class Xdawn(SpatialStep):
    """Spatial filters that bring out each class's mean response (Rivet et al. 2009), by pyRiemann."""

    n_components: PositiveInt = 4
    """How many filters, taken from the classes in turn, the rarest first; at most one per channel."""

    def output(self, layout: Layout) -> Layout:
        if layout.n_samples < 2 or self.n_components > layout.n_channels:
            raise InputError(
                f"preprocessing: xDAWN's {self.n_components} components need time series of as many "
                "channels; "
                f"got {layout.n_channels} channels of {layout.n_samples} samples. Lower n_components."
            )
        return layout.renamed([f"xdawn{number + 1}" for number in range(self.n_components)])

    def fit(self, x: np.ndarray, y: np.ndarray, layout: Layout) -> State:
        by_class = fit_xdawn_filters(x, y, self.n_components)[np.argsort(np.bincount(y), kind="stable")]
        matrix = by_class.swapaxes(0, 1).reshape(-1, x.shape[1])[: self.n_components]
        return {"matrix": np.pad(matrix, [(0, self.n_components - len(matrix)), (0, 0)])}
