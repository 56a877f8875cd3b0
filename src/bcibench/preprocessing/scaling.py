"""Preprocessing steps that scale or centre cut trials, and those that deal with artefacts in them.

A step's `fit` learns a "state", a dict of arrays, from the training trials, and its `apply` transforms any
trials with that. A step without `fit` has nothing to learn. A step that maps each sample x (channels,) to
`A x + b` gives A and b in `affine`, so that `bcibench export` can merge it into a network.

Elsewhere, `x` holds trials of shape (trials, channels, samples), `y` the index of each one's class, and
`layout` their channels' names and types.
"""

from typing import ClassVar

import numpy as np
from pydantic import Field, PositiveFloat

from bcibench.layout import Layout
from bcibench.preprocessing.steps import SpatialStep, State, TrialStep

# For normally distributed values, the standard deviation is this many times the median absolute deviation.
_STD_PER_MEDIAN_DEVIATION = 1.4826


def compute_channel_mean_and_std(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Compute each channel's mean and standard deviation over all trials and samples.

    Both have the shape (channels,), and are in float64.
    """
    mean = x.mean(axis=(0, 2), dtype=np.float64)
    # Trial by trial, so that no float64 copy of all the trials is made.
    sum_of_variances = sum(np.square(trial - mean[:, None]).mean(axis=1) for trial in x)
    return mean, np.sqrt(sum_of_variances / len(x))


class DiagonalStep(TrialStep):
    """The base of the steps that multiply each channel by a factor and then add an offset.

    A subclass's `fit` returns those as "scale" and "offset", each of shape (channels,).
    """

    def apply(self, x: np.ndarray, state: State, layout: Layout) -> np.ndarray:
        return x * state["scale"][:, None] + state["offset"][:, None]

    def affine(self, state: State, layout: Layout) -> tuple[np.ndarray, np.ndarray] | None:
        return np.diag(state["scale"]), state["offset"]


class ZScore(DiagonalStep):
    """Shift and scale each channel so that it has mean 0 and variance 1 over the training trials.

    This is `preprocessing=zscore`.
    """

    def fit(self, x: np.ndarray, y: np.ndarray, layout: Layout) -> State:
        mean, std = compute_channel_mean_and_std(x)
        scale = 1 / np.where(std > 0, std, 1)  # a flat channel is only shifted
        return {"scale": scale, "offset": -mean * scale}


class PercentileScale(DiagonalStep):
    """Divide all channels by the same number: a percentile of all values in the training trials.

    This is `preprocessing=percentile`.
    """

    percentile: float = Field(default=90, gt=0, le=100)
    """The percentile to divide by, above 0 and up to 100."""
    absolute: bool = True
    """Whether to take the percentile of the absolute values, rather than of the signed ones."""

    def fit(self, x: np.ndarray, y: np.ndarray, layout: Layout) -> State:
        """Find the percentile. If it is zero, the trials are left unscaled."""
        values = np.abs(x) if self.absolute else x
        divisor = float(np.percentile(values, self.percentile))
        if divisor == 0:
            divisor = 1.0
        n_channels = x.shape[1]
        return {"scale": np.full(n_channels, 1 / divisor), "offset": np.zeros(n_channels)}


class SigmaClip(TrialStep):
    """Clip each channel at a number of standard deviations from its mean over the training trials.

    This is `preprocessing=clip`.
    """

    sigmas: PositiveFloat = 6
    """The largest distance from the mean that is left as it is, in standard deviations."""
    robust: bool = False
    """Whether to estimate the mean and standard deviation from the median and the median absolute deviation
    (Hampel 1974), which artefacts hardly move."""

    def fit(self, x: np.ndarray, y: np.ndarray, layout: Layout) -> State:
        """Find the limits "low" and "high", each of shape (channels,)."""
        centre, std = compute_channel_mean_and_std(x)
        if self.robust:
            for channel in range(x.shape[1]):
                values = x[:, channel]
                centre[channel] = np.median(values)
                robust_std = _STD_PER_MEDIAN_DEVIATION * np.median(np.abs(values - centre[channel]))
                # It is zero if most values are equal, and limits of no width would flatten the channel.
                if robust_std != 0:
                    std[channel] = robust_std
        return {"low": centre - self.sigmas * std, "high": centre + self.sigmas * std}

    def apply(self, x: np.ndarray, state: State, layout: Layout) -> np.ndarray:
        return np.clip(x, state["low"][:, None], state["high"][:, None])


class Reject(TrialStep):
    """Leave trials with too large an amplitude out of training (`preprocessing=reject`).

    Validation and test trials are all kept. If trials are divided into crops, each crop is judged on its own.
    """

    peak_to_peak: PositiveFloat = 200e-6
    """The largest range, maximum minus minimum, that any channel of a trial may have. It is in the unit of
    the previous step's output: usually volts, but microvolts after `microvolts`, and standard deviations
    after `zscore`."""

    def keeps(self, x: np.ndarray) -> np.ndarray | None:
        """Say of each training trial whether it is kept: booleans of shape (trials,)."""
        largest_range = np.ptp(x, axis=2).max(axis=1)
        return largest_range <= self.peak_to_peak

    def affine(self, state: State, layout: Layout) -> tuple[np.ndarray, np.ndarray] | None:
        """The identity, since the step changes no trial that is to be classified."""
        return np.eye(layout.n_channels), np.zeros(layout.n_channels)


class EOGRegression(SpatialStep):
    """Remove eye artefacts by linear regression on the EOG channels (Schlögl et al. 2007).

    This is `preprocessing=eog_regression`. What the EOG channels predict is subtracted from every other
    channel, and the EOG channels are then dropped. Without EOG channels the step changes nothing.
    """

    needs_eog: ClassVar[bool] = True  # so the EOG channels are loaded beside the EEG

    def output(self, layout: Layout) -> Layout:
        """Describe the output, which lacks the EOG channels."""
        kept_rows = [row for row, channel_type in enumerate(layout.types) if channel_type != "eog"]
        return layout.changed(
            channels=tuple(layout.channels[row] for row in kept_rows),
            types=tuple(layout.types[row] for row in kept_rows),
        )

    def fit(self, x: np.ndarray, y: np.ndarray, layout: Layout) -> State:
        """Fit the regression by least squares, and express it as a matrix (kept channels, all channels).

        The inherited `SpatialStep.apply` multiplies each trial by that "matrix".
        """
        is_eog = np.array(layout.types) == "eog"
        mean = x.mean(axis=(0, 2), dtype=np.float64)
        centred_trials = (trial - mean[:, None] for trial in x)
        # The channels' covariance matrix, but for a constant factor that cancels in the weights.
        scatter = np.asarray(sum(trial @ trial.T for trial in centred_trials))
        kept_with_eog = scatter[~is_eog][:, is_eog]
        eog_with_eog = scatter[is_eog][:, is_eog]
        eog_weights = kept_with_eog @ np.linalg.pinv(eog_with_eog)

        # Each row takes one kept channel as it is, and subtracts the weighted EOG channels from it.
        matrix = np.eye(len(is_eog))[~is_eog]
        matrix[:, is_eog] = -eog_weights
        return {"matrix": matrix}


class SessionCentre(TrialStep):
    """Subtract from each trial the mean of the trials of its session.

    This is `preprocessing=centre`. The mean is a whole trial, with a value for each channel and sample.
    Subtracting it removes the part of the response that all classes share, if they are about equally
    frequent. A session's training, validation and test trials each have a mean of their own. So unlabelled
    test data is used, and the evaluation's result says so.
    """

    adapts: ClassVar[bool] = True  # so `apply` is given one session at a time

    scale: bool = True
    """Whether to also give each channel unit variance over the session."""

    def apply(self, x: np.ndarray, state: State, layout: Layout) -> np.ndarray:
        """Centre the trials `x`, which are all from one session."""
        centred = x - x.mean(axis=0)
        if self.scale:
            _, std = compute_channel_mean_and_std(centred)
            divisor = np.where(std > 0, std, 1)[:, None]
        else:
            divisor = np.ones(1)
        return centred / divisor
