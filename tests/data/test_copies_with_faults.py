"""Copies are found although electrodes are faulty, and the messages about lost trials add up."""

import numpy as np
import pytest

import bcibench
from bcibench.data.datasets.combined import Combined
from bcibench.data.datasets.user_files import Files
from bcibench.data.loading import load_trials
from bcibench.data.quality import list_channel_warnings
from bcibench.errors import InputError, LeakageError
from bcibench.preprocessing.interpolation import Interpolate
from support.copies import cropped, filtered, rereferenced
from support.signals import as_raw, recording

NAMES = ("C3", "Cz", "C4", "F3", "F4", "P3", "P4", "Oz")
EVENTS = {"left": "1", "right": "2"}


def person(seed):
    """Noise on eight channels, with 40 trials."""
    return recording(82, channels=NAMES, seed=seed)


def with_nan(found, rows, samples=slice(None)):
    signal = found.signal.copy()
    signal[rows, samples] = np.nan
    return found.changed(signal=signal)


def dataset_of(*recordings):
    return bcibench.from_mne([as_raw(found) for found in recordings], events=EVENTS, window=(0, 1))


@pytest.mark.slow
def test_trials_that_interpolation_saves_are_copies_too():
    """The electrode came off early, so nearly all trials have missing values until it is replaced."""
    pair = [with_nan(found, 3, slice(400, None)) for found in (person(1), filtered(person(1), 1, 30))]
    trials = load_trials(dataset_of(*pair), [Interpolate(channels=["F3"])])
    assert (len(trials), trials.dropped) == (40, {"copy of another trial": 40})


@pytest.mark.slow
def test_a_copy_is_found_although_no_channel_works_in_every_recording():
    people = [with_nan(person(row), row) for row in range(len(NAMES))]
    copy = rereferenced(filtered(person(2), 1, 30))
    trials = load_trials(dataset_of(*people, copy), [Interpolate()])
    assert (len(trials), trials.dropped) == (8 * 40, {"copy of another trial": 40})


@pytest.mark.slow
def test_two_datasets_are_compared_although_a_channel_has_no_values():
    lab = dataset_of(with_nan(person(1), 0))
    different = Combined(sets={"lab": lab, "home": dataset_of(person(2))}, window=(0, 1))
    assert len(load_trials(different, [Interpolate()])) == 80
    same = Combined(sets={"lab": lab, "home": dataset_of(filtered(person(1), 1, 30))}, window=(0, 1))
    with pytest.raises(LeakageError):
        load_trials(same, [Interpolate()])


def test_a_copy_of_two_files_names_both(tmp_path):
    whole = person(1)
    files = {"a": cropped(whole, 0, 0.49), "b": cropped(whole, 0.49, 1), "both": filtered(whole, 8, 30)}
    for name, found in files.items():
        as_raw(found).save(tmp_path / f"{name}_raw.fif", verbose="error")
    (warning,) = load_trials(Files(root=tmp_path, events=EVENTS, window=(0, 1))).warnings
    assert f"both_raw.fif is a duplicate of {tmp_path / 'a_raw.fif'}, {tmp_path / 'b_raw.fif'} (40" in warning


def test_a_class_that_only_a_copy_has_is_refused_with_the_copys_name(tmp_path):
    as_raw(person(1)).save(tmp_path / "s1_raw.fif", verbose="error")
    copy = as_raw(filtered(person(1), 8, 30))
    copy.annotations.rename({"2": "3"})
    copy.save(tmp_path / "s1_filt_raw.fif", verbose="error")
    dataset = Files(root=tmp_path, events={**EVENTS, "feet": "3"}, window=(0, 1))
    with pytest.raises(InputError, match=r"trials of class feet are all in copies.*s1_filt_raw.fif is a dup"):
        load_trials(dataset)


class FirstTen(Files):
    def select(self, table):
        return table[:10]


def test_trials_that_a_dataset_does_not_select_are_counted(tmp_path):
    as_raw(person(1)).save(tmp_path / "s1_raw.fif", verbose="error")
    trials = load_trials(FirstTen(root=tmp_path, events=EVENTS, window=(0, 1)))
    assert (len(trials), trials.dropped) == (10, {"not selected by the dataset": 30})


def test_a_pause_on_every_channel_is_not_blamed_on_channels():
    paused = with_nan(person(1), slice(None), slice(100, 150))
    (warning,) = list_channel_warnings(paused)
    assert "50 samples" in warning and "exclude_channels" not in warning
    _, of_channel = list_channel_warnings(with_nan(paused, 1, slice(0, 7)))
    assert "Cz (7 samples)." in of_channel and "C3" not in of_channel
