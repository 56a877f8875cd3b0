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
from bcibench.data.events import format_event_name, invert_event_map
from bcibench.data.quality import (
    describe_amplitude_problem,
    estimate_eeg_amplitude,
    format_marked_bad_warning,
)
from bcibench.data.readers.array_files import join_trials
from bcibench.data.readers.channel_naming import name_channels
from bcibench.data.readers.mne_objects import convert_raw
from bcibench.data.readers.options import ReadOptions
from bcibench.data.readers.triggers import add_trigger_events
from bcibench.data.recording import Recording
from bcibench.data.units import ARBITRARY_UNIT, VOLTS_PER_UNIT, parse_voltage_unit
from bcibench.errors import InputError, listing

# An array with more unnamed channels than this, and more channels than samples, probably has them swapped.
_MAX_UNNAMED_CHANNELS = 128
# Overlapping epochs count as sharing their signal above this correlation.
_SAME_SIGNAL_CORRELATION = 0.9
_MAX_COMPARED_PAIRS = 20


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


def compute_event_times(epochs: Any) -> np.ndarray:
    """Return the time of each epoch's event, in seconds into the original recording: shape (epochs,)."""
    # After decimation, the events still count the Raw's samples. Only this private attribute has that rate.
    event_rate = getattr(epochs, "_raw_sfreq", epochs.info["sfreq"])
    return epochs.events[:, 0] / float(np.ravel(event_rate)[0])


def convert_mne_object(raw_or_epochs: Any, origin: str, unit: str = "V") -> Recording:
    """Convert a Raw or an Epochs to a Recording.

    `origin` is what messages call the object, and `unit` is the unit of its numbers. A Raw is searched for
    trigger channels as a file would be, and their codes are added to its events.
    """
    if is_raw(raw_or_epochs):
        recording = convert_raw(raw_or_epochs, origin)
    elif is_epochs(raw_or_epochs):
        recording = _convert_epochs(raw_or_epochs, origin)
    else:
        raise InputError(
            f"{origin} must be an MNE Raw or Epochs; got {describe_value(raw_or_epochs)}. Read a file with "
            "mne.io.read_raw, or pass arrays to bcibench.from_arrays."
        )
    recording = recording.changed(events=tuple(sorted(recording.events)))
    recording = name_channels(recording, ReadOptions())  # with the default options of the file readers
    if is_raw(raw_or_epochs):
        recording = add_trigger_events(retype_non_eeg_channels(recording))
    return _scale_to_volts(recording, unit)


def _convert_epochs(epochs: Any, origin: str) -> Recording:
    """Lay the epochs end to end as a Recording, with an event for each that is named as in `event_id`."""
    if not epochs.preload:
        epochs = epochs.copy()  # loading drops bad epochs in place, and the user's object must not change
    data = epochs.get_data(verbose="error") if len(epochs.events) else np.empty(0)
    if not len(data):
        raise InputError(f"{origin} holds no epochs. Check its events and its rejection thresholds.")
    name_by_code = {code: format_event_name(name) for name, code in epochs.event_id.items()}
    event_codes = epochs.events[:, 2]
    events_by_trial = [[name_by_code[code]] for code in event_codes]
    # The path is only for messages, and both `origin` and `warnings` are replaced below.
    recording = join_trials(data, events_by_trial, epochs.info["sfreq"], epochs.tmin, Path())

    # In MNE, the type "eeg" is often only a default, so the type of such a channel is guessed from its name.
    types = [
        guess_channel_type(name) if mne_type == "eeg" else mne_type
        for name, mne_type in zip(epochs.ch_names, epochs.get_channel_types(), strict=True)
    ]
    recording = recording.changed(
        channels=tuple(epochs.ch_names),
        types=tuple(types),
        origin=origin,
        warnings=(),  # `join_trials` warns that the trials are already cut, which this user knows
        cut_at=_find_start_times(epochs, data),
    )
    if epochs.info["bads"]:
        return recording.warned(format_marked_bad_warning(epochs.info["bads"]))
    return recording


def _find_start_times(epochs: Any, data: np.ndarray) -> tuple[float, ...]:
    """Find the second at which each epoch began in its recording, or return () if the times are made up.

    The times let a split keep overlapping epochs from being both trained and tested on. But the events of
    an EpochsArray are often just 0, 1, 2, ..., by which all its epochs would seem to overlap. So unless the
    epochs were cut from a Raw, neighbours that overlap by their times must really share their signal. Such
    epochs that all start exactly one sample apart are taken to be just numbered.

    `data` holds the epochs' signals, of shape (epochs, channels, samples).
    """
    import mne

    start_times = compute_event_times(epochs) + epochs.tmin
    time_order = np.argsort(start_times)
    # Pair i is the i-th epoch in time and the next one. Its lag is the samples between their starts.
    lags = np.round(np.diff(start_times[time_order]) * epochs.info["sfreq"]).astype(int)
    overlapping_pairs = np.flatnonzero(lags < data.shape[2])
    was_cut_from_raw = isinstance(epochs, mne.Epochs)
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
    if array.ndim != 3 or 0 in array.shape:
        raise InputError(
            f"{rule}; got shape {array.shape}. Reshape your data, as in x[None] for one trial or "
            "x[:, None] for one channel; make a continuous signal an mne.io.RawArray."
        )
    return array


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
        markers = value if isinstance(value, list | tuple | set) else [value]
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
