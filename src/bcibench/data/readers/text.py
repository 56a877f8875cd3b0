"""Recordings as text: OpenBCI, BrainFlow, Muse, Emotiv, OpenViBE, and plain CSV or TSV."""

import re
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from bcibench.data.channels import guess_type, is_electrode
from bcibench.data.events import event_name
from bcibench.data.quality import unit_scale
from bcibench.data.readers.clock import Clock, counter_breaks, fit_clock, gap_warning
from bcibench.data.readers.dialects import header_number, with_names
from bcibench.data.readers.event_files import with_listed_events
from bcibench.data.readers.mne_formats import column_events
from bcibench.data.readers.options import ReadOptions, beside, check_size
from bcibench.data.readers.table import DelimitedText, read_table
from bcibench.data.readers.triggers import runs_of
from bcibench.data.recording import Event, Recording
from bcibench.errors import InputError, listing

_TIME = r"(unix|lsl)?[ _]?time[ _]?(stamps?)?([ _:(\[].*)?|t|seconds"
_COUNTER = r"sample[ _]?(index|number|count)?|(package|packet)[ _]?(num|number|id)?|(eeg\.)?counter"
_MARKER = r"(markers?|stim(ulus)?|trigger|events?|annotations?)[ _]?(\d*|channel|id|code|valueint)"
_LABEL = r"labels?|class|target|condition"
_ABOUT_EVENTS = r"event (date|duration)"
_TRIAL = r"epoch|trial"
_WITH_UNIT = re.compile(r"(.+?)\s*[(\[]([^()\[\]]+)[)\]]")
_TOGETHER = "\x1f"  # parts the events of one row
_SLOWEST = 20  # Hz
_MOST_LABELS = 20


def read(path: Path, options: ReadOptions) -> Recording:
    table = with_names(read_table(path, options.encoding), options)
    from_app = "Elements" in (table.names or [])
    table = _from_mind_monitor(table)
    check_size(path, table.cells.shape[1], len(table.cells))
    times = _columns(table, _TIME, options.time_column, "time_column")
    counters = _columns(table, _COUNTER)
    labels = _columns(table, _LABEL, options.label_column, "label_column")
    markers = _columns(table, _MARKER, options.marker_column, "marker_column")
    if options.label_column or options.marker_column:
        labels, markers = labels if options.label_column else [], markers if options.marker_column else []

    stated = options.sfreq or header_number(table, "Sampl(?:e|ing)(?: Rate)?")
    if in_title := times and re.fullmatch(r"Time:([\d.]+)Hz", (table.names or [])[times[0]]):
        stated = stated or float(in_title[1])
    stacked = _stacked_trials(table, times[0], stated) if times else None
    clock, tick, cue = None, 1.0, 0
    if stacked:
        starts, rate, tmin = stacked
        breaks, sfreq = tuple(starts[1:]), stated or rate
        notes = [
            f"holds {len(starts)} ready-cut trials that begin at {tmin:g} s; filters see each trial alone."
        ]
        cue = -round(tmin * sfreq)
        events = [Event(at + cue, event_name(table.texts(column)[at])) for column in labels for at in starts]
    else:
        breaks = counter_breaks(table.numbers(counters[0])) if counters and options.use_timestamps else ()
        if times and options.use_timestamps:
            clock, tick = _clock(table, times[0], stated, breaks)
        breaks = clock.breaks if clock else breaks
        sfreq, notes = _rate(path, clock, stated, options, from_app)
        notes += gap_warning(breaks, sfreq)
        events = [event for column in labels for event in _label_events(table, column)]

    aliases: list[Event] = []
    for column in markers:
        found, whole = _marker_events(table, column)
        events, aliases = events + found, aliases + whole
    taken = {*times, *counters, *labels, *markers, *_columns(table, _ABOUT_EVENTS)}
    recording = _channels(table, taken, options, sfreq)
    recording = recording.changed(
        events=tuple(events), aliases=tuple(aliases), breaks=breaks, trial_start=-cue
    )
    if options.events_file:
        recording = with_listed_events(recording, beside(path, options.events_file), options, clock, tick)
    return _with_hint(recording, table, taken).warned(*table.warnings, *notes)


def _rate(
    path: Path, clock: Clock | None, stated: float | None, options: ReadOptions, from_app: bool
) -> tuple[float, list[str]]:
    if clock and clock.rate < _SLOWEST and (from_app or not stated):
        remedy = "Export the raw signal."
        if from_app:
            remedy = "In Mind Monitor's settings, set Recording Interval to Constant, and record again."
        raise InputError(f"{path} has its rows at {clock.rate:.2g} Hz: snapshots, not EEG. {remedy}")
    if clock:
        return clock.settle_rate(stated, path)
    if not stated:
        raise InputError(f"{path} states no sampling rate and has no usable time stamps. Give sfreq.")
    unchecked = f"has no usable time stamps to confirm the {stated:g} Hz that its header states."
    return stated, [] if options.sfreq else [unchecked]


def _stacked_trials(
    table: DelimitedText, column: int, stated: float | None
) -> tuple[list[int], float, float] | None:
    """If time starts again with every trial, as from MNE's `to_data_frame`: first rows, rate and start."""
    if not table.is_numeric(column):
        return None
    stamps = table.numbers(column)
    starts = [0, *(np.flatnonzero(np.diff(stamps) < 0) + 1).tolist()]
    lengths = np.diff([*starts, len(stamps)])
    if len(starts) < 2 or lengths.min() < 4 or np.ptp(stamps[starts]) or (lengths[:-1] != lengths[0]).any():
        return None
    step = (stamps[starts[1] - 1] - stamps[0]) / (starts[1] - 1)
    in_ms = "ms" in (table.names or [])[column].lower()
    if step == 1 and not (in_ms or stated):
        return None  # sample numbers or milliseconds at 1 kHz: it cannot be told which
    tick = 1 / stated if step == 1 and stated and not in_ms else 1e-3 if in_ms or step > 0.1 else 1.0
    clock = fit_clock(stamps[: starts[1]] * tick)
    return (starts, clock.settle_rate(stated, table.path)[0], float(stamps[0] * tick)) if clock else None


def _from_mind_monitor(table: DelimitedText) -> DelimitedText:
    """This Muse app puts the EEG in RAW_ columns among band powers, and events on rows of their own."""
    names = table.names or []
    raw = [column for column, name in enumerate(names) if name.upper().startswith("RAW_")]
    if not raw or "Elements" not in names:
        return table
    samples = table.cells[raw].notna().any(axis=1)
    elements = names.index("Elements")
    cells = table.cells[[0, *raw]].set_axis(range(len(raw) + 1), axis=1)
    cells[len(raw) + 1] = table.cells[elements].groupby(samples.cumsum()).transform(_all_of)
    renamed = [names[0], *(names[column][4:] for column in raw), "Marker"]
    return replace(table, cells=cells[samples], names=renamed)


def _columns(table: DelimitedText, pattern: str, given: str | None = None, option: str = "") -> list[int]:
    if given:
        return [table.find(given, option)]
    return [i for i, name in enumerate(table.names or []) if re.fullmatch(pattern, name, re.IGNORECASE)]


def _all_of(texts: pd.Series) -> str:
    return _TOGETHER.join(map(str, texts.dropna()))


def _names(table: DelimitedText, column: int) -> np.ndarray:
    codes, found = pd.factorize(table.texts(column))
    return np.array([event_name(text) for text in found], object)[codes]


def _label_events(table: DelimitedText, column: int) -> list[Event]:
    """An event at each change of the label, and where another trial of the same class begins."""
    names = _names(table, column)
    runs = pd.factorize(names)[0]
    for trials in _columns(table, _TRIAL)[:1]:
        numbers = pd.factorize(table.texts(trials))[0]
        if (pd.Series(runs).groupby(numbers).nunique() == 1).all():
            runs = numbers
    return [Event(start, names[start], length) for start, length in runs_of(runs) if names[start]]


def _marker_events(table: DelimitedText, column: int) -> tuple[list[Event], list[Event]]:
    """The events, of which a row may hold several as in 769:33282; and such rows' whole text as aliases."""
    events, aliases = [], []
    for event in column_events(_names(table, column), ("", "0")):
        is_list = re.fullmatch(r"-?\d+(\s*[:;|]\s*-?\d+)+", event.name)
        parts = re.split("[:;|]", event.name) if is_list else event.name.split(_TOGETHER)
        events += [event._replace(name=event_name(part)) for part in parts]
        if is_list:
            aliases.append(event)
    return events, aliases


def _with_hint(recording: Recording, table: DelimitedText, taken: set[int]) -> Recording:
    """Mention a column of text that could be labels."""
    for column, name in enumerate(table.names or []):
        if column not in taken and not table.is_numeric(column):
            texts = table.texts(column)
            if 1 < len(labels := sorted(set(texts) - {""})) <= _MOST_LABELS:
                option = "marker_column" if np.mean(texts == "") > 0.9 else "label_column"
                recording = recording.changed(hints={option: name, **recording.hints})
                return recording.warned(
                    f"the column {name} ({listing(labels, 4)}) is not read; {option}={name} does."
                )
    return recording


def _clock(
    table: DelimitedText, column: int, stated: float | None, breaks: tuple[int, ...]
) -> tuple[Clock | None, float]:
    """The fitted clock, and how many seconds one unit of the column is."""
    if not table.is_numeric(column) and any(":" in text for text in table.texts(column)[:9]):
        with warnings.catch_warnings(action="ignore"):
            texts = pd.Series(table.texts(column)).str.replace(",", ".")
            dates = pd.to_datetime(texts, format="mixed", errors="coerce", utc=True)
        stamps = (dates - pd.Timestamp(0, tz="UTC")).dt.total_seconds()
        return fit_clock(stamps.interpolate(limit_direction="both").to_numpy(), breaks), 1.0
    stamps = pd.Series(table.numbers(column)).replace([np.inf, -np.inf], np.nan)
    stamps = stamps.interpolate(limit_direction="both").to_numpy()
    lag = max(1, min(len(stamps) // 2, 1000))
    step = np.median(stamps[lag:] - stamps[:-lag]) / lag if len(stamps) > 1 else 0
    if not step > 0:
        return None, 1.0
    if (np.diff(stamps) == 1).all() and "ms" not in (table.names or [])[column].lower():
        return None, 1.0  # sample numbers or milliseconds at 1 kHz: it cannot be told which
    tick = min((1.0, 1e-3, 1e-6, 1e-9), key=lambda unit: abs(np.log(step * unit * (stated or 250))))
    return fit_clock(stamps * tick, breaks), tick


def _channels(table: DelimitedText, taken: set[int], options: ReadOptions, sfreq: float) -> Recording:
    """Every numeric column without another role, typed by its name."""
    named = isinstance(options.channel_names, tuple) and list(options.channel_names) == table.names
    names: list[str] = []
    types: list[str] = []
    rows = []
    for column, title in enumerate(table.names or []):
        with_unit = _WITH_UNIT.fullmatch(title)
        scale = unit_scale(with_unit[2]) if with_unit else None
        name = with_unit[1] if with_unit and scale else title or f"Unnamed {column + 1}"
        kind = guess_type(name)
        if column in taken or not (table.is_numeric(column) or is_electrode(name)):
            if named:  # keep the count that channel_names was given for
                names, types = [*names, name], [*types, "misc"]
                rows.append(np.zeros(len(table.cells)))
            continue
        names.append(f"{name} {column + 1}" if name in names and kind != "eeg" else name)
        types.append(kind)
        rows.append(table.numbers(column) * options.scale(scale))
    if not rows:
        raise InputError(f"{table.path} has no column of signal: {listing(table.names or [])}. Check it.")
    return Recording(np.stack(rows), tuple(names), tuple(types), sfreq, origin=str(table.path))
