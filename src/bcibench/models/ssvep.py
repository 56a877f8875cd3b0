"""Classifiers of steady-state visual evoked potentials (SSVEP).

In an SSVEP task each class is a light that flickers at its own frequency, and the EEG of someone who looks at
it oscillates at that frequency and its multiples (the "harmonics"). These models are told the frequencies.
`CCA` and `FilterBankCCA` compare a trial with sines and cosines, and need no training.
`FilterBankTangentSpace` learns from the covariances in narrow bands around the harmonics.

The two filter-bank models band-pass each trial themselves, forwards and backwards within the trial. That
shifts no phase and needs no sample from after the trial's end, so they work in live decoding too.

Throughout, `x` has the shape (trials, channels, samples), `layout` gives its channels, sampling rate and
length, and `state` is the dict of arrays from `fit`.
"""

import re
from collections.abc import Sequence
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt

from bcibench.errors import InputError, listing, suggest
from bcibench.layout import Layout
from bcibench.models.base import ClassicalModel, State
from bcibench.models.classical import fit_linear_classifier, predict_linear_probabilities
from bcibench.models.covariance import TangentSpace

# Matches a class name that gives a frequency, such as "13", "8.57Hz" or "13_hz".
_FREQUENCY_IN_NAME = re.compile(r"(\d*\.?\d+)[ _]?(hz)?", re.IGNORECASE)
# If a class is named by a number below this, the names are taken for event codes and not for frequencies.
_LOWEST_NAMED_HZ = 4
# Harmonics are used only below this frequency, and below this share of the sampling rate.
_HIGHEST_HZ = 90
_HIGHEST_SHARE_OF_RATE = 0.47
# A filter's upper edge must stay below the Nyquist frequency, which is 0.5 of the sampling rate.
_HIGHEST_EDGE_SHARE_OF_RATE = 0.49
# CCA's logits are its squared correlations times this. It sets how confident the probabilities are, and does
# not change which class is predicted.
_LOGIT_SCALE = 30
# Each band of filter-bank CCA starts at this share of a harmonic, so that the harmonic lies inside it.
_BAND_START_SHARE = 0.85
# A direction whose singular value is at most this share of the largest one holds only rounding errors.
_RANK_TOLERANCE = 1e-5


class FlickerModel(ClassicalModel):
    """The base of the SSVEP models, which are told the frequency at which each class's stimulus flickers."""

    eeg_paradigm: ClassVar[str] = "ssvep"

    frequencies: dict[str, PositiveFloat] | None = None
    """The flicker frequency of each class in Hz, as in {left:13,right:21}; null reads them from class names
    such as 13 or 13Hz."""
    harmonics: PositiveInt = 2
    """How many multiples of each frequency to use, counting the frequency itself. Those from 90 Hz up, or too
    high for the sampling rate, are left out."""

    def for_classes(self, classes: Sequence[str]) -> Self:
        """Return a copy whose `frequencies` are filled in, checked, and in the order of the classes."""
        frequencies = self.frequencies or _read_frequencies_from_names(classes)
        for name in frequencies:
            if name not in classes:
                raise InputError(f"model.frequencies: there is no class '{name}'. {suggest(name, classes)}")
        if not self.learns_from_labels:
            self._require_distinct_frequencies(frequencies, classes)
        return self.changed(frequencies={name: frequencies[name] for name in classes if name in frequencies})

    def _require_distinct_frequencies(self, frequencies: dict[str, float], classes: Sequence[str]) -> None:
        """Raise unless every class has a frequency of its own, as a model that does not learn requires."""
        without_frequency = [name for name in classes if name not in frequencies]
        if without_frequency:
            raise InputError(
                f"model.frequencies: {self.title} knows a class only by its flicker, and "
                f"{listing(without_frequency)} has none. Give it one, leave it out with dataset.classes, or "
                "learn it with model=ssvep_tangent."
            )
        if len(set(frequencies.values())) < len(frequencies):
            raise InputError(
                f"model.frequencies: {self.title} cannot tell apart classes that flicker at the same "
                "frequency. Merge them into one class, or correct their frequencies."
            )

    def check(self, layout: Layout) -> None:
        """Refuse frequencies from 90 Hz up or too high for the sampling rate, and trials that are too short.

        A trial needs two cycles of the slowest flicker, and four samples for each harmonic.
        """
        frequencies = self._list_frequencies()
        limit = _frequency_limit(layout)
        if not frequencies or max(frequencies) >= limit:
            raise InputError(
                f"model.frequencies must lie under {limit:g} Hz for trials at {layout.sfreq:g} Hz; "
                f"got {listing(frequencies)}. Check them, and any step that lowers the rate."
            )
        samples_in_longest_cycle = round(layout.sfreq / min(frequencies))
        self.require_samples(layout, max(2 * samples_in_longest_cycle, 4 * self.harmonics))

    def _list_frequencies(self) -> list[float]:
        """List the flicker frequencies in Hz. After `for_classes` they are in the order of the classes."""
        if self.frequencies is None:
            return []
        return list(self.frequencies.values())

    def _list_harmonics(self, frequency: float, layout: Layout) -> list[float]:
        """List the multiples of a frequency that are used, in Hz, beginning with the frequency itself."""
        limit = _frequency_limit(layout)
        return [n * frequency for n in range(1, self.harmonics + 1) if n * frequency < limit]


class CCA(FlickerModel):
    """Canonical correlation analysis for SSVEP (Lin et al. 2006).

    This is `model=cca`. It predicts the class whose sines and cosines correlate best with some weighted sum
    of the channels. It needs no training. Its probabilities rank the classes, but are not calibrated.
    """

    learns_from_labels: ClassVar[bool] = False

    def check(self, layout: Layout) -> None:
        super().check(layout)
        # With too few samples for the channels and the waves, every class would correlate perfectly.
        n_waves = 2 * self.harmonics  # a sine and a cosine for each
        self.require_samples(layout, layout.n_channels + n_waves + 2)

    def fit(self, x: np.ndarray, y: np.ndarray, layout: Layout, seed: int) -> State:
        """Store the classes' frequencies. The trials and their labels are not used."""
        return {"frequencies": np.array(self._list_frequencies())}

    def probabilities(self, x: np.ndarray, state: State, layout: Layout) -> np.ndarray:
        from scipy.special import softmax

        squared_correlations = self._compute_squared_correlations(x.astype(np.float64), state, layout)
        return softmax(_LOGIT_SCALE * squared_correlations, axis=1)

    def _compute_squared_correlations(self, x: np.ndarray, state: State, layout: Layout) -> np.ndarray:
        """Square the first canonical correlation of each trial with each class's waves: (trials, classes)."""
        trial_bases = _find_orthonormal_basis(x)
        times = np.arange(x.shape[2]) / layout.sfreq
        squares_by_class = []
        for frequency in state["frequencies"]:
            phases = 2 * np.pi * np.outer(self._list_harmonics(frequency, layout), times)
            wave_basis = _find_orthonormal_basis(np.vstack([np.sin(phases), np.cos(phases)]))
            # The canonical correlations are the singular values of the product of the two bases.
            correlations = np.linalg.svd(trial_bases @ wave_basis.T, compute_uv=False)
            squares_by_class.append(correlations[:, 0] ** 2)
        return np.stack(squares_by_class, axis=1)


class FilterBankCCA(CCA):
    """Filter-bank canonical correlation analysis for SSVEP (Chen et al. 2015).

    This is `model=fbcca`. It runs CCA in several bands, each of which starts just below another harmonic of
    the lowest flicker frequency, and averages the squared correlations. Band n has the weight n^-1.25 + 0.25.
    It needs no training.
    """

    harmonics: PositiveInt = 3
    """How many multiples of each frequency to use, counting the frequency itself. Those from 90 Hz up, or too
    high for the sampling rate, are left out."""
    n_bands: PositiveInt = 3
    """The number of bands. Band n runs from 0.85 n times the lowest flicker frequency up to 90 Hz, or as far
    as the sampling rate allows. A band whose harmonic lies beyond that is left out."""
    whiten: NonNegativeFloat = 0.04
    """The length in seconds of a filter that first flattens each trial's spectrum; 0 for none. Without it,
    EEG's greater power at low frequencies favours the slowest flicker."""
    unwhitened_share: float = Field(default=0.5, ge=0, lt=1)
    """The weight of the trial as it was recorded, beside the whitened one: their squared correlations are
    averaged. Whitening helps some people and harms others, so by default both count equally."""

    earlier_defaults: ClassVar[dict[str, Any]] = {"unwhitened_share": 0}

    def unused_options(self) -> dict[str, str]:
        reasons = super().unused_options()
        if not self.whiten:
            reasons["unwhitened_share"] = "with model.whiten=0 nothing is whitened"
        return reasons

    def check(self, layout: Layout) -> None:
        """Also refuse trials that are shorter than four times the whitening filter."""
        super().check(layout)
        self.require_samples(layout, 4 * self._whitening_order(layout))

    def _whitening_order(self, layout: Layout) -> int:
        """The option `whiten` in samples: how many past samples the whitening filter looks at."""
        return round(self.whiten * layout.sfreq)

    def _compute_squared_correlations(self, x: np.ndarray, state: State, layout: Layout) -> np.ndarray:
        """Mix the squared correlations of the whitened and the unwhitened trials: (trials, classes)."""
        whitening_order = self._whitening_order(layout)
        if whitening_order == 0:
            return self._average_over_bands(x, state, layout)
        squares = self._average_over_bands(_whiten(x, whitening_order), state, layout)
        if self.unwhitened_share:
            squares += self.unwhitened_share * (self._average_over_bands(x, state, layout) - squares)
        return squares

    def _average_over_bands(self, x: np.ndarray, state: State, layout: Layout) -> np.ndarray:
        """Average CCA's squared correlations over the bands, by their weights: (trials, classes)."""
        lowest_frequency = state["frequencies"].min()
        limit = _frequency_limit(layout)
        band_numbers = np.array([n for n in range(1, self.n_bands + 1) if n * lowest_frequency < limit])
        squares_by_band = []
        for band_number in band_numbers:
            low = _BAND_START_SHARE * band_number * lowest_frequency
            band_passed = _band_pass(x, low, limit, order=4, layout=layout)
            squares_by_band.append(super()._compute_squared_correlations(band_passed, state, layout))
        band_weights = band_numbers**-1.25 + 0.25  # as in Chen et al. 2015
        return np.average(squares_by_band, axis=0, weights=band_weights)


class FilterBankTangentSpace(FlickerModel, TangentSpace):
    """A Riemannian classifier for SSVEP, after Kalunga et al. 2016.

    This is `model=ssvep_tangent`. It computes a trial's covariance in a narrow band at each harmonic,
    projects each onto that band's tangent space, and classifies all the vectors together by logistic
    regression. Since it learns from the labels, it can also recognise a class that has no frequency, such as
    rest.
    """

    width: PositiveFloat = 1
    """The width of each band, in Hz."""
    shrinkage: float = Field(default=0.05, gt=0, le=1)
    """How far each covariance is shrunk towards a multiple of the identity matrix, from above 0 to 1."""

    def fit(self, x: np.ndarray, y: np.ndarray, layout: Layout, seed: int) -> State:
        """Return the bands' "centres" in Hz, their mean covariances ("references"), "weights" and "bias"."""
        from pyriemann.tangentspace import TangentSpace as Projection
        from sklearn.linear_model import LogisticRegression

        harmonics = []
        for frequency in self._list_frequencies():
            harmonics += self._list_harmonics(frequency, layout)
        centres = np.unique(harmonics)
        covariances_by_band = self._compute_band_covariances(x, centres, layout)
        references = np.stack([Projection().fit(matrices).reference_ for matrices in covariances_by_band])
        vectors = _project_to_tangent_spaces(covariances_by_band, references)
        estimator = LogisticRegression(C=self.c, max_iter=1000, class_weight=self.sklearn_class_weight)
        return {"centres": centres, "references": references, **fit_linear_classifier(estimator, vectors, y)}

    def probabilities(self, x: np.ndarray, state: State, layout: Layout) -> np.ndarray:
        return predict_linear_probabilities(self.linear_features(x, state, layout), state)

    def linear_features(self, x: np.ndarray, state: State, layout: Layout) -> np.ndarray:
        """Compute the regression's input: the tangent vectors of all bands, joined as (trials, features)."""
        covariances_by_band = self._compute_band_covariances(x, state["centres"], layout)
        return _project_to_tangent_spaces(covariances_by_band, state["references"])

    def _compute_band_covariances(
        self, x: np.ndarray, centres: np.ndarray, layout: Layout
    ) -> list[np.ndarray]:
        """Compute the covariances (trials, channels, channels) in the band around each centre frequency."""
        covariances_by_band = []
        for centre in centres:
            low = max(centre - self.width / 2, centre / 10)  # above 0 Hz, however wide the band is
            high = centre + self.width / 2
            band_passed = _band_pass(x, low, high, order=2, layout=layout)
            covariances_by_band.append(self.regularised_covariances(band_passed))
        return covariances_by_band


def _read_frequencies_from_names(classes: Sequence[str]) -> dict[str, float]:
    """Read a frequency in Hz from each class name that gives one. Raise if none does, or one is too low."""
    frequencies = {}
    for name in classes:
        match = _FREQUENCY_IN_NAME.fullmatch(name)
        if match:
            frequencies[name] = float(match[1])
    if not frequencies or min(frequencies.values()) < _LOWEST_NAMED_HZ:
        raise InputError(
            f"model.frequencies is required, since the classes ({listing(classes)}) are not named by their "
            f"flicker. Give it in Hz, as in 'model.frequencies={{{classes[0]}:13,{classes[-1]}:21}}'."
        )
    return frequencies


def _frequency_limit(layout: Layout) -> float:
    """The frequency in Hz below which flicker and its harmonics can be used, at this sampling rate."""
    return min(_HIGHEST_HZ, _HIGHEST_SHARE_OF_RATE * layout.sfreq)


def _band_pass(x: np.ndarray, low: float, high: float, order: int, layout: Layout) -> np.ndarray:
    """Apply a Butterworth band-pass from `low` to `high` Hz to each trial, forwards and backwards."""
    from scipy.signal import butter, sosfiltfilt

    edges = [low, min(high, _HIGHEST_EDGE_SHARE_OF_RATE * layout.sfreq)]
    sections = butter(order, edges, "bandpass", fs=layout.sfreq, output="sos")
    usual_padding = 6 * order + 3  # SciPy's default, which it refuses for a trial that is not longer
    return sosfiltfilt(sections, x, padlen=min(x.shape[-1] - 1, usual_padding))


def _find_orthonormal_basis(signals: np.ndarray) -> np.ndarray:
    """Find orthonormal rows that span the same space as the signals (..., rows, samples) less their means.

    If the signals are linearly dependent, as after an average reference, the surplus rows are zero.
    """
    centred = signals - signals.mean(axis=-1, keepdims=True)
    _, singular_values, basis = np.linalg.svd(centred, full_matrices=False)
    is_within_rank = singular_values > _RANK_TOLERANCE * singular_values[..., :1]
    return basis * is_within_rank[..., None]


def _whiten(x: np.ndarray, order: int) -> np.ndarray:
    """Flatten each trial's spectrum, by subtracting from each sample what the `order` before it predict.

    The prediction is an autoregression, fitted on that trial alone and shared by its channels. The result has
    the shape of x. Its first `order` samples, which cannot be predicted, are zero.
    """
    residuals = np.zeros_like(x)
    for index, trial in enumerate(x - x.mean(axis=2, keepdims=True)):
        # (channels, windows, order + 1). The last sample of each window is predicted from the others.
        windows = np.lib.stride_tricks.sliding_window_view(trial, order + 1, axis=1)
        # The channels are scaled to unit variance, so that each counts equally in the fit.
        channel_deviations = trial.std(axis=1).clip(min=1e-30)  # a flat channel must not divide by 0
        scaled_windows = (windows / channel_deviations[:, None, None]).reshape(-1, order + 1)
        coefficients = np.linalg.lstsq(scaled_windows[:, :-1], scaled_windows[:, -1], rcond=None)[0]
        residuals[index, :, order:] = windows[..., -1] - windows[..., :-1] @ coefficients
    return residuals


def _project_to_tangent_spaces(covariances_by_band: list[np.ndarray], references: np.ndarray) -> np.ndarray:
    """Project each band's covariances at that band's reference, and join the vectors: (trials, features)."""
    from pyriemann.geometry.tangentspace import tangent_space

    vectors_by_band = [
        tangent_space(matrices, reference)
        for matrices, reference in zip(covariances_by_band, references, strict=True)
    ]
    return np.hstack(vectors_by_band)
