"""Trials that are cut from a Raw, or from its file, equal those of `mne.Epochs`."""

import mne
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bcibench.data.cutting import cut_trials
from bcibench.data.events import select_cues
from bcibench.data.from_memory import convert_mne_object
from bcibench.data.readers.by_suffix import read_recording

CHANNELS = ["C3", "Cz", "C4", "Pz", "O1", "O2", "EOG"]
N_SAMPLES = 400
NAMES = ["left/a", "b/left", "right/a", "a/right/b", "pause"]
BAD_NAMES = ["BAD_blink", "bad", "BADblink", "Bad-muscle", "bad segment", "bAd/x", "not bad"]
# How far from a sample an annotation begins or ends: on it, a rounding error away, or well between two.
FRACTIONS = st.sampled_from([0, 0, 0, 1e-9, -1e-9, 0.3, -0.3, 0.5])


@st.composite
def raws(draw, sfreq, offset, length):
    """A Raw whose bad annotations begin and end near the edges of its trials."""
    rng = np.random.default_rng(draw(st.integers(0, 9)))
    info = mne.create_info(CHANNELS, sfreq, ["eeg"] * 6 + ["eog"])
    signal = rng.normal(scale=1e-5, size=(len(CHANNELS), N_SAMPLES))
    raw = mne.io.RawArray(signal, info, first_samp=draw(st.sampled_from([0, 7, 123_457])))
    raw.set_meas_date(draw(st.sampled_from([None, 1_600_000_000.25])))

    cues = list(range(4, N_SAMPLES, 39))
    marks = [(cue + draw(FRACTIONS), 0, draw(st.sampled_from(NAMES))) for cue in cues]
    for _ in range(draw(st.integers(0, 5))):
        edge = draw(st.sampled_from(cues)) + offset + draw(st.sampled_from([0, length]))
        edge += draw(st.sampled_from([0, 0, -1, 1])) + draw(FRACTIONS)
        duration = draw(st.sampled_from([0, 0, 0.2, 1, 3, 7.4]))
        onset = edge - duration if draw(st.booleans()) else edge
        marks.append((onset, duration, draw(st.sampled_from(BAD_NAMES))))
    onsets, durations, names = zip(*marks, strict=True)
    return raw.set_annotations(mne.Annotations(np.divide(onsets, sfreq), np.divide(durations, sfreq), names))


@st.composite
def cases(draw):
    sfreq = draw(st.sampled_from([100, 128, 250, 600.614990234375]))
    offset = draw(st.sampled_from([-8, 0]))
    length = draw(st.sampled_from([16, 25]))
    with mne.use_log_level("error"):
        pieces = draw(st.lists(raws(sfreq, offset, length), min_size=1, max_size=2))
        for piece in pieces:
            piece.crop(draw(st.sampled_from([0, 10, 51])) / sfreq)
        raw = mne.concatenate_raws(pieces)
        raw.info["bads"] = draw(st.sampled_from([[], ["Pz"]]))
        if draw(st.booleans()):
            raw.set_eeg_reference(projection=True)
        if draw(st.booleans()):
            raw.add_proj(mne.compute_proj_raw(raw, duration=None, n_eeg=1))
        if draw(st.booleans()):
            raw.apply_proj()
        raw.drop_channels(draw(st.sampled_from([[], ["Cz"]])))
    return raw, offset, length, draw(st.sampled_from([("left", "right"), ("left/a", "b/right")]))


def cut_with_mne(raw, offset, length, markers):
    """The sample, class and signal of each trial, by MNE alone."""
    sfreq = raw.info["sfreq"]
    with mne.use_log_level("error"):
        events, event_id = mne.events_from_annotations(raw, {name: n + 1 for n, name in enumerate(NAMES)})
        times = {"tmin": offset / sfreq, "tmax": (offset + length - 1) / sfreq}
        epochs = mne.Epochs(raw, events, event_id, **times, baseline=None, preload=True)
        trials = []
        for marker in markers:
            names = mne.event.match_event_names(event_id, [marker], on_missing="ignore")
            for row in np.flatnonzero(np.isin(epochs.events[:, 2], [event_id[name] for name in names])):
                trials.append((epochs.events[row, 0] - raw.first_samp, marker, epochs.get_data()[row]))
    return sorted(trials, key=lambda trial: trial[0])


def assert_trials_equal(recording, raw, offset, length, markers):
    sfreq = raw.info["sfreq"]
    cues = select_cues(recording, {marker: marker for marker in markers})
    ours = cut_trials(recording, cues, (offset / sfreq, (offset + length) / sfreq))
    expected = cut_with_mne(raw, offset, length, markers)
    assert [(round(row["onset"] * sfreq), row["label"]) for row in ours.rows] == [t[:2] for t in expected]
    for trial, (_, _, signal) in zip(ours.data, expected, strict=True):
        np.testing.assert_allclose(trial, signal, rtol=0, atol=1e-10)
    assert recording.bad_channels == tuple(raw.info["bads"])


def check_object_and_file(folder, case):
    raw, *window_and_markers = case
    signal_before = raw.get_data()
    active_before = [projector["active"] for projector in raw.info["projs"]]
    assert_trials_equal(convert_mne_object(raw, "the Raw"), raw, *window_and_markers)
    np.testing.assert_array_equal(raw.get_data(), signal_before)
    assert [projector["active"] for projector in raw.info["projs"]] == active_before

    # FIF stores times as float32, so MNE itself may judge an edge differently after saving.
    path = folder / "s_raw.fif"
    raw.save(path, overwrite=True, verbose="error")
    saved_raw = mne.io.read_raw(path, verbose="error")
    assert_trials_equal(read_recording(path), saved_raw, *window_and_markers)
    assert_trials_equal(convert_mne_object(saved_raw, "the Raw"), saved_raw, *window_and_markers)


@settings(max_examples=15, derandomize=True, deadline=None)
@given(case=cases())
def test_trials_equal_mnes_epochs(tmp_path_factory, case):
    check_object_and_file(tmp_path_factory.mktemp("raw"), case)


@pytest.mark.slow
@settings(max_examples=500, derandomize=True, deadline=None)
@given(case=cases())
def test_trials_equal_mnes_epochs_in_many_cases(tmp_path_factory, case):
    check_object_and_file(tmp_path_factory.mktemp("raw"), case)
