"""Read a table of events that has a row for every sample and a column for each class.

A column is 1 while its event lasts, and otherwise 0. Kaggle's grasp-and-lift recordings have this form, as
NAME_data.csv with NAME_events.csv. Both begin with a column `id`.
"""

from pathlib import Path

import numpy as np

from bcibench.data.events import format_event_name
from bcibench.data.readers.options import ReadOptions
from bcibench.data.readers.table import read_table
from bcibench.data.readers.triggers import find_column_events
from bcibench.data.recording import Event
from bcibench.errors import InputError

_MIN_NUMERIC_SHARE = 0.1  # a row with at least this share of numbers is data, not a header


def find_event_columns_file(path: Path) -> Path | None:
    """Return NAME_events.csv for NAME_data.csv, if it exists and begins with the column `id`."""
    if not path.name.endswith("_data.csv"):
        return None
    events_path = path.with_name(f"{path.name.removesuffix('_data.csv')}_events.csv")
    if not events_path.is_file():
        return None
    with events_path.open("rb") as file:
        return events_path if file.read(8).lstrip(b'\xef\xbb\xbf"').startswith((b"id,", b'id"')) else None


def read_event_columns(path: Path, options: ReadOptions, n_samples: int) -> list[Event] | None:
    """Make an event of each run of ones, named after its column. Return None for a table of another kind.

    All columns but the first must hold only zeros and ones, and the first may too. `n_samples` is the
    length of the recording.
    """
    table = read_table(path, options.encoding, numeric_share=_MIN_NUMERIC_SHARE)
    names = table.column_names
    has_ids = bool(names) and names[0].casefold() == "id"
    if options.events_column or not names or not (has_ids or len(table.cells) == n_samples):
        return None
    class_columns = [column for column in range(len(names)) if table.cells[column].isin((0, 1)).all()]
    # One such column beside another, as in `sample,label`, is an ordinary table with the classes 0 and 1.
    if not set(range(1, len(names))) <= set(class_columns) or len(class_columns) < (1 if has_ids else 2):
        return None
    if len(table.cells) != n_samples:
        raise InputError(
            f"{path} has a column for each class, and so needs a row for each of its recording's "
            f"{n_samples:,} samples, but it has {len(table.cells):,}. Check that the two belong together."
        )
    events = []
    for column in class_columns:
        runs = find_column_events(np.asarray(table.numbers(column)))
        events += [run._replace(name=format_event_name(names[column])) for run in runs]
    return events
