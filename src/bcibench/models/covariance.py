"""Classifiers that work from the covariance between a trial's channels: CSP, filter-bank CSP, tangent space.

These suit tasks such as motor imagery, where the classes differ in band power. Each turns a trial into a
vector of features, and ends in a linear classifier. `fit` takes trials `x` (trials, channels, samples) and
class indices `y` (trials,), and returns a dict of arrays (the "state"): what is needed to compute the
features, and the linear classifier's "weights" and "bias". The `layout` gives the trials' channels, sampling
rate and length.

`CSPLDA` and `TangentSpace` can go on learning from single labelled trials (the option `training.online_lr`).
For that, decoder/adaptation.py looks for the method `linear_features`, and takes gradient steps on the
weights and the bias, with those features as the input. A subclass with other features overrides that method.
"""

import numpy as np
from pydantic import Field, PositiveFloat, PositiveInt

from bcibench.layout import Layout
from bcibench.models.base import State
from bcibench.models.classical import (
    ClassWeightedModel,
    fit_lda,
    fit_linear_classifier,
    predict_linear_probabilities,
)
from bcibench.preprocessing.filters import FilterBank
from bcibench.preprocessing.spatial import compute_covariances, compute_log_variance, fit_csp_filters

# Added to a trial's mean variance, so that even a flat trial has a positive definite covariance.
_TINY_VARIANCE = 1e-30


class CovarianceModel(ClassWeightedModel):
    """The base of the models that compute covariances over time, and so need at least two samples a trial."""

    def check(self, layout: Layout) -> None:
        self.require_samples(layout, 2)


class CSPLDA(CovarianceModel):
    """Common spatial patterns (Ramoser et al. 2000), and then LDA on the log-variance of their outputs.

    This is `model=csp_lda`. It does not filter in time, so put a band-pass or a filter bank in the
    preprocessing.
    """

    n_components: PositiveInt = 6
    """The number of spatial filters. No more are used than there are channels."""
    shrinkage: bool = False
    """Regularise LDA's covariance by shrinkage (Ledoit and Wolf 2004)."""

    def fit(self, x: np.ndarray, y: np.ndarray, layout: Layout, seed: int) -> State:
        """Return the spatial "filters" (components, channels), and LDA's "weights" and "bias"."""
        filters = fit_csp_filters(x, y, min(self.n_components, layout.n_channels))
        lda = fit_lda(compute_log_variance(filters @ x), y, self.shrinkage, self.balance_classes)
        return {"filters": filters, **lda}

    def probabilities(self, x: np.ndarray, state: State, layout: Layout) -> np.ndarray:
        return predict_linear_probabilities(self.linear_features(x, state, layout), state)

    def linear_features(self, x: np.ndarray, state: State, layout: Layout) -> np.ndarray:
        """Compute LDA's input: the log-variance of each spatial filter's output, (trials, components)."""
        return compute_log_variance(state["filters"] @ x)


class FilterBankCSP(CovarianceModel):
    """Filter-bank common spatial patterns (Ang et al. 2008).

    This is `model=fbcsp`. It fits CSP in each frequency band, keeps the log-variance features that have the
    most mutual information with the class, and classifies them by shrinkage LDA. It band-passes each trial
    itself, with causal filters, so the preprocessing needs no band-pass.
    """

    bands: tuple[tuple[PositiveFloat, PositiveFloat], ...] = Field(
        default=tuple((low, low + 4) for low in range(4, 40, 4)), min_length=1
    )
    """The lower and upper edge of each band, in Hz."""
    n_components: PositiveInt = 4
    """The number of spatial filters in each band. No more are used than there are channels."""
    n_features: PositiveInt | None = 12
    """The number of features to keep, over all bands; null keeps them all."""

    def check(self, layout: Layout) -> None:
        super().check(layout)
        FilterBank(bands=self.bands).output(layout)  # raises if a band does not suit the sampling rate

    def _band_pass(self, x: np.ndarray, band: tuple[float, float], layout: Layout) -> np.ndarray:
        """Apply a Butterworth band-pass to (trials, channels, samples), forwards and to each trial alone."""
        apply_filter = FilterBank(bands=(band,), order=3).start(layout)
        return apply_filter(x)

    def fit(self, x: np.ndarray, y: np.ndarray, layout: Layout, seed: int) -> State:
        """Return the "filters" (bands, components, channels), "kept", and LDA's "weights" and "bias".

        "kept" has the indices of the selected features, with the most informative first.
        """
        from sklearn.feature_selection import mutual_info_classif

        filters_by_band = []
        features_by_band = []
        for band in self.bands:
            band_passed = self._band_pass(x, band, layout)
            filters = fit_csp_filters(band_passed, y, min(self.n_components, layout.n_channels))
            filters_by_band.append(filters)
            features_by_band.append(compute_log_variance(filters @ band_passed))
        all_features = np.hstack(features_by_band)  # (trials, bands * components)

        information = mutual_info_classif(all_features, y, random_state=seed)
        kept = np.argsort(-information)[: self.n_features]
        lda = fit_lda(all_features[:, kept], y, shrinkage=True, balanced=self.balance_classes)
        return {"filters": np.stack(filters_by_band), "kept": kept, **lda}

    def probabilities(self, x: np.ndarray, state: State, layout: Layout) -> np.ndarray:
        features_by_band = []
        for band, filters in zip(self.bands, state["filters"], strict=True):
            # Both kinds of filter are linear. With the spatial ones first, fewer signals are band-passed.
            components = self._band_pass(filters @ x, band, layout)
            features_by_band.append(compute_log_variance(components))
        all_features = np.hstack(features_by_band)
        return predict_linear_probabilities(all_features[:, state["kept"]], state)


class TangentSpace(CovarianceModel):
    """Logistic regression on covariance matrices in their Riemannian tangent space (Barachant et al. 2012).

    This is `model=tangent_space`. Each trial's covariance becomes a vector, by projection onto the tangent
    space at the Riemannian mean of the training trials' covariances.
    """

    c: PositiveFloat = 1.0
    """The inverse strength of the logistic regression's L2 penalty. A lower value regularises more."""
    shrinkage: float = Field(default=1e-3, gt=0, le=1)
    """How far each covariance is shrunk towards a multiple of the identity matrix, from above 0 to 1."""

    def regularised_covariances(self, x: np.ndarray) -> np.ndarray:
        """Compute each trial's covariance, (trials, channels, channels), and shrink it.

        Shrinking keeps the matrix positive definite, as the tangent space requires, even if the channels are
        linearly dependent, as they are after an average reference.
        """
        n_channels = x.shape[1]
        matrices = compute_covariances(x)
        mean_variances = np.trace(matrices, axis1=1, axis2=2)[:, None, None] / n_channels + _TINY_VARIANCE
        return (1 - self.shrinkage) * matrices + self.shrinkage * mean_variances * np.eye(n_channels)

    def fit(self, x: np.ndarray, y: np.ndarray, layout: Layout, seed: int) -> State:
        """Return the mean covariance as "reference", and the logistic regression's "weights" and "bias"."""
        from pyriemann.tangentspace import TangentSpace as Projection
        from sklearn.linear_model import LogisticRegression

        projection = Projection()
        vectors = projection.fit_transform(self.regularised_covariances(x))
        estimator = LogisticRegression(C=self.c, max_iter=1000, class_weight=self.sklearn_class_weight)
        return {"reference": projection.reference_, **fit_linear_classifier(estimator, vectors, y)}

    def probabilities(self, x: np.ndarray, state: State, layout: Layout) -> np.ndarray:
        return predict_linear_probabilities(self.linear_features(x, state, layout), state)

    def linear_features(self, x: np.ndarray, state: State, layout: Layout) -> np.ndarray:
        """Compute the regression's input: the tangent vectors, (trials, channels * (channels + 1) / 2)."""
        from pyriemann.geometry.tangentspace import tangent_space

        return tangent_space(self.regularised_covariances(x), state["reference"])
