"""Datasets from MNE objects and from arrays."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bcibench.data import from_memory
from bcibench.data.datasets.base import Dataset
from bcibench.data.datasets.snapshot import Snapshot, store
from bcibench.data.event_aliases import original_events
from bcibench.data.events import event_key, event_name
from bcibench.data.recording import Recording, identifier, in_order
from bcibench.errors import InputError, listing
from bcibench.utils.caller_state import leaves_no_trace

RecordingId = tuple[str, str, str]
"""Subject, session and run."""


@leaves_no_trace
def from_mne(
    data: Any,
    *,
    events: Mapping[str, Any] | None = None,
    window: tuple[float, float] | None = None,
    unit: str = "V",
) -> Dataset:
    """Make a dataset from MNE's Epochs or Raw objects.

    The data is copied into the cache, so your objects stay as they are, and later changes to them
    do not reach the dataset.

    Parameters
    ----------
    data : dict
        For each subject an Epochs or a Raw, a list of them (runs, in time order), or a dict of
        either by session. Without the outer dict, all is one subject's. Prefer Raw: filters then
        run over the whole recording, as they do live, and not over each trial alone.
    events : dict
        For each class its annotation or trigger code, or a list of several. A Raw needs this. For
        Epochs it picks or merges entries of `event_id`, which are otherwise the classes.
    window : (float, float), optional
        The start and end of a trial in seconds from the event, the end not included. By default
        0 to 3 s of a Raw, and all of the Epochs.
    unit : {"V", "mV", "uV", "nV", "arbitrary"}
        What the numbers are. An amplitude that cannot be EEG's is refused, unless this is "arbitrary".

    Returns
    -------
    Dataset
        For `run(dataset=...)`. Overrides such as "dataset.channels=[C3,C4]" apply to it.

    Examples
    --------
    >>> bcibench.from_mne({"ann": epochs_a, "bo": epochs_b})
    >>> bcibench.from_mne({"ann": [raw_1, raw_2]}, events={"left": "T1", "right": "T2"}, window=(0, 3))
    """
    given = dict(_by_subject(data))
    if not given:
        raise InputError("data is empty. Give an Epochs or a Raw for each subject.")
    for whose, each in given.items():
        if not (from_memory.is_raw(each) or from_memory.is_epochs(each)):
            from_memory.mne_recording(each, _origin(whose))  # which says what is wrong
    epochs = [each for each in given.values() if from_memory.is_epochs(each)]
    if epochs and len(epochs) < len(given):
        raise InputError("data mixes Raw and Epochs, which would be filtered differently. Give one kind.")
    classes = None if events is None else from_memory.event_map(events)
    if epochs:
        classes, window = _epoch_classes(epochs, classes), _epoch_window(epochs, window)
    elif classes is None:
        held = from_memory.mne_recording(next(iter(given.values())), "the Raw").event_counts()
        raise InputError(
            "A Raw needs events=, which maps each class to its event, as in {'left': 'T1', 'right': 'T2'}. "
            f"The first one holds: {listing(held, 30)}."
        )

    def recordings() -> Iterator[Recording]:
        for whose, each in given.items():
            if epochs and np.any(np.diff(each.events[:, 0]) < 0):
                each = each[np.argsort(each.events[:, 0])]  # protocols rely on time order
            yield _filed(from_memory.mne_recording(each, _origin(whose), unit), whose, unit)

    options: dict[str, Any] = {
        "events": classes,
        "window": (0, 3) if window is None else window,
        "ready_cut": bool(epochs),
    }
    bands = {from_memory.band_of(each) for each in given.values()}
    options["band"] = bands.pop() if len(bands) == 1 else None
    return _snapshot(recordings(), **options, baseline=epochs[0].baseline if epochs else None)


@leaves_no_trace
def from_arrays(
    x: ArrayLike,
    y: ArrayLike,
    sfreq: float,
    channels: Sequence[str] | None = None,
    *,
    subjects: ArrayLike | None = None,
    sessions: ArrayLike | None = None,
    runs: ArrayLike | None = None,
    unit: str = "V",
    tmin: float = 0,
) -> Dataset:
    """Make a dataset from ready-cut trials.

    Filters see each trial alone, and the guard cannot see whether trials overlap. In the
    predictions, `onset` is a trial's row in `x` times its length in seconds.

    Parameters
    ----------
    x : array of shape (trials, channels, samples)
        The trials, in time order within each subject.
    y : array of shape (trials,)
        Their classes, as names or numbers.
    sfreq : float
        The sampling rate in Hz.
    channels : list of str, optional
        The channels' names; by default ch1, ch2, ... Names such as "EOG" are not taken for EEG.
    subjects, sessions, runs : array of shape (trials,), optional
        Whose each trial is, and when it was recorded; by default all are one person's one run.
    unit : {"V", "mV", "uV", "nV", "arbitrary"}
        What the numbers are. An amplitude that cannot be EEG's is refused, unless this is "arbitrary".
    tmin : float
        The time of each trial's first sample, in seconds from the cue.

    Returns
    -------
    Dataset
        For `run(dataset=...)`.

    Examples
    --------
    >>> bcibench.from_arrays(x, y, sfreq=250, channels=["C3", "C4"], subjects=s, unit="uV")
    """
    trials = from_memory.trial_array(x, "x")
    names, rate = from_memory.channel_names(channels, trials.shape), from_memory.sampling_rate(sfreq)
    labels = np.array(_column(y, "y", trials.shape))
    columns = {"subjects": subjects, "sessions": sessions, "runs": runs}
    table = pd.DataFrame(
        {
            key: map(identifier, _column(1 if v is None else v, key, trials.shape))
            for key, v in columns.items()
        }
    )
    classes, seconds = in_order(labels.tolist()), trials.shape[2] / rate
    if len(classes) > max(20, len(labels) / 2):
        raise InputError(f"y has {len(classes)} different values in {len(labels)} trials. Give classes.")
    _checked_window((tmin, tmin), "tmin")

    def recordings() -> Iterator[Recording]:
        for key, group in table.groupby(list(columns), sort=False):
            rows, whose = group.index.to_numpy(), (key[0], key[1], key[2])
            recording = from_memory.array_recording(
                trials[rows], labels[rows].tolist(), rate, names, tmin, _origin(whose), unit
            )
            yield _filed(recording.changed(cut_at=tuple((rows * seconds + tmin).tolist())), whose, unit)

    events = from_memory.event_map({name: name for name in classes})
    return _snapshot(recordings(), events=events, window=(tmin, tmin + seconds), ready_cut=True)


def _by_subject(data: Any) -> Iterator[tuple[RecordingId, Any]]:
    subjects = data if isinstance(data, Mapping) else {"1": data}
    if len(set(map(identifier, subjects))) < len(subjects):
        raise InputError(f"data names a subject twice, since 7 and '07' are the same: {listing(subjects)}.")
    for subject, own in subjects.items():
        for session, runs in own.items() if isinstance(own, Mapping) else [("1", own)]:
            for number, each in enumerate(runs if isinstance(runs, list | tuple) else [runs], 1):
                yield (identifier(subject), identifier(session), str(number)), each


def _origin(whose: RecordingId) -> str:
    subject, session, run = whose
    return (
        f"subject {subject}"
        if (session, run) == ("1", "1")
        else f"subject {subject}, session {session}, run {run}"
    )


def _filed(recording: Recording, whose: RecordingId, unit: str) -> Recording:
    return from_memory.check_unit(recording, unit).changed(subject=whose[0], session=whose[1], run=whose[2])


def _epoch_classes(
    epochs: list[Any], wanted: dict[str, tuple[str, ...]] | None
) -> dict[str, tuple[str, ...]]:
    """Each class's names in `event_id`, and the events of the Raw that lay behind them."""
    codes = {event_name(name): code for each in epochs for name, code in each.event_id.items()}
    names = {str(code): name for name, code in codes.items()} | {event_key(name): name for name in codes}
    behind = original_events(epochs)
    found = {}
    for label, events in (wanted or {name: (name,) for name in codes}).items():
        if unknown := [event for event in events if event_key(event) not in names]:
            raise InputError(f"events: the Epochs have no '{unknown[0]}'. Choose from {listing(codes)}.")
        own = [names[event_key(event)] for event in events]
        found[label] = (*own, *(other for name in own for other in behind[name]))
    return from_memory.event_map(found)


def _epoch_window(epochs: list[Any], window: Any) -> tuple[float, float]:
    spans = {(float(e.tmin), float(e.tmin + len(e.times) / e.info["sfreq"])) for e in epochs}
    start, end = max(span[0] for span in spans), min(span[1] for span in spans)
    if window is None:
        if len(spans) > 1:
            raise InputError(
                f"The Epochs cover different times. Say which to use, as in window=({start:g}, {end:g})."
            )
        return start, end
    window, half = _checked_window(window, "window"), 0.5 / epochs[0].info["sfreq"]
    if window[0] < start - half or window[1] > end + half:
        raise InputError(
            f"window={window} does not lie within the Epochs, {start:g} to {end:g} s. Narrow it."
        )
    return window


def _checked_window(window: Any, key: str) -> tuple[float, float]:
    try:
        start, end = map(float, window)
    except (TypeError, ValueError):
        raise InputError(
            f"{key} must be in seconds, as in window=(0, 3) or tmin=-0.5; got {window!r}."
        ) from None
    return start, end


def _column(given: Any, key: str, shape: tuple[int, ...]) -> list[str]:
    """One text per trial. A single value stands for all trials."""
    values = np.asarray(given, object)
    if values.ndim == 0 and key != "y":
        values = np.full(shape[0], values.item(), object)
    if values.shape not in ((shape[0],), (shape[0], 1)):
        raise InputError(
            f"{key} must have one entry for each of the {shape[0]} trials, and has shape {values.shape}. "
            f"The shape of x, {shape}, is read as (trials, channels, samples)."
        )
    if len(missing := np.flatnonzero(pd.isna(values))):
        raise InputError(f"{key} is missing for trial {listing(missing)}. Leave those trials out.")
    return [event_name(v.decode() if isinstance(v, bytes) else v) for v in values.ravel()]


def _snapshot(recordings: Iterator[Recording], **options: Any) -> Snapshot:
    Snapshot.checked({**options, "root": "."}, "").class_names()  # before anything is copied
    return Snapshot.checked({**options, "root": store(recordings)}, "")
