import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bcibench.data.readers.by_suffix import read_recording
from bcibench.data.readers.options import ReadOptions
from bcibench.errors import InputError
from support.signals import csv_rows, noise, recording, write_csv

TRUE = recording(8)


def read(path, **options):
    return read_recording(path, ReadOptions(**options))


def marks(found):
    return [event[:2] for event in found.events]


def assert_true(found):
    assert found.named("eeg") == ["C3", "Cz", "C4"]
    assert (found.sfreq, marks(found), found.breaks) == (100, marks(TRUE), ())
    np.testing.assert_allclose(found.pick(TRUE.channels).signal, TRUE.signal, atol=1e-12)


@given(
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
    marks=st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", "."), ("\t", ","), (", ", ".")]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    title=st.sampled_from([[], ["Séance du matin"], ["# µV", ""], ["Export 2024", "", "Patient 7"]]),
    case=st.sampled_from([str, str.upper, str.lower]),
    trailing=st.booleans(),
)
def test_files_as_people_save_them_read_like_clean_ones(
    tmp_path, encoding, marks, newline, title, case, trailing
):
    delimiter, decimal = marks
    lines = [
        case(delimiter.join(cell.replace(".", decimal) for cell in row)) + delimiter * trailing
        for row in csv_rows(TRUE)
    ]
    lines[300:300] = ["", delimiter * 4]
    path = tmp_path / "é, ü.csv"
    path.write_bytes(newline.join([*title, *lines, "", ""]).encode(encoding))
    assert_true(read(path))


@pytest.mark.parametrize("version", [2, 4, 5])
def test_openbci_exports(tmp_path, version):
    values = (10 * noise(8, 600)).round(2)
    header = [
        "%OpenBCI Raw EEG Data",
        *["%Number of channels = 8"] * (version > 2),
        "%Sample Rate = 250.0 Hz",
    ]
    if version == 5:
        names = [f"EXG Channel {i}" for i in range(8)] + [f"Accel Channel {i}" for i in range(3)]
        header.append(", ".join(["Sample Index", *names, "Timestamp", "Timestamp (Formatted)"]))
    rows = []
    for n, row in enumerate(values.T):
        clock, stamp = f"12:00:{n * 0.004:06.3f}", str(1557936000000 + 4 * n)
        ending = {2: [], 4: [clock, stamp], 5: [stamp, clock]}[version]
        rows.append(", ".join([str(n % 256), *map(str, row), "0.04", "0.42", "0.23", *ending]))
    del rows[400:403]
    path = tmp_path / "OpenBCI-RAW.txt"
    path.write_text("\n".join(header + rows))
    found = read(path)
    assert (found.sfreq, len(found.named("eeg")), found.breaks) == (250, 8, (400,))
    np.testing.assert_allclose(found.pick(found.named("eeg")).signal[:, :400], 1e-6 * values[:, :400])


def test_brainflow_has_no_header(tmp_path):
    table = np.zeros((500, 24))
    table[:, 0], table[:, 1:12] = np.arange(500) % 256, 10 * noise(500, 11)
    table[:, 22], table[100, 23] = 1.7e9 + np.arange(500) / 250, 3
    np.savetxt(tmp_path / "board.csv", table, "%.6f", "\t")
    found = read(tmp_path / "board.csv")
    assert (found.sfreq, len(found.named("eeg")), marks(found)) == (250, 8, [(100, "3")])


def test_mind_monitor_keeps_only_raw_columns_and_its_event_rows(tmp_path):
    rows = [["TimeStamp", "Delta_TP9", "RAW_TP9", "RAW_AF7", "AUX_RIGHT", "Elements"]]
    for n, (a, b) in enumerate(800 + 10 * noise(600, 2)):
        rows.append([f"2024-01-01 10:00:{n / 256:06.3f}", "0.5", f"{a:.2f}", f"{b:.2f}", "3", ""])
    rows.insert(301, [rows[300][0], "", "", "", "", "/Marker/1"])
    found = read(write_csv(tmp_path / "muse.csv", rows))
    assert (found.channels, found.n_samples, marks(found)) == (("TP9", "AF7"), 600, [(299, "/Marker/1")])


def test_a_table_without_header_needs_names(tmp_path):
    path = write_csv(tmp_path / "bare.csv", csv_rows(TRUE)[1:])
    with pytest.raises(InputError, match="no header row"):
        read(path)
    assert_true(read(path, channel_names=["time", "C3", "Cz", "C4", "marker"]))


def test_only_eeg_is_eeg(tmp_path):
    extra = ["Right AUX", "Accel X", "hEOG", "n", "battery"]
    rows = [
        [*row, *(extra if i == 0 else ["1.5", "0.1", "3", str(i), "90"])]
        for i, row in enumerate(csv_rows(TRUE))
    ]
    path = write_csv(tmp_path / "extra.csv", rows)
    assert_true(read(path))
    assert read(path, channel_types={"Right AUX": "eeg"}).named("eeg")[-1] == "Right AUX"


def test_a_label_column_gives_an_event_at_each_change(tmp_path):
    rows = [
        [*row[:-1], "label" if i == 0 else "0" if i <= 500 else "1"] for i, row in enumerate(csv_rows(TRUE))
    ]
    assert read(write_csv(tmp_path / "a.csv", rows)).events == ((0, "0", 500), (500, "1", 300))


@pytest.mark.parametrize(("column", "value"), [("onset", "2.5"), ("Sample", "250"), ("timestamp", "2.5")])
def test_a_separate_table_of_events(tmp_path, column, value):
    path = write_csv(tmp_path / "a.csv", TRUE.changed(events=()))
    with pytest.raises(InputError, match=r"a_events\.csv is missing"):
        read(path, events_file="{stem}_events.csv")
    write_csv(tmp_path / "a_events.csv", [[column, "label"], [value, "left hand"]])
    assert marks(read(path, events_file="{stem}_events.csv")) == [(250, "left hand")]


def test_a_rate_that_the_stamps_contradict(tmp_path):
    path = write_csv(tmp_path / "a.csv", TRUE)
    with pytest.raises(InputError, match=r"a\.csv: the stated rate is 128 Hz, but the time stamps give 100"):
        read(path, sfreq=128)
    assert read(path, sfreq=128, use_timestamps=False).sfreq == 128


def test_a_wrong_unit(tmp_path):
    rows = [[row[0], *(f"{float(v) / 1e6:.9f}" for v in row[1:4]), row[4]] for row in csv_rows(TRUE)[1:]]
    path = write_csv(tmp_path / "a.csv", [csv_rows(TRUE)[0], *rows])
    with pytest.raises(InputError, match="unit is probably wrong"):
        read(path)
    assert_true(read(path, unit="V"))
    assert_true(read(write_csv(path, [["time", "C3 (V)", "Cz [V]", "C4 (volts)", "marker"], *rows])))


@pytest.mark.parametrize(("cell", "message"), [("12x", "line 301: '12x'"), ("1,2", "line 301 has more")])
def test_a_bad_cell_is_named_by_its_line(tmp_path, cell, message):
    rows = csv_rows(TRUE)
    rows[300][2] = cell
    with pytest.raises(InputError, match=message):
        read(write_csv(tmp_path / "a.csv", rows))


@given(st.binary(max_size=200) | st.text('01.,;\t\n"ae-', max_size=200).map(str.encode))
def test_garbage_is_read_or_refused_but_never_crashes(tmp_path, content):
    (tmp_path / "x.csv").write_bytes(content)
    try:
        assert read(tmp_path / "x.csv", sfreq=100).n_samples > 0
    except InputError as error:
        assert "x.csv" in str(error)


def test_a_huge_file_is_refused_unread(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(3 << 30)
    with pytest.raises(InputError, match="limit of 2 GB"):
        read(tmp_path / "huge.csv")


def test_a_spreadsheets_error_is_no_comment_and_a_row_of_units_no_header(tmp_path):
    rows = csv_rows(TRUE)
    rows.insert(1, ["s", "µV", "µV", "µV", "code"])
    assert_true(read(write_csv(tmp_path / "a.csv", rows)))
    rows[2][0] = "#VALUE!"
    with pytest.raises(InputError, match="line 3: '#VALUE!'"):
        read(write_csv(tmp_path / "a.csv", rows))
