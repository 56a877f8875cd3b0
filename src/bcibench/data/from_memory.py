"""Making Recordings from data that is passed in Python: MNE's Raw and Epochs objects, and arrays.

These functions serve `bcibench.from_mne`, `bcibench.from_arrays`, `bcibench.Classifier` and
`Decoder.predict_proba`. Those named "convert" make a `Recording`, bcibench's form of a continuous signal. It
is in volts, unless the unit is "arbitrary", and its channels' names are standardised as a file's would be.
Data that is already cut into trials (MNE's "epochs") becomes a Recording too: the trials are laid end to end,
and each join is marked as a "break", across which nothing is filtered or cut. The functions named "check"
test what a user has passed, and raise an InputError that says how to mend it.

MNE is imported only inside the functions, because importing it is slow.
"""

import numbers
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bcibench.data.channel_types import retype_non_eeg_channels
from bcibench.data.channels import guess_channel_type
from bcibench.data.events import format_event_name, invert_event_map, is_missing_label
from bcibench.data.quality import describe_amplitude_problem, estimate_eeg_amplitude
from bcibench.data.readers.array_files import join_trials
from bcibench.data.readers.channel_naming import name_channels
from bcibench.data.readers.gdf import blank_pauses
from bcibench.data.readers.mne_epochs import convert_epochs
from bcibench.data.readers.mne_objects import convert_raw
from bcibench.data.readers.options import ReadOptions
from bcibench.data.readers.triggers import add_trigger_events
from bcibench.data.recording import Recording
from bcibench.data.units import ARBITRARY_UNIT, VOLTS_PER_UNIT, parse_voltage_unit
from bcibench.errors import InputError, listing

# An array with more unnamed channels than this, and more channels than samples, probably has them swapped.
_MAX_UNNAMED_CHANNELS = 128


def is_raw(value: object) -> bool:
    """Whether a value is one of MNE's continuous recordings."""
    from mne.io import BaseRaw

    return isinstance(value, BaseRaw)


def is_epochs(value: object) -> bool:
    """Whether a value is one of MNE's collections of trials."""
    from mne import BaseEpochs

    return isinstance(value, BaseEpochs)


def describe_value(value: object) -> str:
    """Describe a value for an error message: by its type, and by its shape if it has one."""
    type_name = type(value).__name__
    shape = getattr(value, "shape", None)
    return type_name if shape is None else f"{type_name} of shape {tuple(shape)}"


def get_passband(raw_or_epochs: Any) -> tuple[float, float]:
    """Return the high-pass and the low-pass frequency, in Hz, that an MNE object says it was filtered at."""
    return float(raw_or_epochs.info["highpass"]), float(raw_or_epochs.info["lowpass"])


def check_mne_object(value: Any, origin: str) -> None:
    """Refuse anything but a Raw or an Epochs with a usable sampling rate. Messages call it `origin`."""
    if not is_raw(value) and not is_epochs(value):
        raise InputError(
            f"{origin} must be an MNE Raw or Epochs; got {describe_value(value)}. Read a file with "
            "mne.io.read_raw, or pass arrays to bcibench.from_arrays."
        )
    sfreq = value.info["sfreq"]
    if not 0 < sfreq < np.inf:
        raise InputError(f"{origin} has the sampling rate {sfreq}. Give the true one to mne.create_info.")


def convert_mne_object(
    raw_or_epochs: Any, origin: str, unit: str = "V", in_time_order: bool = False
) -> Recording:
    """Convert a Raw or an Epochs to a Recording, by the same steps as a file that holds it.

    `origin` is what messages call the object, and `unit` is the unit of its numbers. Epochs keep their order,
    unless `in_time_order` is set.
    """
    check_mne_object(raw_or_epochs, origin)
    if is_epochs(raw_or_epochs):
        recording = convert_epochs(raw_or_epochs, origin, in_time_order)
        # The first warning says that the trials are already cut, which this user knows.
        recording = recording.changed(warnings=recording.warnings[1:])
    else:
        recording = convert_raw(raw_or_epochs, origin)
        if type(raw_or_epochs).__name__ == "RawGDF":
            recording = blank_pauses(recording)
    recording = name_channels(recording, ReadOptions())  # with the default options of the file readers
    recording = add_trigger_events(retype_non_eeg_channels(_scale_to_volts(recording, unit)))
    return recording.changed(events=tuple(sorted(recording.events)))


def convert_trial_array(
    x: np.ndarray,
    labels: Sequence[str],
    sfreq: float,
    channels: tuple[str, ...],
    tmin: float,
    origin: str,
    unit: str,
) -> Recording:
    """Convert an array `x` of shape (trials, channels, samples) to a Recording, with an event for each trial.

    `labels` are the names of those events, and `tmin` is the time of a trial's first sample in seconds from
    its event. `origin` is what messages call the array, and `unit` is the unit of its numbers.
    """
    # The path is only for messages, and both `origin` and `warnings` are replaced below.
    recording = join_trials(x, [[label] for label in labels], sfreq, tmin, Path())
    types = tuple(guess_channel_type(name) for name in channels)
    recording = recording.changed(channels=channels, types=types, origin=origin, warnings=())
    return _scale_to_volts(name_channels(recording, ReadOptions()), unit)


def _scale_to_volts(recording: Recording, unit: str) -> Recording:
    """Convert a signal from `unit` to volts. Channels of the types "stim" and "misc" are not scaled.

    With the unit "arbitrary" nothing is scaled, and the recording is marked as not being in volts.
    """
    if unit == ARBITRARY_UNIT:
        return recording.changed(calibrated=False)
    scale = parse_voltage_unit(str(unit))
    if scale is None:
        raise InputError(
            f"unit: should be one of {listing([*VOLTS_PER_UNIT, ARBITRARY_UNIT])}; got {unit!r}."
        )
    if scale == 1:
        return recording.changed(calibrated=True)
    is_voltage = np.isin(recording.types, ["stim", "misc"], invert=True)
    return recording.changed(signal=recording.signal * np.where(is_voltage, scale, 1)[:, None])


def check_unit(recording: Recording, unit: str) -> Recording:
    """Refuse a recording whose amplitude is implausible for EEG, since `unit` is then probably wrong.

    The recording has been converted from `unit` already, and is returned as it is. With an arbitrary unit,
    any amplitude passes.
    """
    if unit != ARBITRARY_UNIT:
        problem = describe_amplitude_problem(estimate_eeg_amplitude(recording))
        if problem:
            raise InputError(
                f"{recording.origin}, read in {unit}: {problem}, as in unit='uV' for microvolts."
            )
    return recording


def check_trial_array(value: Any, name: str) -> np.ndarray:
    """Return a value as an array of numbers of shape (trials, channels, samples), or refuse it.

    `name` is the name of the argument that the user passed it as, for the message.
    """
    rule = f"{name} must be an array of numbers of shape (trials, channels, samples)"
    if is_raw(value) or is_epochs(value):
        raise InputError(f"{rule}; got {describe_value(value)}. For MNE objects, use bcibench.from_mne.")
    if isinstance(value, str | Path):
        raise InputError(f"{rule}; got a path. Read the file with MNE, or give it to bcibench.predict.")
    try:
        array = np.asarray(value)
        if array.dtype.kind == "O":  # Python objects, which may all be numbers
            array = array.astype(float)
    except (TypeError, ValueError, RuntimeError):
        # scikit-learn's checks of `Classifier` look for the word "sparse" in this message.
        raise InputError(
            f"{rule}; got {describe_value(value)}. Give trials of one length, in an array that is not sparse."
        ) from None
    if array.dtype.kind not in "fiu":  # floats, signed integers or unsigned integers
        raise InputError(f"{rule}; got {describe_value(value)} that holds {array.dtype}. Convert it.")
    if array.ndim == 4 and array.size:
        raise InputError(f"{rule}; got shape {array.shape}. {_suggest_three_axes(name, array.shape)}")
    if array.ndim != 3 or 0 in array.shape:
        raise InputError(
            f"{rule}; got shape {array.shape}. Reshape your data, as in x[None] for one trial or "
            "x[:, None] for one channel; make a continuous signal an mne.io.RawArray."
        )
    return array


def _suggest_three_axes(name: str, shape: tuple[int, ...]) -> str:
    """Say how to turn the array called `name`, which has four axes, into (trials, channels, samples)."""
    for axis in (1, 3, 2, 0):  # networks made for images want an axis of length 1, most often at 1 or 3
        if shape[axis] == 1:
            return f"Remove the axis of length 1: {name}.squeeze({axis})."
    return (
        "If the first two axes both count trials, as (subjects, trials) do, join them: "
        f"{name}.reshape(-1, {shape[2]}, {shape[3]}). If the middle two both count channels, as (bands, "
        f"channels) do: {name}.reshape({shape[0]}, -1, {shape[3]})."
    )


def check_labels(y: Any) -> None:
    """Refuse labels `y` that are one-hot, are MNE's array of events, or are missing for some trials."""
    values = np.asarray(y, object)
    if values.ndim == 2 and values.shape[1] > 1:
        problem = f"y must have one label for each trial, and has shape {values.shape}."
        if all(value in (0, 1) for value in set(values.flat)) and np.all(values.sum(axis=1) == 1):
            raise InputError(f"{problem} It is one-hot, so pass np.argmax(y, axis=1).")
        if values.shape[1] == 3:
            raise InputError(f"{problem} If it is MNE's array of events, pass y[:, 2].")
        raise InputError(f"{problem} Give a list of classes.")
    missing_rows = [row for row, value in enumerate(values.flat) if is_missing_label(value)]
    if missing_rows:
        raise InputError(
            f"y is missing for trial {listing(missing_rows)}: it holds NaN or inf, or nothing. "
            "Leave those trials out."
        )


def check_channel_names(names: Any, shape: tuple[int, ...]) -> tuple[str, ...]:
    """Check the user's channel names against an array's shape (trials, channels, samples), and return them.

    If `names` is None, the channels are called ch1, ch2, and so on.
    """
    n_channels = shape[1]
    n_samples = shape[2]
    if names is None:
        if n_channels > max(n_samples, _MAX_UNNAMED_CHANNELS):
            raise InputError(
                f"The array's shape {shape} means {n_channels} channels of {n_samples} samples. Swap the "
                "last two axes: x.transpose(0, 2, 1). If they are right, name the channels."
            )
        return tuple(f"ch{row + 1}" for row in range(n_channels))
    if np.ndim(names) != 1:
        raise InputError(f"channels must be a list of names, such as ['C3', 'C4']; got {names!r}.")
    if len(names) != n_channels:
        seems_swapped = len(names) == n_samples
        remedy = (
            "Swap the last two axes: x.transpose(0, 2, 1)." if seems_swapped else "Name each channel once."
        )
        raise InputError(
            f"There are {len(names)} channels ({listing(names)}), but the array's shape {shape} means "
            f"{n_channels}: its axes are (trials, channels, samples). {remedy}"
        )
    return tuple(map(str, names))


def check_event_map(events: object) -> dict[str, tuple[str, ...]]:
    """Check the user's map from classes to events, and return it with a tuple of names for each class.

    For example, {"left": 1, "right": [2, 3]} becomes {"left": ("1",), "right": ("2", "3")}.
    """
    if not isinstance(events, Mapping) or not events:
        raise InputError(
            "events must map each class to its event, as in {'left': 'T1', 'right': 'T2'}; got "
            f"{type(events).__name__}. For an array of events, cut mne.Epochs and pass those."
        )
    events_by_class = {}
    for class_name, value in events.items():
        markers = value if isinstance(value, list | tuple | set | np.ndarray) else [value]
        events_by_class[str(class_name)] = tuple(format_event_name(marker) for marker in markers)
    try:
        invert_event_map(events_by_class)  # which refuses an event that is given to two classes
    except ValueError as error:
        raise InputError(f"events: {error}.") from None
    return events_by_class


def check_sampling_rate(value: Any) -> float:
    """Return the user's `sfreq` as a float, or refuse it unless it is a positive, finite number."""
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not is_number or not 0 < float(value) < np.inf:
        raise InputError(f"sfreq must be the sampling rate in Hz, such as 250; got {value!r}.")
    return float(value)
