"""What a folder's layout says: patterns, BIDS tasks and columns, events by run, and repeated warnings."""

import json

import numpy as np
import pytest

import bcibench
from bcibench.data.datasets.user_files import Files
from bcibench.data.loading import load_trials
from bcibench.data.path_patterns import compile_pattern
from bcibench.data.readers.by_suffix import read_recording
from bcibench.data.readers.options import ReadOptions
from bcibench.errors import InputError
from bcibench.utils.repeated_warnings import merge_repeated_warnings
from support.cli import refusal
from support.folders import write_bids
from support.signals import as_raw, csv_rows, recording, write_csv, write_xdf

HANDS = {"left": "left", "right": "right"}


@pytest.mark.parametrize(
    ("pattern", "name", "value"),
    [
        ("{subject}*.csv", "ann_day1.csv", "ann"),
        ("{subject}*.csv", "P12 rest.csv", "P12"),
        ("{subject}*.csv", "12.csv", "12"),
        ("S{subject}*.edf", "S012R04.edf", "012"),
        ("*{subject}.csv", "rest_12.csv", "12"),
        ("*{subject}.csv", "rest-ann.csv", "ann"),
        ("{label}*.csv", "left2.csv", "left"),
        ("{subject:1}*.csv", "12.csv", "1"),
    ],
)
def test_a_field_beside_a_star_takes_a_whole_word(pattern, name, value):
    assert compile_pattern(pattern).fullmatch(name).groups() == (value,)


def test_bids_events_from_a_column_of_ones_own(tmp_path):
    write_bids(tmp_path, "mi", column="hand")
    trials = load_trials(Files(root=tmp_path, events=HANDS, events_column="hand", window=(0, 1)))
    assert (np.bincount(trials.labels).tolist(), trials.warnings) == ([20, 20], ())
    assert trials.table["onset"].tolist() == list(range(1, 81, 2))
    with pytest.raises(InputError, match=r"dataset\.events_column=hand"):
        load_trials(Files(root=tmp_path, events=HANDS))
    with pytest.raises(InputError, match="no column 'foot'"):
        load_trials(Files(root=tmp_path, events=HANDS, events_column="foot"))


def test_bids_tasks_are_not_pooled_unless_asked(tmp_path):
    write_bids(tmp_path, "imagery")
    write_bids(tmp_path, "execution", seed=1)
    options = {"root": tmp_path, "events": HANDS, "window": (0, 1)}
    with pytest.raises(InputError, match=r"2 tasks: execution, imagery.*dataset\.task=execution"):
        load_trials(Files(**options))
    assert len(load_trials(Files(**options, task="imagery"))) == 40
    assert len(load_trials(Files(**options, task=["imagery", "execution"]))) == 80
    with pytest.raises(InputError, match="Did you mean 'imagery'"):
        load_trials(Files(**options, task="imagry"))


def test_bids_fills_in_the_name_of_an_events_file(tmp_path):
    path = write_bids(tmp_path, "mi")
    (path.parent / "cues_01.csv").write_text("onset,label\n2,a\n4,b\n")
    dataset = Files(root=tmp_path, events={"a": "a", "b": "b"}, events_file="cues_{subject}.csv")
    assert load_trials(dataset).table["onset"].tolist() == [2, 4]


def write_runs(folder):
    for run in (4, 6, 8, 9):
        as_raw(recording(42, seed=run)).save(folder / f"S1R{run:02d}_raw.fif", verbose="error")
    by_run = {"4 8": {"left": 1, "right": 2}, 6: {"fists": 1, "feet": 2}}
    return Files(root=folder, pattern="S{subject}R{run}_raw.fif", events_by_run=by_run, window=(0, 1))


def test_a_code_means_different_classes_in_different_runs(tmp_path):
    dataset = write_runs(tmp_path)
    trials = load_trials(dataset)
    assert (trials.classes, trials.warnings) == (("left", "right", "fists", "feet"), ())
    assert (
        trials.table["label"].tolist()
        == ["left", "right"] * 10 + ["fists", "feet"] * 10 + ["left", "right"] * 10
    )
    assert len(load_trials(dataset.changed(events={"left": 2, "right": 1}))) == 80
    with pytest.raises(InputError, match="no run 5"):
        load_trials(dataset.changed(events_by_run={5: {"a": 1, "b": 2}}))


@pytest.mark.slow
def test_a_decoder_reads_the_run_from_a_new_files_name(tmp_path):
    (tmp_path / "data").mkdir()
    result = bcibench.run(write_runs(tmp_path / "data"), "lda", protocol="within_subject", track=False)
    as_raw(recording(12, seed=1)).save(tmp_path / "S2R06_raw.fif", verbose="error")
    predicted = bcibench.predict(result, tmp_path / "S2R06_raw.fif", track=False)
    assert predicted.predictions["label"].tolist() == ["fists", "feet", "fists", "feet", "fists"]


def test_bci2000_files_are_found_among_their_logs(tmp_path):
    (tmp_path / "a.dat").write_bytes(b"BCI2000V= 1.1 HeaderLen= 100")
    (tmp_path / "a_summary.txt").write_text("Session summary")
    (tmp_path / "other.dat").write_bytes(b"something else")
    (tmp_path / "dataset.json").write_text(json.dumps({}))
    assert [source.paths[0].name for source in Files(root=tmp_path, events={}).sources()] == ["a.dat"]


def test_one_cause_gives_one_warning(tmp_path):
    for subject in range(1, 7):
        found = recording(seed=subject)
        found.signal[subject % 2] = 0
        write_csv(tmp_path / f"s{subject}.csv", found.changed(events=found.events[: 1 if subject > 3 else 9]))
    dataset = Files(root=tmp_path, pattern="s{subject}.csv", events={"a": 1, "b": 2}, window=(0, 1))
    flat, missing = load_trials(dataset).warnings
    assert "flat channels: Cz." in flat and "6 recordings" in flat and flat.endswith("channels are C3, Cz.")
    assert missing == "Subject 4 has no trials of b. In all, 3 subjects lack a class: 4 (b), 5 (b), 6 (b)."


def test_different_causes_stay_apart():
    warnings = [
        "a: 3 gaps.",
        "a: no 'c3'.",
        "a: no 'c4'.",
        "b: 12 gaps.",
        "b: hum.",
        "Fold 1: x.",
        "Fold 2: x.",
    ]
    merged = merge_repeated_warnings(warnings, origins=["a", "b"])
    assert merged == ["a: 3 gaps. This concerns 2 recordings: a, b.", *warnings[1:3], *warnings[4:]]


@pytest.mark.parametrize(
    ("above", "below"),
    [
        (["Study", "imagery", "by", "Ann", "Lee"], None),
        (["Subject", "3", "Rate", "100", "Hz"], None),
        (["Export"] * 5, ["s", "uV", "uV", "uV", "-"]),
    ],
)
@pytest.mark.parametrize("channels", [("C3", "Cz", "C4"), ("ch1", "ch2", "ch3")])
def test_a_title_as_wide_as_the_table_is_not_its_header(tmp_path, above, below, channels):
    found = recording(6, channels=channels)
    header, *rows = csv_rows(found)
    read = read_recording(write_csv(tmp_path / "a.csv", [above, header, *([below] if below else []), *rows]))
    assert read.channels == channels
    np.testing.assert_allclose(read.signal, found.signal)


def test_a_marker_column_by_the_name_that_inspect_lists(tmp_path):
    header, *rows = csv_rows(recording(6))
    path = write_csv(
        tmp_path / "a.csv", [[*header[:4], "Other", "Other"], *([*r[:4], "0", r[4]] for r in rows)]
    )
    assert read_recording(path).channels[-1] == "Other 6"
    read = read_recording(path, ReadOptions(marker_column="Other 6"))
    assert [event[:2] for event in read.events] == [(100, "1"), (300, "2")]


def test_stacked_trials_without_their_time_stamps(tmp_path):
    _, *rows = csv_rows(recording(3))

    def read(first_time):
        timed = [[f"{first_time + n % 100 / 100:.2f}", *row[1:4], "a"] for n, row in enumerate(rows)]
        path = write_csv(tmp_path / "a.csv", [["time", "C3", "Cz", "C4", "label"], *timed])
        return read_recording(path, ReadOptions(sfreq=128, use_timestamps=False))

    trials, wrapping_clock = read(-0.2), read(0)
    assert (trials.sfreq, trials.breaks, trials.events[1].sample) == (128, (100, 200), 120)
    assert (wrapping_clock.sfreq, wrapping_clock.breaks) == (128, ())


def test_xdf_marker_streams_of_one_name_are_all_read(tmp_path):
    again = {"Markerz": [(2.0, "b"), (3.0, "a")]}
    path = write_xdf(tmp_path / "a.xdf", recording(5), np.arange(500) / 100, [(1.0, "a"), (2.0, "b")], again)
    path.write_bytes(path.read_bytes().replace(b"Markerz", b"Markers"))
    assert [event[:2] for event in read_recording(path).events] == [(100, "a"), (200, "b"), (300, "a")]


def test_a_readers_remedy_is_spelt_as_an_option_of_the_dataset(tmp_path):
    labels = np.zeros(2000)
    labels[100::200] = [1, 2] * 5
    signal = np.random.default_rng(0).normal(0, 10, (2000, 3))
    np.savez(tmp_path / "unit=1.npz", data=signal, trig=labels)
    options = {"root": tmp_path, "events": {"a": 1, "b": 2}, "window": (0, 0.5)}
    with pytest.raises(InputError, match=r"/unit=1\.npz .* dataset\.sfreq=\d+"):
        load_trials(Files(**options))
    assert len(load_trials(Files(**options, sfreq=100))) == 10
    assert "dataset.sfreq" in refusal("run dataset=files sfreq=100")
