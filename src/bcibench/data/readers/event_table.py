"""A table of events beside a recording."""

import re
from pathlib import Path

import numpy as np

from bcibench.data.events import event_name
from bcibench.data.readers.clock import Clock
from bcibench.data.readers.options import ReadOptions
from bcibench.data.readers.table import read_table
from bcibench.data.recording import Event
from bcibench.errors import InputError, listing

_WHEN = ("onset", "time", "seconds", "sample", "timestamp", "timestamps")
_WHAT = ("trial_type", "label", "class", "event", "marker", "description", "type", "value", "code")


def read_events(
    path: Path, options: ReadOptions, sfreq: float, clock: Clock | None = None, tick: float = 1
) -> tuple[list[Event], list[str]]:
    """The events, and any warnings.

    `onset` is in seconds from the first sample, `sample` counts from 0, and `timestamp` is on
    the recording's own clock, whose unit is `tick` seconds.
    """
    events, _, notes = read_events_with_warnings(path, options, sfreq, clock, tick)
    return events, notes


def read_events_with_warnings(
    path: Path, options: ReadOptions, sfreq: float, clock: Clock | None, tick: float
) -> tuple[list[Event], list[Event], list[str]]:
    """The events, their aliases, and any warnings."""
    if not path.is_file():
        raise InputError(f"The events table {path} is missing. Check events_file.")
    table = read_table(path, options.encoding, numeric_share=0.1)
    names = [re.sub(r"\s*[(\[]s(ec)?[)\]]$", "", name.casefold()) for name in table.names or []]
    when = next((name for name in _WHEN if name in names), None)
    usual = [name for name in _WHAT if name in names]
    varying = [name for name in usual if len(set(table.texts(names.index(name)))) > 1]
    what = next(iter(varying or usual), None)
    if options.events_column:
        what = names[table.find(options.events_column, "events_column")]
    if when is None or what is None:
        raise InputError(
            f"{path} needs a header with a column for when ({listing(_WHEN)}) and one for what "
            f"({listing(_WHAT)}); it has {listing(names)}. Rename them, or give events_column."
        )
    times = table.numbers(names.index(when))
    if not np.isfinite(times).all():
        line = table.cells.index[np.argmin(np.isfinite(times))]
        raise InputError(f"{path}, line {line}: the event has no {when}. Fill it in or remove it.")
    if when == "sample" and (times % 1).any():
        line = table.cells.index[np.argmax(times % 1 > 0)]
        raise InputError(f"{path}, line {line}: a sample is a whole number. Remove any thousands separator.")
    if when == "sample":
        samples = [round(time) for time in times]
    elif clock is not None:
        stamps = times * tick if when.startswith("timestamp") else times + clock.times[0]
        samples = [clock.sample_at(stamp) for stamp in stamps]
    elif when.startswith("timestamp"):
        raise InputError(f"{path} gives time stamps, but its recording has none. Give `onset` in seconds.")
    else:
        samples = [round(time * sfreq) for time in times]
    lengths = table.numbers(names.index("duration")) if "duration" in names else 0 * times
    labels = table.texts(names.index(what))
    events = [
        Event(sample, event_name(label), round(np.nan_to_num(length) * sfreq))
        for sample, label, length in zip(samples, labels, lengths, strict=True)
    ]
    notes = list(table.warnings)
    if len(usual) > 1 and not options.events_column:
        others = listing(name for name in usual if name != what)
        notes.append(f"names its events by the column {what}, not {others}; events_column chooses.")
    # A first column that is the same throughout still matches, as in a file of one class.
    aliases = []
    if usual and what != usual[0] and not options.events_column:
        constant = table.texts(names.index(usual[0]))
        aliases = [e._replace(name=event_name(name)) for e, name in zip(events, constant, strict=True)]
    return events, aliases, [f"{path.name} {note}" for note in notes]
