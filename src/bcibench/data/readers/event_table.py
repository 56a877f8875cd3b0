"""Read a text table of events, such as a CSV file that the option `events_file` names.

The table has a header and a row for each event. One column gives the event's time, and its name says how:

- `onset`, `time` or `seconds`: in seconds from the recording's first sample
- `sample`: the sample's number, counted from 0
- `timestamp` or `timestamps`: on the same clock, and in the same unit, as the recording's own time stamps

Another column, such as `trial_type` or `label`, gives the event's name. A `duration` in seconds is optional.
"""

import re
from collections import Counter
from pathlib import Path

import numpy as np

from bcibench.data.events import format_event_name
from bcibench.data.readers.clock import Clock
from bcibench.data.readers.options import ReadOptions
from bcibench.data.readers.table import DelimitedText, read_table
from bcibench.data.recording import Event
from bcibench.errors import InputError, listing

# The usual names of the columns with an event's time and with its name, in order of preference.
_TIME_COLUMNS = ("onset", "time", "seconds", "sample", "timestamp", "timestamps")
_LABEL_COLUMNS = ("trial_type", "label", "class", "event", "marker", "description", "type", "value", "code")
# A unit at the end of a column's name, as in "onset (s)" or "duration [sec]".
_SECONDS_IN_BRACKETS = re.compile(r"\s*[(\[]s(ec)?[)\]]$")
# A row of events may be mostly text. It counts as data, not as a header, if at least this share is numbers.
_MIN_NUMERIC_SHARE = 0.1
# A column with more distinct values than this is unlikely to hold classes.
_MAX_CLASSES = 7


def read_event_table(
    path: Path, options: ReadOptions, sfreq: float, clock: Clock | None, seconds_per_stamp_unit: float
) -> tuple[list[Event], list[Event], list[str]]:
    """Read a table of events for a recording at `sfreq` Hz. Return the events, their aliases and warnings.

    If the recording has time stamps, `clock` is the fit to them from `clock.py`, and
    `seconds_per_stamp_unit` is their unit. An alias is a second name for an event, which `events=` accepts
    too.
    """
    if not path.is_file():
        raise InputError(f"The events table {path} is missing. Check events_file.")
    table = read_table(path, options.encoding, numeric_share=_MIN_NUMERIC_SHARE)
    header = [_SECONDS_IN_BRACKETS.sub("", name.casefold()) for name in table.column_names]
    time_name = next((name for name in _TIME_COLUMNS if name in header), None)
    label_candidates = [name for name in _LABEL_COLUMNS if name in header]
    label_name = _choose_label_column(table, header, label_candidates, options)
    if time_name is None or label_name is None:
        raise InputError(
            f"{path} needs a header with a column for when ({listing(_TIME_COLUMNS)}) and one for what "
            f"({listing(_LABEL_COLUMNS)}); it has {listing(header)}. Rename them, or give events_column."
        )

    times = _read_times(table, header, time_name)
    samples = _convert_to_samples(times, time_name, sfreq, clock, seconds_per_stamp_unit, path)
    durations = table.numbers(header.index("duration")) if "duration" in header else np.zeros(len(times))
    labels = table.texts(header.index(label_name))
    events = [
        Event(sample, format_event_name(label), round(np.nan_to_num(duration) * sfreq))
        for sample, label, duration in zip(samples, labels, durations, strict=True)
    ]

    warnings = list(table.warnings)
    aliases = []
    if len(label_candidates) > 1 and not options.events_column:
        others = listing(name for name in label_candidates if name != label_name)
        warnings.append(
            f"names its events by the column {label_name}, not {others}; events_column chooses another."
        )
        if label_name != label_candidates[0]:
            # The preferred column was passed over because it never varies. But the file may hold just one
            # class, so that column's value becomes an alias.
            constant_labels = table.texts(header.index(label_candidates[0]))
            for event, label in zip(events, constant_labels, strict=True):
                aliases.append(event._replace(name=format_event_name(label)))
    return events, aliases, [f"{path.name} {warning}" for warning in warnings]


def find_class_column(path: Path) -> str | None:
    """Name the first column of an events table that may hold classes: a few values, each of which recurs."""
    try:
        table = read_table(path, numeric_share=_MIN_NUMERIC_SHARE)
    except InputError:  # such as a table without rows
        return None
    for column, name in enumerate(table.column_names):
        counts = Counter(text for text in table.texts(column) if text)
        is_time = name.casefold() in (*_TIME_COLUMNS, "duration")
        if not is_time and 1 < len(counts) <= _MAX_CLASSES and min(counts.values()) > 1:
            return name
    return None


def read_events(
    path: Path, options: ReadOptions, sfreq: float, clock: Clock | None = None, tick: float = 1
) -> tuple[list[Event], list[str]]:
    """Do as `read_event_table`, but return only the events and the warnings.

    `tick` is the unit of the recording's time stamps, in seconds. This function is only for users'
    programs.
    """
    events, _, warnings = read_event_table(path, options, sfreq, clock, tick)
    return events, warnings


def _choose_label_column(
    table: DelimitedText, header: list[str], candidates: list[str], options: ReadOptions
) -> str | None:
    """Choose the column that names the events: the option `events_column`, or else one of `candidates`.

    That is the first candidate whose values vary, or the very first if none does.
    """
    if options.events_column:
        return header[table.find(options.events_column, "events_column")]
    for name in candidates:
        if len(set(table.texts(header.index(name)))) > 1:
            return name
    return candidates[0] if candidates else None


def _read_times(table: DelimitedText, header: list[str], time_name: str) -> np.ndarray:
    """Return the numbers in the time column. Refuse an empty cell, or a sample number with a fraction."""
    times = table.numbers(header.index(time_name))
    is_missing = ~np.isfinite(times)
    if is_missing.any():
        line = table.cells.index[np.argmax(is_missing)]  # the table's index holds the file's line numbers
        raise InputError(f"{table.path}, line {line}: the event has no {time_name}. Fill it in or remove it.")
    has_fraction = times % 1 > 0
    if time_name == "sample" and has_fraction.any():
        line = table.cells.index[np.argmax(has_fraction)]
        raise InputError(
            f"{table.path}, line {line}: a sample is a whole number. Remove any thousands separator."
        )
    return times


def _convert_to_samples(
    times: np.ndarray,
    time_name: str,
    sfreq: float,
    clock: Clock | None,
    seconds_per_stamp_unit: float,
    path: Path,
) -> list[int]:
    """Turn the values of the column `time_name` into the recording's sample numbers."""
    if time_name == "sample":
        return [round(time) for time in times]
    if time_name.startswith("timestamp"):
        if clock is None:
            raise InputError(
                f"{path} gives time stamps, but its recording has none. Give `onset` in seconds."
            )
        return [clock.sample_at(stamp) for stamp in times * seconds_per_stamp_unit]
    # The times are seconds from the first sample. Unlike the rate, a clock allows for gaps and drift.
    if clock is None:
        return [round(time * sfreq) for time in times]
    return [clock.sample_at(stamp) for stamp in times + clock.times[0]]
