import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import signal

from bcibench.errors import InputError
from bcibench.preprocessing.continuous import AverageReference, MovingStandardise, Scale
from bcibench.preprocessing.filters import FIR, Butterworth, FilterBank, Notch
from bcibench.preprocessing.pipeline import split_steps, start_signal_steps
from bcibench.preprocessing.resampling import Resample
from bcibench.preprocessing.scaling import ZScore
from bcibench.preprocessing.steps import SignalStep
from support.signals import layout, noise

LAYOUT = layout(3, sfreq=250.0)
X = noise(3, 1500)
X[:, 0] = 0  # so that a filter at rest and one settled on the first sample are the same
CAUSAL = [
    Butterworth(low=1),
    FIR(low=1, high=60),
    Notch(),
    FilterBank(),
    Resample(sfreq=160),
    Scale(),
    AverageReference(),
    MovingStandardise(init_samples=100),
]


def run(step, x=X):
    return step.start(LAYOUT)(x)


def test_every_signal_step_is_in_the_battery():
    assert set(SignalStep.kinds()) - {type(step).__name__ for step in CAUSAL} == {
        "SignalStep",
        "Filter",
        "BandFilter",
        "Interpolate",  # these two need electrodes, and are in test_cleaning.py
        "Reference",
    }


@pytest.mark.parametrize(
    "steps",
    [*([step] for step in CAUSAL), CAUSAL],
    ids=lambda steps: f"{type(steps[0]).__name__}{len(steps)}",
)
@given(cuts=st.lists(st.integers(0, 400), max_size=6).map(sorted))
def test_chunks_give_the_same_as_the_whole(steps, cuts):
    x, stream = X[:, :400] + 5, start_signal_steps(steps, LAYOUT)
    chunked = np.hstack([stream(chunk) for chunk in np.hsplit(x, cuts)])
    assert_allclose(chunked, start_signal_steps(steps, LAYOUT)(x), rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize(
    ("low", "high", "kind"), [(4, None, "highpass"), (None, 38, "lowpass"), (4, 38, "bandpass")]
)
def test_butterworth(low, high, kind):
    b, a = signal.butter(
        3, [edge for edge in (low, high) if edge] if low and high else low or high, kind, fs=250
    )
    assert_allclose(run(Butterworth(low=low, high=high, order=3)), signal.lfilter(b, a, X), atol=1e-9)
    zero = run(Butterworth(low=low, high=high, order=3, phase="zero"))
    assert_allclose(zero[:, 500:-500], signal.filtfilt(b, a, X)[:, 500:-500], atol=1e-8)


def test_an_offset_causes_no_transient():
    for step in (Butterworth(low=1), FilterBank()):
        assert_allclose(run(step, X + 1e4), run(step), atol=1e-6)


def test_fir():
    taps = signal.firwin(251, [1, 60], pass_zero=False, window="hamming", fs=250)
    assert_allclose(run(FIR(low=1, high=60)), signal.lfilter(taps, 1, X), atol=1e-12)
    assert_allclose(
        run(FIR(low=1, high=60, phase="zero"))[0, 125:-125], np.convolve(X[0], taps, "valid"), atol=1e-12
    )


def test_notch_and_filter_bank():
    assert_allclose(run(Notch(frequency=60)), signal.lfilter(*signal.iirnotch(60, 30, fs=250), X), atol=1e-12)
    third = signal.sosfilt(signal.butter(5, [18, 24], "bandpass", fs=250, output="sos"), X)
    assert_allclose(run(FilterBank())[6:9], third, atol=1e-12)
    assert FilterBank().output(LAYOUT).channels[6] == "E0@18-24"


def test_uncompensated_resampling_is_scipys_ten_samples_late():
    assert_allclose(
        run(Resample(sfreq=100, compensate_delay=False))[:, 10:],
        signal.resample_poly(X, 2, 5, axis=1)[:, :-10],
        atol=2e-3,
    )


def test_average_reference():
    assert_allclose(
        run(AverageReference()),
        mne.io.RawArray(X.copy(), mne.create_info(3, 250, "eeg"), verbose=False)
        .set_eeg_reference(verbose=False)
        .get_data(),
    )


def test_moving_standardisation_follows_its_formula():
    mean, variance = X[:, :1000].mean(axis=1), X[:, :1000].var(axis=1)
    expected = (X - mean[:, None]) / np.sqrt(variance)[:, None]
    for t in range(1000, 1500):
        mean = 0.999 * mean + 0.001 * X[:, t]
        variance = 0.999 * variance + 0.001 * (X[:, t] - mean) ** 2
        expected[:, t] = (X[:, t] - mean) / np.sqrt(variance)
    assert_allclose(run(MovingStandardise()), expected, atol=1e-12)


def test_impossible_chains_are_explained():
    with pytest.raises(InputError, match="half the sampling rate"):
        Butterworth(high=130).output(LAYOUT)
    with pytest.raises(InputError, match=r"Scale .* before ZScore"):
        split_steps([ZScore(), Scale()])
