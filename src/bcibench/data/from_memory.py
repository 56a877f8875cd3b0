"""Recordings from what a Python session holds: MNE's Raw and Epochs, and arrays."""

import numbers
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bcibench.data.channel_types import with_kinds
from bcibench.data.channels import guess_type
from bcibench.data.events import classes_by_key, event_name
from bcibench.data.quality import UNITS, amplitude_problem, eeg_amplitude, marked_bad_warning, unit_scale
from bcibench.data.readers.array_files import join_trials
from bcibench.data.readers.by_suffix import name_channels
from bcibench.data.readers.mne_formats import from_raw
from bcibench.data.readers.options import ReadOptions
from bcibench.data.readers.triggers import with_channel_events
from bcibench.data.recording import Recording
from bcibench.errors import InputError, listing

ARBITRARY = "arbitrary"
_MOST_UNNAMED = 128
_SAME_SIGNAL = 0.9  # the correlation above which two stretches are taken for one


def is_raw(value: object) -> bool:
    from mne.io import BaseRaw

    return isinstance(value, BaseRaw)


def is_epochs(value: object) -> bool:
    from mne import BaseEpochs

    return isinstance(value, BaseEpochs)


def described(value: object) -> str:
    """A value's type, and its shape if it has one, for a message."""
    shape = getattr(value, "shape", None)
    return type(value).__name__ if shape is None else f"{type(value).__name__} of shape {tuple(shape)}"


def mne_recording(given: Any, origin: str, unit: str = "V") -> Recording:
    """A Raw or an Epochs as a Recording, with its channels named as a file's would be."""
    if is_raw(given):
        recording = from_raw(given, origin)
    elif is_epochs(given):
        recording = _epochs_recording(given, origin)
    else:
        raise InputError(
            f"{origin} must be an MNE Raw or Epochs; got {described(given)}. Read a file with "
            "mne.io.read_raw, or pass arrays to bcibench.from_arrays."
        )
    recording = name_channels(recording.changed(events=tuple(sorted(recording.events))), ReadOptions())
    if is_raw(given):
        recording = with_channel_events(with_kinds(recording))
    return _in_volts(recording, unit)


def _epochs_recording(epochs: Any, origin: str) -> Recording:
    epochs = epochs if epochs.preload else epochs.copy()  # loading drops bad epochs in place
    data = epochs.get_data(verbose="error") if len(epochs.events) else np.empty(0)
    if not len(data):
        raise InputError(f"{origin} holds no epochs. Check its events and its rejection thresholds.")
    names = {code: event_name(name) for name, code in epochs.event_id.items()}
    labels = [[names[code]] for code in epochs.events[:, 2]]
    recording = join_trials(data, labels, epochs.info["sfreq"], epochs.tmin, Path())
    types = zip(epochs.ch_names, epochs.get_channel_types(), strict=True)
    recording = recording.changed(
        channels=tuple(epochs.ch_names),
        types=tuple(guess_type(name) if kind == "eeg" else kind for name, kind in types),
        origin=origin,
        warnings=(),
        cut_at=_start_times(epochs, data),
    )
    if bad := epochs.info["bads"]:
        return recording.warned(marked_bad_warning(bad))
    return recording


def band_of(given: Any) -> tuple[float, float]:
    return float(given.info["highpass"]), float(given.info["lowpass"])


def event_times(epochs: Any) -> np.ndarray:
    """Seconds into the recording. Events keep the Raw's rate after decimation, and only this holds it."""
    return epochs.events[:, 0] / float(np.ravel(getattr(epochs, "_raw_sfreq", epochs.info["sfreq"]))[0])


def _start_times(epochs: Any, data: np.ndarray) -> tuple[float, ...]:
    """When each epoch began, so that the guard can see overlaps; nothing if the events are made up.

    An EpochsArray's events are often just 0, 1, 2, ... So unless the epochs were cut from a Raw,
    neighbours that are said to overlap must really share their signal.
    """
    import mne

    starts = event_times(epochs) + epochs.tmin
    order = np.argsort(starts)
    lags = np.round(np.diff(starts[order]) * epochs.info["sfreq"]).astype(int)
    overlapping = np.flatnonzero(lags < data.shape[2])
    if len(overlapping) and not isinstance(epochs, mne.Epochs):
        longest = overlapping[np.argsort(lags[overlapping], kind="stable")[:20]]
        alike = [_likeness(data[order[i]], data[order[i + 1]], lags[i]) for i in longest]
        if np.all(lags == 1) or not np.median(alike) > _SAME_SIGNAL:
            return ()
    return tuple(starts.tolist())


def _likeness(earlier: np.ndarray, later: np.ndarray, lag: int) -> float:
    """Correlate the slopes, which a baseline correction leaves alone, where two trials should overlap."""
    a, b = np.diff(earlier[:, lag:]), np.diff(later[:, : later.shape[1] - lag])
    sizes = np.linalg.norm(a, axis=1) * np.linalg.norm(b, axis=1)
    moving = sizes > 0
    return float(np.median((a * b).sum(axis=1)[moving] / sizes[moving])) if moving.any() else 0.0


def trial_array(given: Any, name: str) -> np.ndarray:
    """Check that `given` is an array of numbers of shape (trials, channels, samples)."""
    wanted = f"{name} must be an array of numbers of shape (trials, channels, samples)"
    if is_raw(given) or is_epochs(given):
        raise InputError(f"{wanted}; got {described(given)}. For MNE objects, use bcibench.from_mne.")
    if isinstance(given, str | Path):
        raise InputError(f"{wanted}; got a path. Read the file with MNE, or give it to bcibench.predict.")
    try:
        x = np.asarray(given)
        x = x.astype(float) if x.dtype.kind == "O" else x
    except (TypeError, ValueError, RuntimeError):
        raise InputError(
            f"{wanted}; got {described(given)}. Give trials of one length, not sparse."
        ) from None
    if x.dtype.kind not in "fiu":
        raise InputError(f"{wanted}; got {described(given)} that holds {x.dtype}. Convert it.")
    if x.ndim != 3 or 0 in x.shape:
        raise InputError(
            f"{wanted}; got shape {x.shape}. Reshape your data, as in x[None] for one trial or "
            "x[:, None] for one channel; make a continuous signal an mne.io.RawArray."
        )
    return x


def channel_names(given: Any, shape: tuple[int, ...]) -> tuple[str, ...]:
    """Check names against an array's shape; without any, they are ch1, ch2, ..."""
    if given is None and shape[1] > max(shape[2], _MOST_UNNAMED):
        raise InputError(
            f"The array's shape {shape} means {shape[1]} channels of {shape[2]} samples. Swap the last two "
            "axes: x.transpose(0, 2, 1). If they are right, name the channels."
        )
    if given is None:
        return tuple(f"ch{row + 1}" for row in range(shape[1]))
    if np.ndim(given) != 1:
        raise InputError(f"channels must be a list of names, such as ['C3', 'C4']; got {given!r}.")
    if len(given) != shape[1]:
        swapped = len(given) == shape[2]
        remedy = "Swap the last two axes: x.transpose(0, 2, 1)." if swapped else "Name each channel once."
        raise InputError(
            f"There are {len(given)} channels ({listing(given)}), but the array's shape {shape} means "
            f"{shape[1]}: its axes are (trials, channels, samples). {remedy}"
        )
    return tuple(map(str, given))


def array_recording(
    x: np.ndarray,
    labels: Sequence[str],
    sfreq: float,
    channels: tuple[str, ...],
    tmin: float,
    origin: str,
    unit: str,
) -> Recording:
    """Trials (trials, channels, samples) laid end to end, with a break between each two."""
    recording = join_trials(x, [[label] for label in labels], sfreq, tmin, Path())
    types = tuple(map(guess_type, channels))
    recording = recording.changed(channels=channels, types=types, origin=origin, warnings=())
    return _in_volts(name_channels(recording, ReadOptions()), unit)


def _in_volts(recording: Recording, unit: str) -> Recording:
    scale = 1.0 if unit == ARBITRARY else unit_scale(str(unit))
    if scale is None:
        raise InputError(f"unit: should be one of {listing([*UNITS, ARBITRARY])}; got {unit!r}.")
    if scale == 1:
        return recording.changed(calibrated=unit != ARBITRARY)
    voltages = np.isin(recording.types, ["stim", "misc"], invert=True)
    return recording.changed(signal=recording.signal * np.where(voltages, scale, 1)[:, None])


def check_unit(recording: Recording, unit: str) -> Recording:
    """Refuse a recording whose amplitude cannot be EEG's, unless its unit is arbitrary."""
    if unit != ARBITRARY and (problem := amplitude_problem(eeg_amplitude(recording))):
        raise InputError(f"{recording.origin}, read in {unit}: {problem}, as in unit='uV' for microvolts.")
    return recording


def event_map(events: object) -> dict[str, tuple[str, ...]]:
    """Check a map from classes to events that was given in Python."""
    if not isinstance(events, Mapping) or not events:
        raise InputError(
            "events must map each class to its event, as in {'left': 'T1', 'right': 'T2'}; got "
            f"{type(events).__name__}. For an array of events, cut mne.Epochs and pass those."
        )
    found = {
        str(name): tuple(map(event_name, codes if isinstance(codes, list | tuple | set) else [codes]))
        for name, codes in events.items()
    }
    try:
        classes_by_key(found)
    except ValueError as error:
        raise InputError(f"events: {error}.") from None
    return found


def sampling_rate(given: Any) -> float:
    if isinstance(given, bool) or not isinstance(given, numbers.Real) or not 0 < float(given) < np.inf:
        raise InputError(f"sfreq must be the sampling rate in Hz, such as 250; got {given!r}.")
    return float(given)
