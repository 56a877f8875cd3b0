import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import linalg, signal

from bcibench.preprocessing.crops import Examples
from bcibench.preprocessing.pipeline import fit_steps
from bcibench.preprocessing.scaling import (
    EOGRegression,
    PercentileScale,
    Reject,
    SessionCentre,
    SigmaClip,
    ZScore,
)
from bcibench.preprocessing.spatial import CSP, EuclideanAlignment, fit_csp_filters
from bcibench.preprocessing.temporal import STFT, TimeBins
from bcibench.training.augmentation import Augmentation
from support.signals import layout, noise, planted

X, Y = planted(30, 4, 128)
LAYOUT, SESSIONS = layout(4, 128), np.arange(30) // 10


def fit(step, x=X, y=Y, seen=LAYOUT):
    return fit_steps([step], seen, x, y, SESSIONS)


def test_scalers_follow_their_formulas():
    mean, deviation = X.mean(axis=(0, 2), keepdims=True), X.std(axis=(0, 2), keepdims=True)
    assert_allclose(fit(ZScore())[1], (X - mean) / deviation, atol=1e-5)
    assert_allclose(fit(SigmaClip(sigmas=1))[1], X.clip(mean - deviation, mean + deviation), atol=1e-5)
    assert_allclose(fit(PercentileScale())[1], X / np.quantile(np.abs(X), 0.9), atol=1e-5)
    assert_allclose(fit(TimeBins(seconds=0.05))[1][..., 24], X[..., 120:125].mean(axis=2), atol=1e-6)


def test_rejection_drops_training_trials_only():
    x = X.copy()
    x[[3, 8], 1, 5] = 99
    fitted, kept, rows = fit(Reject(peak_to_peak=50), x)
    assert (set(range(30)) - set(rows), len(kept), len(fitted.apply(x))) == ({3, 8}, 28, 30)


def test_eog_regression_recovers_the_brain():
    eyes = 20 * noise(30, 2, 128, seed=1)
    dirty = np.concatenate([X + noise(4, 2) @ eyes, eyes], axis=1)
    seen = layout(6, 128).changed(types=("eeg",) * 4 + ("eog",) * 2)
    assert_allclose(fit(EOGRegression(), dirty, seen=seen)[1], X, atol=0.3)
    assert_allclose(fit(EOGRegression())[1], X)


def test_csp_solves_the_generalised_eigenproblem():
    first, second = (np.mean([np.cov(t) / np.trace(np.cov(t)) for t in X[c == Y]], axis=0) for c in (0, 1))
    expected = linalg.eigh(first, first + second)[1].T[[3, 0, 2, 1]]
    assert_allclose(
        [abs(np.corrcoef(a, b)[0, 1]) for a, b in zip(fit_csp_filters(X, Y, 4), expected, strict=True)],
        1,
        atol=1e-6,
    )
    series = fit(CSP(n_components=2, result="time_series"))[1]
    assert_allclose(fit(CSP(n_components=2))[1][..., 0], np.log(series.var(axis=2)), atol=1e-5)


def test_csp_with_three_classes_and_deficient_rank():
    x, y = planted(30, 4, 128, n_classes=3)
    x = 1e-6 * np.concatenate([x, x[:, :2] - x[:, 2:]], axis=1)
    features = fit(CSP(n_components=6), x, y, layout(6, 128))[1][..., 0]
    assert np.isfinite(features).all()
    assert (features[:, :3].argmax(axis=1) == y).all()


def test_stft_equals_scipy():
    x = noise(30, 3, 512).astype("f4")
    fitted, found, _ = fit(STFT(), x, seen=layout(3, 512))
    assert (fitted.output.n_frequencies, found.shape) == (65, (30, 3 * 65, 64))
    expected = signal.ShortTimeFFT(signal.get_window("hamming", 30), 8, 1, mfft=128).spectrogram(
        x.reshape(90, 512), p0=0, p1=64
    )
    assert_allclose(np.exp(found), expected.reshape(found.shape), rtol=1e-3, atol=1e-5)


def test_alignment_works_session_by_session():
    x = X * (1 + SESSIONS[:, None, None])
    aligned, centred = fit(EuclideanAlignment(), x)[1], fit(SessionCentre(), x)[1]
    for rows in (session == SESSIONS for session in range(3)):
        assert_allclose(np.mean([np.cov(t, bias=True) for t in aligned[rows]], axis=0), np.eye(4), atol=1e-5)
        assert_allclose(centred[rows].mean(axis=0), 0, atol=1e-5)
        assert_allclose(centred[rows].std(axis=(0, 2)), 1, atol=1e-5)


@given(st.integers(2, 6), st.integers(10, 120))
def test_crops_span_the_trial_and_vote(count, length):
    crops = Augmentation(crops=count, crop_seconds=length / 100).pieces(LAYOUT, 1)
    assert (crops.starts[0], crops.starts[-1] + length, len(set(crops.starts))) == (0, 128, count)
    examples = Examples.of(X, np.array([7, 2]), Y[[7, 2]], crops)
    assert_allclose(examples.take(), [X[row, :, s : s + length] for row in (7, 2) for s in crops.starts])
    assert crops.combine(np.eye(2)[examples.labels]) == pytest.approx(np.eye(2)[Y[[7, 2]]])


@given(st.integers(2, 9))
def test_slices_tile_the_trial(count):
    crops = Augmentation().pieces(LAYOUT, count)
    joined = np.hstack(Examples.of(X, np.array([4]), Y[[4]], crops).take())
    assert_allclose(joined, X[4, :, : 128 - 128 % count])
    assert crops.scored_per_trial == count
