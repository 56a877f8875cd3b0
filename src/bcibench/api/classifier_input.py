"""Checking and converting the `X` and `y` that scikit-learn passes to `bcibench.Classifier`.

`X` is an array of shape (trials, channels, samples), or MNE Epochs. The rest of bcibench works on a
Recording, which is a signal in volts with its events. So the trials are laid end to end in one Recording,
with an event for each trial and a "break" between each two: a mark that the signal is not continuous there,
so that nothing is filtered across it.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import column_or_1d

from bcibench.data import from_memory
from bcibench.data.quality import describe_amplitude_problem, estimate_eeg_amplitude
from bcibench.data.readers.epoch_labels import read_label_column
from bcibench.data.readers.mne_epochs import has_delayed_projectors
from bcibench.data.recording import Recording
from bcibench.data.units import ARBITRARY_UNIT, VOLTS_PER_UNIT
from bcibench.errors import InputError

# An array whose standard deviation lies between these is taken to be standardised, and so to have no unit.
# Its amplitude alone would let it pass for microvolts.
_LOWEST_STANDARDISED_STD = 0.9
_HIGHEST_STANDARDISED_STD = 1.1


class TrainingInput(NamedTuple):
    """The `X` of `Classifier.fit`, converted."""

    recording: Recording
    """The trials laid end to end, in volts unless their unit is arbitrary."""
    tmin: float
    """The time of each trial's first sample, in seconds from its event."""
    unit: str
    """The unit in which `X` was read. It is never "auto"."""


def convert_training_input(
    X: Any, sfreq: float | None, channels: Sequence[str] | None, unit: str
) -> TrainingInput:
    """Convert an array or Epochs to a Recording. The other arguments are the Classifier's parameters.

    An amplitude that is implausible for EEG in `unit` is refused. An array's trials begin at their events.
    """
    if from_memory.is_epochs(X):
        return _convert_epochs(X, sfreq, channels, unit)
    trials = from_memory.check_trial_array(X, "X")
    names = from_memory.check_channel_names(channels, trials.shape)
    rate = from_memory.check_sampling_rate(sfreq)
    if unit == "auto":
        unit = _guess_unit(trials, rate, names)
    recording = join_unlabelled_trials(trials, rate, names, tmin=0, unit=unit)
    return TrainingInput(from_memory.check_unit(recording, unit), tmin=0.0, unit=unit)


def _convert_epochs(
    epochs: Any, sfreq: float | None, channels: Sequence[str] | None, unit: str
) -> TrainingInput:
    """Convert Epochs, and raise if the Classifier was given a rate or channels that contradict theirs."""
    if sfreq is not None and not np.isclose(sfreq, epochs.info["sfreq"]):
        raise InputError(f"sfreq={sfreq}, but the Epochs are at {epochs.info['sfreq']:g} Hz. Leave it out.")
    if channels is not None and list(channels) != epochs.ch_names:
        raise InputError("channels= differs from the Epochs' own channel names. Leave it out.")
    if unit == "auto":
        unit = "V"  # as always in MNE
    recording = from_memory.convert_mne_object(epochs, origin="X", unit=unit)
    return TrainingInput(from_memory.check_unit(recording, unit), float(epochs.tmin), unit)


def _guess_unit(trials: np.ndarray, sfreq: float, channels: tuple[str, ...]) -> str:
    """Choose volts or microvolts, whichever gives a plausible amplitude for EEG, or else "arbitrary".

    Trials that look standardised get "arbitrary" too.
    """
    unscaled_recording = join_unlabelled_trials(trials, sfreq, channels, tmin=0, unit="V")
    amplitude = estimate_eeg_amplitude(unscaled_recording)
    plausible_units = [
        unit for unit in ("V", "uV") if not describe_amplitude_problem(amplitude * VOLTS_PER_UNIT[unit])
    ]
    if not plausible_units or _LOWEST_STANDARDISED_STD < trials.std() < _HIGHEST_STANDARDISED_STD:
        return ARBITRARY_UNIT
    return plausible_units[0]


def join_unlabelled_trials(
    trials: np.ndarray, sfreq: float, channels: tuple[str, ...], tmin: float, unit: str
) -> Recording:
    """Lay trials of shape (trials, channels, samples) end to end, with a nameless event for each."""
    blank_labels = [""] * len(trials)
    return from_memory.convert_trial_array(trials, blank_labels, sfreq, channels, tmin, origin="X", unit=unit)


def join_list_of_epochs(X: Any) -> Any:
    """Join a list of Epochs into one Epochs. Any other `X` is returned as it is.

    When scikit-learn's cross-validation takes a subset of Epochs, it makes a list of one Epochs per trial.
    """
    is_list_of_epochs = isinstance(X, list) and len(X) > 0 and all(map(from_memory.is_epochs, X))
    if not is_list_of_epochs:
        return X
    import mne

    formats = {(tuple(epochs.ch_names), epochs.tmin, epochs.tmax, epochs.info["sfreq"]) for epochs in X}
    if len(formats) > 1:
        raise InputError(
            "X is a list of Epochs that differ in channels, their order, times or rate. Make them alike."
        )
    X = [
        epochs.copy().apply_proj(verbose="error") if has_delayed_projectors(epochs) else epochs
        for epochs in X
    ]
    data = np.concatenate([epochs.get_data(verbose="error") for epochs in X])
    event_codes = np.concatenate([epochs.events[:, 2] for epochs in X])
    # MNE's three columns: the sample, for which the trial's number stands in; the previous code; the code.
    events = np.c_[np.arange(len(event_codes)), np.zeros_like(event_codes), event_codes]
    joined = mne.EpochsArray(data, X[0].info, events, X[0].tmin, proj=False, verbose="error")
    if all(epochs.metadata is not None for epochs in X):
        with mne.use_log_level("error"):
            joined.metadata = pd.concat([epochs.metadata for epochs in X])
    return joined


def read_labels_of_epochs(epochs: Any, column: str | None) -> Any:
    """Return the labels of the epochs that MNE keeps: a column of their metadata, or else their codes."""
    kept_epochs = epochs.copy().drop_bad(verbose="error")
    if column is None:
        return kept_epochs.events[:, 2]
    read_label_column(kept_epochs, column, origin="X", option="y")  # raises if there is no such column
    return kept_epochs.metadata.rename(columns=str)[column]


def convert_labels(y: Any) -> Any:
    """Turn labels that scikit-learn cannot take into a plain array. Others are returned as they are.

    Those are NumPy's StringDType, which `raw.annotations.description` has, bytes, and Python objects.
    """
    labels = np.asarray(y)
    if labels.dtype.kind not in "TSO":
        return y
    values = [value.decode() if isinstance(value, bytes) else value for value in labels.ravel().tolist()]
    return np.array(values).reshape(labels.shape)


def encode_labels(y: Any, n_trials: int) -> tuple[np.ndarray, np.ndarray]:
    """Check the labels. Return the sorted classes (classes,), and each trial's index into them (trials,)."""
    from_memory.check_labels(y)
    labels = column_or_1d(convert_labels(y), warn=True)
    if len(labels) != n_trials:
        raise InputError(f"X has {n_trials} trials and y has {len(labels)} labels. Give one for each trial.")
    check_classification_targets(labels)
    classes, class_indices = np.unique(labels, return_inverse=True)
    if len(classes) < 2:
        raise InputError(f"y has one class, {classes[0]}. Give trials of two or more.")
    return classes, class_indices
