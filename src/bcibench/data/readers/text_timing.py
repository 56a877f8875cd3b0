"""Work out the sampling rate and the gaps of a text recording, for `text.py`.

The table has a row for each sample. A rate may be stated, by the option `sfreq` or in the file's header. It
may also be measured from a column of time stamps, whose unit the file seldom gives. If there are both, they
must agree. Gaps show in the time stamps or in a column that counts the samples. With the option
`use_timestamps=false`, both of those columns are ignored in a continuous recording.

Some tables are not continuous, but hold trials that are already cut ("ready-cut"), one below another. They
are recognised by a time column that starts again with every trial. With `use_timestamps=false` that is not
enough: the time must also begin before 0, or another column must number the trials. Their rate is then not
checked against the time column.

A `Clock` (see `clock.py`) is a straight line fitted through the time stamps between each two gaps. Its
`settle_rate` returns the stated rate, or raises if the stamps contradict that. If no rate is stated, it
returns the measured one, rounded.
"""

import re
import warnings
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from bcibench.data.readers.clock import Clock, describe_gaps, find_counter_breaks, fit_clock
from bcibench.data.readers.options import ReadOptions
from bcibench.data.readers.table import DelimitedText
from bcibench.data.readers.text_dialects import find_header_number
from bcibench.data.readers.text_events import TRIAL_COLUMN
from bcibench.errors import InputError

# Rows that come more slowly than this, in Hz, are occasional readings rather than a sampled signal.
_MIN_EEG_RATE = 20
# What one unit of a time column may be, in seconds.
_STAMP_UNITS = (1.0, 1e-3, 1e-6, 1e-9)
# The rate in Hz that is assumed when guessing that unit. The units are so far apart that any EEG rate serves.
_TYPICAL_RATE = 250
# The typical step of a time column is measured over up to this many rows, since samples that arrive in one
# packet may have nearly the same stamp.
_MAX_STEP_LAG = 1000
# Time that starts again after fewer rows than this does not indicate trials.
_MIN_TRIAL_LENGTH = 4


@dataclass(frozen=True)
class TableTiming:
    """How the rows of a text recording lie in time."""

    sfreq: float
    """The sampling rate in Hz."""
    breaks: tuple[int, ...]
    """The rows that do not follow on from the one before, since a gap or a trial's end lies between."""
    warnings: list[str]
    """Messages for the user, worded to follow the file's name."""
    clock: Clock | None = None
    """The fit to the time stamps, if the recording is continuous and they are used."""
    seconds_per_stamp_unit: float = 1.0
    """The unit of the time column, such as 0.001 for milliseconds. It matters only if there is a `clock`."""
    trial_starts: list[int] = field(default_factory=list)
    """The first row of each trial, if the table holds trials. It is empty for a continuous recording."""
    cue_offset: int = 0
    """If the table holds trials: the number of samples from a trial's first row to its time 0."""


def find_timing(
    table: DelimitedText,
    time_column: int | None,
    counter_column: int | None,
    options: ReadOptions,
    from_mind_monitor: bool,
) -> TableTiming:
    """Find a table's sampling rate and breaks, from its time stamps and its sample counter if it has them.

    `from_mind_monitor` says that this app for the Muse headband wrote the file. It can be set to save only
    about one row a second, and the error for such a file then says which setting to change.
    """
    stated_sfreq = _find_stated_rate(table, time_column, options)
    if time_column is not None:
        trial_timing = _detect_stacked_trials(table, time_column, stated_sfreq, options.use_timestamps)
        if trial_timing:
            return trial_timing

    breaks: tuple[int, ...] = ()
    clock = None
    seconds_per_stamp_unit = 1.0
    if options.use_timestamps:
        if counter_column is not None:
            breaks = find_counter_breaks(table.numbers(counter_column))
        if time_column is not None:
            clock, seconds_per_stamp_unit = _fit_time_column(table, time_column, stated_sfreq, breaks)

    if clock:
        breaks = clock.breaks  # these include the counter's
        # `settle_rate` refuses slow rows too if they contradict a stated rate, but its error does not name
        # Mind Monitor's setting.
        if from_mind_monitor or not stated_sfreq:
            _refuse_slow_rows(table, clock, from_mind_monitor)
        sfreq, rate_warnings = clock.settle_rate(stated_sfreq, table.path)
    else:
        sfreq, rate_warnings = _accept_unconfirmed_rate(table, stated_sfreq, options)
    all_warnings = rate_warnings + describe_gaps(breaks, sfreq)
    return TableTiming(sfreq, breaks, all_warnings, clock, seconds_per_stamp_unit)


def _find_stated_rate(table: DelimitedText, time_column: int | None, options: ReadOptions) -> float | None:
    """Return the rate in Hz from the option `sfreq`, a comment above the data, or the time column's name."""
    stated_sfreq = options.sfreq or find_header_number(table, "Sampl(?:e|ing)(?: Rate)?")
    if not stated_sfreq and time_column is not None:
        openvibe_match = re.fullmatch(r"Time:([\d.]+)Hz", table.column_names[time_column])
        if openvibe_match:
            return float(openvibe_match[1])
    return stated_sfreq


def _refuse_slow_rows(table: DelimitedText, clock: Clock, from_mind_monitor: bool) -> None:
    """Raise if the rows come far too slowly to be raw EEG."""
    if clock.rate < _MIN_EEG_RATE:
        remedy = "Export the raw signal."
        if from_mind_monitor:
            remedy = "In Mind Monitor's settings, set Recording Interval to Constant, and record again."
        raise InputError(f"{table.path} has its rows at {clock.rate:.2g} Hz: snapshots, not EEG. {remedy}")


def _accept_unconfirmed_rate(
    table: DelimitedText, stated_sfreq: float | None, options: ReadOptions
) -> tuple[float, list[str]]:
    """Return a stated rate that no time stamps confirm, with a warning unless it was the user who gave it."""
    if not stated_sfreq:
        raise InputError(f"{table.path} states no sampling rate and has no usable time stamps. Give sfreq.")
    if options.sfreq:
        return stated_sfreq, []
    warning = f"has no usable time stamps to confirm the {stated_sfreq:g} Hz that its header states."
    return stated_sfreq, [warning]


def _detect_stacked_trials(
    table: DelimitedText, column: int, stated_sfreq: float | None, use_timestamps: bool
) -> TableTiming | None:
    """Return the timing of a table that holds one trial below another, or None for any other table.

    MNE's `Epochs.to_data_frame` writes such tables. Their time column counts from each trial's cue.
    """
    if not table.is_numeric(column):
        return None
    stamps = table.numbers(column)
    trial_starts = _find_trial_starts(stamps)
    if not trial_starts:
        return None
    if not use_timestamps and stamps[0] >= 0 and not table.find_matching(TRIAL_COLUMN):
        return None  # it may be a clock that wraps round
    first_trial = stamps[: trial_starts[1]]
    step = (first_trial[-1] - first_trial[0]) / (len(first_trial) - 1)

    if _is_named_as_milliseconds(table, column):
        seconds_per_unit = 1e-3
    elif step == 1:  # these are sample numbers or milliseconds at 1 kHz, and only a stated rate can help
        if not stated_sfreq:
            return None
        seconds_per_unit = 1 / stated_sfreq
    elif step > 0.1:  # in seconds, that would be a rate below 10 Hz
        seconds_per_unit = 1e-3
    else:
        seconds_per_unit = 1.0

    clock = fit_clock(first_trial * seconds_per_unit)
    if clock is None:
        return None
    if stated_sfreq and not use_timestamps:
        sfreq = stated_sfreq
        tmin = round(stamps[0] / step) / sfreq  # the column tells only which row is time 0
    else:
        sfreq, _ = clock.settle_rate(stated_sfreq, table.path)
        tmin = float(stamps[0] * seconds_per_unit)
    warning = (
        f"holds {len(trial_starts)} ready-cut trials that begin at {tmin:g} s; filters see each trial alone."
    )
    return TableTiming(
        sfreq,
        breaks=tuple(trial_starts[1:]),
        warnings=[warning],
        trial_starts=trial_starts,
        cue_offset=-round(tmin * sfreq),
    )


def _find_trial_starts(stamps: np.ndarray) -> list[int]:
    """Return row 0 and each row at which time goes back, or an empty list if these are not trials' starts.

    Trials must all begin at the same time, and be equally long, except perhaps for the last.
    """
    restarts = np.flatnonzero(np.diff(stamps) < 0) + 1
    starts = [0, *restarts.tolist()]
    lengths = np.diff([*starts, len(stamps)])
    if len(starts) < 2 or lengths.min() < _MIN_TRIAL_LENGTH:
        return []
    if np.ptp(stamps[starts]) != 0 or (lengths[:-1] != lengths[0]).any():
        return []
    return starts


def _fit_time_column(
    table: DelimitedText, column: int, stated_sfreq: float | None, known_breaks: tuple[int, ...]
) -> tuple[Clock | None, float]:
    """Fit a clock to the time column, filling in missing stamps from their neighbours.

    Returns the clock, or None if the stamps do not advance or may be mere sample numbers, and how many
    seconds one unit of the column is. Raises if a cell is text, unless the column holds times of day.
    """
    # Text with a colon in one of its first rows is taken for times of day.
    if not table.is_numeric(column) and any(":" in text for text in table.texts(column)[:9]):
        return fit_clock(_parse_times_of_day(table, column), known_breaks), 1.0

    finite_stamps = pd.Series(table.numbers(column)).replace([np.inf, -np.inf], np.nan)
    stamps = finite_stamps.interpolate(limit_direction="both").to_numpy()
    if len(stamps) < 2:
        return None, 1.0
    lag = min(len(stamps) // 2, _MAX_STEP_LAG)
    step = np.median(stamps[lag:] - stamps[:-lag]) / lag
    if np.isnan(step) or step <= 0:
        return None, 1.0
    if (np.diff(stamps) == 1).all() and not _is_named_as_milliseconds(table, column):
        return None, 1.0  # these could be sample numbers as well as milliseconds at 1 kHz

    # Choose the unit in which one step is nearest, by ratio, to one period of the expected rate.
    expected_sfreq = stated_sfreq or _TYPICAL_RATE
    seconds_per_unit = min(_STAMP_UNITS, key=lambda unit: abs(np.log(step * unit * expected_sfreq)))
    return fit_clock(stamps * seconds_per_unit, known_breaks), seconds_per_unit


def _parse_times_of_day(table: DelimitedText, column: int) -> np.ndarray:
    """Turn texts such as '12:00:03.250' or '2024-01-01 12:00:03,250' into Unix times in seconds."""
    with warnings.catch_warnings(action="ignore"):
        texts = pd.Series(table.texts(column)).str.replace(",", ".")
        dates = pd.to_datetime(texts, format="mixed", errors="coerce", utc=True)
    stamps = (dates - pd.Timestamp(0, tz="UTC")).dt.total_seconds()
    return stamps.interpolate(limit_direction="both").to_numpy()


def _is_named_as_milliseconds(table: DelimitedText, column: int) -> bool:
    return "ms" in table.column_names[column].lower()
