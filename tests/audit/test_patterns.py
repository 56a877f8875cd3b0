"""Activation patterns, and the filters that are found in networks."""

import mne
import numpy as np
import pytest
import torch
from audit.planted import CHANNELS, TIMES, as_dataset, plant, train
from pyriemann.estimation import Covariances
from pyriemann.spatialfilters import CSP as RiemannCSP
from scipy.signal import freqz
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from torch import nn

import bcibench
from bcibench.audit.network_filters import find_opening_filters
from bcibench.audit.patterns import compute_patterns, compute_patterns_of_first_fold
from bcibench.decoder.predictors import NetworkPredictor
from bcibench.layout import Layout
from bcibench.models import EEGNet, ShallowConvNet
from bcibench.workflows.tested_decoders import find_held_out_folds

LAYOUT = Layout(tuple(CHANNELS), ("eeg",) * 6, 100, 200)
TOPOGRAPHY = np.array([0.3, 0, 1, -0.4, 0.6, 0.1])


def held_out_folds(data, model, overrides=(), **options):
    run = train(data, model, overrides, **options)
    return find_held_out_folds([bcibench.load(run, fold) for fold in range(2)], data)


def as_array(patterns):
    return np.array([list(pattern.electrodes.values()) for pattern in patterns])


def cosines(first, second):
    return np.abs(first @ second.T) / np.outer(*(np.linalg.norm(rows, axis=1) for rows in (first, second)))


def mix_sources(n_trials=60):
    rng = np.random.default_rng(0)
    y = np.arange(n_trials) % 2
    sizes = np.where(y[:, None], [3, 2, 1.3, 0.8, 0.5, 0.3], 1)
    return 5 * rng.normal(size=(6, 6)) @ (sizes[..., None] * rng.normal(size=(n_trials, 6, 200))), y


@pytest.mark.parametrize(
    ("model", "options"),
    [
        ("csp_lda", {}),
        ("lda", {"preprocessing": "csp"}),
        pytest.param(
            make_pipeline(mne.decoding.CSP(6), LinearDiscriminantAnalysis()), {}, marks=pytest.mark.slow
        ),
        pytest.param(
            make_pipeline(Covariances(), RiemannCSP(6), LogisticRegression()), {}, marks=pytest.mark.slow
        ),
    ],
)
def test_csp_patterns_equal_mnes_up_to_sign_and_scale(model, options):
    """bcibench's CSP weighs all trials equally, and MNE's by their power. So here all have the same."""
    x, y = mix_sources()
    x -= x.mean(axis=2, keepdims=True)
    x *= 10 / x.std(axis=(1, 2), keepdims=True)
    trials, folds = held_out_folds(as_dataset(x, y, 1), model, **options)
    trained_on = np.setdiff1d(np.arange(len(x)), folds[0].rows)
    with mne.use_log_level("error"):
        expected = mne.decoding.CSP(6).fit(x[trained_on], y[trained_on]).patterns_
    matches = cosines(as_array(compute_patterns(trials, folds[0])), expected)
    assert sorted(matches.argmax(axis=1)) == list(range(6))
    np.testing.assert_allclose(matches.max(axis=1), 1, atol=1e-4)


@pytest.mark.slow
def test_csp_patterns_are_near_mnes_on_any_trials_and_scaling_does_not_distort_them():
    x, y = mix_sources()
    x *= np.array([1, 3, 1, 0.5, 1, 2])[:, None]
    trials, folds = held_out_folds(as_dataset(x, y, 1), "csp_lda", preprocessing="zscore")
    trained_on = np.setdiff1d(np.arange(len(x)), folds[0].rows)
    with mne.use_log_level("error"):
        expected = mne.decoding.CSP(6).fit(x[trained_on], y[trained_on]).patterns_
    patterns = compute_patterns_of_first_fold(trials, folds)
    assert cosines(as_array(patterns), expected).max(axis=1).min() > 0.99
    assert min(pattern.similarity for pattern in patterns[:2]) > 0.95


@pytest.mark.parametrize(
    ("model", "preprocessing", "name"),
    [
        ("lda", ["bins", "zscore"], "on, at 1.2"),
        pytest.param("xdawn", [], "on 1", marks=pytest.mark.slow),
        pytest.param("lda", ["xdawn", "bins"], "xdawn", marks=pytest.mark.slow),
        pytest.param(LogisticRegression(), ["bins", "zscore"], "on, at 1.2", marks=pytest.mark.slow),
    ],
)
def test_an_evoked_responses_pattern_is_its_topography_despite_loud_noise(model, preprocessing, name):
    x, y, subjects = plant(size=0, loud_hz=3)
    x[y == "on"] += 25 * TOPOGRAPHY[:, None] * np.exp(-(((TIMES - 1.22) / 0.06) ** 2))
    trials, folds = held_out_folds(as_dataset(x, y, subjects), model, preprocessing=preprocessing or "none")
    patterns = [pattern for pattern in compute_patterns(trials, folds[0]) if pattern.name.startswith(name)]
    assert cosines(as_array(patterns), TOPOGRAPHY[None]).max() > 0.97


def find_filters(network):
    return find_opening_filters(NetworkPredictor(None, [network.eval()]), LAYOUT)


def test_the_filters_found_in_our_networks_are_their_weights():
    torch.manual_seed(0)
    eegnet = EEGNet(kernel=20).build(LAYOUT, 2)
    temporal = eegnet.temporal.weight.detach().flatten(1).repeat_interleave(2, 0).flip(1)
    expected = eegnet.spatial.weight.detach().reshape(16, 6, 1) * temporal[:, None]
    np.testing.assert_allclose(find_filters(eegnet), expected / 1.001, atol=1e-6)  # the two norms' eps
    shallow = ShallowConvNet(filters=4).build(LAYOUT, 2)
    expected = shallow.front.merge_weights()[0].detach().flip(2)
    np.testing.assert_allclose(find_filters(shallow), expected, atol=1e-5)
    assert not any(layer._forward_hooks for layer in shallow.modules())


@pytest.mark.parametrize(
    "layers",
    [
        [nn.Flatten(), nn.Linear(1200, 2)],
        [nn.Conv1d(6, 6, 5, groups=6)],
        [nn.Tanh(), nn.Conv1d(6, 2, 1)],
        [nn.Conv1d(6, 2, 5, stride=2)],
    ],
)
def test_no_filters_are_claimed_where_there_is_no_linear_spatial_filter(layers):
    assert find_filters(nn.Sequential(*layers)) is None


def test_a_networks_pattern_and_frequency_response_follow_from_its_weights():
    x, y, subjects = plant(n_trials=40)
    trials, folds = held_out_folds(as_dataset(x, y, subjects), "knn")
    assert compute_patterns(trials, folds[0]) == []
    torch.manual_seed(0)
    spatial, temporal = nn.Conv1d(6, 1, 1, bias=False), nn.Conv1d(1, 1, 9, bias=False)
    network = nn.Sequential(spatial, temporal, nn.ReLU(inplace=True))
    decoder = folds[0].decoder.changed(predictor=NetworkPredictor(None, [network]))
    (pattern,) = compute_patterns(trials, folds[0]._replace(decoder=decoder))

    taps = temporal.weight.detach().numpy().ravel()
    gains = np.abs(freqz(taps, worN=pattern.frequencies, fs=100)[1])
    np.testing.assert_allclose(pattern.gains, gains / gains.max(), atol=1e-5)
    trained_on = np.delete(x, folds[0].rows, axis=0)
    filtered = np.apply_along_axis(np.correlate, 2, trained_on - trained_on.mean(axis=2, keepdims=True), taps)
    haufe = np.einsum("nct,ndt->cd", filtered, filtered) @ spatial.weight.detach().numpy().ravel()
    assert cosines(as_array([pattern]), haufe[None]) == pytest.approx(1, abs=1e-6)
