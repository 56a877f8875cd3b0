"""Read a recording that is saved as text, with a row for each sample and a column for each channel.

This covers plain CSV and TSV files, and the exports of OpenBCI, BrainFlow, Muse, Emotiv and OpenViBE. A
column's name decides its role: time stamps, a sample counter, labels or markers. Any other column is a
channel if it holds numbers or is named like an electrode. The options `time_column`, `label_column` and
`marker_column` name a column that is not recognised.

The other steps have files of their own. `table.py` parses the text, `text_dialects.py` deals with particular
programs' exports, `text_timing.py` finds the rate and the gaps, and `text_events.py` makes the events.
"""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bcibench.data.channels import guess_channel_type, is_electrode
from bcibench.data.readers.event_files import add_events_from_file
from bcibench.data.readers.options import ReadOptions, check_size, locate_companion_file
from bcibench.data.readers.table import DelimitedText, read_table
from bcibench.data.readers.text_dialects import (
    is_from_mind_monitor,
    name_columns,
    rearrange_mind_monitor_table,
)
from bcibench.data.readers.text_events import read_label_events, read_marker_events, read_trial_labels
from bcibench.data.readers.text_timing import TableTiming, find_timing
from bcibench.data.recording import Event, Recording
from bcibench.data.units import parse_voltage_unit
from bcibench.errors import InputError, listing

# The names by which a column's role is recognised. Each must match the whole name, ignoring case.
_TIME_NAMES = r"(unix|lsl)?[ _]?time[ _]?(stamps?)?([ _:(\[].*)?|t|seconds"
_COUNTER_NAMES = r"sample[ _]?(index|number|count)?|(package|packet)[ _]?(num|number|id)?|(eeg\.)?counter"
_LABEL_NAMES = r"labels?|class|target|condition"
_MARKER_NAMES = r"(markers?|stim(ulus)?|trigger|events?|annotations?)[ _]?(\d*|channel|id|code|valueint)"
_IGNORED_NAMES = r"event (date|duration)"  # OpenViBE writes these beside its markers

# A name followed by something in brackets, as in "C3 (uV)".
_NAME_WITH_BRACKETS = re.compile(r"(.+?)\s*[(\[]([^()\[\]]+)[)\]]")

# The next two decide what is suggested for a column of text that was not read.
# With more distinct values than this, it is unlikely to hold classes.
_MAX_DISTINCT_LABELS = 20
# If more than this share of it is empty, it probably holds markers rather than labels.
_MARKER_EMPTY_SHARE = 0.9


@dataclass(frozen=True)
class _ColumnRoles:
    """The numbers of the columns that are not channels, by what they hold."""

    times: list[int]
    """Columns of time stamps. Only the first is used."""
    counters: list[int]
    """Columns that count the samples. Only the first is used."""
    labels: list[int]
    """Columns with a label in every row."""
    markers: list[int]
    """Columns that are empty or 0 except at events."""
    ignored: list[int]

    @property
    def all_columns(self) -> set[int]:
        return {*self.times, *self.counters, *self.labels, *self.markers, *self.ignored}


def read(path: Path, options: ReadOptions) -> Recording:
    """Read a text file, with the events from its own columns and from the option `events_file`."""
    table = name_columns(read_table(path, options.encoding), options)
    from_mind_monitor = is_from_mind_monitor(table)
    if from_mind_monitor:
        table = rearrange_mind_monitor_table(table)
    check_size(path, table.cells.shape[1], len(table.cells))

    roles = _assign_roles(table, options)
    time_column = roles.times[0] if roles.times else None
    counter_column = roles.counters[0] if roles.counters else None
    timing = find_timing(table, time_column, counter_column, options, from_mind_monitor)
    events, aliases = _read_events(table, roles, timing)
    recording = _read_channels(table, roles.all_columns, options, timing.sfreq)
    recording = recording.changed(
        events=tuple(events), aliases=tuple(aliases), breaks=timing.breaks, trial_start=-timing.cue_offset
    )
    if options.events_file:
        events_path = locate_companion_file(path, options.events_file)
        recording = add_events_from_file(
            recording, events_path, options, timing.clock, timing.seconds_per_stamp_unit
        )
    recording = _mention_unread_labels(recording, table, roles.all_columns)
    return recording.warned(*table.warnings, *timing.warnings)


def _assign_roles(table: DelimitedText, options: ReadOptions) -> _ColumnRoles:
    """Find the columns for each role, by the user's options or else by their names."""
    if options.time_column:
        times = [_find_column(table, options.time_column, "time_column")]
    else:
        times = table.find_matching(_TIME_NAMES)
    if options.label_column or options.marker_column:  # then events come only from what the user names
        labels = [_find_column(table, options.label_column, "label_column")] if options.label_column else []
        markers = (
            [_find_column(table, options.marker_column, "marker_column")] if options.marker_column else []
        )
    else:
        labels = table.find_matching(_LABEL_NAMES)
        markers = table.find_matching(_MARKER_NAMES)
    return _ColumnRoles(
        times=times,
        counters=table.find_matching(_COUNTER_NAMES),
        labels=labels,
        markers=markers,
        ignored=table.find_matching(_IGNORED_NAMES),
    )


def _find_column(table: DelimitedText, name: str, option: str) -> int:
    """Find the column that an option names, by its title or by the name under which `inspect` lists it."""
    wanted_name = name.strip().casefold()
    if wanted_name not in [title.casefold() for title in table.column_names]:
        for column, title in enumerate(table.column_names):
            short_name, _ = _split_name_and_unit(title or "Unnamed")
            # `_read_channels` adds the column's number to a name that is empty or repeated.
            if wanted_name in (short_name.casefold(), f"{short_name} {column + 1}".casefold()):
                return column
    return table.find(name, option)


def _read_events(
    table: DelimitedText, roles: _ColumnRoles, timing: TableTiming
) -> tuple[list[Event], list[Event]]:
    """Return the events of all label and marker columns, and their aliases (second names for them)."""
    events = []
    aliases = []
    for column in roles.labels:
        if timing.trial_starts:  # the table holds trials that are already cut, one below another
            events += read_trial_labels(table, column, timing.trial_starts, timing.cue_offset)
        else:
            events += read_label_events(table, column)
    for column in roles.markers:
        marker_events, marker_aliases = read_marker_events(table, column)
        events += marker_events
        aliases += marker_aliases
    return events, aliases


def _read_channels(
    table: DelimitedText, columns_with_role: set[int], options: ReadOptions, sfreq: float
) -> Recording:
    """Make a Recording, in volts and without events, of the numeric columns that have no other role.

    The unit is that of the option `unit`, or else the one in a column's title, or else microvolts.
    """
    user_named_all_columns = (
        isinstance(options.channel_names, tuple) and list(options.channel_names) == table.names
    )
    names: list[str] = []
    types = []
    signals = []
    for column, title in enumerate(table.column_names):
        name, title_scale = _split_name_and_unit(title or f"Unnamed {column + 1}")
        # A column named like an electrode is always read, so that text in it is reported rather than dropped.
        if column not in columns_with_role and (table.is_numeric(column) or is_electrode(name)):
            channel_type = guess_channel_type(name)
            if name in names and channel_type != "eeg":  # two EEG channels of one name are refused later
                name = f"{name} {column + 1}"
            names.append(name)
            types.append(channel_type)
            signals.append(table.numbers(column) * options.scale(title_scale))
        elif user_named_all_columns:
            # `channel_names` is applied again later, and needs a channel for each of its names.
            names.append(name)
            types.append("misc")
            signals.append(np.zeros(len(table.cells)))
    if not signals:
        raise InputError(f"{table.path} has no column of signal: {listing(table.column_names)}. Check it.")
    return Recording(np.stack(signals), tuple(names), tuple(types), sfreq, origin=str(table.path))


def _split_name_and_unit(title: str) -> tuple[str, float | None]:
    """Split 'C3 (uV)' into 'C3' and the volts per unit. A title without a voltage gives (title, None)."""
    match = _NAME_WITH_BRACKETS.fullmatch(title)
    if match:
        volts_per_unit = parse_voltage_unit(match[2])
        if volts_per_unit:
            return match[1], volts_per_unit
    return title, None


def _mention_unread_labels(
    recording: Recording, table: DelimitedText, columns_with_role: set[int]
) -> Recording:
    """Warn of the first unread column of text that could hold events, and name the option that reads it.

    The option is also added to the recording's `hints`, which the command `inspect` suggests to the user.
    """
    for column, name in enumerate(table.column_names):
        if column in columns_with_role or table.is_numeric(column):
            continue
        texts = table.texts(column)
        labels = sorted(set(texts) - {""})
        if 1 < len(labels) <= _MAX_DISTINCT_LABELS:
            is_mostly_empty = np.mean(texts == "") > _MARKER_EMPTY_SHARE
            option = "marker_column" if is_mostly_empty else "label_column"
            recording = recording.changed(hints={option: name, **recording.hints})
            return recording.warned(
                f"the column {name} ({listing(labels, limit=4)}) is not read; {option}={name} reads it."
            )
    return recording
