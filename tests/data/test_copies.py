"""A processed copy of a recording is used once, and different recordings are never taken for copies."""

import mne
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

import bcibench
from bcibench.data.copies.finding import find_copies
from bcibench.data.copies.sketch import sketch_recording
from bcibench.data.datasets.user_files import Files
from bcibench.data.loading import load_trials
from bcibench.data.recording import Event, Recording
from bcibench.data.shared_recordings import find_shared_recordings
from bcibench.preprocessing.filters import Butterworth
from support.copies import PROCESSES, cropped, epoched, filtered, rereferenced
from support.signals import as_raw, noise

NAMES = ("C3", "Cz", "C4", "F3", "F4", "P3", "P4", "Oz")
EVENTS = {"left": "left", "right": "right"}


def person(seed, n_channels=3, n_trials=40, interval=2.0, sfreq=100.0):
    """Noise that falls with frequency and is alike on all channels. Everyone gets the same cues."""
    n_samples = round((n_trials * interval + 4) * sfreq)
    sources = lfilter([1], [1, -0.8], noise(n_channels + 1, n_samples, seed=seed))
    labels = np.random.default_rng(0).permutation(np.resize(["left", "right"], n_trials))
    events = [Event(round((1 + i * interval) * sfreq), str(name)) for i, name in enumerate(labels)]
    signal = 1e-5 * (sources[1:] + sources[0])
    return Recording(
        signal, NAMES[:n_channels], ("eeg",) * n_channels, sfreq, tuple(events), origin=str(seed)
    )


def copies_among(recordings, seconds=1.0):
    return find_copies([sketch_recording(found, found.events, (0, seconds)) for found in recordings])


def save(folder, name, raw):
    (folder / name).parent.mkdir(parents=True, exist_ok=True)
    raw.save(folder / name, verbose="error")


@settings(max_examples=25, derandomize=True, deadline=None)
@given(
    seed=st.integers(0, 10**6),
    n_channels=st.integers(3, 8),
    names=st.lists(
        st.sampled_from(list(PROCESSES)), min_size=1, max_size=2, unique_by=lambda n: n[0].isdigit()
    ),
    as_epochs=st.booleans(),
)
def test_a_processed_copy_is_found_among_other_people(seed, n_channels, names, as_epochs):
    people = [person(seed + index, n_channels, n_trials=60) for index in range(4)]
    copy = people[2]
    for name in names:
        copy = PROCESSES[name](copy)
    copy = (epoched(copy, seed=seed) if as_epochs else copy).changed(origin="processed")
    found = copies_among([copy, *people])
    assert {index: (each.sources, each.is_whole) for index, each in found.items()} == {0: ([3], True)}


def with_shared_signal(found, kind, strength):
    """Add what is the very same in everyone."""
    times = np.arange(found.n_samples) / found.sfreq
    if kind == "evoked":  # the responses overlap if the cues are close
        impulses = np.zeros(found.n_samples)
        for event in found.events:
            impulses[event.sample] = 1 if event.name == "left" else -0.4
        shared = lfilter(np.sin(np.arange(60) / 3) * np.hanning(60), [1], impulses)
    else:
        frequencies = {"hum": [49.0], "sinusoid": [10.3], "flicker": [8.57, 12, 17.14, 24]}[kind]
        shared = sum(np.sin(2 * np.pi * frequency * times) for frequency in frequencies)
    weights = np.linspace(1, -0.5, len(found.channels))[:, None]
    return found.changed(signal=found.signal + 1e-5 * strength * weights * shared)


DIFFERENT_PEOPLE = {
    "seed": st.integers(0, 10**6),
    "n_channels": st.sampled_from([1, 2, 3, 8]),
    "n_trials": st.sampled_from([3, 4, 8, 30, 200]),
    "interval": st.sampled_from([0.18, 1.0, 2.13]),
    "seconds": st.sampled_from([0.05, 0.2, 0.8, 2.0]),
    "kind": st.sampled_from(["evoked", "hum", "sinusoid", "flicker"]),
    "strength": st.sampled_from([0, 1, 5, 30]),
    "band": st.sampled_from([None, (1, 40), (8, 30), (0.1, 8)]),
}


def different_people(seed, n_channels, n_trials, interval, kind, strength, band):
    """Four people, of whom two were filtered."""
    people = [person(seed + index, n_channels, n_trials, interval) for index in range(4)]
    people = [with_shared_signal(found, kind, strength) for found in people]
    return [filtered(found, *band) if band and index < 2 else found for index, found in enumerate(people)]


@settings(max_examples=50, derandomize=True, deadline=None)
@given(**DIFFERENT_PEOPLE)
def test_different_people_are_never_copies(
    seed, n_channels, n_trials, interval, seconds, kind, strength, band
):
    people = different_people(seed, n_channels, n_trials, interval, kind, strength, band)
    assert copies_among(people, seconds) == {}


@pytest.mark.parametrize("n_channels", [1, 2])
def test_a_copy_of_few_channels_is_found(n_channels):
    source = person(1, n_channels)
    assert list(copies_among([filtered(source, 8, 30, causal=True), person(2, n_channels), source])) == [0]


@pytest.mark.parametrize(
    ("settings", "seconds"),
    [
        ((0, 1, 3, 0.18, "flicker", 5, (1, 40)), 0.8),
        ((883436, 2, 4, 0.18, "hum", 30, None), 2.0),
        ((574642, 1, 100, 2.13, "flicker", 200, (8, 30)), 0.5),
        ((375585, 3, 100, 2.13, "flicker", 200, (8, 30)), 0.8),
        ((61177, 2, 100, 2.13, "flicker", 200, (1, 40)), 0.5),
        ((979599, 2, 100, 2.13, "flicker", 5, (8, 30)), 0.5),
    ],
)
def test_few_overlapping_trials_and_overwhelming_sinusoids_are_no_copies(settings, seconds):
    assert copies_among(different_people(*settings), seconds) == {}


def test_shuffled_epochs_are_found():
    source = person(1)
    assert list(copies_among([epoched(filtered(source, 1, 40), shuffle=True), person(2), source])) == [0]


def test_of_two_overlapping_crops_each_trial_counts_once():
    source = person(1)
    first, second = cropped(source, 0, 0.6), cropped(rereferenced(source), 0.33, 1)
    n_repeated = len(first.events) + len(second.events) - len(source.events)
    ((index, copy),) = copies_among([first, second]).items()
    assert (index, len(copy.source_by_onset), copy.is_whole) == (1, n_repeated, False)


def test_a_filtered_file_beside_its_source_counts_once_whatever_the_preprocessing(tmp_path):
    raw = as_raw(person(1))
    save(tmp_path, "s1_raw.fif", raw)
    save(tmp_path, "s1_filt_raw.fif", raw.copy().filter(1, 40, verbose="error"))
    dataset = Files(root=tmp_path, events=EVENTS, window=(0, 1))
    trials = load_trials(dataset)
    assert (len(trials), trials.dropped) == (40, {"copy of another trial": 40})
    np.testing.assert_allclose(trials.data[0], raw.get_data()[:, 100:200], rtol=1e-5)
    (warning,) = trials.warnings
    assert f"s1_filt_raw.fif is a duplicate of {tmp_path / 's1_raw.fif'} (40 trials)" in warning
    assert load_trials(dataset, [Butterworth(low=8, high=12)]).table.equals(trials.table)


def test_copies_of_another_rate_or_fewer_channels_under_other_subjects(tmp_path):
    raw = as_raw(person(1, n_channels=6))
    epochs = mne.Epochs(raw, tmin=-0.2, tmax=1.2, preload=True, verbose="error").drop([0, 7], verbose="error")
    save(tmp_path, "1/a-epo.fif", epochs)
    save(tmp_path, "2/a_raw.fif", raw.copy().resample(64, verbose="error"))
    save(tmp_path, "3/a_raw.fif", raw.copy().pick(["C3", "C4", "P3"]))
    save(tmp_path, "4/a_raw.fif", raw)
    save(tmp_path, "5/a_raw.fif", as_raw(person(2, n_channels=6)))
    trials = load_trials(Files(root=tmp_path, pattern="{subject}/*.fif", events=EVENTS, window=(0, 1)))
    assert (trials.subjects(), len(trials), len(trials.warnings)) == (["4", "5"], 80, 1)
    assert trials.dropped == {"copy of another trial": 38 + 40 + 40}


def test_epochs_of_several_runs_in_one_file_beside_the_runs(tmp_path):
    raws = [as_raw(person(seed, n_trials=16)) for seed in range(5)]
    for run, raw in enumerate(raws):
        save(tmp_path, f"run{run}_raw.fif", raw)
    joined = mne.concatenate_raws([raw.copy() for raw in raws]).filter(1, 30, verbose="error")
    save(tmp_path, "all-epo.fif", mne.Epochs(joined, tmax=1.1, preload=True, verbose="error"))
    trials = load_trials(Files(root=tmp_path, events=EVENTS, window=(0, 1)))
    assert (len(trials), trials.dropped) == (80, {"copy of another trial": 80})


def test_a_cropped_copy_of_a_file_that_is_all_of_one_class(tmp_path):
    rest, task = (person(seed).changed(events=()) for seed in (1, 2))
    save(tmp_path, "1_rest_raw.fif", as_raw(rest))
    save(tmp_path, "1_task_raw.fif", as_raw(task))
    save(tmp_path, "2_rest_raw.fif", as_raw(filtered(rest, 1, 40)).crop(3.25))
    trials = load_trials(Files(root=tmp_path, pattern="{subject}_{label}_raw.fif", window=(0, 2)))
    assert (trials.subjects(), len(trials)) == (["1"], 84)


def test_a_list_given_to_from_mne_and_two_datasets():
    def load(*recordings):
        raws = [as_raw(found) for found in recordings]
        return load_trials(bcibench.from_mne(raws, events=EVENTS, window=(0, 1)))

    source, other = person(1), person(2)
    copy = rereferenced(filtered(source, 8, 30, causal=True))
    both = load(copy, source, other)
    assert (both.subjects(), len(both)) == (["1"], 80)
    shared = find_shared_recordings(both, load(person(3), copy))
    assert shared == [(("1", "2"), ("1", "2"))]


@pytest.mark.slow
def test_physionets_two_copies(recordings):
    """Each 16-channel file is a filtered and rounded part of the 64-channel one."""
    pattern = "physionet-{session}ch/S00{subject}/*R04.edf"
    trials = load_trials(Files(root=recordings, pattern=pattern, events={"left": "T1", "right": "T2"}))
    assert (set(trials.table["session"]), trials.data.shape[:2]) == ({"64"}, (9 * 15, 64))
