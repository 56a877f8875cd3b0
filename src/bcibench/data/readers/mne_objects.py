"""Call MNE's readers, and convert the Raw objects that they return into a Recording.

The readers of the formats that MNE opens, such as EDF, GDF, BrainVision, EEGLAB and FIF, share these
functions. MOABB's datasets, and a Raw that a user passes in Python, go through them too. The aim is that
trials equal those of `mne.Epochs(raw, baseline=None)`. `mne_epochs.py` converts trials that are cut already.

MNE keeps everything that has a time in one list of annotations. A Recording separates three things: events,
breaks (samples that do not follow on from the one before) and stretches that are marked as bad.
"""

import math
import re
import warnings
from collections.abc import Callable
from datetime import timedelta
from pathlib import Path
from typing import Any

import numpy as np

from bcibench.data.channels import guess_channel_type
from bcibench.data.events import format_event_name
from bcibench.data.quality import format_marked_bad_warning
from bcibench.data.readers.options import ReadOptions, check_size
from bcibench.data.readers.triggers import find_trigger_events
from bcibench.data.recording import Event, Recording
from bcibench.errors import listing

# What MNE, EEGLAB and BrainVision call the place where two pieces of signal were joined.
_BREAK_ANNOTATION = re.compile(r"(bad |edge )?boundary|new segment.*", re.IGNORECASE)
# MNE's warnings about these matters do not affect the signal or the events as they are used here.
_HARMLESS_WARNING = re.compile(
    r"naming conventions|meas(urement)?.date|filter|head radius|montage|multiple events|boundary",
    re.IGNORECASE,
)
# In FIF files these channels combine all the single trigger lines.
_COMBINED_TRIGGER_CHANNELS = ("STI 014", "STI101")
# BioSemi's Status channel has the triggers in its lowest 16 bits, and the amplifier's state above them.
_BIOSEMI_TRIGGER_BITS = 0xFFFF
# Projectors that change a signal by less than this share of its peak had been applied to it already.
_PROJECTION_ROUNDING = 1e-6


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
    # These are the steps of `mne.events_from_annotations`, so that a time between two samples rounds alike.
    # MNE's own `time_as_index` is not called, since it imports Numba, which costs over 100 MB.
    if annotations.orig_time is None:
        samples = np.round(annotations.onset * raw.info["sfreq"]) - raw.first_samp
    else:
        time_of_first_sample = raw.info["meas_date"] + timedelta(seconds=raw.first_time)
        shift = (annotations.orig_time - time_of_first_sample).total_seconds()
        samples = np.round((annotations.onset + shift) * raw.info["sfreq"])
    return [
        Event(int(sample), format_event_name(description), round(duration * raw.info["sfreq"]))
        for sample, duration, description in zip(
            samples, annotations.duration, annotations.description, strict=True
        )
    ]


def add_annotations(recording: Recording, marks: list[Event]) -> Recording:
    """Add each annotation in `marks` to the recording's breaks, bad stretches or events, by its name.

    The name of a bad stretch is an alias too (a name that `events=` accepts, but `inspect` does not show), so
    that with `keep_bad` even "badminton" can be a class.
    """
    events = list(recording.events)
    aliases = list(recording.aliases)
    breaks = list(recording.breaks)
    for annotation in marks:
        if _BREAK_ANNOTATION.fullmatch(annotation.name):
            breaks.append(annotation.sample)
        elif annotation.name == "BAD_ACQ_SKIP":  # nothing was recorded here, and MNE has filled the gap
            breaks += [annotation.sample, annotation.sample + annotation.length]
        elif _marks_bad_stretch(annotation.name, annotation.length):
            aliases.append(annotation)
        else:
            events.append(annotation)
    bad_stretches = [mark for mark in marks if _marks_bad_stretch(mark.name, mark.length)]
    return recording.changed(
        events=tuple(events),
        aliases=tuple(aliases),
        breaks=tuple(breaks),
        bad=(*recording.bad, *bad_stretches),
    )


def _marks_bad_stretch(name: str, duration: float) -> bool:
    """Whether MNE rejects the epochs that touch an annotation: its name starts with "bad", in any case.

    The instant at which two recordings were joined is left to its break, which has no rounding error.
    """
    is_join = duration == 0 and _BREAK_ANNOTATION.fullmatch(name) is not None
    return name.lower().startswith("bad") and not is_join


def add_annotations_of_raw(recording: Recording, raw: Any) -> Recording:
    """Add the annotations of an MNE Raw to a recording, with bad stretches that end just where MNE's do.

    MNE does not round a bad stretch to samples. It rejects an epoch if the stretch begins before the epoch's
    end, and ends after its start. So a stretch is widened to whole samples here.
    """
    annotations = raw.annotations
    sfreq = raw.info["sfreq"]
    bad_stretches = list(recording.bad)
    for onset, duration, name in zip(
        annotations.onset - raw.first_time, annotations.duration, annotations.description, strict=True
    ):
        if _marks_bad_stretch(name, duration):
            start = _find_last_sample_until(onset, sfreq)
            stop = -_find_last_sample_until(-(onset + duration), sfreq)  # the first at or after its end
            bad_stretches.append(Event(start, format_event_name(name), stop - start))
    return add_annotations(recording, convert_annotations(raw)).changed(bad=tuple(bad_stretches))


def _find_last_sample_until(seconds: float, sfreq: float) -> int:
    """Find the last sample at or before a time. As in MNE, times are compared, not numbers of samples."""
    nearest = math.floor(seconds * sfreq + 0.5)
    return nearest if nearest / sfreq <= seconds else nearest - 1


def convert_raw(raw: Any, origin: str, use_stim: bool = True, marks: list[Event] | None = None) -> Recording:
    """Turn an MNE Raw into a Recording, with the events of its annotations and its trigger channels.

    `origin` is what messages call the recording, usually the file's path. Without `use_stim` the trigger
    channels give no events. `marks`, if given, are used instead of the Raw's own annotations. Its projectors
    are applied. Channels that the Raw marks as bad are kept, with a warning.
    """
    check_size(Path(origin), len(raw.ch_names), raw.n_times)  # refuses too large a signal
    signal = raw.get_data(verbose="error")
    types = infer_channel_types(raw)
    recording = Recording(signal, tuple(raw.ch_names), types, raw.info["sfreq"], origin=origin)
    recording = add_annotations_of_raw(recording, raw) if marks is None else add_annotations(recording, marks)
    if use_stim:
        recording = _add_stim_events(recording, raw)
    return add_bad_channels(apply_projectors(recording, raw.info), raw.info)


def add_bad_channels(recording: Recording, info: Any) -> Recording:
    """Note the channels that an MNE Info marks as bad, and warn of them. As in `get_data`, they are kept."""
    if not info["bads"]:
        return recording
    bad_channels = [name for name in recording.channels if name in (*recording.bad_channels, *info["bads"])]
    return recording.changed(bad_channels=tuple(bad_channels)).warned(format_marked_bad_warning(info["bads"]))


def apply_projectors(recording: Recording, info: Any) -> Recording:
    """Apply the projectors of an MNE Info to the recording's signal, as `mne.Epochs` does by default.

    A projector removes a pattern over the channels, such as that of a blink, or their average. MNE stores it
    beside the signal, and leaves the signal as it is until epochs are cut.
    """
    if not info["projs"]:
        return recording
    matrix = _compute_projection_matrix(info)
    # Only the channels that take part are multiplied, so that a NaN in another does not spread.
    rows = np.flatnonzero((matrix != np.eye(len(matrix))).any(axis=1))
    original = recording.signal[rows]
    projected = matrix[np.ix_(rows, rows)] @ original
    peak = np.max(np.abs(original), where=np.isfinite(original), initial=0)
    if np.allclose(projected, original, rtol=0, atol=_PROJECTION_ROUNDING * peak, equal_nan=True):
        return recording
    signal = recording.signal.copy()
    signal[rows] = projected
    descriptions = [projector["desc"] for projector in info["projs"]]
    return recording.changed(signal=signal).warned(
        f"its projectors ({listing(descriptions, limit=4)}) are applied, as in MNE's Epochs. They do not "
        "become part of a decoder, so a live stream would lack them."
    )


def _compute_projection_matrix(info: Any) -> np.ndarray:
    """Compute the matrix (channels, channels) of all projectors, by letting MNE project the identity."""
    import mne

    identity = mne.EvokedArray(np.eye(info["nchan"]), info.copy(), verbose="error")
    for projector in identity.info["projs"]:
        projector["active"] = False  # Epochs apply even these again, to the channels that are left
    return identity.apply_proj(verbose="error").data


def read_stim_channels(recording: Recording, raw_or_epochs: Any) -> list[np.ndarray]:
    """Read the codes, of shape (samples,), of each channel that MNE's object calls "stim".

    If a channel combines all the trigger lines, the single lines are not read.
    """
    names = raw_or_epochs.ch_names
    stim_rows = [row for row, mne_type in enumerate(raw_or_epochs.get_channel_types()) if mne_type == "stim"]
    combined_rows = [row for row in stim_rows if names[row] in _COMBINED_TRIGGER_CHANNELS]
    all_codes = []
    for row in combined_rows or stim_rows:
        codes = np.nan_to_num(recording.signal[row]).round().astype(np.int64)
        if names[row].lower() == "status":
            codes &= _BIOSEMI_TRIGGER_BITS
        all_codes.append(codes)
    return all_codes


def _add_stim_events(recording: Recording, raw: Any) -> Recording:
    """Add the events of trigger channels, except those that annotations already gave."""
    annotated = {(event.sample, event.name) for event in recording.events}
    for codes in read_stim_channels(recording, raw):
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


def infer_channel_types(raw_or_epochs: Any) -> tuple[str, ...]:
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
