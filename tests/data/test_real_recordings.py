import mne
import numpy as np
import pandas as pd
import pytest
import pyxdf

from bcibench.config.building import build_dataset
from bcibench.config.composition import compose_config
from bcibench.data.datasets.physionet import PhysioNet
from bcibench.data.datasets.user_files import Files
from bcibench.data.loading import load_trials
from bcibench.data.readers.by_suffix import read_recording
from bcibench.data.readers.options import ReadOptions
from bcibench.errors import InputError
from support.cli import bcibench


def shipped(name, root, *more):
    return load_trials(build_dataset(compose_config([f"dataset={name}", f"dataset.root='{root}'", *more])))


@pytest.mark.parametrize(
    ("name", "n_eeg"),
    [
        ("bdf/test_bdf_stim_channel.bdf", 3),
        ("brainvision/test.vhdr", 26),
        ("edf/chtypes_edf.edf", 27),
        ("edf/duplicate_channel_labels.edf", 3),
        ("edf/test_uneven_samp.edf", 2),
        ("edf/test_utf8_annotations.edf", 9),
        ("eeglab/test_raw_2021.set", 3),
        ("fif/test_bin_raw.fif", 32),
        ("gdf/test_1ch.gdf", 0),
    ],
)
def test_user_files_equal_mne(recordings, name, n_eeg):
    path = recordings / "user-files" / name
    found, raw = (
        read_recording(path, ReadOptions(check_amplitude=False)),
        mne.io.read_raw(path, preload=True, verbose="error"),
    )
    assert (found.sfreq, len(found.named("eeg"))) == (raw.info["sfreq"], n_eeg)
    np.testing.assert_allclose(found.signal, raw.get_data())
    stim = "stim" in raw.get_channel_types()
    samples = (
        mne.find_events(raw, shortest_event=1, verbose="error")[:, 0]
        if stim
        else raw.annotations.onset * found.sfreq
    )
    # One file holds a generator's square wave, which is read as a channel of codes.
    marks = [
        event for event in found.events if stim or not found.doubted or not event.name.lstrip("-").isdigit()
    ]
    assert [event.sample for event in marks] == np.round(samples).tolist()


def test_eeglab_epochs_equal_mne(recordings):
    path = recordings / "user-files/eeglab/test_epochs_onefile.set"
    found = read_recording(path)
    np.testing.assert_allclose(
        found.signal, np.hstack(mne.read_epochs_eeglab(path, verbose="error").get_data())
    )
    assert (found.breaks, [event.sample for event in found.events]) == ((8, 16, 24), [3, 11, 19, 27])


@pytest.mark.parametrize(
    ("name", "reason"),
    [
        ("xdf/empty_streams.xdf", "no EEG streams"),
        ("edf/test_uneven_samp.edf", "amplitude"),
        ("brainvision/test.eeg", "companion"),
    ],
)
def test_user_files_that_are_refused(recordings, name, reason):
    with pytest.raises(InputError, match=reason):
        read_recording(recordings / "user-files" / name)


@pytest.mark.parametrize("name", ["third-arm.xdf", "minimal.xdf"])
def test_xdf_equals_pyxdf(recordings, name):
    path = recordings / "user-files/xdf" / name
    eeg, markers = sorted(pyxdf.load_xdf(path)[0], key=lambda stream: stream["info"]["type"] != ["EEG"])
    found = read_recording(path)
    np.testing.assert_allclose(found.signal, 1e-6 * eeg["time_series"].T.astype(float))
    nearest = [
        np.abs(eeg["time_stamps"] - t).argmin()
        for t in markers["time_stamps"]
        if t < eeg["time_stamps"][-1] + 0.05
    ]
    assert [event.sample for event in found.events if event.sample >= 0] == nearest


def test_both_openbci_versions_hold_the_same_signal(recordings):
    folder = recordings / "user-files/openbci"
    expected = pd.read_csv(folder / "OpenBCI_GUI-v6-blinks-jawClench-alpha.txt", skiprows=4).iloc[:, 1:9]
    for path in folder.glob("*.txt"):
        found = read_recording(path)
        np.testing.assert_allclose(found.pick(found.named("eeg")).signal, 1e-6 * expected.T)


def test_the_file_with_the_wrong_rate_is_physionets(recordings):
    reference = load_trials(PhysioNet(root=recordings / "physionet-16ch", subjects=[1]))
    rows = np.flatnonzero(reference.table["run"] == "4")
    events = {"left": "T1", "right": "T2"}
    found = load_trials(
        Files(root=recordings / "user-files/openbci", pattern="wrong*", events=events, sfreq=160)
    )
    assert found.table[["onset", "label"]].equals(reference.table.loc[rows, ["onset", "label"]])
    np.testing.assert_allclose(found.data, reference.data[rows], atol=0.6e-6)


def test_physionet_equals_mnes_epochs(recordings):
    trials = load_trials(PhysioNet(root=recordings / "physionet-64ch", subjects=[1], n_classes=4))
    assert (trials.data.shape, trials.warnings) == ((84, 64, 480), ())
    raw = mne.io.read_raw_edf(recordings / "physionet-64ch/S001/S001R04.edf", verbose="error")
    epochs = mne.Epochs(raw, event_id=["T1", "T2"], tmin=0, tmax=479 / 160, baseline=None, verbose="error")
    np.testing.assert_allclose(
        trials.data[trials.table["run"] == "4"], epochs.get_data(verbose="error"), rtol=1e-6
    )


def test_muse_uses_its_duplicate_once(recordings):
    trials = shipped("muse_n170", recordings / "muse-n170")
    assert trials.layout.channels == ("TP9", "AF7", "AF8", "TP10")
    assert sum("duplicate" in warning for warning in trials.warnings) == 1
    assert len(trials) + sum(trials.dropped.values()) == sum(
        pd.read_csv(p)["Marker0"].gt(0).sum() for p in recordings.glob("muse-n170/*/*/*")
    )


def test_datasets_that_load_from_a_yaml_alone(recordings):
    arm = shipped("salas", recordings / "user-files/xdf", "dataset.pattern=third*")
    assert np.bincount(arm.labels).tolist() == [5] * 5
    graz = shipped("bciiv2b_epochs", recordings / "bciiv2b-epochs", "dataset.subjects=[4]")
    assert (graz.data.shape, set(graz.table["session"])) == ((360, 3, 750), {"1", "2", "3"})


@pytest.mark.slow
@pytest.mark.parametrize("model", ["mlp", "cnn", "lstm", "lstm_cnn"])
def test_the_visual_recipe_makes_each_network_learn(recordings, model):
    line = f"run experiment=visual model={model} dataset=muse_n170 dataset.subjects=[1]"
    assert bcibench(line, [f"dataset.root={recordings / 'muse-n170'}"]).result["roc_auc"] > 0.62
