"""The activation patterns of a decoder's filters (Haufe et al. 2014), and their frequency responses.

A filter's weights do not show where its signal comes from, since they also cancel noise. Its activation
pattern does: that is the covariance of each electrode with the filter's output, over the training trials.

A "component" is the output of one spatial filter. All filters are handled as impulse responses of shape
(components, channels, taps), in which a purely spatial filter such as CSP's has one tap.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import fft

from bcibench.audit.network_filters import find_opening_filters
from bcibench.audit.parts import list_electrodes
from bcibench.audit.relevance import HeldOutFold, pick_evenly
from bcibench.data.trials import Trials
from bcibench.decoder.decoder import Decoder
from bcibench.decoder.predictors import ClassicalPredictor, Predictor
from bcibench.layout import Layout
from bcibench.models.classical import SVM, LinearModel
from bcibench.models.covariance import CSPLDA, FilterBankCSP
from bcibench.models.evoked import XdawnTangentSpace
from bcibench.preprocessing.crops import Examples
from bcibench.preprocessing.filters import FilterBank
from bcibench.preprocessing.pipeline import apply_trial_step
from bcibench.preprocessing.steps import SpatialStep

_MAX_EXAMPLES = 500
_MAX_PATTERNS = 8
_MAX_OTHER_FOLDS = 3
_FBCSP_ORDER = 3  # of its band-passes
# The scikit-learn steps before a linear classifier that leave it linear in the trial's samples.
_LINEAR_STEPS = ("Vectorizer", "Scaler", "StandardScaler", "RobustScaler", "MinMaxScaler")


@dataclass(frozen=True)
class Pattern:
    """What one component stands for."""

    name: str
    electrodes: dict[str, float]
    """The activation pattern, scaled so that its largest size is 1."""
    frequencies: np.ndarray | None = None
    """If the filter has learnt weights in time: the frequencies of `gains`, in Hz."""
    gains: np.ndarray | None = None
    """The filter's gain at each of those, scaled to a largest of 1."""
    similarity: float | None = None
    """The median, over other folds, of the cosine between this pattern and the most similar one there."""


class _SpatialFilters(NamedTuple):
    """Some components' names and impulse responses, and whether those were learnt in time too."""

    names: Sequence[str]
    responses: np.ndarray
    is_temporal: bool = False


def compute_patterns_of_first_fold(trials: Trials, folds: Sequence[HeldOutFold]) -> list[Pattern]:
    """Compute the first fold's main patterns, and say how well each recurs in a few other folds.

    Folds are not averaged, because their components have no common order or sign.
    """
    patterns = compute_patterns(trials, folds[0])[:_MAX_PATTERNS]
    if not patterns:
        return []
    other_folds = [folds[1 + index] for index in pick_evenly(len(folds) - 1, _MAX_OTHER_FOLDS)]
    best_cosines = []
    for fold in other_folds:
        other_patterns = compute_patterns(trials, fold)
        if other_patterns:
            cosines = _to_unit_vectors(patterns) @ _to_unit_vectors(other_patterns).T
            best_cosines.append(np.abs(cosines).max(axis=1))
    if not best_cosines:
        return patterns
    similarities = np.median(best_cosines, axis=0).tolist()
    return [replace(pattern, similarity=value) for pattern, value in zip(patterns, similarities, strict=True)]


def _to_unit_vectors(patterns: Sequence[Pattern]) -> np.ndarray:
    vectors = np.array([list(pattern.electrodes.values()) for pattern in patterns])
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def compute_patterns(trials: Trials, fold: HeldOutFold) -> list[Pattern]:
    """Compute the patterns of a decoder's first spatial filters or linear model; [] if it has neither."""
    decoder = fold.decoder
    rows = np.flatnonzero(trials.table["digest"].isin(decoder.provenance.trials))
    if len(rows) == 0:  # a decoder of an early release does not list its training trials
        rows = fold.rows
    rows = rows[pick_evenly(len(rows), max(1, _MAX_EXAMPLES // len(decoder.crops.starts)))]
    examples = Examples.of(trials.data, rows, trials.labels[rows], decoder.crops)
    sessions = trials.sessions[examples.rows]

    # `x` goes through all the steps. `at_electrodes` goes only through those that change the time axis, so
    # that scaling or whitening does not distort the patterns.
    x = at_electrodes = examples.take()
    electrode_layout = decoder.fitted.layout
    for step, state, layout in decoder.fitted.stages():
        output_layout = step.output(layout)
        makes_new_channels = not set(output_layout.channels) <= set(layout.channels)
        if isinstance(step, SpatialStep) and makes_new_channels and "matrix" in state:
            filters = _SpatialFilters(output_layout.channels, state["matrix"][..., None])
            return _compute_filter_patterns(filters, x, at_electrodes, electrode_layout, examples.labels)
        x = apply_trial_step(step, state, layout, x, sessions)
        if output_layout.n_samples != layout.n_samples:
            if not type(step).__module__.startswith("bcibench."):
                return []  # there is no telling what the user's features have to do with the electrodes
            at_electrodes = apply_trial_step(step, state, electrode_layout, at_electrodes, sessions)
            electrode_layout = step.output(electrode_layout)

    if _is_linear(decoder.predictor):
        return _compute_linear_patterns(decoder, x, at_electrodes, electrode_layout)
    model_filters = _find_model_filters(decoder)
    if model_filters is None:
        return []
    return _compute_filter_patterns(model_filters, x, at_electrodes, electrode_layout, examples.labels)


def _list_estimator_steps(predictor: ClassicalPredictor) -> list[Any]:
    """List the steps of a scikit-learn pipeline, or the estimator alone; [] if the model is none of these."""
    estimator = getattr(predictor.state, "estimator", None)
    estimator = getattr(estimator, "best_estimator_", estimator)  # of a grid search
    if estimator is None:
        return []
    return [step for _, step in getattr(estimator, "steps", [("", estimator)])]


def _is_linear(predictor: Predictor) -> bool:
    """Whether a model's logits are weighted sums of its input's samples."""
    if not isinstance(predictor, ClassicalPredictor):
        return False
    steps = _list_estimator_steps(predictor)
    if steps:
        return hasattr(steps[-1], "coef_") and all(
            type(step).__name__ in _LINEAR_STEPS for step in steps[:-1]
        )
    model = predictor.model
    return isinstance(model, LinearModel) or (isinstance(model, SVM) and model.kernel == "linear")


def _find_model_filters(decoder: Decoder) -> _SpatialFilters | None:
    """Find the spatial filters with which a model opens, if it does."""
    predictor = decoder.predictor
    layout = decoder.fitted.output
    if not isinstance(predictor, ClassicalPredictor):
        responses = find_opening_filters(predictor, layout) if layout.n_samples > 1 else None
        if responses is None:
            return None
        return _SpatialFilters(_number("filter ", len(responses)), responses, responses.shape[2] > 1)

    model, state = predictor.model, predictor.state
    if isinstance(model, CSPLDA):
        return _SpatialFilters(_number("CSP", len(state["filters"])), state["filters"][..., None])
    if isinstance(model, XdawnTangentSpace):
        per_class = len(state["filters"]) // len(decoder.classes)
        names = [name for label in decoder.classes for name in _number(f"{label} ", per_class)]
        return _SpatialFilters(names, state["filters"][..., None])
    if isinstance(model, FilterBankCSP):
        return _find_filter_bank_filters(model, state, layout)
    # MNE's and pyRiemann's CSP and xDAWN have `filters_`. pyRiemann's CSP follows its `Covariances`.
    steps = [step for step in _list_estimator_steps(predictor) if type(step).__name__ != "Covariances"]
    step = getattr(steps[0], "Xd_", steps[0]) if steps else None  # `XdawnCovariances` holds an `Xdawn`
    matrix = getattr(step, "filters_", None)
    if not isinstance(matrix, np.ndarray) or matrix.shape[1:] != (layout.n_channels,):
        return None
    matrix = matrix[: getattr(step, "n_components", None)]  # MNE also keeps the filters that it does not use
    return _SpatialFilters(_number(type(step).__name__, len(matrix)), matrix[..., None])


def _number(prefix: str, count: int) -> list[str]:
    return [f"{prefix}{number + 1}" for number in range(count)]


def _find_filter_bank_filters(
    model: FilterBankCSP, state: dict[str, np.ndarray], layout: Layout
) -> _SpatialFilters:
    """Join each filter that FBCSP selected with the impulse response of its band-pass."""
    impulse = np.zeros((1, layout.n_samples // 2 + 1))
    impulse[..., 1] = 1  # not the first sample, which a filter takes for a constant offset
    names = []
    responses = []
    for feature in state["kept"]:
        band, component = divmod(feature, state["filters"].shape[1])
        low, high = model.bands[band]
        names.append(f"CSP{component + 1}, {low:g}-{high:g} Hz")
        in_time = FilterBank(bands=((low, high),), order=_FBCSP_ORDER).start(layout)(impulse)[0]
        responses.append(np.outer(state["filters"][band, component], in_time))
    return _SpatialFilters(names, np.array(responses))


def _compute_filter_patterns(
    filters: _SpatialFilters, x: np.ndarray, at_electrodes: np.ndarray, layout: Layout, labels: np.ndarray
) -> list[Pattern]:
    """Compute the patterns of filters whose input is `x`. `layout` describes `at_electrodes`.

    Each component is compared with the electrodes as they are after its own temporal filter. If there are
    too many to show, those that differ most between the classes come first.
    """
    if layout.n_frequencies > 1:  # a filter over spectrograms has no one value for an electrode
        return []
    n_samples = layout.n_samples
    responses = filters.responses
    # Where a filter's course in time differs between channels, this is the course that explains the most.
    _, _, courses = np.linalg.svd(responses, full_matrices=False)
    temporal_spectra = fft.rfft(courses[:, 0], n_samples)
    spectra = fft.rfft(x - x.mean(axis=2, keepdims=True))
    # With the frequencies first, filtering is a product of matrices: (frequencies, trials, components).
    component_spectra = spectra.transpose(2, 0, 1) @ fft.rfft(responses, n_samples).T
    components = fft.irfft(component_spectra.transpose(1, 2, 0), n_samples)
    # The first samples would mix the trial's two ends, since a product of spectra is a circular convolution.
    n_spoilt = min(responses.shape[2] - 1, n_samples // 2)
    components[..., :n_spoilt] = 0
    # Filtering the components backwards gives the same covariances as filtering every electrode forwards.
    backwards = fft.irfft(fft.rfft(components) * temporal_spectra.conj(), n_samples)
    centred = at_electrodes - at_electrodes.mean(axis=2, keepdims=True)
    covariances = _sum_by_electrode((centred @ backwards.swapaxes(1, 2)).sum(axis=0), layout).T

    order = np.flatnonzero(covariances.any(axis=1))  # data of low rank leaves some filters at zero
    if len(order) > _MAX_PATTERNS:
        order = order[np.argsort(-_measure_class_difference(components[:, order, n_spoilt:], labels))]
    n_points = max(256, responses.shape[2])
    patterns = []
    for index in order:
        # A component's sign is arbitrary, so its largest value is made positive.
        values = covariances[index] / covariances[index, np.abs(covariances[index]).argmax()]
        pattern = Pattern(filters.names[int(index)], _name_electrodes(values, layout))
        if filters.is_temporal:
            gains = np.linalg.norm(fft.rfft(responses[index], n_points), axis=0)
            frequencies = fft.rfftfreq(n_points, 1 / layout.sfreq)
            pattern = replace(pattern, frequencies=frequencies, gains=gains / gains.max())
        patterns.append(pattern)
    return patterns


def _measure_class_difference(components: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Give, for (trials, components, samples), the share of variance that the class explains: (components,).

    It is the larger of two shares: that of the log power, and that of the waveform.
    """
    log_power = np.log(components.var(axis=2, keepdims=True) + np.finfo(float).tiny)
    shares = []
    for features in (log_power, components):
        centred = features - features.mean(axis=0)
        between = sum(
            (labels == label).mean() * centred[labels == label].mean(axis=0) ** 2 for label in {*labels}
        )
        total = (centred**2).mean(axis=(0, 2))
        shares.append(np.mean(between, axis=1) / np.where(total > 0, total, 1))
    return np.max(shares, axis=0)


def _compute_linear_patterns(
    decoder: Decoder, x: np.ndarray, at_electrodes: np.ndarray, layout: Layout
) -> list[Pattern]:
    """Compute each class's pattern over electrodes and time, and give it at its strongest moment."""
    predictor = decoder.predictor
    assert isinstance(predictor, ClassicalPredictor)
    flat_trials = x.reshape(len(x), -1).astype(float)
    if _list_estimator_steps(predictor):
        estimator = predictor.state.estimator  # type: ignore[attr-defined]
        logits = estimator.decision_function(flat_trials if predictor.state["flat"][0] else x.astype(float))
        if logits.ndim == 1:  # of two classes, only the second has a value
            logits = np.c_[np.zeros(len(x)), logits]
    else:
        logits = flat_trials @ predictor.state["weights"].T
    logits = logits - logits.mean(axis=1, keepdims=True)
    covariances = np.tensordot(logits - logits.mean(axis=0), at_electrodes, axes=(0, 0))

    patterns = []
    # With two classes, the first one's pattern is the negative of the second's.
    first_class = 1 if len(decoder.classes) == 2 else 0
    for label, covariance in zip(decoder.classes[first_class:], covariances[first_class:], strict=True):
        if layout.n_frequencies > 1:
            by_electrode = covariance.reshape(-1, layout.n_frequencies * layout.n_samples)
        else:
            by_electrode = _sum_by_electrode(covariance, layout)
        if not by_electrode.any():
            continue
        peak = np.linalg.norm(by_electrode, axis=0).argmax()
        frequency_index, sample = divmod(peak, layout.n_samples)
        seconds = (sample + 0.5) / layout.sfreq
        name = f"{label}, {seconds:.2f} s into a crop"
        if len(decoder.crops.starts) == 1:
            name = f"{label}, at {decoder.window[0] + seconds:.2f} s"
        if layout.n_frequencies > 1:
            name += f", {layout.channels[frequency_index].rpartition('@')[2]} Hz"
        values = by_electrode[:, peak]
        patterns.append(Pattern(name, _name_electrodes(values / np.abs(values).max(), layout)))
    return patterns


def _sum_by_electrode(values: np.ndarray, layout: Layout) -> np.ndarray:
    """Turn (channels, n) into (electrodes, n), by adding up the bands into which a filter bank split each."""
    return np.array([values[electrode.channels].sum(axis=0) for electrode in list_electrodes(layout)])


def _name_electrodes(values: np.ndarray, layout: Layout) -> dict[str, float]:
    return {part.name: float(value) for part, value in zip(list_electrodes(layout), values, strict=True)}
