"""When the class shows in the signal, and on which electrodes the model relies."""

from pathlib import Path

import numpy as np

from bcibench.audit.controls import PRE_CUE
from bcibench.data.loading import load_trials
from bcibench.decoder.storage import load_decoder
from bcibench.errors import InputError
from bcibench.evaluation.experiment import Plan
from bcibench.metrics.registry import compute_score
from bcibench.models.classical import lda_state, linear_probabilities
from bcibench.preprocessing.filters import Butterworth
from bcibench.preprocessing.spatial import log_variance
from bcibench.protocols.base import Fold
from bcibench.protocols.folds import make_folds

_MOST_FOLDS = 20
_MOST_TRIALS = 400


def _spread(count: int, most: int) -> np.ndarray:
    return np.unique(np.linspace(0, count - 1, min(count, most)).astype(int))


def _waveform(x: np.ndarray) -> np.ndarray:
    centred = x - x.mean(axis=2, keepdims=True)
    return np.hstack([part.mean(axis=2) for part in np.array_split(centred, min(4, x.shape[2]), axis=2)])


def _probed(x: np.ndarray, labels: np.ndarray, folds: list[Fold], measure: str) -> float:
    states = (lda_state(x[fold.seen], labels[fold.seen], True, measure != "accuracy") for fold in folds)
    found = [linear_probabilities(x[fold.test], state) for fold, state in zip(folds, states, strict=True)]
    return compute_score(
        measure, labels[np.concatenate([fold.test for fold in folds])], np.concatenate(found)
    )


def accuracy_over_time(plan: Plan) -> dict[str, list[list[float]]]:
    """For two kinds of feature, [time, score] of an LDA on a short window that ends at that time.

    It is a quick stand-in for the model, under the same protocol, on the signal without the
    experiment's preprocessing.
    """
    experiment, (start, end) = plan.experiment, plan.experiment.dataset.window
    width = min(0.5, (end - start) / 4)
    probes = {
        "waveform": ([], _waveform),
        "8-30 Hz power": ([Butterworth(low=8, high=30)], log_variance),
    }
    curves = {}
    for name, (steps, features) in probes.items():
        for first in (min(start, PRE_CUE[0]), start):
            try:
                trials = load_trials(experiment.dataset.changed(window=(first, end)), steps)
                folds = make_folds(experiment.protocol, trials.table, trials.classes, experiment.seed)
            except InputError:  # no signal before the cue, or a rate too low for the band
                continue
            size, labels = max(2, round(width * trials.layout.sfreq)), trials.labels
            curve = []
            for stop in range(size, trials.layout.n_samples + 1, size // 2):
                x = np.concatenate(
                    [
                        features(part[..., stop - size : stop].astype(float))
                        for part in np.array_split(trials.data, -(-len(trials) // 256))
                    ]
                )
                some = [folds[index] for index in _spread(len(folds), _MOST_FOLDS)]
                curve.append(
                    [first + stop / trials.layout.sfreq, _probed(x, labels, some, plan.chosen_metric[0])]
                )
            curves[name] = curve
            break
    return curves


def reliance(plan: Plan, decoders: list[Path]) -> dict[str, float]:
    """By electrode, the fall in the true class's probability when it is shuffled among test trials."""
    trials, model = plan.trials, plan.experiment.model
    electrodes = np.array([name.partition("@")[0] for name in trials.layout.channels])
    falls: dict[str, list[float]] = {name: [] for name in dict.fromkeys(electrodes.tolist())}
    rng = np.random.default_rng(0)
    for index in _spread(len(decoders), _MOST_FOLDS):
        decoder = load_decoder(decoders[index], model, [type(step) for step in plan.experiment.preprocessing])
        rows = plan.folds[index].test[_spread(len(plan.folds[index].test), _MOST_TRIALS)]
        tested = trials.changed(
            data=np.array(trials.data[rows]), table=trials.table.iloc[rows].reset_index(drop=True)
        )
        labels = tested.labels.repeat(decoder.crops.scored_per_trial)
        true = np.arange(len(labels)), labels
        intact = decoder.probabilities(tested)[true].mean()
        for name, found in falls.items():
            chosen = electrodes == name
            original = tested.data[:, chosen]
            tested.data[:, chosen] = original[rng.permutation(len(rows))]
            found.append(intact - decoder.probabilities(tested)[true].mean())
            tested.data[:, chosen] = original
    return {name: float(np.mean(found)) for name, found in falls.items()}
