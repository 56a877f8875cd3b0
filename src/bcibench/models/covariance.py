"""Classifiers of a trial's spatial covariance: CSP, filter-bank CSP and the tangent space."""

import numpy as np
from pydantic import Field, PositiveFloat, PositiveInt

from bcibench.layout import Layout
from bcibench.models.base import State
from bcibench.models.classical import ClassWeightedModel, lda_state, linear_probabilities, linear_state
from bcibench.preprocessing.filters import FilterBank
from bcibench.preprocessing.spatial import covariances, csp_filters, log_variance


class CovarianceModel(ClassWeightedModel):
    """Needs time series."""

    def check(self, layout: Layout) -> None:
        self.require_samples(layout, 2)


class CSPLDA(CovarianceModel):
    """Log-variance of common spatial patterns, then LDA. Put a band-pass or filter bank before it."""

    n_components: PositiveInt = 6
    """Spatial filters; at most one per channel."""
    shrinkage: bool = False
    """Shrink LDA's covariance."""

    def fit(self, x: np.ndarray, y: np.ndarray, layout: Layout, seed: int) -> State:
        filters = csp_filters(x, y, min(self.n_components, layout.n_channels))
        return {
            "filters": filters,
            **lda_state(log_variance(filters @ x), y, self.shrinkage, self.balance_classes),
        }

    def probabilities(self, x: np.ndarray, state: State, layout: Layout) -> np.ndarray:
        return linear_probabilities(self.linear_features(x, state, layout), state)

    def linear_features(self, x: np.ndarray, state: State, layout: Layout) -> np.ndarray:
        return log_variance(state["filters"] @ x)


class FilterBankCSP(CovarianceModel):
    """CSP in each band, the features of most mutual information, then LDA (Ang et al. 2008).

    It filters each trial itself, forwards.
    """

    bands: tuple[tuple[PositiveFloat, PositiveFloat], ...] = Field(
        default=tuple((low, low + 4) for low in range(4, 40, 4)), min_length=1
    )
    """Lower and upper edge of each band in Hz."""
    n_components: PositiveInt = 4
    """Spatial filters per band; at most one per channel."""
    n_features: PositiveInt | None = 12
    """Features kept; null for all."""

    def check(self, layout: Layout) -> None:
        super().check(layout)
        FilterBank(bands=self.bands).output(layout)

    def _band(self, x: np.ndarray, band: tuple[float, float], layout: Layout) -> np.ndarray:
        return FilterBank(bands=(band,), order=3).start(layout)(x)

    def fit(self, x: np.ndarray, y: np.ndarray, layout: Layout, seed: int) -> State:
        from sklearn.feature_selection import mutual_info_classif

        filters, parts = [], []
        for band in self.bands:
            filtered = self._band(x, band, layout)
            filters.append(csp_filters(filtered, y, min(self.n_components, layout.n_channels)))
            parts.append(log_variance(filters[-1] @ filtered))
        found = np.hstack(parts)
        kept = np.argsort(-mutual_info_classif(found, y, random_state=seed))[: self.n_features]
        return {
            "filters": np.stack(filters),
            "kept": kept,
            **lda_state(found[:, kept], y, True, self.balance_classes),
        }

    def probabilities(self, x: np.ndarray, state: State, layout: Layout) -> np.ndarray:
        parts = [
            log_variance(self._band(filters @ x, band, layout))
            for band, filters in zip(self.bands, state["filters"], strict=True)
        ]
        return linear_probabilities(np.hstack(parts)[:, state["kept"]], state)


class TangentSpace(CovarianceModel):
    """Covariances in the tangent space at their mean, then logistic regression (Barachant et al. 2012)."""

    c: PositiveFloat = 1.0
    """Inverse strength of the L2 penalty."""
    shrinkage: float = Field(default=1e-3, gt=0, le=1)
    """Share of each covariance replaced by a multiple of the identity."""

    def regularised_covariances(self, x: np.ndarray) -> np.ndarray:
        each = covariances(x)
        level = np.trace(each, axis1=1, axis2=2)[:, None, None] / x.shape[1] + 1e-30
        return (1 - self.shrinkage) * each + self.shrinkage * level * np.eye(x.shape[1])

    def fit(self, x: np.ndarray, y: np.ndarray, layout: Layout, seed: int) -> State:
        from pyriemann.tangentspace import TangentSpace as Projection
        from sklearn.linear_model import LogisticRegression

        projection = Projection()
        vectors = projection.fit_transform(self.regularised_covariances(x))
        estimator = LogisticRegression(C=self.c, max_iter=1000, class_weight=self.sklearn_class_weight)
        return {"reference": projection.reference_, **linear_state(estimator, vectors, y)}

    def probabilities(self, x: np.ndarray, state: State, layout: Layout) -> np.ndarray:
        return linear_probabilities(self.linear_features(x, state, layout), state)

    def linear_features(self, x: np.ndarray, state: State, layout: Layout) -> np.ndarray:
        from pyriemann.geometry.tangentspace import tangent_space

        return tangent_space(self.regularised_covariances(x), state["reference"])
