"""True rates and breaks, continuous arrays, and packed files."""

import gzip
import struct
import zipfile

import edfio
import mne
import numpy as np
import pytest
from scipy.io import savemat

from bcibench.data.datasets.user_files import Files
from bcibench.data.loading import load_trials
from bcibench.data.readers import array_files, by_suffix
from bcibench.data.readers.by_suffix import read_recording
from bcibench.data.readers.options import ReadOptions
from bcibench.errors import InputError
from support.signals import noise, recording, write_cnt, write_csv

TRUE = recording(22)
MICROVOLTS, NAMES = 1e6 * TRUE.signal, np.array(TRUE.channels, object)
AT, CODES = np.array([(e.sample, int(e.name)) for e in TRUE.events]).T
TRIGGER = np.bincount(AT, CODES, TRUE.n_samples)


def read(path, **options):
    return read_recording(path, ReadOptions(**options))


def assert_true(found, atol=1e-9):
    assert found.sfreq == 100
    assert [event[:2] for event in found.events] == [event[:2] for event in TRUE.events]
    np.testing.assert_allclose(found.signal, TRUE.signal, atol=atol)


@pytest.mark.parametrize("time_format", [None, "ms"])
def test_trials_stacked_by_mne(tmp_path, time_format):
    data = 1e-5 * noise(20, 3, 192)
    data[:, 0, 64] = 2e-4
    events = np.c_[300 * np.arange(20), np.zeros(20, int), np.repeat([1, 2, 1, 2], 5)]
    info = mne.create_info(["C3", "Cz", "C4"], 128, "eeg")
    cut = mne.EpochsArray(data, info, events, -0.5, {"left": 1, "right": 2}, verbose="error")
    cut.to_data_frame(time_format=time_format).to_csv(tmp_path / "r.csv", index=False)
    found = load_trials(Files(root=tmp_path, events={"left": "left", "right": "right"}, window=(-0.5, 1)))
    assert (found.layout.sfreq, found.labels.tolist()) == (128, (events[:, 2] - 1).tolist())
    np.testing.assert_allclose(found.data, data, atol=1e-9)


def test_lost_packets_give_the_true_rate_or_are_named(tmp_path):
    kept = np.repeat(np.random.default_rng(0).random(1500) > 0.08, 4)
    stamps = (np.arange(6000) // 4 * 4 / 250)[kept]
    rows = [[f"{t:.4f}", f"{v:.2f}"] for t, v in zip(stamps, 10 * noise(len(stamps)), strict=True)]
    found = read(write_csv(tmp_path / "r.csv", [["timestamp", "C3"], *rows]))
    assert any("250 Hz" in text and "lost" in text for text in found.warnings)


def test_snapshots_are_refused(tmp_path):
    rows = [[f"2020-01-01 12:00:{s:02d}.000", f"{800 + s % 7}", f"{810 - s % 5}", ""] for s in range(60)]
    with pytest.raises(InputError, match="Recording Interval"):
        read(write_csv(tmp_path / "r.csv", [["TimeStamp", "RAW_TP9", "RAW_AF7", "Elements"], *rows]))


def test_a_faster_channel_leaves_the_eeg_unaltered(tmp_path):
    spike, pulse = np.zeros(1280), np.zeros(5120)
    spike[640], pulse[[1001, 3002]] = 1000, [1, 2]
    signals = [
        edfio.EdfSignal(spike, 128, label="C3", physical_dimension="uV"),
        edfio.EdfSignal(10 * noise(5120), 512, label="ECG", physical_dimension="uV"),
        edfio.EdfSignal(10 * noise(1280), 128, label="C4", physical_dimension="uV"),
        edfio.EdfSignal(pulse, 512, label="Trigger"),
    ]
    edfio.Edf(signals).write(tmp_path / "r.edf")
    found = read(tmp_path / "r.edf")
    assert (found.sfreq, found.named("eeg")) == (128, ["C3", "C4"])
    np.testing.assert_allclose(found.signal[0], spike * 1e-6, atol=1e-12)
    assert [event[:2] for event in found.events] == [(250, "1"), (750, "2")]


def test_cnt_without_a_count_of_samples(tmp_path):
    path = write_cnt(tmp_path / "r.cnt", TRUE)
    content = bytearray(path.read_bytes())
    struct.pack_into("<i", content, 864, 0)
    path.write_bytes(content)
    assert_true(read(path), 6e-8)


LAYOUTS = {
    "competition": {
        "cnt": (10 * MICROVOLTS.T).round().astype(np.int16),
        "mrk": {"pos": AT + 1, "y": CODES},
        "nfo": {"fs": 100, "clab": NAMES},
    },
    "gtec": {"y": MICROVOLTS.T, "trig": TRIGGER, "fs": 100},
    "biosig": {"s": MICROVOLTS.T, "h": {"SampleRate": 100, "EVENT": {"POS": AT + 1, "TYP": CODES}}},
    "runs": {"data": np.array([{"X": MICROVOLTS.T, "trial": AT + 1, "y": CODES, "fs": 100}], object)},
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_common_matlab_layouts_need_no_options(tmp_path, layout):
    savemat(tmp_path / "r.mat", LAYOUTS[layout], do_compression=True)
    assert_true(read(tmp_path / "r.mat"), 6e-8)


def test_runs_have_a_break_between_them(tmp_path):
    savemat(tmp_path / "r.mat", {"data": np.repeat(LAYOUTS["runs"]["data"], 2)})
    found = read(tmp_path / "r.mat")
    assert found.breaks == (2200,)
    assert [event.sample for event in found.events] == [*AT, *(AT + 2200)]


def test_a_header_in_a_file_of_its_own(tmp_path):
    savemat(tmp_path / "s1.mat", {"s": MICROVOLTS.T})
    savemat(tmp_path / "h1.mat", {"h": LAYOUTS["biosig"]["h"]})
    assert_true(read(tmp_path / "s1.mat"))


def test_numpy_arrays(tmp_path):
    np.savez(tmp_path / "r.npz", wave=MICROVOLTS, spare=noise(9, 9000), codes=TRIGGER)
    assert_true(read(tmp_path / "r.npz", data_key="wave", label_key="codes", sfreq=100))
    np.save(tmp_path / "r.npy", MICROVOLTS.T)
    np.save(tmp_path / "r_events.npy", np.c_[AT, CODES])
    assert_true(read(tmp_path / "r.npy", sfreq=100, events_file="{stem}_events.npy"))
    with pytest.raises(InputError, match="give sfreq"):
        read(tmp_path / "r.npy")


def test_axes_and_names_that_the_file_contradicts(tmp_path):
    np.savez(tmp_path / "cut.npz", X=10 * noise(8, 3, 8), y=np.arange(8) % 2, fs=100, channels=TRUE.channels)
    with pytest.raises(InputError, match="names 3 channels"):
        read(tmp_path / "cut.npz", axes=["trials", "samples", "channels"])
    with pytest.raises(InputError, match="calls it C3"):
        read(write_csv(tmp_path / "r.csv", TRUE), channel_names=["C4", "Cz", "C3"])


def test_a_pickle_in_an_array_is_never_loaded(tmp_path):
    class Trap:
        def __reduce__(self):
            return open, (str(tmp_path / "unpickled"), "w")

    np.save(tmp_path / "r.npy", np.array([Trap()]))
    with pytest.raises(InputError, match="never loaded"):
        read(tmp_path / "r.npy", sfreq=100)
    assert not (tmp_path / "unpickled").exists()


def test_packed_files(tmp_path):
    plain = write_csv(tmp_path / "r.csv", TRUE)
    (tmp_path / "r.csv.gz").write_bytes(gzip.compress(plain.read_bytes()))
    assert_true(read(tmp_path / "r.csv.gz"))
    with zipfile.ZipFile(tmp_path / "r.zip", "w") as archive:
        archive.write(plain, "r.csv")
    with pytest.raises(InputError, match="Unpack it"):
        read(tmp_path / "r.zip")


def test_the_limits_count_what_a_file_unpacks_to(tmp_path, monkeypatch):
    monkeypatch.setattr(by_suffix, "MAX_TEXT_BYTES", 1 << 20)
    monkeypatch.setattr(array_files, "MAX_BYTES", 1 << 20)
    (tmp_path / "r.csv.gz").write_bytes(gzip.compress(b"0,0\n" * 300_000))
    savemat(tmp_path / "r.mat", {"inside": {"a": np.zeros((2, 70_000))}}, do_compression=True)
    np.savez_compressed(tmp_path / "r.npz", a=np.zeros((2, 70_000)))
    for path in tmp_path.iterdir():
        assert path.stat().st_size < 10_000
        with pytest.raises(InputError, match="the limit"):
            read(path, sfreq=100)


def test_other_formats_go_to_mne(tmp_path):
    """Nicolet, of which MNE's reader is the reference; and what is wrong with two that it cannot read."""
    (10 * MICROVOLTS.T).round().astype("<i2").tofile(tmp_path / "r.data")
    header = (
        "elec_names=[C3,Cz,C4]\nsample_freq=100\nconversion_factor=0.1\nnum_channels=3\nnum_samples=2200\n"
    )
    header += "start_ts=2020-01-01 12:00:00.000\nrec_id=1\nadm_id=1\npat_id=1\n"
    (tmp_path / "r.head").write_text(header)
    np.testing.assert_allclose(read(tmp_path / "r.data").signal, TRUE.signal, atol=6e-8)

    (tmp_path / "n.EEG").write_bytes(b"EEG-1100A V01.00" + bytes(2000))
    with pytest.raises(InputError, match="Nihon Kohden"):
        read(tmp_path / "n.EEG")
    (tmp_path / "r.mff").mkdir()
    (tmp_path / "r.mff" / "info.xml").write_text("<fileInfo/>")
    with pytest.raises(InputError, match=r"mffpy|cannot be read as \.mff"):
        read(tmp_path / "r.mff")
