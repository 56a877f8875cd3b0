"""Removing eye artefacts by independent component analysis (ICA).

ICA unmixes the EEG into components, each a time course with a fixed pattern over the electrodes. Subtracting
those that follow the eyes is one matrix over the channels, so the step runs live and merges into an export.

Throughout, `x` holds trials of shape (trials, channels, samples), and a `signal` is trials laid end to end,
of shape (channels, samples).
"""

import logging
import math
import warnings
from typing import ClassVar

import numpy as np
from pydantic import Field, NonNegativeInt

from bcibench.errors import InputError, listing
from bcibench.layout import Layout
from bcibench.preprocessing.electrodes import find_rows, find_rows_beside_eyes, is_intracranial
from bcibench.preprocessing.filters import design_butterworth, start_iir_filter
from bcibench.preprocessing.steps import SpatialStep, State

log = logging.getLogger(__name__)

# These two bound the time of a fit, however much data there is.
_MAX_SAMPLES = 40_000
_MAX_ITERATIONS = 200
# Of a faster signal, only every n-th sample is used. ICA ignores the order of samples, so aliasing is
# harmless.
_FITTED_SAMPLES_PER_SECOND = 50
# Drift spoils the unmixing (Winkler et al. 2015), so it is fitted on a copy without. A trial that is too
# short for the high-pass only loses its linear trend.
_HIGH_PASS_HZ = 1.0
_MIN_SECONDS_TO_FILTER = 2
# A direction with less than this share of the largest variance holds only rounding errors.
_RANK_TOLERANCE = 1e-8
# Without EOG channels, blinks are read from the first of these that are present, and sideways movements
# from the difference within the first pair that is.
_BLINK_ELECTRODES = (("Fp1", "Fpz", "Fp2"), ("AF7", "AF3", "AFz", "AF4", "AF8"), ("F7", "F8"))
_SIDEWAYS_PAIRS = (("F7", "F8"), ("AF7", "AF8"))
# Background EEG is nearly Gaussian, with an excess kurtosis near 0. Blinks and glances are not.
_MIN_KURTOSIS = 0.5


class ICA(SpatialStep):
    """Remove the independent components that follow the eyes (Jung et al. 2000).

    This is `preprocessing=ica`. MNE's FastICA is fitted on a fold's training trials alone. A component is
    removed if it correlates with an EOG channel, and the EOG channels are then dropped. Without EOG channels,
    frontal electrodes stand in, and the component must also be strongest beside the eyes and not Gaussian.
    """

    needs_eog: ClassVar[bool] = True  # so the EOG channels are loaded beside the EEG

    n_components: int = Field(default=20, ge=2)
    """How many of the strongest principal components are unmixed; it is lowered to the data's rank. The
    weaker ones stay in the signal as they are."""
    threshold: float = Field(default=0.6, gt=0, lt=1)
    """The absolute correlation with the eyes' signal from which a component is removed."""
    seed: NonNegativeInt = 0
    """The seed for FastICA's start, and for choosing the trials to fit on if there are very many."""

    def output(self, layout: Layout) -> Layout:
        """Describe the output, which lacks the EOG channels. Refuse input that does not show the eyes."""
        if layout.n_samples == 1 or len(layout.rows("eeg")) < 2:
            raise InputError(
                "preprocessing=ica needs time series of at least two EEG channels. Add channels, or move it "
                "earlier in the list."
            )
        if not layout.rows("eog") and is_intracranial(layout):
            raise InputError(
                "preprocessing=ica needs EOG channels to find the eyes among intracranial contacts. Mark "
                "those with dataset.channel_types, or leave the step out."
            )
        if not layout.rows("eog") and not len(_make_frontal_weights(layout)):
            raise InputError(
                "preprocessing=ica finds the eyes by EOG channels or by frontal electrodes such as Fp1, "
                f"and has only {listing(layout.channels)}. Keep those in dataset.channels and "
                "dataset.region, name them with dataset.channel_names or dataset.channel_types, or leave "
                "the step out."
            )
        kept_rows = [row for row in range(layout.n_channels) if layout.types[row] != "eog"]
        return layout.changed(
            channels=tuple(layout.channels[row] for row in kept_rows),
            types=tuple(layout.types[row] for row in kept_rows),
        )

    def fit(self, x: np.ndarray, y: np.ndarray, layout: Layout) -> State:
        """Find the components to remove.

        The state has the "matrix" (kept channels, all channels) that removes them, their "patterns"
        (removed, EEG channels), and their "correlations" (removed,) with the eyes.
        """
        eeg_rows = layout.rows("eeg")
        signal = _prepare_for_fitting(x, layout.sfreq, self.seed)
        unmixing, patterns = self._unmix(signal[eeg_rows])
        correlations = _correlate_with_eyes(unmixing @ signal[eeg_rows], patterns, signal, layout)
        is_removed = correlations >= self.threshold

        matrix = np.eye(layout.n_channels)
        matrix[np.ix_(eeg_rows, eeg_rows)] -= patterns[is_removed].T @ unmixing[is_removed]
        descriptions = [
            f"one strongest at {layout.channels[eeg_rows[np.abs(pattern).argmax()]]} (r = {correlation:.2f})"
            for pattern, correlation in zip(patterns[is_removed], correlations[is_removed], strict=True)
        ]
        details = listing(descriptions) if descriptions else "none follows the eyes"
        log.info("ica removed %d of %d components: %s.", is_removed.sum(), len(unmixing), details)
        return {
            "matrix": np.delete(matrix, layout.rows("eog"), axis=0),
            "patterns": patterns[is_removed],
            "correlations": correlations[is_removed],
        }

    def _unmix(self, eeg: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Fit ICA. Returns the filters and the patterns, both of shape (components, channels)."""
        import mne
        from sklearn.exceptions import ConvergenceWarning

        variances = np.linalg.eigvalsh(np.cov(eeg))
        rank = int(np.sum(variances > _RANK_TOLERANCE * variances[-1]))
        if rank < 2:
            raise InputError(
                "preprocessing=ica: the training trials hold fewer than two independent signals. Add "
                "channels or leave the step out."
            )
        raw = mne.io.RawArray(
            eeg, mne.create_info(len(eeg), _FITTED_SAMPLES_PER_SECOND, "eeg"), verbose="error"
        )
        ica = mne.preprocessing.ICA(
            min(self.n_components, rank), rng=self.seed, max_iter=_MAX_ITERATIONS, verbose="error"
        )
        with warnings.catch_warnings():
            # Nearly Gaussian components never settle, long after those of the eyes have.
            warnings.simplefilter("ignore", ConvergenceWarning)
            ica.fit(raw, verbose="error")
        scale = ica.pre_whitener_.T  # MNE divides the channels by this first
        unmixing = ica.unmixing_matrix_ @ ica.pca_components_[: ica.n_components_]
        return unmixing / scale, ica.get_components().T * scale


def _prepare_for_fitting(x: np.ndarray, sfreq: float, seed: int) -> np.ndarray:
    """Make the signal to fit on: a bounded number of samples from the trials, without their drift."""
    from scipy.signal import detrend

    n_trials, _, n_samples = x.shape
    needed_stride = math.ceil(n_trials * n_samples / _MAX_SAMPLES)
    stride = max(1, min(needed_stride, int(sfreq // _FITTED_SAMPLES_PER_SECOND)))
    n_chosen = min(n_trials, math.ceil(_MAX_SAMPLES * stride / n_samples))
    chosen = np.sort(np.random.default_rng(seed).choice(n_trials, n_chosen, replace=False))
    trials = x[chosen].astype(np.float64)
    trials = detrend(trials - trials[..., :1], axis=-1)  # the subtraction leaves a flat channel exactly 0
    if n_samples >= _MIN_SECONDS_TO_FILTER * sfreq and sfreq > 2 * _HIGH_PASS_HZ:
        trials = start_iir_filter(design_butterworth(_HIGH_PASS_HZ, None, 2, sfreq), zero_phase=True)(trials)
    signal = np.hstack(list(trials[..., ::stride]))
    return signal - signal.mean(axis=1, keepdims=True)


def _make_frontal_weights(layout: Layout) -> np.ndarray:
    """Make the weights (signals, channels) by which frontal electrodes stand in for EOG channels."""
    if is_intracranial(layout):
        return np.empty((0, layout.n_channels))
    identity = np.eye(layout.n_channels)
    weights = []
    for names in _BLINK_ELECTRODES:
        if rows := find_rows(names, layout.channels):
            weights.append(identity[rows].mean(axis=0))
            break
    for pair in _SIDEWAYS_PAIRS:
        rows = find_rows(pair, layout.channels)
        if len(rows) == 2:
            weights.append(identity[rows[0]] - identity[rows[1]])
            break
    return np.reshape(weights, (-1, layout.n_channels))


def _correlate_with_eyes(
    sources: np.ndarray, patterns: np.ndarray, signal: np.ndarray, layout: Layout
) -> np.ndarray:
    """Give each component's largest absolute correlation with an eye signal, or 0 if it cannot be the eyes'.

    `sources` are the components' time courses, of shape (components, samples).
    """
    from scipy.stats import kurtosis

    eog_rows = [row for row in layout.rows("eog") if signal[row].any()]
    eye_signals = signal[eog_rows] if eog_rows else _make_frontal_weights(layout) @ signal
    norms = np.outer(np.linalg.norm(sources, axis=1), np.linalg.norm(eye_signals, axis=1))
    correlations = (np.abs(sources @ eye_signals.T) / np.where(norms > 0, norms, 1)).max(axis=1, initial=0)
    if eog_rows:
        return correlations
    # Frontal electrodes also record the brain, so some component follows them even if the eyes are still.
    rows_beside_eyes = find_rows_beside_eyes([layout.channels[row] for row in layout.rows("eeg")])
    peaks_beside_eyes = np.isin(np.abs(patterns).argmax(axis=1), rows_beside_eyes)
    is_gaussian = np.abs(kurtosis(sources, axis=1)) < _MIN_KURTOSIS
    return np.where(peaks_beside_eyes & ~is_gaussian, correlations, 0)
