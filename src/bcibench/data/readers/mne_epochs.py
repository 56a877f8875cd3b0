"""Convert MNE's Epochs, which are trials that are already cut, into a Recording.

Epochs that a user passes in Python and those of a -epo.fif or EEGLAB file all come through `convert_epochs`,
so a file gives the same trials as the object that MNE reads from it. The epochs are laid end to end, with one
event for each, and a "break" between each two, across which nothing is filtered or cut.
"""

from pathlib import Path
from typing import Any

import numpy as np

from bcibench.data.events import make_event_key
from bcibench.data.readers.array_files import join_trials
from bcibench.data.readers.epoch_labels import label_epochs, read_label_columns
from bcibench.data.readers.mne_objects import (
    add_bad_channels,
    apply_projectors,
    infer_channel_types,
    read_stim_channels,
)
from bcibench.data.readers.triggers import find_trigger_events
from bcibench.data.recording import Event, Recording
from bcibench.errors import InputError, listing

# Overlapping epochs count as sharing their signal above this correlation.
_SAME_SIGNAL_CORRELATION = 0.9
_MAX_COMPARED_PAIRS = 20
_MIN_COMPARED_SAMPLES = 3  # a shorter overlap has too few slopes to correlate


def convert_epochs(epochs: Any, origin: str, in_time_order: bool = False) -> Recording:
    """Lay Epochs end to end as a Recording. The user's object is not changed.

    `origin` is what messages call them. With `in_time_order` they are sorted by their events' times, which
    splits into folds rely on. The Recording's first warning says that it holds ready-cut trials.
    """
    if not epochs.preload:
        epochs = epochs.copy()  # loading drops bad epochs in place
    data = epochs.get_data(verbose="error") if len(epochs.events) else np.empty(0)
    if not len(data):
        raise InputError(f"{origin} holds no epochs. Check its events and its rejection thresholds.")
    labels = label_epochs(epochs)
    order = np.arange(len(data))
    if in_time_order and np.any(np.diff(labels.event_times) < 0):
        order = np.argsort(labels.event_times, kind="stable")
        data = data[order]

    names = [[labels.names[index]] for index in order]
    recording = join_trials(data, names, epochs.info["sfreq"], epochs.tmin, Path(origin))
    aliases = []
    for event, index in zip(recording.events, order, strict=True):
        aliases += [Event(event.sample, name) for name in labels.other_names[index]]
    recording = recording.changed(
        channels=tuple(epochs.ch_names),
        types=infer_channel_types(epochs),
        origin=origin,
        from_epochs=True,
        baseline=(float(epochs.baseline[0]), float(epochs.baseline[1])) if epochs.baseline else None,
        aliases=(*aliases, *_find_codes_at_events(recording, epochs)),
        cut_at=_find_start_times(epochs, data, labels.event_times[order]),
        hints=_suggest_label_column(epochs),
    )
    return add_bad_channels(_apply_delayed_projectors(recording, epochs), epochs.info)


def has_delayed_projectors(epochs: Any) -> bool:
    """Whether Epochs were made with proj="delayed", so that MNE has yet to apply their projectors."""
    return bool(getattr(epochs, "_do_delayed_proj", False))  # MNE has no public name for this


def _apply_delayed_projectors(recording: Recording, epochs: Any) -> Recording:
    """Apply the projectors that MNE has put off. Those that proj=False has switched off get a warning."""
    if has_delayed_projectors(epochs):
        return apply_projectors(recording, epochs.info)
    unapplied = [projector["desc"] for projector in epochs.info["projs"] if not projector["active"]]
    if not unapplied:
        return recording
    return recording.warned(
        f"its projectors ({listing(unapplied)}) are switched off, and so are not applied, as in "
        "epochs.get_data(). To apply them, call epochs.apply_proj() first."
    )


def _suggest_label_column(epochs: Any) -> dict[str, str]:
    """Make the hint that names the first column of the metadata with several labels, if there is one."""
    for column, labels in read_label_columns(epochs).items():
        if 1 < len(set(labels) - {None}) <= len(labels) / 2:
            return {"label_column": column}
    return {}


def _find_codes_at_events(recording: Recording, epochs: Any) -> list[Event]:
    """Find the trigger codes that begin at an epoch's event. They are second names (aliases) for it.

    A code elsewhere in an epoch, such as that of the next trial, names nothing. Nor does a code that is the
    name of an epoch already.
    """
    event_samples = np.array([event.sample for event in recording.events])
    names_in_use = {make_event_key(name) for name in recording.event_counts()}
    aliases = []
    for codes in read_stim_channels(recording, epochs):
        triggers, raw_triggers = find_trigger_events(codes)
        for trigger in (*triggers, *raw_triggers):
            if trigger.name == "0" or trigger.name in names_in_use:
                continue
            # If epochs begin at their events, a code may seem to go on from the end of the epoch before.
            length = trigger.length if recording.trial_start == 0 else 1
            first, stop = np.searchsorted(event_samples, [trigger.sample, trigger.sample + length])
            aliases += [Event(int(sample), trigger.name) for sample in event_samples[first:stop]]
    return list(dict.fromkeys(aliases))


def _find_start_times(epochs: Any, data: np.ndarray, event_times: np.ndarray) -> tuple[float, ...]:
    """Find the second at which each epoch began in its recording, or return () if the times are made up.

    The times let a split keep overlapping epochs from being both trained and tested on. But the events of
    an EpochsArray are often just 0, 1, 2, ..., by which all its epochs would seem to overlap. So unless the
    epochs were cut from a Raw, neighbours that overlap by their times must really share their signal. Such
    epochs that all start exactly one sample apart are taken to be just numbered.

    `data` holds the epochs' signals, of shape (epochs, channels, samples), and `event_times` the second of
    each one's event.
    """
    import mne

    start_times = event_times + epochs.tmin
    time_order = np.argsort(start_times)
    # Pair i is the i-th epoch in time and the next one. Its lag is the samples between their starts.
    lags = np.round(np.diff(start_times[time_order]) * epochs.info["sfreq"]).astype(int)
    overlapping_pairs = np.flatnonzero(lags <= max(1, data.shape[2] - _MIN_COMPARED_SAMPLES))
    # Epochs that were saved and read again are of another class, but still have their Raw's annotations.
    was_cut_from_raw = isinstance(epochs, mne.Epochs) or bool(epochs.annotations)
    if len(overlapping_pairs) and not was_cut_from_raw:
        longest_overlap_first = overlapping_pairs[np.argsort(lags[overlapping_pairs], kind="stable")]
        correlations = [
            _correlate_overlap(data[time_order[pair]], data[time_order[pair + 1]], lags[pair])
            for pair in longest_overlap_first[:_MAX_COMPARED_PAIRS]
        ]
        share_their_signal = np.median(correlations) > _SAME_SIGNAL_CORRELATION
        are_just_numbered = np.all(lags == 1)
        if are_just_numbered or not share_their_signal:
            return ()
    return tuple(start_times.tolist())


def _correlate_overlap(earlier: np.ndarray, later: np.ndarray, lag: int) -> float:
    """Correlate two trials (channels, samples) where they overlap, if `later` begins `lag` samples later.

    Their slopes are compared, which a baseline correction does not change. The result is the median over
    the channels that are not flat, or 0 if all are.
    """
    earlier_slopes = np.diff(earlier[:, lag:])
    later_slopes = np.diff(later[:, : later.shape[1] - lag])
    norms = np.linalg.norm(earlier_slopes, axis=1) * np.linalg.norm(later_slopes, axis=1)
    varies = norms > 0
    if not varies.any():
        return 0.0
    dot_products = (earlier_slopes * later_slopes).sum(axis=1)
    return float(np.median(dot_products[varies] / norms[varies]))
