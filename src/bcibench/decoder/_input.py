"""From what a caller hands to `Decoder.predict_proba` to the decoder's trials."""

import logging
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from bcibench.data import _objects as objects
from bcibench.data.quality import eeg_amplitude
from bcibench.data.recording import Recording
from bcibench.data.trials import Trials
from bcibench.errors import InputError, listing
from bcibench.preprocessing.filters import Filter

if TYPE_CHECKING:
    from bcibench.decoder.decoder import Decoder

_WRONG_UNIT = 300  # units differ by a factor of 1,000 at least
_FEWEST_TO_ADAPT = 10
log = logging.getLogger(__name__)


def trials_from(
    decoder: "Decoder", data: Any, events: Mapping[str, Any] | None, channels: Sequence[str] | None, unit: str
) -> Trials:
    """Cut a Raw at its cues, or take each trial of Epochs or of an array."""
    continuous = objects.is_raw(data)
    if events is not None and not continuous:
        raise InputError("events says where to cut a Raw, and these trials are cut already. Leave it out.")
    if continuous or objects.is_epochs(data):
        if channels is not None:
            raise InputError("channels names an array's rows, and MNE objects have names. Leave it out.")
        recording = checked_recording(decoder, data, unit)
        if not continuous and len(recording.events) < len(data.events):
            raise InputError(
                f"MNE drops {len(data.events) - len(recording.events)} of these Epochs on loading, so the "
                "rows would not match their events. Call epochs.drop_bad() first."
            )
    elif isinstance(data, Recording):  # ready-cut trials, from a Classifier
        recording = _check_amplitude(decoder, data, unit)
    else:
        recording = _from_array(decoder, data, channels, unit)
    if continuous:
        cues = decoder.cues(recording, None if events is None else objects.event_map(events))
        trials = decoder.cut(recording, cues)
    else:
        trials = _every_trial(decoder, recording)
    for text in _warnings(decoder, trials, continuous):
        log.warning("%s", text)
    return trials


def checked_recording(decoder: "Decoder", data: Any, unit: str = "V") -> Recording:
    """A Raw or Epochs as a Recording, if its amplitude and its span suit the decoder."""
    recording = objects.mne_recording(data, "the Epochs" if objects.is_epochs(data) else "the Raw", unit)
    if objects.is_epochs(data):
        rate, (start, end) = recording.sfreq, decoder.window
        first = round(start * rate) - round(data.tmin * rate)
        if first < 0 or first + round((end - start) * rate) > len(data.times):
            raise InputError(
                f"The Epochs run from {data.tmin:g} to {data.tmax:g} s, and the decoder needs {start:g} to "
                f"{end:g} s. Cut them with that tmin and tmax, or pass the Raw."
            )
    known, found = decoder.provenance.dataset.get("band"), objects.band_of(data)
    if known and not np.allclose(known, found) and recording.sfreq == decoder.source.sfreq:
        recording = recording.warned(
            "by MNE's info it holds {:g} to {:g} Hz, and the training data held {:g} to {:g} Hz. The decoder "
            "does not repeat a filter that MNE applied: filter this alike.".format(*found, *known)
        )
    return _check_amplitude(decoder, recording, unit)


def _from_array(decoder: "Decoder", data: Any, channels: Sequence[str] | None, unit: str) -> Recording:
    x, source, (start, end) = objects.trial_array(data, "data"), decoder.source, decoder.window
    names = source.channels if channels is None else objects.channel_names(channels, x.shape)
    length = round((end - start) * source.sfreq)
    if x.shape[1:] != (len(names), length):
        raise InputError(
            f"The array has shape {x.shape}, and the decoder needs (trials, {len(names)}, {length}): the "
            f"channels {listing(names)}, from {start:g} to {end:g} s at {source.sfreq:g} Hz. Cut it so; "
            "if it has other channels, name them with channels=."
        )
    recording = objects.array_recording(x, [""] * len(x), source.sfreq, names, start, "the array", unit)
    return _check_amplitude(decoder, recording, unit)


def _check_amplitude(decoder: "Decoder", recording: Recording, unit: str) -> Recording:
    """Compare with the training data, whose unit may have been arbitrary; failing that, with any EEG."""
    picked = recording.pick(decoder.source.channels).changed(types=decoder.source.types)
    known, found = decoder.provenance.amplitude, eeg_amplitude(picked)
    if not known:
        objects.check_unit(picked, unit)
    elif found and not 1 / _WRONG_UNIT < found / known < _WRONG_UNIT:
        raise InputError(
            f"{recording.origin}, read in {unit}, has a typical amplitude of {found * 1e6:.3g} µV, and the "
            f"decoder was trained on {known * 1e6:.3g} µV, so the unit is probably wrong. Give volts, or "
            "say what the numbers are, as in unit='uV' for microvolts."
        )
    return recording


def _every_trial(decoder: "Decoder", recording: Recording) -> Trials:
    """Rows must match the caller's trials one to one, so none may be dropped."""
    signal = recording.pick(decoder.source.channels).signal
    finite = np.isfinite(signal).all(axis=0).reshape(len(recording.events), -1).all(axis=1)
    if not finite.all():
        raise InputError(
            f"{recording.origin} has NaN or inf in trial {listing(np.flatnonzero(~finite))}. Leave those out."
        )
    trials = decoder.cut(recording, [event._replace(name=decoder.classes[0]) for event in recording.events])
    if trials.dropped:
        reasons = listing(f"{count} ({reason})" for reason, count in trials.dropped.items())
        raise InputError(f"{recording.origin} has trials that cannot be decoded: {reasons}. Leave those out.")
    return trials


def _warnings(decoder: "Decoder", trials: Trials, continuous: bool) -> list[str]:
    found = list(trials.warnings)
    for reason, count in trials.dropped.items():
        found.append(f"{count} trials have no row: {reason}. bcibench.predict gives each row's onset.")
    dataset = decoder.provenance.dataset
    trained_on_cut = dataset.get("ready_cut") or dataset.get("axes")
    if not continuous and not trained_on_cut and any(isinstance(s, Filter) for s in decoder.signal_steps):
        found.append(
            "The decoder's filters ran over whole recordings in training, and here start afresh in each "
            "trial, which changes the probabilities. Pass the Raw, or Epochs that begin earlier."
        )
    if len(trials) < _FEWEST_TO_ADAPT and any(
        step.adapts and not step.causal for step in decoder.fitted.steps
    ):
        found.append(
            f"The decoder aligns itself on all the trials that it is given, and {len(trials)} are too few. "
            "Pass a whole session at once."
        )
    return found
