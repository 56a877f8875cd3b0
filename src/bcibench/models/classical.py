"""LDA, sparse logistic regression, SVM and k nearest neighbours, on trials flattened to one vector each.

scikit-learn does the fitting, but its estimators are not kept. Each `fit` returns the learnt arrays in a dict
(the "state"), and `probabilities` predicts from those alone, so a trained model can be stored without
pickling.

The helpers for linear classifiers at the top also serve covariance.py, evoked.py, ssvep.py and
audit/probes.py. Throughout, `y` holds the class indices, of shape (trials,), and every class occurs in it. In
the models' methods `x` is (trials, channels, samples), and `layout` gives its numbers of channels and
samples.
"""

import warnings
from typing import Any, Literal, Self

import numpy as np
from pydantic import PositiveFloat, PositiveInt

from bcibench.errors import InputError
from bcibench.layout import Layout
from bcibench.models.base import ClassicalModel, State

# Shrinkage LDA holds covariance matrices of (features, features). At this size each takes half a gigabyte.
_MAX_LDA_FEATURES = 8192


def flatten_trials(x: np.ndarray) -> np.ndarray:
    """Flatten (trials, channels, samples) to float64 feature vectors (trials, channels * samples)."""
    return x.reshape(len(x), -1).astype(np.float64)


def fit_linear_classifier(estimator: Any, x: np.ndarray, y: np.ndarray) -> State:
    """Fit one of scikit-learn's linear classifiers on x (trials, features), and return its coefficients.

    The result has "weights" of shape (classes, features) and "bias" of shape (classes,).
    """
    from sklearn.exceptions import ConvergenceWarning

    # Each model's limit on iterations is part of its definition, so reaching it is no cause for a warning.
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        estimator.fit(x, y)
    weights = estimator.coef_
    bias = estimator.intercept_
    if len(weights) == 1:
        # For two classes scikit-learn gives one row: the log-odds of the second class. With a row of zeros
        # for the first class, a softmax gives the same probabilities as its sigmoid.
        weights = np.vstack([0 * weights, weights])
        bias = np.r_[0, bias]
    return {"weights": weights, "bias": bias}


def predict_linear_probabilities(x: np.ndarray, state: State) -> np.ndarray:
    """Apply a state's "weights" and "bias" to x (trials, features), and then a softmax: (trials, classes)."""
    from scipy.special import softmax

    return softmax(x @ state["weights"].T + state["bias"], axis=1)


def fit_lda(x: np.ndarray, y: np.ndarray, shrinkage: bool, balanced: bool = False) -> State:
    """Fit linear discriminant analysis on x (trials, features), and return its "weights" and "bias".

    `shrinkage` regularises the covariance (Ledoit and Wolf 2004). `balanced` gives all classes the same
    prior probability, in place of their share of the trials.
    """
    from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

    options = {"solver": "lsqr", "shrinkage": "auto"} if shrinkage else {}
    state = fit_linear_classifier(LinearDiscriminantAnalysis(**options), x, y)
    if balanced:
        # The log of each class's prior is taken out of its bias. Passing equal `priors` to scikit-learn
        # would also reweight the covariance, which is estimated best when all trials count alike.
        # The log of a class's size differs from that of its prior by a constant, which the softmax ignores.
        _, class_sizes = np.unique(y, return_counts=True)
        state["bias"] = state["bias"] - np.log(class_sizes)
    return state


class ClassWeightedModel(ClassicalModel):
    """The base of the classical models that can make up for classes of unequal size."""

    balance_classes: bool = False
    """Give every class the same total weight, however few trials it has. training.balance_classes=true sets
    this too."""

    def with_balanced_classes(self) -> Self:
        """Return a copy with `balance_classes` on."""
        return self.changed(balance_classes=True)

    @property
    def sklearn_class_weight(self) -> str | None:
        """The value to pass as `class_weight` to a scikit-learn classifier."""
        return "balanced" if self.balance_classes else None


class LinearModel(ClassWeightedModel):
    """The base of the models that predict by a softmax over linear functions of the flattened trial.

    A subclass's `fit` returns "weights" (classes, channels * samples) and "bias" (classes,).
    """

    def probabilities(self, x: np.ndarray, state: State, layout: Layout) -> np.ndarray:
        return predict_linear_probabilities(flatten_trials(x), state)


class LDA(LinearModel):
    """Linear discriminant analysis (Fisher 1936), with every sample of every channel as a feature.

    This is `model=lda`.
    """

    shrinkage: bool = True
    """Regularise the covariance by shrinkage (Ledoit and Wolf 2004), which helps when trials are few."""

    def check(self, layout: Layout) -> None:
        """Refuse shrinkage if there are too many features for their covariance matrix to be computed."""
        n_features = layout.n_channels * layout.n_samples
        if self.shrinkage and n_features > _MAX_LDA_FEATURES:
            raise InputError(
                f"model: shrinkage LDA needs the covariance of {n_features:,} features; the limit is "
                f"{_MAX_LDA_FEATURES:,}. Add preprocessing=csp or bins, or set model.shrinkage=false."
            )

    def fit(self, x: np.ndarray, y: np.ndarray, layout: Layout, seed: int) -> State:
        return fit_lda(flatten_trials(x), y, self.shrinkage, self.balance_classes)


class SMLR(LinearModel):
    """Sparse multinomial logistic regression (Krishnapuram et al. 2005) on the flattened trial.

    This is `model=smlr`. Its L1 penalty sets the weights of uninformative features to zero.
    """

    penalty: PositiveFloat = 1.0
    """The strength of the L1 penalty, relative to the log loss summed over trials. The features are first
    divided by their overall standard deviation, so the signal's unit does not matter."""
    passes: PositiveInt = 200
    """The largest number of passes that the solver makes over the trials."""

    def fit(self, x: np.ndarray, y: np.ndarray, layout: Layout, seed: int) -> State:
        """Fit on features divided by their overall standard deviation; return weights for undivided ones."""
        from sklearn.linear_model import LogisticRegression

        flat_trials = flatten_trials(x)
        scale = flat_trials.std()
        if scale == 0:
            scale = 1.0
        has_two_classes = y.max() == 1
        estimator = LogisticRegression(
            C=1 / self.penalty,
            l1_ratio=1,  # a pure L1 penalty
            solver="liblinear" if has_two_classes else "saga",  # liblinear has no multinomial loss
            tol=1e-3,
            max_iter=self.passes,
            random_state=seed,
            class_weight=self.sklearn_class_weight,
        )
        state = fit_linear_classifier(estimator, flat_trials / scale, y)
        return {**state, "weights": state["weights"] / scale}


class SVM(ClassWeightedModel):
    """Support vector machines (Cortes and Vapnik 1995) on the flattened trial, each class against the rest.

    This is `model=svm`. The probabilities are a softmax of the machines' margins. They rank the classes, but
    are not calibrated.
    """

    kernel: Literal["rbf", "linear"] = "rbf"
    """The kernel function. Both are scaled by 1 / (number of features x their variance), so the signal's unit
    does not matter."""
    c: PositiveFloat = 1.0
    """The cost of a trial on the wrong side of the margin. A lower cost regularises more."""

    def _compute_kernel(self, first: np.ndarray, second: np.ndarray, gamma: float) -> np.ndarray:
        """Evaluate the kernel between two sets of flattened trials: (len(first), len(second))."""
        from sklearn.metrics.pairwise import rbf_kernel

        if self.kernel == "rbf":
            return rbf_kernel(first, second, gamma=gamma)
        return gamma * (first @ second.T)

    def fit(self, x: np.ndarray, y: np.ndarray, layout: Layout, seed: int) -> State:
        """Fit the machines, and return what their margins are computed from.

        With the linear kernel, that is "weights" (classes, features) and "bias" (classes,). With the RBF
        kernel it is the support "vectors" (vectors, channels, samples), "weights" (classes, vectors), "bias"
        and the kernel's "gamma".
        """
        flat_trials = flatten_trials(x)
        variance = flat_trials.var()
        if variance == 0:
            variance = 1
        gamma = 1 / (flat_trials.shape[1] * variance)  # what scikit-learn calls gamma="scale"
        kernel_matrix = self._compute_kernel(flat_trials, flat_trials, gamma)
        trial_weights, bias = self._fit_one_against_rest(kernel_matrix, y)
        if self.kernel == "linear":
            return {"weights": gamma * trial_weights @ flat_trials, "bias": bias}
        is_support_vector = trial_weights.any(axis=0)
        return {
            "vectors": x[is_support_vector],
            "weights": trial_weights[:, is_support_vector],
            "bias": bias,
            "gamma": np.array([gamma]),
        }

    def _fit_one_against_rest(
        self, kernel_matrix: np.ndarray, y: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Fit a machine for each class, from the kernel between all training trials (trials, trials).

        Returns the dual coefficients (classes, trials), which are zero for a trial that is not one of that
        machine's support vectors, and the biases (classes,).
        """
        from sklearn.svm import SVC

        n_classes = y.max() + 1
        trial_weights = np.zeros((n_classes, len(y)))
        bias = np.zeros(n_classes)
        # Two classes need only one machine. The first class then keeps a margin of zero.
        first_label = 1 if n_classes == 2 else 0
        for label in range(first_label, n_classes):
            machine = SVC(C=self.c, kernel="precomputed", class_weight=self.sklearn_class_weight)
            machine.fit(kernel_matrix, y == label)
            trial_weights[label, machine.support_] = machine.dual_coef_[0]
            bias[label] = machine.intercept_[0]
        return trial_weights, bias

    def probabilities(self, x: np.ndarray, state: State, layout: Layout) -> np.ndarray:
        flat_trials = flatten_trials(x)
        if self.kernel == "linear":
            return predict_linear_probabilities(flat_trials, state)
        similarities = self._compute_kernel(flat_trials, flatten_trials(state["vectors"]), state["gamma"][0])
        return predict_linear_probabilities(similarities, state)


class KNN(ClassWeightedModel):
    """The k-nearest-neighbours classifier (Cover and Hart 1967), by Euclidean distance between trials.

    This is `model=knn`. A class's probability is its share of the neighbours' votes. The saved model contains
    all training trials.
    """

    k: PositiveInt = 5
    """The number of neighbours that vote. If there are fewer training trials, they all vote."""

    def fit(self, x: np.ndarray, y: np.ndarray, layout: Layout, seed: int) -> State:
        return {"trials": x, "labels": y}

    def probabilities(self, x: np.ndarray, state: State, layout: Layout) -> np.ndarray:
        """Count the neighbours' votes. With `balance_classes`, a vote is divided by the size of its class."""
        from sklearn.neighbors import KNeighborsClassifier

        training_labels = state["labels"]
        classifier = KNeighborsClassifier(n_neighbors=min(self.k, len(training_labels)))
        classifier.fit(flatten_trials(state["trials"]), training_labels)
        votes = classifier.predict_proba(flatten_trials(x))
        if self.balance_classes:
            votes /= np.bincount(training_labels)
            votes /= votes.sum(axis=1, keepdims=True)
        return votes
