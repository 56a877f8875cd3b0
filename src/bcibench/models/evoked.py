"""A classifier of evoked responses, such as the P300: xDAWN covariances in the tangent space.

An evoked response has a fixed shape in time, which the covariance between a trial's channels does not show.
So the classes' mean responses are stacked on the spatially filtered trial as extra rows. The covariance of
that extended trial says how well the trial matches each mean response, and the parent class `TangentSpace`
classifies it.

With the option `waveform`, which is on by default, an LDA on the waveform itself is fitted too. The two
classifiers' logits are then brought to the same scale and averaged.

Throughout, `x` is (trials, channels, samples), `layout` gives its sampling rate and length, and `state` is
the dict of learnt arrays, whose keys `fit` lists.
"""

from typing import ClassVar

import numpy as np
from pydantic import Field, PositiveInt

from bcibench.layout import Layout
from bcibench.models.base import State
from bcibench.models.classical import fit_lda, flatten_trials, predict_linear_probabilities
from bcibench.models.covariance import TangentSpace
from bcibench.preprocessing.evoked import fit_xdawn_filters
from bcibench.preprocessing.temporal import TimeBins

# The waveform LDA's features are the signal's means over bins of this width.
_WAVEFORM_BINS = TimeBins(seconds=0.032)
# If channels times bins exceeds this, the LDA gets the bins of the few xDAWN signals instead.
_MAX_WAVEFORM_FEATURES = 2048
# Lower bounds that keep a logarithm and a division finite.
_MIN_PROBABILITY = 1e-300
_MIN_SPREAD = 1e-12


class XdawnTangentSpace(TangentSpace):
    """Logistic regression on xDAWN covariances in the tangent space (Barachant and Congedo 2014).

    This is `model=xdawn`, for evoked responses such as the P300. xDAWN's spatial filters (Rivet et al. 2009)
    bring out each class's mean response. A trial's covariance is computed together with those mean responses,
    so that it shows how closely the trial resembles each.
    """

    eeg_paradigm: ClassVar[str] = "evoked"

    n_filters: PositiveInt = 3
    """The number of spatial filters for each class. No more are used than there are channels."""
    shrinkage: float = Field(default=0.01, gt=0, le=1)
    """How far each covariance is shrunk towards a multiple of the identity matrix, from above 0 to 1."""
    waveform: bool = True
    """Also fit a shrinkage LDA on the waveform in bins of 32 ms, and give both classifiers equal weight. It
    uses the channels, or the spatially filtered signals if that would be over 2,048 features."""

    def check(self, layout: Layout) -> None:
        """Refuse trials that are shorter than one bin, or than the two samples that a covariance needs."""
        samples_in_one_bin = round(_WAVEFORM_BINS.seconds * layout.sfreq)
        self.require_samples(layout, max(2, samples_in_one_bin))

    def fit(self, x: np.ndarray, y: np.ndarray, layout: Layout, seed: int) -> State:
        """Fit the spatial filters and the classifiers on (trials, channels, samples).

        The state has the "filters" (classes * filters, channels) and the filtered mean "responses"
        (classes * filters, samples), besides the "reference", "weights" and "bias" of `TangentSpace`. With
        `waveform` it also has the LDA's "waveform_weights" and "waveform_bias", and "shares", the factors on
        the two classifiers' logits.
        """
        filters_by_class = fit_xdawn_filters(x, y, self.n_filters)  # (classes, filters, channels)
        responses = [filters @ x[y == label].mean(axis=0) for label, filters in enumerate(filters_by_class)]
        state = {"filters": np.vstack(list(filters_by_class)), "responses": np.vstack(responses)}
        state |= super().fit(self._extend_trials(x, state), y, layout, seed)
        if self.waveform:
            binned = self._bin_waveform(x, state, layout)
            lda = fit_lda(binned, y, shrinkage=True, balanced=self.balance_classes)
            state["waveform_weights"] = lda["weights"]
            state["waveform_bias"] = lda["bias"]
            state["shares"] = _equalise_classifiers(self._compute_logits(x, state, layout))
        return state

    def probabilities(self, x: np.ndarray, state: State, layout: Layout) -> np.ndarray:
        from scipy.special import softmax

        shares = state.get("shares", [1])  # without `waveform` there is only one classifier
        weighted_logits = np.tensordot(shares, self._compute_logits(x, state, layout), axes=1)
        return softmax(weighted_logits, axis=1)

    def linear_features(self, x: np.ndarray, state: State, layout: Layout) -> np.ndarray:
        """Compute what the state's "weights" multiply in the logits, (trials, features), for `online_lr`.

        Those are the tangent vectors, times their classifier's share. The waveform LDA stays as fitted.
        """
        share = state["shares"][0] if self.waveform else 1
        return share * self._compute_tangent_vectors(x, state, layout)

    def _compute_tangent_vectors(self, x: np.ndarray, state: State, layout: Layout) -> np.ndarray:
        """Compute the logistic regression's input (trials, features), from the extended trials."""
        return super().linear_features(self._extend_trials(x, state), state, layout)

    def _extend_trials(self, x: np.ndarray, state: State) -> np.ndarray:
        """Stack the mean responses on each spatially filtered trial: (trials, 2 * all filters, samples)."""
        responses = np.broadcast_to(state["responses"], (len(x), *state["responses"].shape))
        return np.concatenate([responses, state["filters"] @ x], axis=1)

    def _bin_waveform(self, x: np.ndarray, state: State, layout: Layout) -> np.ndarray:
        """Compute the waveform LDA's input, (trials, features)."""
        no_state: State = {}  # binning learns nothing
        bins = _WAVEFORM_BINS.apply(x, no_state, layout)  # (trials, channels, bins)
        if bins[0].size > _MAX_WAVEFORM_FEATURES:
            bins = state["filters"] @ bins
        return flatten_trials(bins)

    def _compute_logits(self, x: np.ndarray, state: State, layout: Layout) -> list[np.ndarray]:
        """Compute the logits (trials, classes) of the tangent-space classifier and, if there is one, the LDA.

        A trial's logits are shifted to a mean of zero, which leaves their softmax as it is.
        """
        tangent_vectors = self._compute_tangent_vectors(x, state, layout)
        tangent_probabilities = predict_linear_probabilities(tangent_vectors, state)
        logits_by_classifier = [np.log(tangent_probabilities.clip(min=_MIN_PROBABILITY))]
        if self.waveform:
            binned = self._bin_waveform(x, state, layout)
            logits_by_classifier.append(binned @ state["waveform_weights"].T + state["waveform_bias"])
        return [logits - logits.mean(axis=1, keepdims=True) for logits in logits_by_classifier]


def _equalise_classifiers(logits_by_classifier: list[np.ndarray]) -> np.ndarray:
    """Find a factor for each of two classifiers' logits, such that both count equally in their sum.

    In a plain mean, the classifier whose logits vary more over the trials would dominate. So its logits are
    scaled down to the other's standard deviation, and then both are halved.
    """
    spreads = np.array([logits.std(axis=0).mean() for logits in logits_by_classifier])
    return spreads.min() / spreads.clip(min=_MIN_SPREAD) / 2
