"""Spatial filters that are computed from covariances: common spatial patterns and Euclidean alignment.

A spatial filter is a weighted sum of the channels. The classes here are preprocessing steps for cut trials,
and the functions are also used by other steps and by the classical models.

EEG often has fewer independent signals than channels, for example after an average reference. That number
is its rank. Everything here leaves out the directions that hold no signal, and so works at any rank.

Throughout, `x` holds trials of shape (trials, channels, samples), and `y` the index of each trial's class. A
step's `fit` returns a `State`, the dict of arrays that its `apply` is given. A `Layout` describes the
channels and the length of trials, and a step's `output` gives the layout that it puts out.
"""

from typing import ClassVar, Literal

import numpy as np
from pydantic import PositiveInt

from bcibench.errors import InputError
from bcibench.layout import Layout
from bcibench.preprocessing.steps import SpatialStep, State, TrialStep

# An eigenvalue below this share of the largest counts as zero. The rounding errors of float32 lie near 1e-14.
_RANK_TOLERANCE = 1e-10
# It keeps the logarithm of a flat signal's variance finite.
_MIN_VARIANCE = 1e-30


def compute_covariances(x: np.ndarray) -> np.ndarray:
    """Compute each trial's covariance matrix, about that trial's own mean: (trials, channels, channels)."""
    n_channels = x.shape[1]
    matrices = np.empty((len(x), n_channels, n_channels))
    for index, trial in enumerate(x):
        centred = trial - trial.mean(axis=1, keepdims=True, dtype=np.float64)
        matrices[index] = centred @ centred.T / trial.shape[1]
    return matrices


def _find_signal_subspace(covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Find the directions in which a covariance matrix has any variance.

    Returns their eigenvalues (rank,) in ascending order, and their eigenvectors (channels, rank).
    """
    eigenvalues, eigenvectors = np.linalg.eigh(covariance)
    has_signal = eigenvalues > _RANK_TOLERANCE * eigenvalues[-1]
    return eigenvalues[has_signal], eigenvectors[:, has_signal]


def compute_whitening(covariance: np.ndarray) -> np.ndarray:
    """Compute the matrix (rank, channels) that turns the channels into uncorrelated signals of variance 1."""
    eigenvalues, eigenvectors = _find_signal_subspace(covariance)
    return (eigenvectors / np.sqrt(eigenvalues)).T


def compute_inverse_square_root(covariance: np.ndarray) -> np.ndarray:
    """Compute the symmetric inverse square root (channels, channels) of a covariance matrix.

    It whitens the signal and keeps the number of channels. Directions without variance are mapped to zero.
    """
    eigenvalues, eigenvectors = _find_signal_subspace(covariance)
    return (eigenvectors / np.sqrt(eigenvalues)) @ eigenvectors.T


def fit_csp_filters(x: np.ndarray, y: np.ndarray, n_components: int) -> np.ndarray:
    """Fit common spatial patterns (Ramoser et al. 2000): the filters whose variance tells the classes apart.

    Returns an array (n_components, channels). For two classes, the filters alternate between those that give
    the first class the largest and the smallest share of the variance. With more classes, each is set against
    the rest in that way, and the rows are every class's first filter, then every class's second, and so on.
    If the data's rank allows too few filters, the last rows are zero.
    """
    # Dividing by each trial's total power keeps a few strong trials from dominating their class's mean.
    trial_covariances = compute_covariances(x)
    trial_power = np.trace(trial_covariances, axis1=1, axis2=2)
    trial_covariances /= np.where(trial_power > 0, trial_power, 1)[:, None, None]
    class_covariances = np.stack([trial_covariances[y == label].mean(axis=0) for label in np.unique(y)])

    whitening = compute_whitening(class_covariances.sum(axis=0))
    if len(class_covariances) == 2:
        # The second class would give the same filters as the first, in the opposite order.
        class_covariances = class_covariances[:1]
    filters_by_class = [_fit_filters_of_one_class(covariance, whitening) for covariance in class_covariances]
    n_channels = x.shape[1]
    # From (rank, classes, channels) to (rank * classes, channels), which interleaves the classes.
    filters = np.stack(filters_by_class, axis=1).reshape(-1, n_channels)[:n_components]

    # An eigenvector's sign is arbitrary, so fix it: each filter's largest weight is made positive.
    largest_weights = filters[np.arange(len(filters)), np.abs(filters).argmax(axis=1)]
    filters *= np.sign(largest_weights)[:, None]
    padded_filters = np.pad(filters, [(0, n_components - len(filters)), (0, 0)])

    # Scale the filters so that their outputs have a variance of the order of 1, whatever the input's unit.
    mean_power = trial_power.mean()
    if mean_power == 0:
        return padded_filters
    return padded_filters / np.sqrt(mean_power)


def _fit_filters_of_one_class(class_covariance: np.ndarray, whitening: np.ndarray) -> np.ndarray:
    """Fit the CSP filters (rank, channels) that set one class against the rest.

    `whitening` whitens the sum of all classes' covariances, so each eigenvalue here is this class's share of
    a filter's variance. The filters are ordered by it: largest, smallest, second largest, and so on.
    """
    _, eigenvectors = np.linalg.eigh(whitening @ class_covariance @ whitening.T)
    ascending_filters = eigenvectors.T @ whitening
    rank = len(whitening)
    from_both_ends = []
    for distance_from_end in range(rank):
        from_both_ends += [rank - 1 - distance_from_end, distance_from_end]
    return ascending_filters[from_both_ends[:rank]]


def compute_log_variance(x: np.ndarray) -> np.ndarray:
    """Compute the natural logarithm of each channel's variance in each trial: (trials, channels)."""
    return np.log(np.maximum(x.var(axis=-1), _MIN_VARIANCE))


class CSP(SpatialStep):
    """Replace the channels by common spatial patterns (Ramoser et al. 2000).

    This is `preprocessing=csp`. The new channels are the weighted sums of the old ones whose variance differs
    most between the classes of the training trials. There may be any number of classes, and the input may
    have any rank.
    """

    n_components: PositiveInt = 10
    """The number of filters; it is lowered to the number of channels if there are fewer. Those are taken
    whose output has the most, and the least, variance in one class relative to the others."""
    result: Literal["time_series", "log_variance"] = "log_variance"
    """What a filter gives: its whole output signal, for a network, or the logarithm of that signal's
    variance, as one feature."""
    whiten: bool = True
    """Whether every output gets about the same power. With false all filters get the same norm instead, so
    that a weak output, such as the noise in an empty band of a filter bank, stays small."""

    def output(self, layout: Layout) -> Layout:
        """Name the new channels CSP1, CSP2 and so on. A log variance is a trial of one sample."""
        if layout.n_samples < 2:
            raise InputError("preprocessing: csp needs time series. Move it earlier in the list.")
        n_filters = min(self.n_components, layout.n_channels)
        names = [f"CSP{number + 1}" for number in range(n_filters)]
        n_samples = layout.n_samples if self.result == "time_series" else 1
        return layout.renamed(names, n_samples=n_samples, n_frequencies=1)

    def fit(self, x: np.ndarray, y: np.ndarray, layout: Layout) -> State:
        """Fit the filters, which are the rows of the state's "matrix"."""
        matrix = fit_csp_filters(x, y, self.output(layout).n_channels)
        if not self.whiten:
            # Whitening gives large weights to a filter with a weak output. To undo that, scale every filter
            # to the norm of the smallest, apart from rows of zeros.
            norms = np.linalg.norm(matrix, axis=1, keepdims=True)
            smallest_norm = norms[norms > 0].min()
            matrix *= smallest_norm / np.where(norms > 0, norms, 1)
        return {"matrix": matrix}

    def apply(self, x: np.ndarray, state: State, layout: Layout) -> np.ndarray:
        filtered = super().apply(x, state, layout)  # state["matrix"] @ x
        if self.result == "time_series":
            return filtered
        return compute_log_variance(filtered)[..., None]

    def affine(self, state: State, layout: Layout) -> tuple[np.ndarray, np.ndarray] | None:
        """Give (A, b) if the step maps each sample x to A x + b, which export can merge into a network."""
        if self.result == "time_series":
            return super().affine(state, layout)
        return None  # a log variance is not linear


class EuclideanAlignment(TrialStep):
    """Whiten each session by the mean covariance of its own trials (He and Wu 2020).

    This is `preprocessing=align`. It makes the sessions and subjects more alike. A session's training,
    validation and test trials each have a mean of their own. So unlabelled test data is used, and the
    evaluation's result says so.
    """

    adapts: ClassVar[bool] = True  # so `apply` is given one session at a time

    def apply(self, x: np.ndarray, state: State, layout: Layout) -> np.ndarray:
        """Align the trials `x`, which are all from one session."""
        mean_covariance = compute_covariances(x).mean(axis=0)
        return compute_inverse_square_root(mean_covariance) @ x
