"""Checking and converting the data that a caller hands to `Decoder.predict_proba`."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bcibench.data import from_memory
from bcibench.data.quality import eeg_amplitude
from bcibench.data.recording import Recording
from bcibench.data.trials import Trials
from bcibench.decoder.provenance import Provenance
from bcibench.errors import InputError, listing
from bcibench.layout import Layout
from bcibench.preprocessing.filters import Filter
from bcibench.preprocessing.steps import Step, TrialStep

_WRONG_UNIT = 300  # units differ by a factor of 1,000 at least
_FEWEST_TO_ADAPT = 10


@dataclass(frozen=True)
class ExpectedInput:
    """What a decoder was trained on, as far as it is needed to check new data."""

    source: Layout
    window: tuple[float, float]
    steps: tuple[Step, ...]
    provenance: Provenance


def as_recording(expected: ExpectedInput, data: Any, channels: Sequence[str] | None, unit: str) -> Recording:
    """Turn a Raw, Epochs or an array of trials into a Recording, or say why the decoder cannot take it."""
    if isinstance(data, Recording):  # trials that a Classifier has converted already
        return _check_amplitude(expected, data, unit)
    if not from_memory.is_raw(data) and not from_memory.is_epochs(data):
        return _from_array(expected, data, channels, unit)
    if channels is not None:
        raise InputError("channels names an array's rows, and MNE objects have names. Leave it out.")
    recording = checked_recording(expected, data, unit)
    if from_memory.is_epochs(data) and len(recording.events) < len(data.events):
        raise InputError(
            f"MNE drops {len(data.events) - len(recording.events)} of these Epochs on loading, so the "
            "rows would not match their events. Call epochs.drop_bad() first."
        )
    return recording


def checked_recording(expected: ExpectedInput, data: Any, unit: str = "V") -> Recording:
    """A Raw or Epochs as a Recording, if its amplitude and its span suit the decoder."""
    recording = from_memory.mne_recording(
        data, "the Epochs" if from_memory.is_epochs(data) else "the Raw", unit
    )
    if from_memory.is_epochs(data):
        rate, (start, end) = recording.sfreq, expected.window
        first = round(start * rate) - round(data.tmin * rate)
        if first < 0 or first + round((end - start) * rate) > len(data.times):
            raise InputError(
                f"The Epochs run from {data.tmin:g} to {data.tmax:g} s, and the decoder needs {start:g} to "
                f"{end:g} s. Cut them with that tmin and tmax, or pass the Raw."
            )
    known, found = expected.provenance.dataset.get("band"), from_memory.band_of(data)
    if known and not np.allclose(known, found) and recording.sfreq == expected.source.sfreq:
        recording = recording.warned(
            "by MNE's info it holds {:g} to {:g} Hz, and the training data held {:g} to {:g} Hz. The decoder "
            "does not repeat a filter that MNE applied: filter this alike.".format(*found, *known)
        )
    return _check_amplitude(expected, recording, unit)


def _from_array(expected: ExpectedInput, data: Any, channels: Sequence[str] | None, unit: str) -> Recording:
    x, source, (start, end) = from_memory.trial_array(data, "data"), expected.source, expected.window
    names = source.channels if channels is None else from_memory.channel_names(channels, x.shape)
    length = round((end - start) * source.sfreq)
    if x.shape[1:] != (len(names), length):
        raise InputError(
            f"The array has shape {x.shape}, and the decoder needs (trials, {len(names)}, {length}): the "
            f"channels {listing(names)}, from {start:g} to {end:g} s at {source.sfreq:g} Hz. Cut it so; "
            "if it has other channels, name them with channels=."
        )
    recording = from_memory.array_recording(x, [""] * len(x), source.sfreq, names, start, "the array", unit)
    return _check_amplitude(expected, recording, unit)


def _check_amplitude(expected: ExpectedInput, recording: Recording, unit: str) -> Recording:
    """Compare with the training data, whose unit may have been arbitrary; failing that, with any EEG."""
    picked = recording.pick(expected.source.channels).changed(types=expected.source.types)
    known, found = expected.provenance.amplitude, eeg_amplitude(picked)
    if not known:
        from_memory.check_unit(picked, unit)
    elif found and not 1 / _WRONG_UNIT < found / known < _WRONG_UNIT:
        raise InputError(
            f"{recording.origin}, read in {unit}, has a typical amplitude of {found * 1e6:.3g} µV, and the "
            f"decoder was trained on {known * 1e6:.3g} µV, so the unit is probably wrong. Give volts, or "
            "say what the numbers are, as in unit='uV' for microvolts."
        )
    return recording


def input_warnings(expected: ExpectedInput, trials: Trials, continuous: bool) -> list[str]:
    found = list(trials.warnings)
    for reason, count in trials.dropped.items():
        found.append(f"{count} trials have no row: {reason}. bcibench.predict gives each row's onset.")
    dataset = expected.provenance.dataset
    trained_on_cut = dataset.get("ready_cut") or dataset.get("axes")
    if not continuous and not trained_on_cut and any(isinstance(s, Filter) for s in expected.steps):
        found.append(
            "The decoder's filters ran over whole recordings in training, and here start afresh in each "
            "trial, which changes the probabilities. Pass the Raw, or Epochs that begin earlier."
        )
    if len(trials) < _FEWEST_TO_ADAPT and any(
        isinstance(step, TrialStep) and step.adapts and not step.causal for step in expected.steps
    ):
        found.append(
            f"The decoder aligns itself on all the trials that it is given, and {len(trials)} are too few. "
            "Pass a whole session at once."
        )
    return found
