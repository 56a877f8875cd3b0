"""Checking and converting the data that a user passes to `Decoder.predict_proba`.

A decoder is a trained model with its channels, window and preprocessing. The data may be an MNE Raw, MNE
Epochs, or an array of trials. Each becomes a `Recording`, which is bcibench's continuous signal in volts.
Trials that are cut already are laid end to end in it, and nothing is filtered across the joins.

A model gives probabilities for any numbers, so a mistake such as the wrong unit would go unnoticed. The data
is therefore compared with what the decoder was trained on. A clear mismatch raises InputError, and a doubtful
one gives a warning. Throughout, `unit` names the unit of the user's numbers, such as "V" or "uV".
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bcibench.data import from_memory
from bcibench.data.quality import estimate_eeg_amplitude
from bcibench.data.recording import Recording
from bcibench.data.trials import Trials
from bcibench.decoder.provenance import Provenance
from bcibench.errors import InputError, listing
from bcibench.layout import Layout
from bcibench.preprocessing.filters import Filter
from bcibench.preprocessing.resampling import Resample
from bcibench.preprocessing.steps import Step, TrialStep

# An amplitude this many times larger or smaller than the training data's points to a wrong unit. Units differ
# by a factor of 1,000 at least, and real recordings by much less than this.
_WRONG_UNIT_FACTOR = 300
# With fewer trials than this, their mean says too little about the session for a step to adapt to it.
_MIN_TRIALS_TO_ADAPT = 10


@dataclass(frozen=True)
class ExpectedInput:
    """The facts about a decoder against which new data is checked."""

    source: Layout
    """The channels and sampling rate that the decoder expects, before any preprocessing."""
    window: tuple[float, float]
    """The start and end of a trial, in seconds from the cue."""
    steps: tuple[Step, ...]
    """All the decoder's preprocessing steps."""
    provenance: Provenance
    """What the decoder was trained on. Its `dataset` is a dict of the training dataset's options."""


def convert_to_recording(
    expected: ExpectedInput, data: Any, channels: Sequence[str] | None, unit: str, sfreq: float | None = None
) -> Recording:
    """Turn a Raw, Epochs or an array of trials into a Recording, or say why the decoder cannot take it.

    `channels` and `sfreq` describe an array. Where they are None, they are taken to be the decoder's.
    """
    if isinstance(data, Recording):  # `bcibench.Classifier` has converted its trials already
        _check_amplitude(expected, data, unit)
        return data
    if not from_memory.is_raw(data) and not from_memory.is_epochs(data):
        return _convert_array(
            expected, data, channels, unit, expected.source.sfreq if sfreq is None else sfreq
        )

    if sfreq is not None:
        raise InputError("The argument sfreq is for arrays, since MNE objects have a rate. Leave it out.")
    if channels is not None:
        raise InputError("The argument channels is for arrays, since MNE objects have names. Leave it out.")
    recording = convert_mne_data(expected, data, unit)
    if from_memory.is_epochs(data) and len(recording.events) < len(data.events):
        raise InputError(
            f"MNE drops {len(data.events) - len(recording.events)} of these Epochs on loading, so the "
            "rows would not match their events. Call epochs.drop_bad() first."
        )
    return recording


def convert_mne_data(expected: ExpectedInput, data: Any, unit: str = "V") -> Recording:
    """Turn an MNE Raw or Epochs into a Recording, and check its time span, its band and its amplitude."""
    if from_memory.is_epochs(data):
        recording = from_memory.convert_mne_object(data, "the Epochs", unit)
        _check_epochs_cover_window(data, recording.sfreq, expected.window)
    else:
        recording = from_memory.convert_mne_object(data, "the Raw", unit)
    recording = _add_warning_if_band_differs(expected, data, recording)
    _check_amplitude(expected, recording, unit)
    return recording


def _check_epochs_cover_window(epochs: Any, sfreq: float, window: tuple[float, float]) -> None:
    """Raise unless the Epochs hold every sample of the decoder's window."""
    start, end = window
    first_sample = round(start * sfreq) - round(epochs.tmin * sfreq)
    n_samples = round((end - start) * sfreq)
    if first_sample < 0 or first_sample + n_samples > len(epochs.times):
        raise InputError(
            f"The Epochs run from {epochs.tmin:g} to {epochs.tmax:g} s, and the decoder needs {start:g} to "
            f"{end:g} s. Cut them with that tmin and tmax, or pass the Raw."
        )


def _add_warning_if_band_differs(expected: ExpectedInput, mne_data: Any, recording: Recording) -> Recording:
    """Return the recording, with a warning if MNE has filtered it differently from the training data.

    The training data's band is known only if that data was passed to `bcibench.from_mne`. Bands are compared
    only at the same sampling rate, since MNE gives half that rate as the upper edge of an unfiltered signal.
    """
    training_band = expected.provenance.dataset.get("band")
    band = from_memory.get_passband(mne_data)
    if not training_band or np.allclose(training_band, band) or recording.sfreq != expected.source.sfreq:
        return recording
    low, high = band
    training_low, training_high = training_band
    return recording.warned(
        f"by MNE's info it holds {low:g} to {high:g} Hz, and the training data held {training_low:g} to "
        f"{training_high:g} Hz. The decoder does not repeat a filter that MNE applied: filter this alike."
    )


def _convert_array(
    expected: ExpectedInput, data: Any, channels: Sequence[str] | None, unit: str, sfreq: float
) -> Recording:
    """Turn an array (trials, channels, samples) into a Recording.

    An array says nothing of its times, so each trial must be exactly the decoder's window, at `sfreq` Hz.
    """
    x = from_memory.check_trial_array(data, "data")
    start, end = expected.window
    names = (
        expected.source.channels if channels is None else from_memory.check_channel_names(channels, x.shape)
    )
    n_samples = round((end - start) * sfreq)
    if x.shape[1:] != (len(names), n_samples):
        raise InputError(
            f"The array has shape {x.shape}, and the decoder needs (trials, {len(names)}, {n_samples}): the "
            f"channels {listing(names)}, from {start:g} to {end:g} s at {sfreq:g} Hz. Cut it so; "
            "if it has other channels, name them with channels=, and give another rate as sfreq=."
        )
    unknown_labels = [""] * len(x)
    recording = from_memory.convert_trial_array(x, unknown_labels, sfreq, names, start, "the array", unit)
    _check_amplitude(expected, recording, unit)
    return recording


def _check_amplitude(expected: ExpectedInput, recording: Recording, unit: str) -> None:
    """Raise if the typical amplitude of the decoder's channels suggests that the data is in another unit.

    The amplitude is compared with that of the training data, whose own unit may have been arbitrary. Only if
    that is not known is it compared with what is plausible for any EEG.
    """
    used_signal = recording.pick(expected.source.channels).changed(types=expected.source.types)
    amplitude = estimate_eeg_amplitude(used_signal)
    training_amplitude = expected.provenance.amplitude
    if not training_amplitude:
        from_memory.check_unit(used_signal, unit)
        return
    if amplitude == 0:  # a flat signal says nothing about its unit
        return
    if not 1 / _WRONG_UNIT_FACTOR < amplitude / training_amplitude < _WRONG_UNIT_FACTOR:
        raise InputError(
            f"{recording.origin}, read in {unit}, has a typical amplitude of {amplitude * 1e6:.3g} µV, and "
            f"the decoder was trained on {training_amplitude * 1e6:.3g} µV, so the unit is probably wrong. "
            "Give volts, or say what the numbers are, as in unit='uV' for microvolts."
        )


def check_trials_are_finite(recording: Recording) -> None:
    """Raise if any of the user's own trials, which the recording holds end to end, has NaN or inf."""
    is_finite_sample = np.isfinite(recording.signal).all(axis=0)
    is_finite_trial = is_finite_sample.reshape(len(recording.events), -1).all(axis=1)
    if not is_finite_trial.all():
        bad_trials = listing(np.flatnonzero(~is_finite_trial))
        raise InputError(f"{recording.origin} has NaN or inf in trial {bad_trials}. Leave those out.")


def check_no_trial_was_dropped(trials: Trials, origin: str) -> None:
    """Raise if some of the user's own trials could not be cut. `origin` names them in the message."""
    if trials.dropped:
        reasons = listing(f"{count} ({reason})" for reason, count in trials.dropped.items())
        raise InputError(f"{origin} has trials that cannot be decoded: {reasons}. Leave those out.")


def list_baseline_warnings(expected: ExpectedInput, recording: Recording) -> list[str]:
    """Warn if the decoder was trained on baseline-corrected Epochs, and the recording is continuous."""
    # Some stored decoders have the baseline only among their dataset's options.
    baseline = expected.provenance.baseline or expected.provenance.dataset.get("baseline")
    if not baseline:
        return []
    # Trials that came cut are laid end to end, all of one length and with one event each. A lone one is told
    # from a continuous recording with one event by its time of origin, or by being just the window.
    lengths = np.diff([0, *recording.breaks, recording.n_samples])
    is_row_of_trials = len(recording.events) == len(lengths) > 1 and len(set(lengths)) == 1
    start, end = expected.window
    if recording.cut_at or is_row_of_trials or recording.n_samples == round((end - start) * recording.sfreq):
        return []
    return [
        f"the decoder was trained on Epochs corrected by their baseline ({baseline[0]:g} to "
        f"{baseline[1]:g} s), and this signal is not. Pass such Epochs, or train on the Raw."
    ]


def list_input_warnings(expected: ExpectedInput, trials: Trials, is_continuous: bool) -> list[str]:
    """List what the user should know about the trials that were cut from their data.

    `is_continuous` says that the data was a Raw, rather than trials that the user had cut.
    """
    warnings = list(trials.warnings)
    for reason, count in trials.dropped.items():
        warnings.append(
            f"{count} trials have no row: {reason}. To see which trial each row is, use bcibench.predict."
        )

    # "ready_cut" marks training trials that were passed in Python, and the option "axes" describes a file
    # that holds an array of trials.
    dataset = expected.provenance.dataset
    was_trained_on_cut_trials = dataset.get("ready_cut") or dataset.get("axes")
    has_filter = any(isinstance(step, Filter) and not isinstance(step, Resample) for step in expected.steps)
    if has_filter and not is_continuous and not was_trained_on_cut_trials:
        warnings.append(
            "The decoder's filters ran over whole recordings in training, and here start afresh in each "
            "trial, which changes the probabilities. Pass the Raw, or Epochs that begin earlier."
        )

    # A step such as `align` or `centre` transforms each trial by a mean over all that it is given.
    needs_whole_session = any(
        isinstance(step, TrialStep) and step.adapts and not step.causal for step in expected.steps
    )
    if needs_whole_session and len(trials) < _MIN_TRIALS_TO_ADAPT:
        warnings.append(
            f"The decoder aligns itself on all the trials that it is given, and {len(trials)} are too few. "
            "Pass a whole session at once."
        )
    return warnings
