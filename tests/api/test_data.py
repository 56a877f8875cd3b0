import shutil

import mne
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bcibench
from bcibench.data.loading import load_trials
from support import cli
from support.objects import EVENTS, ON_THE_COMMAND_LINE, SIMULATED, arrays, epochs_of, raws

RAWS = raws()
EPOCHS = {subject: epochs_of(raw) for subject, raw in RAWS.items()}
X, Y, SUBJECTS = arrays()
NOISE = mne.io.RawArray(
    np.random.default_rng(0).normal(0, 1e-5, (2, 6000)),
    mne.create_info(["C3", "C4"], 100, "eeg"),
    verbose="error",
)


@pytest.mark.parametrize(
    ("make", "steps"),
    [
        (lambda: bcibench.from_mne(RAWS, events=EVENTS), ["bandpass", "zscore"]),
        (lambda: bcibench.from_mne(EPOCHS), ["zscore"]),
        (lambda: bcibench.from_arrays(X, Y, 128, SIMULATED.montage, subjects=SUBJECTS), ["zscore"]),
    ],
)
def test_the_predictions_are_the_command_lines(make, steps):
    options = "training.epochs=2 seed=3 protocol.test_subjects=[2]"
    command = cli.bcibench(
        "run protocol=loso", ON_THE_COMMAND_LINE, options, f"preprocessing=[{','.join(steps)}]"
    )
    result = bcibench.run(make(), "eegnet", preprocessing=steps, protocol="loso", overrides=options.split())
    same = ["label", "predicted", "p_left", "p_right"]
    pd.testing.assert_frame_equal(result.predictions[same], command.predictions[same], check_exact=True)


def test_microvolts_are_scaled_and_trials_can_be_found_again():
    order = np.random.default_rng(0).permutation(len(X))
    trials = load_trials(
        bcibench.from_arrays(X[order] * 1e6, Y[order], 128, subjects=SUBJECTS[order], unit="uV")
    )
    rows = (trials.table["onset"] / 3).round().astype(int)
    np.testing.assert_allclose(trials.data, X[order][rows], rtol=1e-6)
    assert trials.table["subject"].tolist() == SUBJECTS[order][rows].tolist() == sorted(SUBJECTS)
    assert trials.table["label"].tolist() == Y[order][rows].tolist()


def test_the_callers_objects_and_the_dataset_do_not_touch_each_other():
    lazy, x = epochs_of(RAWS["1"], tmax=9), X.copy()
    assert len(load_trials(bcibench.from_mne(lazy))) == 15
    assert not lazy.preload and len(lazy.events) == 16
    data = bcibench.from_arrays(x, Y, 128)
    np.testing.assert_array_equal(x, X)
    x[:] = 0
    np.testing.assert_array_equal(load_trials(data).data, X.astype("f4"))
    assert data == bcibench.from_arrays(X, Y, 128) != bcibench.from_arrays(X, Y[::-1], 128)
    shutil.rmtree(data.root)
    with pytest.raises(bcibench.InputError, match="from_arrays again"):
        load_trials(data)


def test_sessions_runs_windows_and_merged_classes():
    wide = [epochs_of(raw, -1, 4, preload=True) for raw in RAWS.values()]
    data = bcibench.from_mne(
        {"ann": {"day 1": [wide[0][::-1], wide[1]], "day 2": wide[2]}},
        events={"b": 2, "a": "LEFT"},
        window=(0, 3),
    )
    trials = load_trials(data)
    assert trials.classes == ("b", "a")
    assert trials.table.groupby(["session", "run"]).size().to_dict() == {
        ("day 1", "1"): 16,
        ("day 1", "2"): 16,
        ("day 2", "1"): 16,
    }
    np.testing.assert_array_equal(trials.data, X.astype("f4"))
    assert trials.table["onset"].head(2).tolist() == [7, 13]  # the Raw begins at 5 s


@given(st.integers(20, 150), st.sampled_from(["cut", "decimated", "array"]))
def test_the_guard_sees_epochs_that_overlap(stride, kind):
    starts = 100 + 2 * (stride // 2) * np.arange(12)
    events = np.c_[starts, 0 * starts, 1 + np.arange(12) % 2]
    epochs = mne.Epochs(NOISE, events, None, -0.2, 0.79, preload=True, verbose="error")
    if kind == "decimated":
        epochs.decimate(2, verbose="error")
    elif kind == "array":
        epochs = mne.EpochsArray(epochs.get_data(), epochs.info, events, -0.2, verbose="error")
    table = load_trials(bcibench.from_mne(epochs)).table
    np.testing.assert_allclose(table[["start", "stop"]], starts[:, None] / 100 + [-0.2, 0.8])


@pytest.mark.parametrize("stride", [1, 10])
def test_made_up_events_are_not_taken_for_overlaps(stride):
    events = np.c_[stride * np.arange(48), np.zeros(48, int), 1 + (Y == "right")]
    epochs = mne.EpochsArray(X, RAWS["1"].info, events, verbose="error")
    assert load_trials(bcibench.from_mne(epochs)).table["start"].tolist() == list(range(0, 144, 3))


def test_a_trial_filed_under_two_subjects_never_tests_itself():
    data = bcibench.from_mne({**EPOCHS, "4": epochs_of(RAWS["1"], preload=True)[:10]})
    trials = load_trials(data)
    assert len(trials) == 48 and any(
        "is a duplicate of" in text and "(10 trials)" in text for text in trials.warnings
    )


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: bcibench.from_arrays(X * 1e6, Y, 128), "unit='uV'"),
        (lambda: bcibench.from_arrays(X, Y, 128, unit="uV"), "unit is probably wrong"),
        (lambda: bcibench.from_arrays(X, Y, 128, unit="tesla"), "one of V, mV, uV, nV, arbitrary"),
        (lambda: bcibench.from_arrays(X[0], Y, 128), r"got shape \(4, 384\)"),
        (lambda: bcibench.from_arrays([X[0], X[1, :, :9]], Y, 128), "trials of one length"),
        (lambda: bcibench.from_arrays(X.transpose(0, 2, 1), Y, 128, SIMULATED.montage), "Swap the last two"),
        (lambda: bcibench.from_arrays(X, Y[1:], 128), "each of the 48 trials"),
        (lambda: bcibench.from_arrays(X, Y, 128, subjects=[1, 2]), "subjects must have one entry"),
        (lambda: bcibench.from_arrays(X, [np.nan, *range(47)], 128), "missing for trial 0"),
        (lambda: bcibench.from_arrays(X, np.linspace(0, 1, 48), 128), "Give classes"),
        (lambda: bcibench.from_arrays(X, ["a"] * 48, 128), "one class"),
        (lambda: bcibench.from_arrays(X, Y, "fast"), "sampling rate in Hz"),
        (lambda: bcibench.from_arrays(X, Y, 128, "C3"), "list of names"),
        (lambda: bcibench.from_arrays(X, Y, 128, ["C3", "C3", "a", "b"]), "two channels named C3"),
        (lambda: bcibench.from_arrays(EPOCHS["1"], Y, 128), "use bcibench.from_mne"),
        (lambda: bcibench.from_mne({"ann": X}), "subject ann must be an MNE Raw or Epochs; got ndarray"),
        (lambda: bcibench.from_mne({}), "is empty"),
        (lambda: bcibench.from_mne(RAWS), "holds: T1, T2"),
        (lambda: bcibench.from_mne(RAWS, events=np.ones((3, 3))), "must map each class"),
        (lambda: bcibench.from_mne(RAWS, events={"a": "T1", "b": "T1"}), "two classes"),
        (lambda: bcibench.from_mne(RAWS, events=EVENTS, window=(3, 0)), "start must come before"),
        (lambda: bcibench.from_mne([RAWS["1"], EPOCHS["1"]]), "mixes Raw and Epochs"),
        (lambda: bcibench.from_mne(EPOCHS, events={"a": "feet", "b": 1}), "Choose from left, right"),
        (lambda: bcibench.from_mne(EPOCHS, window=(0, 4)), "does not lie within"),
        (lambda: bcibench.from_mne([EPOCHS["1"], epochs_of(RAWS["2"], tmax=2)]), "different times"),
        (lambda: bcibench.from_mne(mne.io.RawArray(X[0] * 1e6, RAWS["1"].info), events=EVENTS), "unit='uV'"),
    ],
)
def test_bad_data_is_explained(make, message):
    with pytest.raises(bcibench.InputError, match=message):
        make()


def test_the_design_on_real_epochs(recordings, tmp_path):
    root, subjects = recordings / "physionet-64ch", (1, 2, 42)

    def read(subject, run):
        return mne.io.read_raw_edf(root / f"S{subject:03}/S{subject:03}R{run:02}.edf", verbose="error")

    epochs = {
        subject: [epochs_of(read(subject, run), tmax=479 / 160) for run in (4, 8, 12)] for subject in subjects
    }
    options = ["training.epochs=3", "protocol.test_subjects=[42]"]
    result = bcibench.run(
        bcibench.from_mne(epochs), "eegnet", preprocessing=["zscore"], protocol="loso", overrides=options
    )
    command = cli.bcibench(
        "run dataset=physionet dataset.subjects=[1,2,42] dataset.trials_per_class=all preprocessing=zscore",
        ["protocol=loso", *options, f"dataset.root={root}"],
    )
    same = ["onset", "label", "p_left", "p_right"]
    pd.testing.assert_frame_equal(result.predictions[same], command.predictions[same], check_exact=True)
    found = bcibench.load(result).predict_proba(read(42, 4))
    np.testing.assert_allclose(found, command.predictions[same[2:]][:15], atol=1e-6)
