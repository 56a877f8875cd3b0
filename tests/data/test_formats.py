import h5py
import mne
import mne_bids
import numpy as np
import pytest
from scipy.io import savemat

from bcibench.data.cutting import cut_trials
from bcibench.data.datasets.user_files import Files
from bcibench.data.events import select_cues
from bcibench.data.loading import load_trials
from bcibench.data.readers.by_suffix import read_recording
from bcibench.data.readers.options import ReadOptions
from bcibench.errors import InputError
from support.signals import as_raw, noise, recording, write_cnt, write_edf, write_gdf, write_xdf

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning", "ignore::UserWarning:pybv")
TRUE = recording()
EVENTS = {"a": ["1"], "b": ["2"]}
CUES = [(e.sample, "ab"[int(e.name) - 1]) for e in TRUE.events]


def read(path, **options):
    return read_recording(path, ReadOptions(**options))


def write(path):
    if path.suffix == ".fif":
        as_raw(TRUE).save(path, verbose="error")
    elif path.suffix == ".cnt":
        write_cnt(path, TRUE)
    elif path.suffix == ".gdf":
        write_gdf(path, TRUE.channels, 1e6 * TRUE.signal, 100, [(e.sample, int(e.name)) for e in TRUE.events])
    elif path.suffix == ".xdf":
        write_xdf(path, TRUE, np.arange(2000) / 100, [(e.sample / 100, e.name) for e in TRUE.events])
    else:
        raw = as_raw(TRUE)
        if path.suffix == ".vhdr":
            raw.annotations.rename({"1": "Stimulus/S  1", "2": "Stimulus/S  2"})
        raw.export(path, verbose="error")
    return path


@pytest.mark.parametrize(
    "name", ["a.edf", "a.bdf", "a.gdf", "a.vhdr", "a.set", "a_raw.fif", "a.cnt", "a.xdf"]
)
def test_each_format_gives_back_what_was_written_and_a_truncated_one_is_refused(tmp_path, name):
    path = write(tmp_path / name)
    found = read(path)
    assert (found.channels, found.sfreq) == (TRUE.channels, 100)
    assert [cue[:2] for cue in select_cues(found, EVENTS)] == CUES
    np.testing.assert_allclose(found.signal, TRUE.signal, atol=6e-8)

    cut = path.with_suffix(".eeg") if name == "a.vhdr" else path
    cut.write_bytes(cut.read_bytes()[: cut.stat().st_size * 2 // 3 + 1])
    with pytest.raises(InputError, match=cut.name):
        read(path)


@pytest.mark.parametrize("companion", [".eeg", ".vmrk"])
def test_a_missing_companion_is_named(tmp_path, companion):
    path = write(tmp_path / "a.vhdr")
    path.with_suffix(companion).unlink()
    with pytest.raises(InputError, match=f"companion file a{companion}"):
        read(path)


@pytest.mark.parametrize(
    ("unit", "per_volt", "given"), [("uv", 1e6, None), ("", 1e6, None), ("mV", 1e3, None), ("V", 1e6, "µV")]
)
def test_edf_units_that_mne_would_take_for_volts(tmp_path, unit, per_volt, given):
    found = read(write_edf(tmp_path / "a.edf", TRUE, unit, per_volt), unit=given)
    np.testing.assert_allclose(found.signal, TRUE.signal, atol=6e-8)


def test_discontinuous_edf(tmp_path):
    path = write_edf(tmp_path / "a.edf", TRUE)
    content = path.read_bytes().replace(b"EDF+C", b"EDF+D")
    for second in range(10, 20):
        for ending in (b"\x14", b"\x15"):
            content = content.replace(b"+%d" % second + ending, b"+%d" % (second + 50) + ending)
    path.write_bytes(content)
    found = read(path)
    assert found.breaks == (1000,)
    assert [cue[:2] for cue in select_cues(found, EVENTS)] == CUES


def test_xdf_markers_follow_the_stamps_not_the_nominal_rate(tmp_path):
    stamps = 50 + np.arange(2000) / 100.9
    stamps[1000:] += 7
    markers = [(stamps[900], "early"), (stamps[999] + 3, "lost"), (stamps[1900], "late")]
    found = read(write_xdf(tmp_path / "a.xdf", TRUE, stamps, markers))
    assert found.breaks == (1000,)
    assert [event[:2] for event in found.events if event.sample >= 0] == [(900, "early"), (1900, "late")]
    assert "100.90 Hz" in found.warnings[0]
    assert "1 markers fall where there is no EEG" in found.warnings[1]


def test_competition_gdf_with_hidden_labels_rejections_and_pauses(tmp_path):
    signal = 5 * noise(4, 5000)
    signal[:, 2400:2500] = -3200
    starts = [100, 1100, 2600, 3600]
    events = [
        (0, 32766),
        (2500, 32766),
        (1100, 1023),
        *[(s, 768) for s in starts],
        *[(s + 200, 783) for s in starts],
    ]
    path = write_gdf(
        tmp_path / "B0104E.gdf", ["EEG:C3", "EEG:Cz", "EEG:C4", "EOG:ch01"], signal, 100, sorted(events)
    )
    assert "classes are hidden" in read(path).warnings[0]
    savemat(tmp_path / "B0104E.mat", {"classlabel": np.array([[2], [1], [1], [2]])})
    options = {"root": tmp_path, "events": {"left": 769, "right": 770}, "labels_file": "{stem}.mat"}
    trials = load_trials(Files(**options))
    assert trials.layout.channels == ("C3", "Cz", "C4")
    assert trials.table[["onset", "label"]].to_numpy().tolist() == [[3, "right"], [28, "left"], [38, "right"]]
    assert trials.dropped == {"marked as bad in the file": 1}
    assert len(load_trials(Files(**options, keep_bad=True))) == 4
    assert read(path).stretches() == [(0, 2400), (2500, 5000)]

    savemat(tmp_path / "B0104E.mat", {"classlabel": np.array([1, 2])})
    with pytest.raises(InputError, match="each of the 4 cues"):
        load_trials(Files(**options))


def test_2a_gets_its_electrodes_names(tmp_path):
    names = [f"EEG-{i}" for i in range(22)]
    for row, name in {0: "Fz", 7: "C3", 9: "Cz", 11: "C4", 19: "Pz"}.items():
        names[row] = f"EEG-{name}"
    found = read(write_gdf(tmp_path / "A01T.gdf", [*names, "EOG-left"], 5 * noise(23, 500), 100, [(9, 769)]))
    assert (found.channels[1], found.channels[21], found.types[22]) == ("FC3", "POz", "eog")


def write_cut(path, data, labels):
    if path.suffix == ".npz":
        np.savez(path, X=data, y=labels)
    elif path.stem == "old":
        savemat(path, {"study": {"data": data, "label": labels}})
    else:
        with h5py.File(path, "w", userblock_size=512) as file:
            for name, value in {"data": data, "label": labels[None]}.items():
                file.create_dataset(name, data=value.T).attrs["MATLAB_class"] = np.bytes_("double")
        with path.open("r+b") as file:
            file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


@pytest.mark.parametrize("name", ["a.npz", "old.mat", "v73.mat"])
def test_ready_cut_trials(tmp_path, name):
    data, path = 10 * noise(50, 3, 6), tmp_path / name
    write_cut(path, data, np.array([1.0, 2, 1, 2, 2, 1]))
    with pytest.raises(InputError, match=r"\(50, 3, 6\).*axes"):
        read(path, sfreq=100)
    with pytest.raises(InputError, match="6 labels for 50 trials"):
        read(path, sfreq=100, axes=["trials", "channels", "samples"])
    found = read(path, sfreq=100, axes=["samples", "channels", "trials"], tmin=-0.1)
    cut = cut_trials(found, select_cues(found, EVENTS), (0, 0.4))
    np.testing.assert_allclose(cut.data, 1e-6 * data.T[..., 10:], rtol=1e-6)
    assert "".join(row["label"] for row in cut.rows) == "ababba"
    assert not cut_trials(found, select_cues(found, EVENTS), (0, 0.41)).rows


def test_a_pickle_is_never_loaded(tmp_path):
    class Witness:
        def __reduce__(self):
            return (tmp_path / "unpickled").touch, ()

    np.savez(tmp_path / "a.npz", X=np.array([Witness()], object))
    with pytest.raises(InputError, match="never loaded"):
        read(tmp_path / "a.npz")
    assert not (tmp_path / "unpickled").exists()


@pytest.mark.parametrize("name", ["a-epo.fif", "a.set"])
def test_epochs_of_mne_and_eeglab(tmp_path, name):
    epochs = mne.Epochs(as_raw(TRUE), tmin=-0.2, tmax=0.79, baseline=None, preload=True, verbose="error")
    (epochs.save if name.endswith("fif") else epochs.export)(tmp_path / name, verbose="error")
    found = read(tmp_path / name)
    cut = cut_trials(found, select_cues(found, EVENTS), (0, 0.8))
    np.testing.assert_allclose(cut.data, [TRUE.signal[:, s : s + 80] for s, _ in CUES], atol=1e-10)
    assert [row["label"] for row in cut.rows] == [label for _, label in CUES]


def test_bids_needs_no_pattern_and_its_sidecars_count(tmp_path):
    for subject in (1, 2):
        raw = as_raw(recording(seed=subject, channels=("C3", "C4", "X1"))).set_channel_types({"X1": "eog"})
        raw.annotations.rename({"1": "left", "2": "right"})
        place = mne_bids.BIDSPath(f"0{subject}", "a", "imagery", run=1, root=tmp_path, datatype="eeg")
        mne_bids.write_raw_bids(raw, place, format="EDF", allow_preload=True, verbose="error")
    dataset = Files(root=tmp_path, events={"left": "left", "right": "right"}, window=(0, 1))
    trials = load_trials(dataset)
    assert (trials.subjects(), set(trials.table["session"]), len(trials)) == (["1", "2"], {"a"}, 18)
    assert trials.layout.channels == ("C3", "C4")

    table = next(tmp_path.glob("sub-02/*/eeg/*events.tsv"))
    table.write_text("\n".join(table.read_text().splitlines()[:-2]))
    assert len(load_trials(dataset)) == 16
