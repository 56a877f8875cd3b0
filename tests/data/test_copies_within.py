"""A copy in one recording with its source is used once, and different trials are never taken for copies."""

import mne
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import butter, lfilter, sosfilt, sosfiltfilt

import bcibench
from bcibench.data.copies.sketch import sketch_trials
from bcibench.data.copies.within import find_repeated_trials
from bcibench.data.loading import load_trials
from bcibench.preprocessing.filters import Butterworth

SFREQ = 100
BAND = butter(4, (8, 30), "bandpass", fs=SFREQ, output="sos")
PROCESSES = {
    "noise": lambda x: x + 0.1 * x.std() * np.random.default_rng(1).normal(size=x.shape),
    "zero phase": lambda x: sosfiltfilt(BAND, x),
    "causal": lambda x: sosfilt(BAND, x),
    "rescaled": lambda x: 2 * x,
}


def background(*shape, seed=0):
    return 1e-5 * lfilter([1], [1, -0.8], np.random.default_rng(seed).normal(size=shape))


def repeats(x, labels, onsets=None):
    """The indices of the trials that are called copies. Without onsets, they lie end to end."""
    seconds = x.shape[2] / SFREQ
    onsets = list(np.arange(len(x)) * seconds if onsets is None else onsets)
    channels = [f"ch{row}" for row in range(x.shape[1])]
    sketch = sketch_trials(x, channels, SFREQ, seconds, list(map(str, labels)), onsets)
    return [onsets.index(onset) for onset in find_repeated_trials(sketch, x)]


@pytest.mark.parametrize("shuffled", [False, True])
@pytest.mark.parametrize(
    "names", [*([name] for name in PROCESSES), ["noise", "zero phase"], ["causal", "rescaled"]], ids=str
)
def test_one_of_each_trial_is_left(names, shuffled):
    x = background(60, 6, 200)
    joined = np.concatenate([x, *(PROCESSES[name](x) for name in names)])
    order = np.random.default_rng(0).permutation(len(joined)) if shuffled else np.arange(len(joined))
    kept = np.delete(order, repeats(joined[order], order % 2))
    assert sorted(kept % 60) == list(range(60))


@pytest.mark.parametrize("n_channels", [1, 2, 8])
def test_only_the_augmented_trials_are_dropped(n_channels):
    x = background(100, n_channels, 100)
    joined = np.concatenate([x, PROCESSES["noise"](np.tile(x[:40:2], (3, 1, 1)))])
    assert repeats(joined, [0, 1] * 50 + [0] * 60) == list(range(100, 160))


DIFFERENT_TRIALS = {
    "seed": st.integers(0, 10**6),
    "n_channels": st.sampled_from([1, 2, 3, 8]),
    "n_trials": st.sampled_from([12, 30, 300]),
    "step": st.sampled_from([1, 2, 5, 18, 50, 100, 213]),
    "length": st.sampled_from([5, 20, 80, 200, 400, 1000]),
    "kind": st.sampled_from(["evoked", "hum", "sinusoid", "flicker"]),
    "strength": st.sampled_from([0, 1, 5, 30, 1000]),
    "filtered": st.sampled_from(["never", "before cutting", "after cutting"]),
    "has_times": st.booleans(),
}


def check_different_trials(seed, n_channels, n_trials, step, length, kind, strength, filtered, has_times):
    starts = np.arange(n_trials) * step
    labels = np.random.default_rng(seed).integers(2, size=n_trials)
    signal = background(n_channels, starts[-1] + length, seed=seed)
    if kind == "evoked":
        impulses = np.zeros(signal.shape[1])
        impulses[starts] = np.where(labels, 1, -0.4)
        shared = lfilter(np.sin(np.arange(60) / 3) * np.hanning(60), [1], impulses)
    else:
        frequencies = {"hum": [49.0], "sinusoid": [10.3], "flicker": [8.57, 12, 17.14, 24]}[kind]
        shared = np.sin(2 * np.pi * np.outer(frequencies, np.arange(signal.shape[1])) / SFREQ).sum(axis=0)
    signal += 1e-5 * strength * np.linspace(1, -0.5, n_channels)[:, None] * shared
    if filtered == "before cutting":
        signal = sosfilt(BAND, signal)
    x = np.stack([signal[:, start : start + length] for start in starts])
    if filtered == "after cutting":
        x = sosfilt(BAND, x)
    assert repeats(x, labels, starts / SFREQ if has_times else None) == []


@settings(max_examples=60, derandomize=True, deadline=None)
@given(**DIFFERENT_TRIALS)
def test_different_trials_are_never_copies(**case):
    check_different_trials(**case)


@pytest.mark.parametrize(
    "case",
    [
        (0, 1, 300, 1, 400, "evoked", 0, "never"),
        (537395, 3, 30, 5, 1000, "evoked", 30, "after cutting"),
        (589209, 1, 300, 1, 1000, "hum", 30, "after cutting"),
        (833065, 3, 300, 50, 1000, "hum", 1000, "after cutting"),
        (865821, 1, 30, 5, 1000, "evoked", 1000, "after cutting"),
        (502252, 2, 300, 1, 1000, "evoked", 5, "after cutting"),
        (643226, 3, 300, 1, 1000, "evoked", 30, "after cutting"),
        (553897, 2, 30, 5, 1000, "hum", 1000, "after cutting"),
    ],
)
def test_long_windows_a_second_apart_are_no_copies_though_their_phases_agree(case):
    check_different_trials(*case, has_times=False)


@pytest.mark.slow
@settings(max_examples=600, derandomize=True, deadline=None)
@given(**DIFFERENT_TRIALS)
def test_many_more_different_trials_are_never_copies(**case):
    check_different_trials(**case)


@pytest.mark.parametrize("form", ["raw", "epochs", "array"])
def test_data_joined_with_its_filtered_copy_gives_each_trial_once(form):
    info = mne.create_info(["C3", "Cz", "C4", "Pz"], SFREQ, "eeg")
    raw = mne.io.RawArray(background(4, 8400), info, verbose="error")
    raw.set_annotations(mne.Annotations(1 + 2 * np.arange(40), 0, ["a", "b"] * 20))
    both = [raw, raw.copy().filter(8, 30, verbose="error")]
    epochs = [mne.Epochs(each, tmin=0, tmax=1, baseline=None, preload=True, verbose="error") for each in both]
    if form == "raw":
        dataset = bcibench.from_mne(mne.concatenate_raws(both), events={"a": "a", "b": "b"}, window=(0, 1))
    elif form == "epochs":
        dataset = bcibench.from_mne(mne.concatenate_epochs(epochs, verbose="error"))
    else:
        x = np.concatenate([each.get_data() for each in epochs])
        dataset = bcibench.from_arrays(x, ["a", "b"] * 40, sfreq=SFREQ)

    trials = load_trials(dataset)
    np.testing.assert_allclose(trials.data[..., :100], epochs[0].get_data()[..., :100], rtol=1e-5)
    assert trials.dropped == {"copy of another trial": 40}
    assert any("own earlier trials" in text and "only the original" in text for text in trials.warnings)
    assert load_trials(dataset, [Butterworth(low=1, high=20)]).table.equals(trials.table)
