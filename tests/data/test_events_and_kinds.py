"""What is EEG, and where events come from, in files as labs and headsets save them."""

import edfio
import mne
import mne_bids
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bcibench.data.datasets.user_files import Files
from bcibench.data.events import select_cues
from bcibench.data.loading import load_trials
from bcibench.data.readers.by_suffix import read_recording
from bcibench.data.readers.options import ReadOptions
from bcibench.data.readers.triggers import find_trigger_events
from bcibench.errors import InputError
from bcibench.protocols.folds import make_folds
from bcibench.protocols.within import WithinSubjectKFold
from support.signals import as_raw, csv_rows, noise, recording, write_csv, write_edf, write_gdf, write_xdf

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning", "ignore::UserWarning:pybv")
TRUE = recording(22)
EVENTS = {"a": ["1"], "b": ["2"]}
CUES = [(e.sample, "ab"[int(e.name) - 1]) for e in TRUE.events]
STAMPS = np.arange(TRUE.n_samples) / 100
EMOTIV = "AF3 F7 F3 FC5 T7 P7 O1 O2 P8 T8 FC6 F4 F8 AF4".split()


def read(path, **options):
    return read_recording(path, ReadOptions(**options))


def cues(found, events=EVENTS):
    return [cue[:2] for cue in select_cues(found, events)]


def trials(root, **options):
    return load_trials(Files(**{"root": root, "events": EVENTS, "window": (0, 1), **options}))


def codes(length=4):
    values = np.zeros(TRUE.n_samples)
    for event in TRUE.events:
        values[event.sample : event.sample + length] = int(event.name)
    return values


def with_channel(name, microvolts, found=TRUE):
    signal = np.vstack([found.signal, microvolts * 1e-6])
    return found.changed(signal=signal, channels=(*found.channels, name), types=(*found.types, "eeg"))


def write(path, found):
    if path.suffix == ".csv":
        return write_csv(path, found)
    if path.suffix == ".edf":
        return write_edf(path, found)
    if path.suffix == ".xdf":
        write_xdf(path, found, STAMPS, [(e.sample / 100, e.name) for e in found.events])
    elif path.suffix == ".gdf":
        write_gdf(path, found.channels, 1e6 * found.signal, 100, [(e[0], int(e[1])) for e in found.events])
    elif path.suffix == ".npz":
        events = [[e.sample, 0, int(e.name)] for e in found.events]
        np.savez(path, data=1e6 * found.signal, fs=100, channels=found.channels, events=events)
    elif path.suffix == ".fif":
        as_raw(found).save(path, verbose="error")
    else:
        as_raw(found).export(path, verbose="error")
    return path


FILES = ["r.csv", "r.edf", "r.xdf", "r.gdf", "r.npz", "r_raw.fif", "r.set", "r.vhdr"]


@pytest.mark.parametrize("name", ["TRG", "Kanal 9", "Oz"])
@pytest.mark.parametrize("file", FILES)
def test_a_channel_of_codes_is_no_eeg_and_gives_each_event_once(tmp_path, file, name):
    for events in [()] if file == "r.vhdr" else [(), TRUE.events]:
        folder = tmp_path / str(len(events))
        folder.mkdir()
        found = read(write(folder / file, with_channel(name, codes(100)).changed(events=events)))
        assert found.named("eeg") == ["C3", "Cz", "C4"]
        assert cues(found) == CUES


@pytest.mark.parametrize("name", ["RAW_CQ", "EQ.AF3", "CM", "DIG DTRIG"])
def test_what_headsets_add_is_no_eeg(tmp_path, name):
    found = read(write_edf(tmp_path / "r.edf", with_channel(name, 10 * noise(TRUE.n_samples, seed=1))))
    assert found.named("eeg") == ["C3", "Cz", "C4"]


def test_labels_under_noise_are_named_and_plain_noise_is_not(tmp_path):
    write_edf(tmp_path / "a" / "r.edf", with_channel("Pz", 100 * codes(100) + noise(TRUE.n_samples, seed=1)))
    write_edf(tmp_path / "b" / "r.edf", TRUE)
    assert any("read off Pz alone" in text for text in trials(tmp_path / "a").warnings)
    assert not any("read off" in text for text in trials(tmp_path / "b").warnings)


def test_files_agree_on_their_channels(tmp_path):
    railed, silent = recording(22, seed=1), recording(22, seed=2)
    railed.signal[0] = 187.5e-3 * np.sign(np.sin(np.arange(TRUE.n_samples) / 90 + 1))
    write_csv(tmp_path / "1.csv", with_channel("Oz", codes()))
    write_csv(tmp_path / "2.csv", with_channel("Oz", codes(), railed))
    write_csv(tmp_path / "3.csv", with_channel("Oz", 0 * codes(), silent))
    found = trials(tmp_path)
    assert (found.layout.channels, len(found)) == (("C3", "Cz", "C4"), 30)
    assert any("2.csv" in text and "C3" in text for text in found.warnings)


def test_an_electrode_at_its_rail_in_one_file_is_still_there(tmp_path):
    railed = recording(22, seed=1)
    railed.signal[0] = 187.5e-3
    write_csv(tmp_path / "1.csv", TRUE)
    write_csv(tmp_path / "2.csv", railed)
    found = trials(tmp_path)
    assert found.layout.channels == ("C3", "Cz", "C4")
    assert any("2.csv" in text and "C3" in text for text in found.warnings)


@given(st.lists(st.integers(1, 255), min_size=1, max_size=9), st.sampled_from([0, 0xFF00, 0x100]))
def test_idle_high_bits_are_no_part_of_a_code(sent, idle):
    channel = np.concatenate([[idle] * 5 + [idle | code] * 2 for code in sent])
    events, aliases = find_trigger_events(channel)
    assert [(e.sample, int(e.name)) for e in events] == [(7 * i + 5, code) for i, code in enumerate(sent)]
    assert {str(idle | code) for code in sent} <= {event.name for event in events + aliases}


def test_a_status_channel_matches_by_plain_and_by_raw_codes(tmp_path):
    eeg = [edfio.BdfSignal(1e6 * TRUE.signal[0], 100, label="C3", physical_dimension="uV")]
    full = (-(2**23), 2**23 - 1)
    status = edfio.BdfSignal(codes() + 0xFF00, 100, label="Status", physical_range=full, digital_range=full)
    edfio.Bdf([*eeg, status]).write(tmp_path / "r.bdf")
    found = read(tmp_path / "r.bdf")
    assert cues(found) == cues(found, {"a": ["65281"], "b": ["65282"]}) == CUES


def test_marker_column_chooses_a_channel_in_any_format(tmp_path):
    both = with_channel("MARKER", codes(), with_channel("Photo", np.roll(codes(), 30))).changed(events=())
    path = write_edf(tmp_path / "r.edf", both)
    assert cues(read(path, marker_column="MARKER")) == CUES
    with pytest.raises(InputError, match=r"Cz of .* holds a signal"):
        read(path, marker_column="Cz")


def test_openvibe_loses_no_event_that_shares_a_row(tmp_path):
    rows = [["Time:100Hz", "Epoch", *TRUE.channels, "Event Id", "Event Date", "Event Duration"]]
    for sample, (time, *values, code) in enumerate(csv_rows(TRUE)[1:]):
        event = ["", "", ""] if code == "0" else [f"{768 + int(code)}:33282", f"{time}:{time}", "0:0"]
        rows.append([time, str(sample // 32), *values, *event])
    found = read(write_csv(tmp_path / "r.csv", rows))
    assert found.named("eeg") == ["C3", "Cz", "C4"]
    assert found.event_counts() == {"769": 5, "770": 5, "33282": 10}
    assert cues(found, {"a": ["769"], "b": ["770"]}) == CUES


@pytest.mark.parametrize("old", [False, True])
def test_emotiv_tables(tmp_path, old):
    true = recording(22, channels=EMOTIV)
    names = ["Counter", "Interpolated", *EMOTIV, "RawCq"]
    if old:
        labels = " ".join([*(name.upper() for name in names[:-1]), "RAW_CQ", "MARKER"])
        rows = [
            ["title:r", " recorded:01.01.20", " sampling:100", " subject:1", f" labels:{labels}", " chan:18"]
        ]
    else:
        header = ["Timestamp", *(f"EEG.{name}" for name in names), "MarkerValueInt"]
        rows = [["title:r", " sampling rate:eeg_100;mot_32"], [*header, *(f"CQ.{n}" for n in EMOTIV)]]
    for sample, (time, *values, code) in enumerate(csv_rows(true)[1:]):
        row = [str(sample % 128), "0", *values, str(400 + sample % 7)]
        rows.append([*row, code] if old else [time, *row, code.strip("0"), *["4"] * 14])
    found = read(write_csv(tmp_path / "r.csv", rows))
    assert (found.named("eeg"), found.sfreq, cues(found)) == (EMOTIV, 100, CUES)
    np.testing.assert_allclose(found.pick(EMOTIV).signal, true.signal, atol=1e-9)


def test_two_marker_streams(tmp_path):
    marks = [(e.sample / 100, e.name) for e in TRUE.events]
    late = [(stamp + 0.5, name) for stamp, name in marks]
    write_xdf(tmp_path / "r.xdf", TRUE, STAMPS, marks, others={"Echo": late})
    with pytest.raises(InputError, match=r"'Markers' and 'Echo'.*marker_stream"):
        trials(tmp_path)
    assert trials(tmp_path, marker_stream="Echo").table["onset"].tolist() == [stamp for stamp, _ in late]

    ours = read(write_xdf(tmp_path / "r.xdf", TRUE, STAMPS, marks, others={"bcibench-decisions": late}))
    assert cues(ours) == CUES
    assert "bcibench-decisions" in ours.warnings[0]


def test_xdf_with_numeric_markers_and_the_unit_0(tmp_path):
    marks = [(e.sample / 100, int(e.name)) for e in TRUE.events]
    found = read(write_xdf(tmp_path / "r.xdf", TRUE, STAMPS, marks, unit=("0", 1)))
    assert cues(found) == CUES
    np.testing.assert_allclose(found.signal, TRUE.signal, atol=1e-10)


def test_discontinuous_edf_with_its_events_in_a_second_annotation_signal(tmp_path):
    spare = [edfio.EdfSignal(np.zeros(22 * 20), 20, label=f"spare{n}") for n in "12"]
    eeg = edfio.EdfSignal(1e6 * TRUE.signal[0], 100, label="C3", physical_dimension="uV")
    edfio.Edf([eeg, *spare]).write(tmp_path / "r.edf")
    content = (tmp_path / "r.edf").read_bytes()
    header = bytearray(content[:1024])
    header[192:197], header[272:304] = b"EDF+D", b"EDF Annotations " * 2
    names = {event.sample // 100: event.name.encode() for event in TRUE.events}
    records = []
    for second in range(22):
        start = b"+%d\x14" % (second + 50 * (second >= 10))
        event = start + names[second] + b"\x14" if second in names else b""
        records += [
            content[1024 + 280 * second :][:200],
            (start + b"\x14").ljust(40, b"\0"),
            event.ljust(40, b"\0"),
        ]
    (tmp_path / "r.edf").write_bytes(header + b"".join(records))
    found = read(tmp_path / "r.edf")
    assert (found.breaks, cues(found)) == ((1000,), CUES)


def test_a_trial_at_the_digital_limit_is_dropped_and_counted(tmp_path):
    values = 1e6 * TRUE.signal[0]
    values[320:340] = 500
    signal = edfio.EdfSignal(values, 100, label="C3", physical_dimension="uV", physical_range=(-500, 500))
    marks = [edfio.EdfAnnotation(e.sample / 100, None, e.name) for e in TRUE.events]
    edfio.Edf([signal], annotations=marks).write(tmp_path / "r.edf")
    found = trials(tmp_path)
    assert found.table["onset"].tolist() == [1, *range(5, 20, 2)]
    assert list(found.dropped.values()) == [1]
    assert len(trials(tmp_path, keep_bad=True)) == 10


def test_a_reference_is_cut_from_names_only_if_all_share_it(tmp_path):
    common = read(
        write_edf(tmp_path / "a.edf", TRUE.changed(channels=("EEG C3-Pz", "EEG Cz-Pz", "EEG C4-Pz")))
    )
    bipolar = read(write_edf(tmp_path / "b.edf", TRUE.changed(channels=("F3-C3", "C3-P3", "P3-O1"))))
    assert (common.channels, bipolar.channels) == (("C3", "Cz", "C4"), ("F3-C3", "C3-P3", "P3-O1"))


def test_the_column_of_an_events_table(tmp_path):
    path = write_csv(tmp_path / "r.csv", TRUE.changed(events=()))
    rows = [["STATUS", str(e.sample), e.name] for e in TRUE.events]
    write_csv(tmp_path / "r_events.csv", [["type", "sample", "value"], *rows])
    assert cues(read(path, events_file="{stem}_events.csv")) == CUES
    assert read(path, events_file="{stem}_events.csv", events_column="type").event_counts() == {"STATUS": 10}


def test_a_bids_trial_type_with_several_values_still_matches(tmp_path):
    raw = mne.io.read_raw(write_edf(tmp_path / "r.edf", TRUE), verbose="error")
    where = mne_bids.BIDSPath(subject="01", task="mi", datatype="eeg", root=tmp_path / "bids")
    mne_bids.write_raw_bids(raw, where, event_id={"1": 1, "2": 2}, verbose="error")
    rows = "".join(f"{1 + 2 * i}\t0\t{['left', 'right'][i % 2]}\t{1 + i % 4}\n" for i in range(10))
    next(tmp_path.rglob("*_events.tsv")).write_text("onset\tduration\ttrial_type\tvalue\n" + rows)
    found = trials(tmp_path / "bids", events={"a": "left", "b": "right"})
    assert found.table["label"].tolist() == ["a", "b"] * 5


def test_mnes_events_beside_an_uncalibrated_recording(tmp_path):
    raw = mne.io.RawArray(TRUE.signal * 1e-4, mne.create_info(3, 100, "eeg"), first_samp=700, verbose="error")
    raw.save(tmp_path / "r_raw.fif", verbose="error")
    mne.write_events(tmp_path / "r-eve.fif", np.array([[700 + e[0], 0, int(e[1])] for e in TRUE.events]))
    with pytest.raises(InputError, match="arbitrary"):
        trials(tmp_path)
    assert trials(tmp_path, unit="arbitrary").table["onset"].tolist() == list(range(1, 20, 2))


def test_a_class_in_the_files_name_gives_windows_that_stay_together(tmp_path):
    for seed, name in enumerate(["calm-1", "calm-2", "busy-1", "busy-2"]):
        write_csv(tmp_path / f"s1-{name}.csv", recording(6, seed=seed).changed(events=()))
    found = trials(tmp_path, events=None, pattern="s{subject}-{label}-{run}.csv")
    assert found.table.groupby("label").size().to_dict() == {"busy": 12, "calm": 12}
    files = found.table["recording"].to_numpy()
    folds = make_folds(WithinSubjectKFold(k=2), found.table, found.classes, 0)
    assert len(folds) == 2
    assert not any(set(files[fold.train]) & set(files[fold.test]) for fold in folds)


def test_a_column_of_labels_and_hidden_classes_name_their_option(tmp_path):
    rows = [[*row[:-1], "Left" if i // 200 % 2 else "Right"] for i, row in enumerate(csv_rows(TRUE))]
    rows[0][-1] = "Direction"
    assert "label_column=Direction" in read(write_csv(tmp_path / "a" / "r.csv", rows)).warnings[0]
    (tmp_path / "b").mkdir()
    write_gdf(tmp_path / "b" / "r.gdf", ["C3"], 5 * noise(1, 900), 100, [(100, 783), (500, 783)])
    with pytest.raises(InputError, match="labels_file"):
        trials(tmp_path / "b", events={"left": 769, "right": 770})
