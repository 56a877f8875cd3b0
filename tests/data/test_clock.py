import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bcibench.data.readers.clock import find_counter_breaks, fit_clock

STEADY = 1000 + np.arange(12_000) / 250
LATE = np.random.default_rng(0).exponential(0.004, 1000).repeat(12)
KINDS = {
    "steady": STEADY,
    "jittery": STEADY + LATE,
    "bursts": STEADY[119::120].repeat(120) + np.arange(12_000) % 120 * 2e-4,
}


@pytest.mark.parametrize("kind", KINDS)
def test_jitter_is_no_gap(kind):
    clock = fit_clock(KINDS[kind])
    assert clock.breaks == ()
    assert clock.rate == pytest.approx(250, rel=1e-3)


@given(st.sampled_from(list(KINDS)), st.integers(5, 95), st.sampled_from([-30, -3, 2, 600]))
def test_gaps_and_jumps_are_found_where_they_are(kind, burst, seconds):
    stamps = KINDS[kind].copy()
    stamps[120 * burst :] += seconds
    clock = fit_clock(stamps)
    assert clock.breaks == (120 * burst,)
    assert clock.rate == pytest.approx(250, rel=3e-3)


def test_a_steady_clock_shows_one_lost_sample():
    assert fit_clock(np.delete(STEADY, 700)).breaks == (700,)


def test_a_short_gap_shows_through_jitter():
    assert fit_clock(np.delete(KINDS["jittery"], np.s_[6000:6024])).breaks == (6000,)


@pytest.mark.parametrize(("step", "modulus"), [(1, 256), (2, 256), (1, 201)])
def test_a_counter_may_wrap_but_not_skip(step, modulus):
    assert find_counter_breaks(np.delete(np.arange(1000.0) * step % modulus, [300, 301])) == (300,)
