"""Preprocessing steps for evoked responses, such as the P300: baseline correction and xDAWN.

Both work on cut trials. Throughout, `x` holds trials of shape (trials, channels, samples), and `y` the
index of each trial's class. A `Layout` describes such trials: their channels, sampling rate (`sfreq`) and
length (`n_samples`). A step's `output` gives the layout that it puts out, and refuses input that it cannot
take. A `State` is the dict of arrays that a step's `fit` learns from the training trials.
"""

import numpy as np
from pydantic import PositiveFloat, PositiveInt

from bcibench.errors import InputError
from bcibench.layout import Layout
from bcibench.preprocessing.spatial import compute_covariances, compute_whitening
from bcibench.preprocessing.steps import SpatialStep, State, TrialStep


class Baseline(TrialStep):
    """Subtract from each channel of a trial its mean over the first part of that trial.

    This is `preprocessing=baseline`. For a baseline before the stimulus, let `dataset.window` begin before
    the cue.
    """

    seconds: PositiveFloat = 0.2
    """The length of the baseline in seconds, from the start of the trial."""

    def _count_baseline_samples(self, layout: Layout) -> int:
        return round(self.seconds * layout.sfreq)

    def output(self, layout: Layout) -> Layout:
        """Refuse a baseline that is empty, or that takes up the whole trial."""
        if not 0 < self._count_baseline_samples(layout) < layout.n_samples:
            raise InputError(
                f"preprocessing: a baseline of {self.seconds:g} s must hold a sample, and be shorter than "
                f"the trials, which last {layout.n_samples / layout.sfreq:g} s. Change it, or dataset.window."
            )
        return layout

    def apply(self, x: np.ndarray, state: State, layout: Layout) -> np.ndarray:
        baseline = x[..., : self._count_baseline_samples(layout)]
        return x - baseline.mean(axis=2, keepdims=True)


def fit_xdawn_filters(x: np.ndarray, y: np.ndarray, per_class: int) -> np.ndarray:
    """Fit xDAWN's spatial filters (Rivet et al. 2009), which bring out each class's mean response.

    Returns an array (classes, filters, channels), with each class's best filter first. Every filter's output
    has variance 1, on average over the trials. A class gets `per_class` filters, or as many as the data's
    rank if that is lower.
    """
    from pyriemann.spatialfilters import Xdawn as PyRiemannXdawn

    # xDAWN needs data of full rank, which EEG lacks after an average reference, for example. Whitening
    # removes the directions that hold no signal.
    whitening = compute_whitening(compute_covariances(x).mean(axis=0))
    rank = len(whitening)
    n_filters = min(per_class, rank)
    if rank > 1:
        whitened_filters = PyRiemannXdawn(n_filters).fit(whitening @ x, y).filters_
    else:
        # There is only one direction, so it is every class's filter.
        n_classes = y.max() + 1
        whitened_filters = np.ones((n_classes, 1))
    n_channels = x.shape[1]
    return (whitened_filters @ whitening).reshape(-1, n_filters, n_channels)


class Xdawn(SpatialStep):
    """Replace the channels by weighted sums that bring out each class's mean response (Rivet et al. 2009).

    This is `preprocessing=xdawn`. The weights, or spatial filters, are fitted on the training trials by
    pyRiemann.
    """

    n_components: PositiveInt = 4
    """The number of filters over all classes, which may not exceed the number of channels. Each class's best
    filter is taken first, starting with the rarest class, then each class's second best, and so on."""

    def output(self, layout: Layout) -> Layout:
        """Name the new channels xdawn1, xdawn2 and so on."""
        if layout.n_samples < 2 or self.n_components > layout.n_channels:
            raise InputError(
                f"preprocessing: xDAWN's {self.n_components} components need at least as many channels, of "
                f"two samples or more; got {layout.n_channels} channels of {layout.n_samples} samples. "
                "Lower n_components, or move xdawn earlier in the list."
            )
        return layout.renamed([f"xdawn{number + 1}" for number in range(self.n_components)])

    def fit(self, x: np.ndarray, y: np.ndarray, layout: Layout) -> State:
        """Take every class's best filter, then every class's second best, until there are enough.

        They are returned as the rows of "matrix" (n_components, channels). The inherited `SpatialStep.apply`
        multiplies each trial by that.
        """
        filters_by_class = fit_xdawn_filters(x, y, self.n_components)
        rarest_first = np.argsort(np.bincount(y), kind="stable")
        n_channels = x.shape[1]
        # From (classes, filters, channels) to (filters, classes, channels) to (filters * classes, channels).
        interleaved = filters_by_class[rarest_first].swapaxes(0, 1).reshape(-1, n_channels)
        matrix = interleaved[: self.n_components]
        # Data of low rank may give too few filters. Rows of zeros keep the shape that `output` promised.
        n_missing = self.n_components - len(matrix)
        return {"matrix": np.pad(matrix, [(0, n_missing), (0, 0)])}
