"""Turn the label and marker columns of a text recording into events, for `text.py`.

The table has a row for each sample. A label column has a value in every row, such as the class that the
subject is imagining. A marker column is empty or 0 except where something happens. A "run" here is a series
of consecutive rows with the same value, not a run of an experiment.
"""

import re

import numpy as np
import pandas as pd

from bcibench.data.events import format_event_name
from bcibench.data.readers.table import DelimitedText
from bcibench.data.readers.triggers import find_column_events, find_runs
from bcibench.data.recording import Event

# When `text_dialects.py` moves several events into one cell, it joins their names with this character. It is
# ASCII's "unit separator", which no name contains.
EVENT_SEPARATOR = "\x1f"

# A regex for the name of a column that numbers the trials.
TRIAL_COLUMN = r"epoch|trial"
# Several numeric codes in one cell, as in OpenViBE's 769:33282.
_LIST_OF_CODES = re.compile(r"-?\d+(\s*[:;|]\s*-?\d+)+")


def read_label_events(table: DelimitedText, column: int) -> list[Event]:
    """Make an event of each run of rows with the same label, unless the label is empty.

    Two trials of one class in a row would look like a single run. So if a column numbers the trials, and
    each trial has just one label, every trial becomes an event instead.
    """
    names = _read_event_names(table, column)
    group_ids, _ = pd.factorize(names)
    trial_columns = table.find_matching(TRIAL_COLUMN)
    if trial_columns:
        trial_ids, _ = pd.factorize(table.texts(trial_columns[0]))
        n_labels_per_trial = pd.Series(group_ids).groupby(trial_ids).nunique()
        if (n_labels_per_trial == 1).all():
            group_ids = trial_ids
    return [Event(start, names[start], length) for start, length in find_runs(group_ids) if names[start]]


def read_trial_labels(
    table: DelimitedText, column: int, trial_starts: list[int], cue_offset: int
) -> list[Event]:
    """For a table of trials that are already cut, make an event at each cue from the trial's first label.

    `trial_starts` are the trials' first rows, and the cue comes `cue_offset` samples later.
    """
    labels = table.texts(column)
    return [Event(start + cue_offset, format_event_name(labels[start])) for start in trial_starts]


def read_marker_events(table: DelimitedText, column: int) -> tuple[list[Event], list[Event]]:
    """Make an event of each run of rows with the same marker. Return the events and their aliases.

    An empty cell or 0 is no marker. A cell with several markers, such as 769:33282, gives an event for each.
    The whole of such a list of codes is kept as an alias: a second name, which `events=` accepts too.
    """
    events = []
    aliases = []
    for marker in find_column_events(_read_event_names(table, column), silent=("", "0")):
        if _LIST_OF_CODES.fullmatch(marker.name):
            names = re.split("[:;|]", marker.name)
            aliases.append(marker)
        else:
            names = marker.name.split(EVENT_SEPARATOR)
        events += [marker._replace(name=format_event_name(name)) for name in names]
    return events, aliases


def _read_event_names(table: DelimitedText, column: int) -> np.ndarray:
    """Return each row's text as an event's name, so that 1.0 becomes '1'. The shape is (rows,)."""
    # There are many rows but few distinct texts, so convert each text only once.
    text_ids, distinct_texts = pd.factorize(table.texts(column))
    return np.array([format_event_name(text) for text in distinct_texts], object)[text_ids]
