"""Column names for the text exports that have none: OpenBCI's GUI, BrainFlow and Emotiv's."""

import re
from dataclasses import replace

import numpy as np

from bcibench.data.readers.options import ReadOptions
from bcibench.data.readers.table import DelimitedText
from bcibench.errors import InputError

# By the number of columns before BrainFlow's time stamp: Muse, Ganglion, Cyton, Cyton with Daisy.
_BRAINFLOW_EEG = {6: 4, 13: 4, 22: 8, 30: 16}


def header_number(table: DelimitedText, name: str) -> float | None:
    """A value from a comment such as '%Sample Rate = 250 Hz'."""
    found = re.search(rf"{name}\s*[=:]\s*(?:eeg_)?(\d+(?:[.,]\d+)?)", table.preamble, re.IGNORECASE)
    return float(found[1].replace(",", ".")) if found else None


def with_names(table: DelimitedText, options: ReadOptions) -> DelimitedText:
    """Give a table without a header row the names that its maker implies."""
    if table.names is not None:
        return table
    width = table.cells.shape[1]
    if isinstance(options.channel_names, tuple) and len(options.channel_names) == width:
        return replace(table, names=list(options.channel_names))
    if (listed := re.search(r"labels:\s*([^,;\t]+)", table.preamble)) and len(listed[1].split()) == width:
        return replace(table, names=listed[1].split())  # Emotiv's TestBench
    if "openbci" in table.preamble.lower():
        return _openbci(table)
    stamp = _stamp_column(table)
    if stamp is not None and stamp in _BRAINFLOW_EEG and width <= stamp + 2:
        names = _board_names(width, _BRAINFLOW_EEG[stamp], stamp)
        if stamp == 6:
            names[1:5] = ["TP9", "AF7", "AF8", "TP10"]
        return replace(table, names=names)
    raise InputError(
        f"{table.path} has no header row, so nothing says which of its {width} columns are EEG. "
        "Name them all with channel_names, such as [time,C3,C4,marker]."
    )


def _stamp_column(table: DelimitedText) -> int | None:
    """The last column that holds Unix times."""
    for column in reversed(table.cells.columns[-3:]):
        if table.is_numeric(column) and np.median(table.numbers(column)[:100]) > 1e9:
            return int(column)
    return None


def _board_names(width: int, n_eeg: int, stamp: int | None) -> list[str]:
    names = ["Sample Index", *(f"EXG Channel {i}" for i in range(n_eeg))]
    names += [f"Other {column}" for column in range(len(names), width)]
    if stamp is not None:
        names[stamp] = "Timestamp"
    if stamp is not None and stamp + 1 < width:
        names[stamp + 1] = "Marker"
    return names


def _openbci(table: DelimitedText) -> DelimitedText:
    width = table.cells.shape[1]
    if not any(table.is_numeric(c) and table.numbers(c)[0] for c in range(min(width, 5))):
        note = "its first row is all zeros, in place of column names, and was skipped."
        table = replace(table, cells=table.cells.iloc[1:], warnings=[*table.warnings, note])
    stamp = _stamp_column(table)
    numeric = [column for column in range(1, width) if table.is_numeric(column) and column != stamp]
    # The oldest versions state no count; up to three auxiliary columns follow the EEG.
    n_eeg = header_number(table, "Number of channels")
    n_eeg = n_eeg or next((n for n in (4, 8, 16) if 0 <= len(numeric) - n <= 3), None)
    if n_eeg is None or n_eeg > len(numeric):
        raise InputError(
            f"{table.path}: its {width} columns fit no OpenBCI board. Name them all with channel_names."
        )
    names = _board_names(width, int(n_eeg), stamp)
    for column in range(width):
        if not table.is_numeric(column):
            names[column] = "Timestamp" if stamp is None else f"Other {column}"
    return replace(table, names=names)
