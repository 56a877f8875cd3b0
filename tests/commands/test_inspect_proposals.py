"""What `inspect` proposes for awkward folders."""

import shlex

import mne
import numpy as np
import pytest

from bcibench.data.datasets.user_files import Files
from bcibench.data.loading import load_trials
from bcibench.data.recording import Event
from bcibench.reports.signal_plots import _pick_most_different_channels
from bcibench.workflows.inspect.folder import propose_dataset
from bcibench.workflows.inspect.pattern import propose_pattern
from bcibench.workflows.inspect.proposing import propose_classes
from support.cli import bcibench, refusal
from support.folders import write_bids
from support.signals import as_raw, noise, recording, write_edf


def proposed(root, **options):
    """The proposal, and the trials that it gives."""
    proposal = propose_dataset(root, options)
    return proposal, load_trials(Files(root=root, **proposal.options))


@pytest.mark.parametrize(
    ("paths", "pattern"),
    [
        ("2020-01-01--10-15-00_ann/raw.fif 2020-01-02--10-16-00_bo/raw.fif", "{session}_{subject}/raw.fif"),
        ("2020_01_01_ann/a.fif 2020_01_02_bo/a.fif", "{session:10}_{subject}/a.fif"),
        ("ann-20200101/a.fif bo-20200102/a.fif", "{subject}-{session}/a.fif"),
        ("2020-01-01/a.fif 2020-01-02/a.fif", "{session}/a.fif"),
        ("2020-01-01/ann/a.fif 2020-01-02/bo/a.fif", "{session}/{subject}/a.fif"),
        ("ann/2020-01-01_mi/a.fif bo/2020-01-02_rest/a.fif", "{subject}/{session}_*/a.fif"),
    ],
)
def test_a_date_is_a_session_and_not_a_subject(paths, pattern):
    assert propose_pattern(paths.split(), ".fif", False, False) == pattern


@pytest.mark.parametrize(
    ("names", "classes"),
    [
        ("left/a left/b right/a right/b", "left right"),
        ("cue/left cue/right", "cue/left cue/right"),
        (
            "Stimulus/S1 Stimulus/S2 Response/R1 Response/R2",
            "Response/R1 Response/R2 Stimulus/S1 Stimulus/S2",
        ),
        ("Target Non-Target pause", "Non-Target Target"),
    ],
)
def test_classes_of_tagged_events(names, classes):
    assert list(propose_classes(dict.fromkeys(names.split(), 10)).values()) == classes.split()


def test_a_speller_beside_one_without_classes_and_another_experiment(tmp_path):
    codes = [1 + n % 12 for n in range(72)]
    tagged = [f"{'target' if code in (3, 8) else 'nontarget'}/{code}" for code in codes]
    for seed, names in enumerate([codes, tagged]):
        events = tuple(Event(100 + 18 * n, str(name)) for n, name in enumerate(names))
        write_edf(tmp_path / f"run{seed}.edf", recording(seed=seed).changed(events=events))
    cued = recording(channels=("C3", "F3", "F4", "Oz"), sfreq=160, seed=5)
    write_edf(tmp_path / "run9.edf", cued.changed(events=(Event(160, "up"), Event(640, "down"))))
    proposal, trials = proposed(tmp_path)
    assert proposal.options["events"] == {"nontarget": "nontarget", "target": "target"}
    assert (proposal.options["window"], proposal.options["exclude_files"]) == ([0, 0.8], ["run9.edf"])
    assert np.bincount(trials.labels).tolist() == [60, 12]


def test_files_of_one_experiment_get_their_shared_channels(tmp_path):
    write_edf(tmp_path / "s1.edf", recording(channels=("C3", "Cz", "C4", "Oz")))
    write_edf(tmp_path / "s2.edf", recording(seed=1))
    _, trials = proposed(tmp_path)
    assert (trials.subjects(), trials.layout.channels) == (["1", "2"], ("C3", "Cz", "C4"))


def test_copies_are_not_proposed(tmp_path):
    raw = as_raw(recording(82))
    raw.save(tmp_path / "s1_raw.fif", verbose="error")
    raw.copy().filter(1, 30, verbose="error").resample(80).save(tmp_path / "s1_filt_raw.fif", verbose="error")
    mne.Epochs(raw, tmax=0.7, verbose="error").save(tmp_path / "s1_cut-epo.fif", verbose="error")
    proposal, trials = proposed(tmp_path)
    assert sorted(proposal.options["exclude_files"]) == ["s1_cut-epo.fif", "s1_filt_raw.fif"]
    assert (trials.data.shape, trials.dropped, trials.warnings) == ((40, 3, 200), {}, ())


def test_a_bids_task_and_column_are_proposed(tmp_path):
    write_bids(tmp_path, "imagery", column="hand")
    write_bids(tmp_path, "execution", column="hand", seed=1)
    proposal, trials = proposed(tmp_path)
    assert "2 tasks: execution, imagery. Only execution" in proposal.warnings[0]
    assert (trials.classes, len(trials)) == (("left", "right"), 40)
    assert proposed(tmp_path, task="imagery")[0].files[0].path.name == "sub-01_task-imagery_run-1_eeg.edf"


@pytest.mark.slow
def test_a_class_a_file_goes_from_inspect_to_a_result(tmp_path):
    for subject in range(3):
        for label, seconds in ((1, 18), (2, 9)):
            notes = (Event(100 * seconds - 1, f"the end of part {label}"),)
            found = recording(seconds, seed=10 * subject + label).changed(events=notes)
            write_edf(tmp_path / "data" / f"Subject0{subject}_{label}.edf", found)
    looked = bcibench("inspect", [f"input={tmp_path / 'data'}"])
    assert looked.result["pattern"] == "Subject{subject}_{label}.edf"
    done = bcibench(shlex.split(looked.result["command"])[1:], "training.epochs=1")
    assert done.predictions["label"].astype(str).value_counts().to_dict() == {"1": 18, "2": 9}
    assert "no trials" not in looked.stderr + done.stderr


def test_an_empty_dataset_yaml_gets_a_message(tmp_path):
    (tmp_path / "dataset").mkdir()
    (tmp_path / "dataset" / "mine.yaml").write_text("")
    assert "must name a class" in refusal("inspect dataset=mine --config-dir", [tmp_path])


def test_all_of_16_channels_are_drawn():
    assert _pick_most_different_channels(noise(2, 16, 10)) == list(range(16))
