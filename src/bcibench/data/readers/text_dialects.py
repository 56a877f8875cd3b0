"""Bring the text exports of particular EEG programs into the form that the text reader expects.

`text.py` recognises a column by its name, and expects a row for each sample. But BrainFlow, Emotiv's
TestBench and older versions of OpenBCI's GUI write no header row, so their columns are named here from what
is known of their layouts. Mind Monitor, an app for the Muse headband, mixes the EEG with other data, and its
table is rearranged here.
"""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from bcibench.data.readers.options import ReadOptions
from bcibench.data.readers.table import DelimitedText
from bcibench.data.readers.text_events import EVENT_SEPARATOR
from bcibench.errors import InputError

# A BrainFlow file does not name the amplifier (the "board"). So the board, and with it the number of EEG
# channels, is guessed from the position of the column of time stamps.
_MUSE_STAMP_COLUMN = 6
_BRAINFLOW_N_EEG_BY_STAMP_COLUMN = {
    _MUSE_STAMP_COLUMN: 4,
    13: 4,  # OpenBCI Ganglion
    22: 8,  # OpenBCI Cyton
    30: 16,  # OpenBCI Cyton with Daisy
}
_MUSE_ELECTRODES = ["TP9", "AF7", "AF8", "TP10"]

_OPENBCI_CHANNEL_COUNTS = (4, 8, 16)
_OPENBCI_MAX_AUXILIARY_COLUMNS = 3

# Unix time, in seconds, has been larger than this since 2001.
_MIN_UNIX_TIME = 1e9


def find_header_number(table: DelimitedText, name: str) -> float | None:
    """Return the number that follows a name above the data, as in '%Sample Rate = 250 Hz', or else None.

    `name` is a regular expression. Emotiv's form 'sampling rate:eeg_128' is understood too.
    """
    match = re.search(rf"{name}\s*[=:]\s*(?:eeg_)?(\d+(?:[.,]\d+)?)", table.preamble, re.IGNORECASE)
    if not match:
        return None
    return float(match[1].replace(",", "."))


def name_columns(table: DelimitedText, options: ReadOptions) -> DelimitedText:
    """Name the columns of a table without a header row. A table with one is returned as it is.

    The names come from the option `channel_names`, if that lists one for every column, or else from the
    program that seems to have written the file. A table that is not recognised is refused.
    """
    if table.names is not None:
        return table
    n_columns = table.cells.shape[1]
    if isinstance(options.channel_names, tuple) and len(options.channel_names) == n_columns:
        return replace(table, names=list(options.channel_names))

    # Emotiv's TestBench lists the names in its first line, as in "labels:COUNTER INTERPOLATED AF3 ...".
    labels_match = re.search(r"labels:\s*([^,;\t]+)", table.preamble)
    if labels_match and len(labels_match[1].split()) == n_columns:
        return replace(table, names=labels_match[1].split())
    if "openbci" in table.preamble.lower():
        return _name_openbci_columns(table)
    brainflow_names = _guess_brainflow_names(table)
    if brainflow_names:
        return replace(table, names=brainflow_names)
    raise InputError(
        f"{table.path} has no header row, so nothing says which of its {n_columns} columns are EEG. "
        "Name them all with channel_names, such as [time,C3,C4,marker]."
    )


def _guess_brainflow_names(table: DelimitedText) -> list[str] | None:
    """Return the columns' names if the table has the layout of a known BrainFlow board, or else None."""
    n_columns = table.cells.shape[1]
    stamp_column = _find_unix_time_column(table)
    if stamp_column is None or stamp_column not in _BRAINFLOW_N_EEG_BY_STAMP_COLUMN:
        return None
    if n_columns > stamp_column + 2:  # only a column of markers may follow the stamps
        return None
    names = _make_board_names(n_columns, _BRAINFLOW_N_EEG_BY_STAMP_COLUMN[stamp_column], stamp_column)
    if stamp_column == _MUSE_STAMP_COLUMN:
        names[1:5] = _MUSE_ELECTRODES  # column 0 is the sample counter
    return names


def _name_openbci_columns(table: DelimitedText) -> DelimitedText:
    """Name the columns of an export from OpenBCI's GUI that has comments at the top, but no header row."""
    n_columns = table.cells.shape[1]
    if _begins_with_row_of_zeros(table):
        warning = "its first row is all zeros, in place of column names, and was skipped."
        table = replace(table, cells=table.cells.iloc[1:], warnings=[*table.warnings, warning])
    stamp_column = _find_unix_time_column(table)
    # Column 0 is the sample counter. The EEG and then the auxiliary channels follow it.
    n_signal_columns = sum(
        table.is_numeric(column) and column != stamp_column for column in range(1, n_columns)
    )
    n_eeg = find_header_number(table, "Number of channels") or _guess_openbci_channel_count(n_signal_columns)
    if n_eeg is None or n_eeg > n_signal_columns:
        raise InputError(
            f"{table.path}: its {n_columns} columns fit no OpenBCI board. Name them all with channel_names."
        )
    names = _make_board_names(n_columns, int(n_eeg), stamp_column)
    for column in range(n_columns):
        if not table.is_numeric(column):  # the time of day, which is needed only if there is no Unix time
            names[column] = "Timestamp" if stamp_column is None else f"Other {column}"
    return replace(table, names=names)


def _begins_with_row_of_zeros(table: DelimitedText) -> bool:
    """Whether the first row has no number but 0 in its first five columns: the counter and four channels."""
    for column in range(min(table.cells.shape[1], 5)):
        if table.is_numeric(column) and table.numbers(column)[0] != 0:
            return False
    return True


def _guess_openbci_channel_count(n_signal_columns: int) -> int | None:
    """Infer the number of EEG channels, which the oldest versions of the GUI do not state."""
    for n_eeg in _OPENBCI_CHANNEL_COUNTS:
        if 0 <= n_signal_columns - n_eeg <= _OPENBCI_MAX_AUXILIARY_COLUMNS:
            return n_eeg
    return None


def _find_unix_time_column(table: DelimitedText) -> int | None:
    """Return the last of the final three columns that holds Unix times, judged by its first 100 rows."""
    for column in reversed(table.cells.columns[-3:]):
        if table.is_numeric(column) and np.median(table.numbers(column)[:100]) > _MIN_UNIX_TIME:
            return int(column)
    return None


def _make_board_names(n_columns: int, n_eeg: int, stamp_column: int | None) -> list[str]:
    """Name the columns in the order that OpenBCI and BrainFlow share: counter, EEG, others, time, marker."""
    names = ["Sample Index"]
    names += [f"EXG Channel {channel}" for channel in range(n_eeg)]
    names += [f"Other {column}" for column in range(len(names), n_columns)]
    if stamp_column is not None:
        names[stamp_column] = "Timestamp"
        if stamp_column + 1 < n_columns:
            names[stamp_column + 1] = "Marker"
    return names


def is_from_mind_monitor(table: DelimitedText) -> bool:
    """Recognise Mind Monitor's export by its column of events, which is named Elements."""
    return "Elements" in table.column_names


def rearrange_mind_monitor_table(table: DelimitedText) -> DelimitedText:
    """Reduce Mind Monitor's export to its time stamps, its raw EEG and a column named Marker.

    The app puts the EEG in columns such as RAW_TP9, among band powers and other sensors. It writes each event
    on a row of its own, without EEG. Such an event is moved to the last sample before it. A table without
    RAW_ columns is returned as it is.
    """
    names = table.column_names
    eeg_columns = [column for column, name in enumerate(names) if name.upper().startswith("RAW_")]
    if not eeg_columns:
        return table
    is_sample_row = table.cells[eeg_columns].notna().any(axis=1)
    sample_numbers = is_sample_row.cumsum()  # a row without EEG shares the number of the sample above it
    markers = table.cells[names.index("Elements")].groupby(sample_numbers).transform(_join_event_names)

    kept_columns = [0, *eeg_columns]  # column 0 has the time stamps
    cells = table.cells[kept_columns].set_axis(range(len(kept_columns)), axis=1)
    cells[len(kept_columns)] = markers
    electrodes = [names[column][len("RAW_") :] for column in eeg_columns]
    return replace(table, cells=cells[is_sample_row], names=[names[0], *electrodes, "Marker"])


def _join_event_names(names: pd.Series) -> str:
    return EVENT_SEPARATOR.join(map(str, names.dropna()))
