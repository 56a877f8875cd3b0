"""A file and the MNE object that is read from it give the same trials, and those that MNE would."""

import mne
import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

import bcibench
from bcibench.data.datasets.user_files import Files
from bcibench.data.from_memory import convert_mne_object
from bcibench.data.loading import load_trials
from bcibench.data.readers.by_suffix import read_recording
from bcibench.data.readers.options import ReadOptions
from bcibench.data.readers.triggers import find_column_events, find_trigger_events
from bcibench.errors import InputError
from support.signals import write_gdf

SIDES = {"left": "left", "right": "right"}


@pytest.fixture(autouse=True)
def _quiet_mne():
    with mne.use_log_level("error"):
        yield


def make_raw(names=("left", "right"), channels=("C3", "Cz", "C4"), types="eeg", scale=1e-5):
    """Noise at 100 Hz, with 12 cues, at 1, 3, 5, ... s, that take the names in turn."""
    signal = np.random.default_rng(0).normal(scale=scale, size=(len(channels), 2600))
    raw = mne.io.RawArray(signal, mne.create_info(list(channels), 100, types))
    return raw.set_annotations(mne.Annotations(np.arange(1, 25, 2), 0, np.resize(names, 12)))


def make_epochs(raw, **options):
    return mne.Epochs(raw, **{"tmin": 0, "tmax": 0.99, "baseline": None, "preload": True, **options})


def load_both(folder, raw_or_epochs, events=SIDES, window=(0, 1), file_name=None, **options):
    """Save an object, check that its file and what MNE reads from that give the same, and return it."""
    is_raw = isinstance(raw_or_epochs, mne.io.BaseRaw)
    path = folder / (file_name or ("s_raw.fif" if is_raw else "s-epo.fif"))
    raw_or_epochs.save(path, fmt="double", overwrite=True)
    saved = mne.io.read_raw(path) if is_raw else mne.read_epochs(path)
    return compare_routes(folder, saved, events, window, **options)


def compare_routes(folder, saved, events, window, **options):
    of_file = load_trials(Files(root=folder, events=events, window=window, **options))
    of_object = load_trials(bcibench.from_mne(saved, events=events, window=window, **options))
    np.testing.assert_array_equal(of_file.data, of_object.data)
    pd.testing.assert_frame_equal(of_file.table.drop(columns="run"), of_object.table.drop(columns="run"))
    assert (of_file.source, of_file.dropped) == (of_object.source, of_object.dropped)
    return of_file


@pytest.mark.parametrize(
    ("channel", "expected"),
    [
        ("0 0 1 3 3 3 0 0 1 1 1 0", [(3, 3), (8, 1)]),  # it settles on the way up
        ("0 0 1 3 7 7 6 4 0 0", [(4, 7)]),  # in two steps, both ways
        ("0 1 1 3 2 2 0", [(1, 1), (4, 2)]),  # between two codes
        ("0 1 1 3 3 3 1 1 0", [(1, 1), (3, 3), (6, 1)]),  # real codes, back to back
        ("0 0 1 3 0 0 1 0 3 0", [(2, 1), (3, 3), (6, 1), (8, 3)]),  # pulses of one sample
        ("0 0 4 3 3 3 0", [(2, 4), (3, 3)]),  # 4 is not on the way to 3
        ("0 1 0 0 1 3 3 3 0", [(1, 1), (4, 1), (5, 3)]),  # 1 is always sent as a pulse
    ],
)
def test_a_port_that_settles_gives_one_event(channel, expected):
    codes = np.array(channel.split(), int)
    for events in (find_trigger_events(codes)[0], find_column_events(codes.astype(str), ("", "0"))):
        assert [(event.sample, int(event.name)) for event in events] == expected


def test_a_ramp_is_read_as_by_mnes_min_duration_but_a_column_of_labels_stays_whole(tmp_path):
    raw = make_raw(channels=("C3", "C4", "STI 014"), types=["eeg", "eeg", "stim"]).set_annotations(None)
    raw[2] = np.resize(np.r_[[0] * 100, [1] * 5, [0] * 195, 1, 3, 3, 3, 2, [0] * 95], 2600)
    trials = load_both(tmp_path, raw, {"left": "1", "right": "3"}, (0, 0.5))
    events = mne.find_events(raw, min_duration=0.015, consecutive=True)
    assert trials.table["onset"].tolist() == (events[:, 0] / 100).tolist()
    assert trials.table["label"].tolist() == [{1: "left", 3: "right"}[code] for code in events[:, 2]]
    labelled = read_recording(tmp_path / "s_raw.fif", ReadOptions(label_column="STI 014"))
    assert labelled.event_counts()["2"] == 6


def test_projectors_of_epochs_are_applied_unless_they_are_switched_off(tmp_path):
    raw = make_raw().set_eeg_reference(projection=True)
    plain = make_epochs(raw, proj=False).get_data()
    referenced = plain - plain.mean(axis=1, keepdims=True)
    np.testing.assert_allclose(
        load_both(tmp_path, make_epochs(raw, proj="delayed")).data, referenced, atol=1e-11
    )
    for preload in (True, False):
        delayed = make_epochs(raw, proj="delayed", preload=preload)
        np.testing.assert_allclose(load_trials(bcibench.from_mne(delayed)).data, referenced, atol=1e-11)
        assert not delayed.proj
    switched_off = load_trials(bcibench.from_mne(make_epochs(raw, proj=False)))
    np.testing.assert_allclose(switched_off.data, plain, atol=1e-11)
    assert "call epochs.apply_proj()" in " ".join(switched_off.warnings)


def test_a_projector_does_not_spread_the_nan_of_another_sensor():
    raw = make_raw(channels=("C3", "C4", "pulse"), types=["eeg", "eeg", "misc"])
    raw[2] = np.nan
    recording = convert_mne_object(raw.set_eeg_reference(projection=True), "the Raw")
    np.testing.assert_allclose(recording.signal[0], (raw.get_data()[0] - raw.get_data()[1]) / 2, atol=1e-18)


def test_whatever_starts_with_bad_is_bad(tmp_path):
    raw = make_raw()
    raw.annotations.append([1.2, 3.2, 5.2, 7.2], 0.3, ["BAD_blink", "bad segment", "BADblink", "Bad-muscle"])
    trials = load_both(tmp_path, raw)
    assert trials.table["onset"].tolist() == list(range(9, 25, 2))
    assert read_recording(tmp_path / "s_raw.fif").event_counts() == {"left": 6, "right": 6}
    events = {"clean": "left", "blink": "BADblink"}
    kept = load_trials(Files(root=tmp_path, events=events, window=(0, 1), keep_bad=True))
    assert kept.table["label"].value_counts().to_dict() == {"clean": 6, "blink": 1}


@pytest.mark.filterwarnings("ignore:The events passed to the Epochs constructor are not")
@pytest.mark.parametrize("step", [25, 99, 150])
def test_saved_epochs_keep_their_times_and_are_put_in_order(tmp_path, step):
    events = np.c_[np.arange(12) * step + 50, np.zeros(12, int), np.resize([1, 2], 12)]
    epochs = make_epochs(make_raw().set_annotations(None), events=events, event_id={"left": 1, "right": 2})
    trials = load_both(tmp_path, epochs[np.arange(12)[::-1]], file_name="trials.fif")
    np.testing.assert_allclose(trials.table["start"], events[:, 0] / 100)
    np.testing.assert_allclose(trials.data, epochs.get_data(), atol=1e-11)


def test_a_trigger_channel_within_epochs_adds_no_trials(tmp_path):
    raw = make_raw(channels=("C3", "C4", "STI 014", "X1"), types=["eeg", "eeg", "stim", "eeg"])
    raw[2] = np.resize(np.r_[[0] * 20, [5] * 3, [0] * 57, [6] * 3, [0] * 37], 2600)
    epochs = make_epochs(raw, events=mne.find_events(raw), event_id={"left": 5, "right": 6}, tmin=-0.1)
    trials = load_both(tmp_path, epochs, {"left": "5", "right": "6"}, (0, 0.2))
    assert (len(trials), trials.dropped, trials.source.channels) == (len(epochs), {}, ("C3", "C4"))


def write_eeglab_epochs(path, raw, cues, fdt_name=None):
    """Trials of -0.1 to 0.9 s as EEGLAB cuts them: each lists all the cues within it, its neighbours' too."""
    data = np.stack([raw.get_data(units="uV")[:, sample - 10 : sample + 90] for sample, _ in cues], axis=2)
    events = []
    epochs = []
    for trial, (time_zero, _) in enumerate(cues):
        within = [
            (n, sample, name) for n, (sample, name) in enumerate(cues) if -10 <= sample - time_zero < 90
        ]
        for number, sample, name in within:
            events.append((name, 100.0 * trial + sample - time_zero + 11, number + 1.0, trial + 1.0))
        epochs.append((np.array([name for _, _, name in within], object), 0.0))
    if fdt_name:
        data.astype("<f4").ravel(order="F").tofile(path.with_name(fdt_name))

    def make_structs(rows, fields):
        return np.array(rows, [(field, object) for field in fields.split()])

    fields = {
        "data": fdt_name or data,
        "nbchan": 3.0,
        "pnts": 100.0,
        "trials": float(len(cues)),
        "srate": 100.0,
        "xmin": -0.1,
        "xmax": 0.89,
        "chanlocs": make_structs([(name,) for name in raw.ch_names], "labels"),
        "event": make_structs(events, "type latency urevent epoch"),
        "urevent": make_structs([(name, sample + 1.0) for sample, name in cues], "type latency"),
        "epoch": make_structs(epochs, "eventtype eventduration"),
    }
    savemat(path, {"EEG": fields}, appendmat=False)


EEGLAB_CUES = [(50, "left"), (90, "right"), (130, "right"), (400, "left"), (440, "left"), (700, "right")]


def test_eeglabs_epochs_are_named_and_timed_by_their_event_at_time_zero(tmp_path):
    write_eeglab_epochs(tmp_path / "s.set", make_raw(), EEGLAB_CUES)
    epochs = mne.read_epochs_eeglab(tmp_path / "s.set")
    assert "left/right/right" in epochs.event_id
    trials = compare_routes(tmp_path, epochs, SIDES, (0, 0.8))
    assert list(zip(trials.table["onset"] * 100, trials.table["label"], strict=True)) == [
        (pytest.approx(sample), name) for sample, name in EEGLAB_CUES
    ]
    some = load_trials(bcibench.from_mne(epochs[[1, 3, 5]]))
    assert some.table["label"].tolist() == ["right", "left", "right"]


def test_epochs_that_mne_exports_to_eeglab(tmp_path):
    pytest.importorskip("eeglabio")
    make_epochs(make_raw(), tmin=-0.2).export(tmp_path / "s.set")
    trials = compare_routes(tmp_path, mne.read_epochs_eeglab(tmp_path / "s.set"), SIDES, (0, 1))
    assert trials.table["label"].tolist() == ["left", "right"] * 6


def test_trials_are_cut_again_when_an_fdt_file_of_another_name_changes(tmp_path):
    write_eeglab_epochs(tmp_path / "renamed.set", make_raw(), EEGLAB_CUES, fdt_name="samples.fdt")
    dataset = Files(root=tmp_path, events=SIDES, window=(0, 0.8))
    before = np.array(load_trials(dataset).data)
    (2 * np.fromfile(tmp_path / "samples.fdt", "<f4")).tofile(tmp_path / "samples.fdt")
    np.testing.assert_allclose(load_trials(dataset).data, 2 * before)


@pytest.mark.parametrize(("pause", "n_trials"), [(100, 5), (1, 6)])
def test_a_pause_in_a_gdf_file_needs_no_mark(tmp_path, pause, n_trials):
    microvolts = make_raw().get_data(units="uV")
    microvolts[:, 550 : 550 + pause] = -3200
    events = [(100 + 400 * trial, 769 + trial % 2) for trial in range(6)]
    path = write_gdf(tmp_path / "s.gdf", ["C3", "Cz", "C4"], microvolts, 100, events)
    raw = mne.io.read_raw(path, preload=True)
    assert len(compare_routes(tmp_path, raw, {"left": "769", "right": "770"}, (0, 3))) == n_trials
    assert np.isfinite(raw.get_data()).all()


def test_epochs_are_chosen_by_their_tags(tmp_path):
    epochs = make_epochs(make_raw(["left/a", "right/a", "b/left"]))
    trials = load_both(tmp_path, epochs)
    np.testing.assert_allclose(trials.data[trials.labels == 0], epochs["left"].get_data(), atol=1e-11)
    with pytest.raises(InputError, match="'left/a' matches both"):
        bcibench.from_mne(epochs, events={"x": "left", "y": "a"})
    with pytest.raises(InputError, match="have no 'up'"):
        bcibench.from_mne(epochs, events={"x": "left", "y": "up"})


@pytest.mark.parametrize("cut", [lambda raw: raw, make_epochs])
def test_an_exact_name_keeps_its_trials_and_the_warning_says_how_to_take_all(tmp_path, cut):
    data = cut(make_raw(["left", "left/end", "right"]))
    exact = load_both(tmp_path, data)
    assert len(exact) == 8
    assert "not left/end. To take those too, add 'left/' to" in " ".join(exact.warnings)
    both = load_both(tmp_path, data, {"left": ["left", "left/"], "right": "right"})
    assert len(both) == 12
    assert "left/end" not in " ".join(both.warnings)


def test_a_number_is_a_code_of_epochs_before_it_is_a_tag(caplog):
    event_id = {"hit/2": 1, "miss/1": 2, "miss/7": 3}
    epochs = make_epochs(make_raw(list(event_id)), event_id=event_id)
    by_code = load_trials(bcibench.from_mne(epochs, events={"x": 1, "y": 7}))
    assert by_code.table["onset"][by_code.labels == 0].tolist() == [1, 7, 13, 19]
    assert "write '1/'" in caplog.text
    by_tag = load_trials(bcibench.from_mne(epochs, events={"x": "1/", "y": 7}))
    assert by_tag.table["onset"][by_tag.labels == 0].tolist() == [3, 9, 15, 21]


@pytest.mark.filterwarnings("ignore:The inplace keyword")  # within mne.read_epochs
def test_classes_come_from_a_column_of_the_metadata(tmp_path):
    hands = ["left", "left", "right", None] * 3
    metadata = pd.DataFrame({"hand": pd.Categorical(hands), "level": [1.0, 2.0, np.nan] * 4})
    epochs = make_epochs(make_raw(["cue"]), metadata=metadata)
    trials = load_both(tmp_path, epochs, label_column="hand")
    assert trials.table["label"].tolist() == [hand for hand in hands if hand]
    np.testing.assert_allclose(
        trials.data[trials.labels == 0], epochs["hand == 'left'"].get_data(), atol=1e-11
    )
    assert "3 epochs have no value in the column 'hand'" in " ".join(trials.warnings)
    assert len(load_both(tmp_path, epochs, {"left": "hand/left", "right": "hand/right"})) == 9
    assert bcibench.from_mne(epochs, label_column="level").class_names() == ("1", "2")
    assert read_recording(tmp_path / "s-epo.fif").hints == {"label_column": "hand"}

    with pytest.raises(InputError, match=r"no column 'foot' in its metadata\. Choose from hand, level"):
        bcibench.from_mne(epochs, label_column="foot")
    with pytest.raises(InputError, match=r"no column 'foot' in its metadata\. Choose from hand, level"):
        read_recording(tmp_path / "s-epo.fif", ReadOptions(label_column="foot"))
    with pytest.raises(InputError, match="For a Raw"):
        bcibench.from_mne(make_raw(), events=SIDES, label_column="hand")


@pytest.mark.parametrize("cut", [lambda raw: raw, make_epochs])
@pytest.mark.parametrize("kind", ["ecog", "seeg", "dbs"])
def test_intracranial_contacts_are_decoded_under_their_own_names(tmp_path, kind, cut):
    contacts = ("T3", "T5", "X1", "A1-A2")
    raw = make_raw(channels=(*contacts, "pulse"), types=[kind] * 4 + ["ecg"], scale=3e-4)
    trials = load_both(tmp_path, cut(raw))
    assert (trials.source.channels, trials.source.types) == (contacts, (kind,) * 4)
    np.testing.assert_allclose(trials.data, make_epochs(raw).get_data(kind), atol=1e-10)
    with pytest.raises(InputError, match="unit is probably wrong"):
        bcibench.from_mne(make_raw(types=kind, scale=300), events=SIDES)


def test_scalp_eeg_comes_before_other_kinds(tmp_path):
    trials = load_both(tmp_path, make_raw(channels=("C3", "G1", "C4"), types=["eeg", "ecog", "eeg"]))
    assert trials.source.channels == ("C3", "C4")


def test_current_source_density_is_not_judged_as_a_voltage(tmp_path):
    trials = load_both(tmp_path, make_raw(types="csd", scale=0.05))
    assert (trials.source.types, trials.warnings) == (("csd",) * 3, ())


def test_the_channel_between_the_ears_is_no_electrode_but_a_bipolar_montage_is_whole(tmp_path):
    monopolar = make_raw(channels=("EEG C3", "EEG C4", "EEG A2-A1"))
    assert load_both(tmp_path, monopolar).source.channels == ("C3", "C4")
    bipolar = ("Fp1-F3", "F3-C3", "A1-A2")
    assert load_both(tmp_path, make_raw(channels=bipolar)).source.channels == bipolar


@pytest.mark.parametrize("cut", [lambda raw: raw, make_epochs])
def test_bad_channels_are_kept_and_known_by_their_final_names(tmp_path, cut):
    raw = make_raw(channels=("EEG C3-Ref", "EEG T3-Ref", "EEG C4-Ref"))
    raw.info["bads"] = ["EEG T3-Ref"]
    assert load_both(tmp_path, cut(raw)).source.channels == ("C3", "T7", "C4")
    (path,) = tmp_path.glob("*.fif")
    assert read_recording(path).bad_channels == ("T7",)
    assert read_recording(path, ReadOptions(channel_names={"T3": "Cz"})).bad_channels == ("Cz",)
    snapshot = bcibench.from_mne(cut(raw), events=SIDES)
    assert next(iter(snapshot.read(snapshot.sources()[0]))).bad_channels == ("T7",)


def test_bids_names_its_bad_channels(tmp_path):
    folder = tmp_path / "sub-01" / "eeg"
    folder.mkdir(parents=True)
    (tmp_path / "dataset_description.json").write_text("{}")
    make_raw(channels=("C3", "T3", "C4")).export(folder / "sub-01_task-mi_eeg.edf")
    table = pd.DataFrame({"name": ["C3", "T3", "C4"], "type": "EEG", "status": ["good", "bad", "good"]})
    table.to_csv(folder / "sub-01_task-mi_channels.tsv", sep="\t", index=False)
    assert read_recording(folder / "sub-01_task-mi_eeg.edf").bad_channels == ("T7",)


def test_unit_names_the_stored_numbers_in_a_rarer_format(tmp_path):
    numbers = np.random.default_rng(0).integers(-9, 9, size=(500, 2)).astype("<i2")
    numbers.tofile(tmp_path / "s.dat")
    (tmp_path / "s.lay").write_text(  # Persyst
        "[FileInfo]\nFile=s.dat\nFileType=Interleaved\nSamplingRate=100\nHeaderLength=0\nCalibration=1\n"
        "WaveformCount=2\nDataType=0\n[ChannelMap]\nC3=1\nC4=2\n"
        "[Patient]\nSex=\nHand=\nBirthDate=//\nTestDate=2020.01.01\nTestTime=10:00:00\n"
    )
    for unit, volts in [(None, 1e-6), ("uV", 1e-6), ("mV", 1e-3)]:
        signal = read_recording(tmp_path / "s.lay", ReadOptions(unit=unit)).signal
        np.testing.assert_allclose(signal, numbers.T * volts)


def test_two_spellings_of_a_session_are_refused():
    with pytest.raises(InputError, match="names a session of subject ann twice"):
        bcibench.from_mne({"ann": {1: make_raw(), "01": make_raw()}}, events=SIDES)


def test_a_sampling_rate_that_is_no_number_is_refused(tmp_path):
    signal = make_raw().get_data()
    with pytest.raises(InputError, match="has the sampling rate nan"):
        bcibench.from_mne(mne.io.RawArray(signal, mne.create_info(3, np.nan, "eeg")), events=SIDES)
    np.savez(tmp_path / "s.npz", data=signal * 1e6, sfreq=np.nan)
    with pytest.raises(InputError, match="sampling rate"):
        read_recording(tmp_path / "s.npz")
    assert read_recording(tmp_path / "s.npz", ReadOptions(sfreq=100)).sfreq == 100
