"""The delay of a decoder's filters, against SciPy's group delay and a FIR filter's half length."""

import pytest
from scipy import signal

from bcibench.audit.filter_delay import measure_filter_delay
from bcibench.layout import Layout
from bcibench.preprocessing import FIR, Butterworth, FilterBank, Resample

SOURCE = Layout(("C3", "C4"), ("eeg", "eeg"), 200, 400)


def test_delays_add_up_and_only_causal_filters_have_one():
    def delay(*steps):
        return measure_filter_delay(steps, SOURCE, (8, 13))

    assert delay(FIR(high=30), Resample(sfreq=80), FIR(low=4, seconds=0.5)) == pytest.approx(0.75, abs=1e-3)
    assert delay(Resample(sfreq=80, compensate_delay=False)) > 0.02
    assert delay(FIR(high=30, phase="zero")) == delay() == 0


@pytest.mark.parametrize(
    "step", [Butterworth(low=18, high=24, order=3), FilterBank(bands=((4, 8), (18, 24)), order=3)]
)
def test_a_band_passs_delay_is_its_group_delay(step):
    _, samples = signal.group_delay(signal.butter(3, [18, 24], "bandpass", fs=200), w=[21], fs=200)
    assert measure_filter_delay([step], SOURCE, (20.8, 21.2)) == pytest.approx(samples[0] / 200, rel=0.02)
