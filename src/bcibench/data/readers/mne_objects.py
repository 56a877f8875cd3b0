"""Call MNE's readers, and convert the Raw and Epochs objects that they return into a Recording.

The readers of the formats that MNE opens, such as EDF, GDF, BrainVision, EEGLAB and FIF, share these
functions. MOABB's datasets, and a Raw that a user passes in Python, go through them too.

MNE keeps everything that has a time in one list of annotations. A Recording separates three things: events,
breaks (samples that do not follow on from the one before) and stretches that are marked as bad.
"""

import re
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from bcibench.data.channels import guess_channel_type
from bcibench.data.events import format_event_name
from bcibench.data.quality import format_marked_bad_warning
from bcibench.data.readers.array_files import join_trials
from bcibench.data.readers.options import ReadOptions, check_size
from bcibench.data.readers.triggers import find_trigger_events
from bcibench.data.recording import Event, Recording

# What MNE, EEGLAB and BrainVision call the place where two pieces of signal were joined.
_BREAK_ANNOTATION = re.compile(r"(bad |edge )?boundary|new segment.*", re.IGNORECASE)
_BAD_ANNOTATION = re.compile(r"bad($|[\s_/])", re.IGNORECASE)
# MNE's warnings about these matters do not affect the signal or the events as they are used here.
_HARMLESS_WARNING = re.compile(
    r"naming conventions|meas(urement)?.date|filter|head radius|montage|multiple events|boundary",
    re.IGNORECASE,
)
# In FIF files these channels combine all the single trigger lines.
_COMBINED_TRIGGER_CHANNELS = ("STI 014", "STI101")
# BioSemi's Status channel has the triggers in its lowest 16 bits, and the amplifier's state above them.
_BIOSEMI_TRIGGER_BITS = 0xFFFF


def call_mne_reader(reader: Callable[..., Any], path: Any, **arguments: Any) -> tuple[Any, list[str]]:
    """Call one of MNE's readers without letting it print. Return its result and its warnings.

    Only RuntimeWarnings are returned, and of those only the ones that `_HARMLESS_WARNING` does not match.
    """
    with warnings.catch_warnings(record=True) as caught_warnings:
        warnings.simplefilter("always")
        result = reader(path, verbose="warning", **arguments)
    messages = []
    for warning in caught_warnings:
        if warning.category is RuntimeWarning:
            text = " ".join(str(warning.message).split())
            if not _HARMLESS_WARNING.search(text):
                messages.append(f"MNE says: {text}")
    return result, messages


def convert_annotations(raw: Any) -> list[Event]:
    """Turn every annotation of an MNE Raw into an Event, counted in samples from the Raw's first."""
    annotations = raw.annotations
    sfreq = raw.info["sfreq"]
    events = []
    for onset, duration, description in zip(
        annotations.onset, annotations.duration, annotations.description, strict=True
    ):
        sample = round((onset - raw.first_time) * sfreq)
        events.append(Event(sample, format_event_name(description), round(duration * sfreq)))
    return events


def add_annotations(recording: Recording, marks: list[Event]) -> Recording:
    """Add each annotation in `marks` to the recording's breaks, bad stretches or events, by its name."""
    events = list(recording.events)
    breaks = list(recording.breaks)
    bad_stretches = list(recording.bad)
    for annotation in marks:
        if _BREAK_ANNOTATION.fullmatch(annotation.name):
            breaks.append(annotation.sample)
        elif annotation.name == "BAD_ACQ_SKIP":  # nothing was recorded here, and MNE has filled the gap
            breaks += [annotation.sample, annotation.sample + annotation.length]
        elif _BAD_ANNOTATION.match(annotation.name):
            bad_stretches.append(annotation)
        else:
            events.append(annotation)
    return recording.changed(events=tuple(events), breaks=tuple(breaks), bad=tuple(bad_stretches))


def convert_raw(raw: Any, origin: str, use_stim: bool = True, marks: list[Event] | None = None) -> Recording:
    """Turn an MNE Raw into a Recording, with the events of its annotations and its trigger channels.

    `origin` is what messages call the recording, usually the file's path. Without `use_stim` the trigger
    channels give no events. `marks`, if given, are used instead of the Raw's own annotations. Channels that
    the Raw marks as bad are kept, with a warning.
    """
    check_size(Path(origin), len(raw.ch_names), raw.n_times)  # refuses too large a signal
    signal = raw.get_data(verbose="error")
    recording = Recording(signal, tuple(raw.ch_names), _infer_types(raw), raw.info["sfreq"], origin=origin)
    annotations = convert_annotations(raw) if marks is None else marks
    recording = add_annotations(recording, annotations)
    if use_stim:
        recording = _add_stim_events(recording, raw)
    if raw.info["bads"]:
        recording = recording.changed(bad_channels=tuple(raw.info["bads"]))
        return recording.warned(format_marked_bad_warning(raw.info["bads"]))
    return recording


def _add_stim_events(recording: Recording, raw: Any) -> Recording:
    """Add the events of trigger channels (MNE's type "stim"), except those that annotations already gave.

    If a channel combines all the trigger lines, the single lines are not read.
    """
    stim_rows = [row for row, channel_type in enumerate(raw.get_channel_types()) if channel_type == "stim"]
    combined_rows = [row for row in stim_rows if raw.ch_names[row] in _COMBINED_TRIGGER_CHANNELS]
    annotated = {(event.sample, event.name) for event in recording.events}
    for row in combined_rows or stim_rows:
        codes = np.nan_to_num(recording.signal[row]).round().astype(np.int64)
        if raw.ch_names[row].lower() == "status":
            codes &= _BIOSEMI_TRIGGER_BITS
        # An event is named by its code, without any bits at which the trigger port rests. Aliases are second
        # names, which `dataset.events` accepts too: the stored codes if the port does not rest at 0, and
        # otherwise "0" for the stretches between events. Those named "0" are dropped here.
        events, aliases = find_trigger_events(codes)
        new_events = [event for event in events if (event.sample, event.name) not in annotated]
        new_aliases = [alias for alias in aliases if alias.name != "0"]
        recording = recording.changed(
            events=(*recording.events, *new_events), aliases=(*recording.aliases, *new_aliases)
        )
    return recording


def convert_epochs(epochs: Any, path: Path, labels: list[list[str]]) -> Recording:
    """Lay MNE's Epochs end to end as a Recording. `labels` has the names of each trial's events at time 0."""
    data = epochs.get_data(verbose="error")
    recording = join_trials(data, labels, epochs.info["sfreq"], epochs.tmin, path)
    return recording.changed(channels=tuple(epochs.ch_names), types=_infer_types(epochs))


def _infer_types(raw_or_epochs: Any) -> tuple[str, ...]:
    """Take MNE's channel types, but where it says EEG, go by the channel's name.

    For formats that store no types, such as EDF, MNE calls even a channel named EOG an EEG channel.
    """
    return tuple(
        guess_channel_type(name) if mne_type == "eeg" else mne_type
        for name, mne_type in zip(raw_or_epochs.ch_names, raw_or_epochs.get_channel_types(), strict=True)
    )


def apply_unit_option(recording: Recording, options: ReadOptions, applied: Any) -> Recording:
    """If the user has set `unit`, rescale the signal in place as though the file had stated that unit.

    `applied` is the factor by which MNE has already turned the stored numbers into volts: one number, or
    one for each channel. Trigger channels are left as they are.
    """
    if options.unit:
        volts_per_stored_number = options.scale()
        factors = np.broadcast_to(volts_per_stored_number / np.asarray(applied), len(recording.types))
        is_trigger = np.array(recording.types) == "stim"
        recording.signal[...] *= np.where(is_trigger, 1, factors)[:, None]
    return recording
