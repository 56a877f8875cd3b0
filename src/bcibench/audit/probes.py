"""Two analyses for `bcibench audit`: when in a trial the class shows, and which electrodes the model needs.

Unlike the control experiments of `controls.py`, neither trains the user's model again.
`compute_score_over_time` fits a quick linear classifier (a "probe") to short windows of the trials.
`measure_electrode_relevance` takes the folds' decoders (each a trained model with its fitted preprocessing),
and replaces one electrode at a time in their test trials.

Both take the `Plan` of the user's experiment, which is that experiment with its loaded trials and its folds.
"""

import math
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bcibench.audit.controls import PRE_CUE_WINDOW
from bcibench.audit.parts import list_electrodes
from bcibench.audit.relevance import HeldOutFold, Relevance, measure_relevance, pick_evenly
from bcibench.data.loading import load_trials
from bcibench.data.trials import Trials
from bcibench.decoder.loading import load_decoder
from bcibench.errors import InputError
from bcibench.evaluation.experiment import Plan
from bcibench.metrics.registry import compute_score
from bcibench.models.classical import fit_lda, predict_linear_probabilities
from bcibench.preprocessing.filters import Butterworth
from bcibench.preprocessing.spatial import compute_log_variance
from bcibench.protocols.base import Fold
from bcibench.protocols.folds import make_folds

# To stay quick, both analyses use at most this many folds.
_MAX_FOLDS = 20
# The sliding window is a quarter of a trial long, but no longer than this.
_MAX_WINDOW_SECONDS = 0.5
# The waveform within a window is reduced to its means over this many stretches of time.
_WAVEFORM_BINS = 4
# Features are computed for about this many trials at a time, which bounds the memory of float64 copies.
_TRIALS_PER_CHUNK = 256


class _Probe(NamedTuple):
    """What the linear classifier is given: a kind of feature, and the filters that it needs."""

    filters: list[Butterworth]
    """What is applied to the continuous recordings, before trials are cut from them."""
    compute_features: Callable[[np.ndarray], np.ndarray]
    """From windows (trials, channels, samples) to features (trials, features)."""


def compute_score_over_time(plan: Plan) -> dict[str, list[list[float]]]:
    """Score a linear discriminant analysis (LDA) on a short window that slides along the trials.

    The LDA is a quick stand-in for the user's model. It is tested under the same protocol (the rule that
    makes the folds) and by the same metric, but on the signal without the experiment's preprocessing. The
    metric is computed over the folds' test trials together.

    Returns a curve for each of two kinds of feature, "waveform" and "8-30 Hz power". A curve is a list of
    [time, score], where the time is the end of the window in seconds from the cue. A curve is left out if
    the data does not allow it.
    """
    probes = {
        "waveform": _Probe([], _bin_waveform),
        "8-30 Hz power": _Probe([Butterworth(low=8, high=30)], compute_log_variance),
    }
    curves = {}
    for name, probe in probes.items():
        curve = _compute_curve(plan, probe)
        if curve is not None:
            curves[name] = curve
    return curves


def _compute_curve(plan: Plan, probe: _Probe) -> list[list[float]] | None:
    """Compute one probe's [time, score] for each position of the window; None if no trials can be cut."""
    experiment = plan.experiment
    trial_start, trial_end = experiment.dataset.window
    window_seconds = min(_MAX_WINDOW_SECONDS, (trial_end - trial_start) / 4)
    # The curve should begin a second before the cue. Failing that, it begins where the user's trials do.
    for curve_start in (min(trial_start, PRE_CUE_WINDOW[0]), trial_start):
        try:
            trials = load_trials(experiment.dataset.changed(window=(curve_start, trial_end)), probe.filters)
            folds = make_folds(experiment.protocol, trials.table, trials.classes, experiment.seed)
        except InputError:  # there is no signal before the cue, or the sampling rate is too low for the band
            continue
        scored_folds = [folds[index] for index in pick_evenly(len(folds), _MAX_FOLDS)]
        metric, _ = plan.chosen_metric
        labels = trials.labels
        sfreq = trials.layout.sfreq
        window_samples = max(2, round(window_seconds * sfreq))  # so that half a window is at least a sample
        curve = []
        # The window moves on by half its length.
        for stop in range(window_samples, trials.layout.n_samples + 1, window_samples // 2):
            features = _compute_window_features(trials, probe, stop - window_samples, stop)
            score = _score_lda(features, labels, scored_folds, metric)
            curve.append([curve_start + stop / sfreq, score])
        return curve
    return None


def _compute_window_features(trials: Trials, probe: _Probe, start: int, stop: int) -> np.ndarray:
    """Compute the features (trials, features) of the samples `start:stop` of every trial."""
    chunks = np.array_split(trials.data, math.ceil(len(trials) / _TRIALS_PER_CHUNK))
    return np.concatenate([probe.compute_features(chunk[..., start:stop].astype(float)) for chunk in chunks])


def _bin_waveform(windows: np.ndarray) -> np.ndarray:
    """Remove each channel's mean from (trials, channels, samples), and average the rest in bins of time.

    Returns (trials, bins * channels).
    """
    centred = windows - windows.mean(axis=2, keepdims=True)
    n_bins = min(_WAVEFORM_BINS, windows.shape[2])
    return np.hstack([time_bin.mean(axis=2) for time_bin in np.array_split(centred, n_bins, axis=2)])


def _score_lda(features: np.ndarray, labels: np.ndarray, folds: list[Fold], metric: str) -> float:
    """Fit a shrinkage LDA in each fold, and score its predictions for all folds' test trials together."""
    shrinkage = True
    equal_priors = metric != "accuracy"  # so that the LDA does not favour the commonest class
    probabilities = []
    for fold in folds:
        # `seen` is all of the fold's trials for training, validation and fine-tuning.
        lda = fit_lda(features[fold.seen], labels[fold.seen], shrinkage, equal_priors)
        probabilities.append(predict_linear_probabilities(features[fold.test], lda))
    test_rows = np.concatenate([fold.test for fold in folds])
    return compute_score(metric, labels[test_rows], np.concatenate(probabilities))


def measure_electrode_relevance(plan: Plan, decoders: list[Path]) -> list[Relevance]:
    """Measure each electrode's relevance to the trained model, as `bcibench explain` does (`relevance.py`).

    `decoders` has the folder of each fold's decoder, in the order of `plan.folds`.
    """
    experiment = plan.experiment
    step_classes = [type(step) for step in experiment.preprocessing]
    folds = [
        # The model and the steps are passed along, since loading cannot find the user's own classes itself.
        HeldOutFold(load_decoder(decoders[index], experiment.model, step_classes), plan.folds[index].test)
        for index in pick_evenly(len(decoders), _MAX_FOLDS)
    ]
    metric, _ = plan.chosen_metric
    return measure_relevance(plan.trials, folds, list_electrodes(plan.trials.layout), metric)


def measure_electrode_reliance(plan: Plan, decoders: list[Path]) -> dict[str, float]:
    """Give, for each electrode, only the fall in the true class's probability when it is replaced."""
    return {item.part.name: item.probability_lost for item in measure_electrode_relevance(plan, decoders)}
