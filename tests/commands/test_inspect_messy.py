"""What `inspect` proposes for untidy files can be loaded as it stands."""

import numpy as np
import pytest

from bcibench.data.datasets.user_files import Files
from bcibench.data.loading import load_trials
from bcibench.data.readers.by_suffix import read_recording
from bcibench.data.readers.options import ReadOptions
from bcibench.workflows.inspect.describing import _propose_pattern_for_file
from bcibench.workflows.inspect.folder import propose_dataset
from bcibench.workflows.inspect.proposing import propose_classes
from support.cli import bcibench, refusal
from support.copies import filtered
from support.signals import as_raw, recording, write_edf


def save(path, found):
    as_raw(found).save(path, verbose="error")


def proposed(root):
    proposal = propose_dataset(root, {})
    return proposal, load_trials(Files(root=root, **proposal.options))


def without_values_at_cz(found):
    signal = found.signal.copy()
    signal[1] = np.nan
    return found.changed(signal=signal)


@pytest.mark.parametrize(
    ("counts", "classes"),
    [
        ({"Left": 3, "left": 9, "RIGHT": 9, "right ": 3}, ["left", "RIGHT"]),
        ({"Stimulus/S  1": 9, "1": 3, "2": 9}, ["2", "Stimulus/S  1"]),
        ({"left/a": 5, "Left/b": 4, "right/a": 5, "right/b": 4}, ["left", "right"]),
    ],
)
def test_spellings_of_one_event_are_one_class(counts, classes):
    assert set(propose_classes(counts)) == set(classes)


def test_an_event_given_to_two_classes_gets_a_message(tmp_path):
    write_edf(tmp_path / "s1.edf", recording())
    for path in (tmp_path, tmp_path / "s1.edf"):
        assert "belongs to two classes" in refusal("inspect events={a:1,b:1}", [f"input={path}"])


def test_of_two_files_with_one_signal_the_one_with_events_is_kept(tmp_path):
    save(tmp_path / "a_raw.fif", recording().changed(events=()))
    save(tmp_path / "a_with_events_raw.fif", recording())
    proposal, trials = proposed(tmp_path)
    assert (proposal.options["exclude_files"], len(trials)) == (["a_raw.fif"], 9)


def test_a_channel_without_values_is_left_out_and_hides_no_copy(tmp_path):
    source = recording(82, channels=("C3", "Cz", "C4", "Oz"))
    save(tmp_path / "s1_raw.fif", without_values_at_cz(source))
    save(tmp_path / "s1_filt_raw.fif", without_values_at_cz(filtered(source, 1, 30)))
    proposal, trials = proposed(tmp_path)
    assert proposal.options["exclude_files"] == ["s1_filt_raw.fif"]
    assert (trials.layout.channels, len(trials)) == (("C3", "C4", "Oz"), 40)


@pytest.mark.slow
def test_a_file_with_a_channel_without_values_is_drawn_and_can_be_loaded(tmp_path):
    save(tmp_path / "s1_raw.fif", without_values_at_cz(recording()))
    looked = bcibench("inspect", [f"input={tmp_path / 's1_raw.fif'}"])
    assert (looked.out / "class_averages.png").exists()
    assert sum("Cz" in warning for warning in looked.result["warnings"]) == 1
    checked = bcibench("inspect dataset=mine --config-dir", [looked.out / "conf"])
    assert (checked.result["channels"], checked.result["n_trials"]) == (["C3", "C4"], 9)


@pytest.mark.parametrize(
    ("neighbour", "pattern"),
    [
        (recording(seed=1, channels=("C4", "C3", "Cz")), "*.edf"),
        (recording(seed=1, sfreq=160), "s?1?.edf"),
        (recording(seed=1, channels=("O1", "O2")), "s?1?.edf"),
    ],
)
def test_a_files_neighbours_are_proposed_only_if_they_are_like_it(tmp_path, neighbour, pattern):
    path = tmp_path / "s{1}.edf"
    write_edf(path, recording())
    write_edf(tmp_path / "other.edf", neighbour)
    assert _propose_pattern_for_file(path, read_recording(path), ReadOptions()) == pattern
