"""Classifiers of the flattened trial, fitted by scikit-learn and applied from plain arrays."""

import warnings
from typing import Any, Literal, Self

import numpy as np
from pydantic import PositiveFloat, PositiveInt

from bcibench.errors import InputError
from bcibench.layout import Layout
from bcibench.models.base import ClassicalModel, State

_MAX_LDA_FEATURES = 8192


def features(x: np.ndarray) -> np.ndarray:
    return x.reshape(len(x), -1).astype(np.float64)


def linear_state(estimator: Any, x: np.ndarray, y: np.ndarray) -> State:
    """Fit a linear classifier on (trials, features); keep one row of weights per class."""
    from sklearn.exceptions import ConvergenceWarning

    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        estimator.fit(x, y)  # a budget of iterations is part of each model's definition
    weights, bias = estimator.coef_, estimator.intercept_
    if len(weights) == 1:
        weights, bias = np.vstack([0 * weights, weights]), np.r_[0, bias]
    return {"weights": weights, "bias": bias}


def linear_probabilities(x: np.ndarray, state: State) -> np.ndarray:
    from scipy.special import softmax

    return softmax(x @ state["weights"].T + state["bias"], axis=1)


def lda_state(x: np.ndarray, y: np.ndarray, shrinkage: bool, balanced: bool = False) -> State:
    from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

    options = {"solver": "lsqr", "shrinkage": "auto"} if shrinkage else {}
    state = linear_state(LinearDiscriminantAnalysis(**options), x, y)
    if balanced:  # equal priors; the covariance is best left to all trials alike
        state["bias"] = state["bias"] - np.log(np.unique(y, return_counts=True)[1])
    return state


class ClassWeightedModel(ClassicalModel):
    balance_classes: bool = False
    """Let every class count the same, however rare. training.balance_classes sets this too."""

    def with_balanced_classes(self) -> Self:
        return self.changed(balance_classes=True)

    @property
    def sklearn_class_weight(self) -> str | None:
        return "balanced" if self.balance_classes else None


class LinearModel(ClassWeightedModel):
    """A softmax over linear functions of the flattened trial."""

    def probabilities(self, x: np.ndarray, state: State, layout: Layout) -> np.ndarray:
        return linear_probabilities(features(x), state)


class LDA(LinearModel):
    """Linear discriminant analysis."""

    shrinkage: bool = True
    """Shrink the covariance (Ledoit and Wolf 2004)."""

    def check(self, layout: Layout) -> None:
        size = layout.n_channels * layout.n_samples
        if self.shrinkage and size > _MAX_LDA_FEATURES:
            raise InputError(
                f"model: shrinkage LDA needs the covariance of {size:,} features; the limit is "
                f"{_MAX_LDA_FEATURES:,}. Add preprocessing=csp or bins, or set model.shrinkage=false."
            )

    def fit(self, x: np.ndarray, y: np.ndarray, layout: Layout, seed: int) -> State:
        return lda_state(features(x), y, self.shrinkage, self.balance_classes)


class SMLR(LinearModel):
    """Sparse multinomial logistic regression: an L1 penalty (Krishnapuram et al. 2005)."""

    penalty: PositiveFloat = 1.0
    """Weight of the L1 norm against the summed log loss, on features scaled to unit variance overall."""
    passes: PositiveInt = 200
    """Most passes of the solver over the trials."""

    def fit(self, x: np.ndarray, y: np.ndarray, layout: Layout, seed: int) -> State:
        from sklearn.linear_model import LogisticRegression

        flat = features(x)
        scale = flat.std() or 1.0
        solver = "liblinear" if y.max() == 1 else "saga"
        estimator = LogisticRegression(
            C=1 / self.penalty,
            l1_ratio=1,
            solver=solver,
            tol=1e-3,
            max_iter=self.passes,
            random_state=seed,
            class_weight=self.sklearn_class_weight,
        )
        state = linear_state(estimator, flat / scale, y)
        return {**state, "weights": state["weights"] / scale}


class SVM(ClassWeightedModel):
    """Support vector machines, each class against the rest.

    Probabilities are a softmax of the margins: they rank classes, but are not calibrated.
    """

    kernel: Literal["rbf", "linear"] = "rbf"
    """The kernel; both are scaled by 1 / (features x variance), so the unit does not matter."""
    c: PositiveFloat = 1.0
    """Cost of a margin violation."""

    def _gram(self, a: np.ndarray, b: np.ndarray, gamma: float) -> np.ndarray:
        from sklearn.metrics.pairwise import rbf_kernel

        return rbf_kernel(a, b, gamma=gamma) if self.kernel == "rbf" else gamma * (a @ b.T)

    def fit(self, x: np.ndarray, y: np.ndarray, layout: Layout, seed: int) -> State:
        from sklearn.svm import SVC

        flat = features(x)
        gamma = 1 / (flat.shape[1] * (flat.var() or 1))
        gram = self._gram(flat, flat, gamma)
        weights, bias = np.zeros((y.max() + 1, len(y))), np.zeros(y.max() + 1)
        for label in range(len(bias) == 2, len(bias)):
            machine = SVC(C=self.c, kernel="precomputed", class_weight=self.sklearn_class_weight).fit(
                gram, y == label
            )
            weights[label, machine.support_], bias[label] = (
                machine.dual_coef_[0],
                machine.intercept_[0],
            )
        if self.kernel == "linear":
            return {"weights": gamma * weights @ flat, "bias": bias}
        used = weights.any(axis=0)
        return {
            "vectors": x[used],
            "weights": weights[:, used],
            "bias": bias,
            "gamma": np.array([gamma]),
        }

    def probabilities(self, x: np.ndarray, state: State, layout: Layout) -> np.ndarray:
        flat = features(x)
        if self.kernel == "rbf":
            flat = self._gram(flat, features(state["vectors"]), state["gamma"][0])
        return linear_probabilities(flat, state)


class KNN(ClassWeightedModel):
    """The vote of the nearest training trials, which the Decoder therefore contains."""

    k: PositiveInt = 5
    """Neighbours."""

    def fit(self, x: np.ndarray, y: np.ndarray, layout: Layout, seed: int) -> State:
        return {"trials": x, "labels": y}

    def probabilities(self, x: np.ndarray, state: State, layout: Layout) -> np.ndarray:
        from sklearn.neighbors import KNeighborsClassifier

        neighbours = KNeighborsClassifier(min(self.k, len(state["labels"])))
        votes = neighbours.fit(features(state["trials"]), state["labels"]).predict_proba(features(x))
        if self.balance_classes:
            votes /= np.bincount(state["labels"])
            votes /= votes.sum(axis=1, keepdims=True)
        return votes
