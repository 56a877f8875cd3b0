import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from bcibench.data.channels import find_channels, select_in_region, standardise_name
from bcibench.data.cutting import DROPPED_AT_GAP, DROPPED_OUTSIDE, cut_trials
from bcibench.data.path_patterns import compile_pattern
from bcibench.data.quality import list_channel_warnings
from bcibench.data.recording import Event
from bcibench.errors import InputError
from bcibench.preprocessing.filters import Butterworth
from bcibench.preprocessing.resampling import Resample
from support.signals import recording

TRUE = recording(10)


@given(
    st.sets(st.integers(-50, 1050), max_size=12),
    st.integers(-200, 200),
    st.integers(2, 300),
    st.sets(st.integers(1, 999), max_size=3),
)
def test_every_cue_is_cut_exactly_or_counted(samples, offset, length, breaks):
    window = (offset / 100, (offset + length) / 100)
    cut = cut_trials(TRUE.changed(breaks=tuple(breaks)), [Event(s, "a") for s in samples], window)
    inside = [s + offset for s in sorted(samples) if 0 <= s + offset <= 1000 - length]
    whole = [
        s
        for s in inside
        if not any(min(s, s - offset) < b <= max(s + length - 1, s - offset) for b in breaks)
    ]
    assert (cut.dropped[DROPPED_OUTSIDE], cut.dropped[DROPPED_AT_GAP]) == (
        len(samples) - len(inside),
        len(inside) - len(whole),
    )
    assert [round(100 * row["onset"]) + offset for row in cut.rows] == whole
    for trial, start in zip(cut.data, whole, strict=True):
        np.testing.assert_array_equal(trial, TRUE.signal[:, start : start + length].astype("f4"))


def test_nothing_is_filtered_across_a_gap_or_nan():
    values = TRUE.signal.copy()
    values[:, :400] += 1
    values[1, 400:405] = np.nan
    cut = cut_trials(
        TRUE.changed(signal=values), [Event(350, "a"), Event(405, "a")], (0, 1), [Butterworth(low=1)]
    )
    sos, after = signal.butter(4, 1, "highpass", fs=100, output="sos"), values[:, 405:505]
    np.testing.assert_allclose(cut.data[0], signal.sosfilt(sos, after - after[:, :1]), atol=1e-11)
    assert cut.dropped == {DROPPED_AT_GAP: 1}


def test_two_events_on_one_sample():
    cut = cut_trials(TRUE, [Event(100, "a"), Event(100, "b"), Event(300, "a"), Event(300, "a")], (0, 1))
    assert [row["onset"] for row in cut.rows] == [3]
    assert sorted(cut.dropped.values()) == [1, 2]


def test_resampling_keeps_the_cue_in_place():
    wave = TRUE.changed(signal=np.tile(np.sin(2 * np.pi * np.arange(1000) / 100), (3, 1)))
    cut = cut_trials(wave, [Event(525, "a")], (0, 1), [Resample(sfreq=64, phase="zero")])
    np.testing.assert_allclose(cut.data[0, 0], np.cos(2 * np.pi * np.arange(64) / 64), atol=5e-3)


def test_flat_railed_and_missing_channels_are_named():
    values = TRUE.signal.copy()
    values[0], values[1], values[2, 5] = 0, values[1].clip(max=5e-6), np.nan
    flat, railed, missing = list_channel_warnings(TRUE.changed(signal=values))
    assert ("flat channels: C3" in flat, "limit: Cz" in railed, "C4 (1 sample)" in missing) == (True,) * 3


@pytest.mark.parametrize(
    ("given", "spelt"),
    [
        ("Fc5.", "FC5"),
        ("EEG FP1-Ref", "Fp1"),
        ("T3", "T7"),
        ("cz..", "Cz"),
        ("EEG:C3", "C3"),
        ("Afz.", "AFz"),
    ],
)
def test_spellings(given, spelt):
    assert standardise_name(given) == spelt
    assert find_channels([given], ["X", spelt], "f") == [1]


def test_regions_go_by_position():
    names = ["Fp1", "F8", "AF7", "F3", "C3", "CP4", "T7", "O1", "ch9"]
    assert select_in_region(names, "eyes") == ["Fp1", "F8", "AF7"]
    assert select_in_region(names, "motor") == ["C3", "CP4"]
    assert select_in_region(names, "away_from_eyes") == ["C3", "CP4", "T7", "O1"]


WORD = st.text("ab01 é,(+[", min_size=1, max_size=5)


@given(WORD, WORD, WORD)
def test_a_pattern_recovers_its_fields(subject, session, run):
    rule = compile_pattern("s{subject}/**/day.{session}/{subject}_{run}.csv")
    found = rule.fullmatch(f"s{subject}/x/y/DAY.{session}/{subject}_{run}.CSV")
    assert found.groupdict() == {"subject": subject, "session": session, "run": run}
    assert rule.fullmatch(f"s{subject}/dayX{session}/{subject}_{run}.csv") is None


@pytest.mark.parametrize(
    ("pattern", "message"), [("{subjct}.edf", "Did you mean 'subject'"), ("{subject}{run}", "width")]
)
def test_bad_patterns(pattern, message):
    with pytest.raises(InputError, match=message):
        compile_pattern(pattern)
