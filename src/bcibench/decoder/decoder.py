"""The Decoder: a trained model together with everything that is needed to apply it to new EEG.

A signal passes through it in this order:

1. The decoder's channels are picked by name (`take_channels`).
2. The "signal steps" of the preprocessing, such as filters, run on the continuous signal. A trial is then
   cut at each cue, which is an event that marks a class (`cut`).
3. Each trial is divided into "crops", pieces of equal length; usually one crop is the whole trial. They pass
   through the "trial steps", such as z-scoring, which were fitted in training (`examples`).
4. The model gives class probabilities for each crop (`probabilities`).

Users call `predict_proba` or `predict`, which do all of that for MNE objects or arrays. bcibench's commands
call the stages themselves, with a `Recording` (a continuous signal in volts, with its events) and `Trials`
(an array of cut trials, with a table that has a row for each). A `Layout` describes a signal's channels and
sampling rate.
"""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
from torch import nn

from bcibench.data import from_memory
from bcibench.data.channel_types import list_csd_warnings
from bcibench.data.cleaning import forget_subjects, list_uncleaned_channel_warnings, mark_bad_channels
from bcibench.data.cutting import TRIAL_TABLE_COLUMNS, cut_trials
from bcibench.data.events import EventMap
from bcibench.data.recording import Event, Recording
from bcibench.data.trials import Trials
from bcibench.decoder import rates
from bcibench.decoder.cues import find_cues
from bcibench.decoder.inputs import (
    ExpectedInput,
    check_no_trial_was_dropped,
    check_trials_are_finite,
    convert_to_recording,
    list_baseline_warnings,
    list_input_warnings,
)
from bcibench.decoder.predictors import Predictor, get_first_network
from bcibench.decoder.provenance import Provenance
from bcibench.errors import InputError, listing
from bcibench.layout import Layout
from bcibench.metrics.formatting import headline_score
from bcibench.preprocessing.crops import Crops, Examples
from bcibench.preprocessing.pipeline import FittedSteps
from bcibench.preprocessing.resampling import Resample
from bcibench.preprocessing.steps import SignalStep, Step
from bcibench.utils.caller_state import restores_caller_state

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Decoder:
    """All that turns EEG into class probabilities: channels, window, preprocessing and a trained model.

    `bcibench.load` returns one. Its fields cannot be assigned to, and `changed` makes an altered copy.

    Attributes
    ----------
    source : Layout
        What it expects of a recording, before any preprocessing: the `channels`, and the sampling rate
        `sfreq`.
    window : (float, float)
        The start and end of a trial, in seconds from the cue.
    classes : tuple of str
        The names of the classes, in the order of the columns of `predict_proba`.
    signal_steps : tuple of SignalStep
        The preprocessing steps that run on the continuous signal, such as filters.
    crops : Crops
        The pieces of a trial that the model is given: their `starts` and `length` in samples, and whether
        they `vote` for one prediction. Usually there is one piece, the whole trial.
    fitted : FittedSteps
        The preprocessing `steps` that run on cut trials, such as z-scoring, with the `states` that they
        learnt from the training trials.
    predictor : Predictor
        The trained model: a network, an ensemble of networks, or a classical classifier.
    provenance : Provenance
        What it was trained on. After `final=true`, `provenance.cross_validation` has the score to expect.

    Examples
    --------
    >>> decoder = bcibench.load("results/my_run")
    >>> decoder.classes
    ('left', 'right')
    >>> decoder.predict_proba(raw)
    """

    source: Layout
    window: tuple[float, float]
    classes: tuple[str, ...]
    signal_steps: tuple[SignalStep, ...]
    crops: Crops
    fitted: FittedSteps
    predictor: Predictor
    provenance: Provenance = field(default_factory=Provenance)

    def __repr__(self) -> str:
        model_description = self.predictor.describe()["model"]
        # "kind" is the name of the model's class. A wrapper, as for braindecode's networks, has a "name" too.
        model_name = model_description.get("name", model_description["kind"])
        text = (
            f"{model_name} for {listing(self.classes)}; {self.source.n_channels} "
            f"channels at {self.source.sfreq:g} Hz, {self.window[0]:g} to {self.window[1]:g} s"
        )
        if self.provenance.cross_validation:
            metric_name, score = headline_score(self.provenance.cross_validation, "%")
            text += f"; trained on all trials, {metric_name} {score} in cross-validation"
        if self.provenance.synthetic:
            text += "; synthetic data"
        return f"<Decoder: {text}>"

    @restores_caller_state
    def predict_proba(
        self,
        data: Any,
        *,
        events: Mapping[str, Any] | None = None,
        channels: Sequence[str] | None = None,
        unit: str = "V",
        sfreq: float | None = None,
    ) -> np.ndarray:
        """Give each trial's class probabilities.

        Parameters
        ----------
        data : mne.io.Raw, mne.Epochs, or array of shape (trials, channels, samples)
            A Raw is cut at its events, as the training data was; a trial that cannot be cut is left
            out with a warning. Epochs must cover the decoder's window, and an array must be exactly
            that window. Both give one row per trial, in their order.
        events : dict, optional
            For a Raw whose events are not those of the training data: each class's event, or events.
        channels : list of str, optional
            An array's channel names, if they are not `decoder.source.channels` in that order.
        unit : {"V", "mV", "uV", "nV", "arbitrary"}
            The unit of the data's numbers; "arbitrary" leaves them unscaled. An amplitude far from the
            training data's is refused.
        sfreq : float, optional
            An array's sampling rate in Hz, if it is not `decoder.source.sfreq`.

        Returns
        -------
        array of shape (trials, classes)
            The columns are `decoder.classes`. If the model sees a trial in several pieces (by the option
            `augmentation.crops` or `dataset.slices`), their probabilities are averaged.

        Examples
        --------
        >>> decoder.predict_proba(raw, events={"left": "T1", "right": "T2"})
        >>> decoder.predict_proba(x, unit="uV")
        """
        is_continuous = from_memory.is_raw(data)
        if events is not None and not is_continuous:
            raise InputError(
                "The argument events says where to cut a Raw, and these trials are cut already. Leave it out."
            )
        recording = convert_to_recording(self.expected_input, data, channels, unit, sfreq)
        if is_continuous:
            event_map = None if events is None else from_memory.check_event_map(events)
            trials = self.cut(recording, self.cues(recording, event_map))
        else:
            trials = self._cut_every_trial(recording)
        for warning in list_input_warnings(self.expected_input, trials, is_continuous):
            log.warning("%s", warning)
        # Crops that do not vote have a row each. Average those too, so that every trial has one row.
        by_trial = self.probabilities(trials).reshape(len(trials), -1, len(self.classes))
        return by_trial.mean(axis=1)

    def predict(self, data: Any, **options: Any) -> np.ndarray:
        """Give each trial's likeliest class.

        Parameters
        ----------
        data, **options
            As for `predict_proba`.

        Returns
        -------
        array of str, of shape (trials,)

        Examples
        --------
        >>> decoder.predict(epochs)
        """
        class_indices = self.predict_proba(data, **options).argmax(axis=1)
        return np.array(self.classes)[class_indices]

    @property
    def network(self) -> nn.Module:
        """The trained PyTorch module, or an ensemble's first. It takes preprocessed trials."""
        return get_first_network(self.predictor)

    @restores_caller_state
    def save(self, folder: Path | str) -> None:
        """Save the decoder, for `bcibench.load` and for any command's `decoder=`.

        Parameters
        ----------
        folder : str or Path
            It must be new or empty, or hold nothing but an earlier decoder, which is replaced.

        Examples
        --------
        >>> decoder.save("my_decoder")
        """
        from bcibench.decoder.saving import refuse_to_replace_other_files, save_decoder

        refuse_to_replace_other_files(folder)
        save_decoder(self, folder)

    def _cut_every_trial(self, recording: Recording) -> Trials:
        """Preprocess and cut a recording that consists of the user's own trials, laid end to end.

        The user expects a row for each trial, so this raises where `cut` would leave a trial out.
        """
        check_trials_are_finite(self.take_channels(recording))
        # The true classes are not known, and any class will do for cutting.
        trials = self.cut(recording, [event._replace(name=self.classes[0]) for event in recording.events])
        check_no_trial_was_dropped(trials, recording.origin)
        return trials

    @property
    def expected_input(self) -> ExpectedInput:
        """The facts about this decoder against which a user's data is checked."""
        return ExpectedInput(self.source, self.window, self.steps, self.provenance)

    def changed(self, **values: Any) -> Self:
        """Make a copy in which the named fields have other values."""
        return replace(self, **values)

    @property
    def steps(self) -> tuple[Step, ...]:
        """All preprocessing steps in order: the signal steps, and then the trial steps."""
        return (*self.signal_steps, *self.fitted.steps)

    @property
    def span(self) -> int:
        """How many samples one prediction needs, at the sampling rate that the signal steps put out.

        That is one crop or, if the crops vote, the stretch from the trial's start to the end of the last.
        """
        if self.crops.vote:
            return self.crops.starts[-1] + self.crops.length
        return self.crops.length

    def examples(self, trials: Trials, rows: np.ndarray) -> Examples:
        """Make the model's inputs from the trials at `rows`: crop them, and apply the trial steps."""
        cropped = Examples.of(trials.data, rows, trials.labels[rows], self.crops)
        if not self.fitted.steps:
            return cropped
        # A step such as `align` treats each session on its own, so it must know each crop's session.
        session_of_crop = trials.sessions[cropped.rows]
        preprocessed = self.fitted.apply(cropped.take(), session_of_crop)
        return Examples.whole(preprocessed, cropped.labels)

    def probabilities(self, trials: Trials, rows: np.ndarray | None = None) -> np.ndarray:
        """Predict the class probabilities of the trials at `rows`, by default of all.

        The trials must have passed the signal steps already, as those from `cut` have. The result has the
        shape (trials, classes). If a trial's crops do not vote, each of them has a row instead.
        """
        if rows is None:
            rows = np.arange(len(trials))
        crop_probabilities = self.predictor.probabilities(self.examples(trials, rows))
        return self.crops.combine(crop_probabilities)

    def check_rate(self, sfreq: float, origin: str) -> None:
        """Raise unless the decoder can take a signal at `sfreq` Hz. `origin` names it in the message."""
        rates.check_rate(self.signal_steps, self.source.sfreq, sfreq, origin)

    def resampling(self) -> Self:
        """Make a copy that takes a signal at any rate, and first resamples it to its own rate."""
        if rates.takes_any_rate(self.signal_steps):
            return self
        return self.changed(signal_steps=(Resample(sfreq=self.source.sfreq), *self.signal_steps))

    def _list_steps_for(self, sfreq: float) -> tuple[SignalStep, ...]:
        """List the signal steps for a new recording at `sfreq` Hz, which is of no known subject."""
        return forget_subjects(rates.keep_trained_delay(self.signal_steps, self.source.sfreq, sfreq))

    def take_channels(self, recording: Recording) -> Recording:
        """Check a recording's rate, and reduce it to the decoder's channels, in the decoder's order.

        Anything doubtful, such as a flat channel, is added to the warnings of the recording that is returned.
        """
        self.check_rate(recording.sfreq, recording.origin)
        picked = recording.pick(self.source.channels)
        picked = picked.warned(*list_csd_warnings(picked.types, self.source.types))
        # The recording may spell the names differently, or give the channels other types.
        picked = picked.changed(channels=self.source.channels, types=self.source.types)
        steps = self._list_steps_for(recording.sfreq)
        picked = mark_bad_channels(picked, steps)
        picked = picked.warned(*list_baseline_warnings(self.expected_input, picked))
        return picked.warned(*list_uncleaned_channel_warnings(picked, steps))

    def cues(self, recording: Recording, events: EventMap | None = None) -> list[Event]:
        """Find the events of a recording that mark trials, and give each the name of its class.

        `events` maps each class to the events that mark it. Without it, the events are those that marked the
        training trials or, if the recording has none of those, any that are named like a class.
        """
        return find_cues(recording, events, self.classes, self.provenance)

    def cut(self, recording: Recording, cues: Sequence[Event]) -> Trials:
        """Run the signal steps on a recording, and cut a trial at each cue, as was done for training.

        A trial that cannot be cut is left out, and counted in the result's `dropped`. If none is left, this
        raises InputError.
        """
        picked = self.take_channels(recording)
        cut = cut_trials(picked, cues, self.window, self._list_steps_for(picked.sfreq), recording.digest())
        if not cut.rows:
            reasons = listing(f"{reason}: {count}" for reason, count in cut.dropped.items())
            raise InputError(
                f"{recording.origin} has no usable trial for this decoder (dropped: {reasons}). Its events "
                f"are {listing(recording.event_counts())}; map them to {listing(self.classes)} with "
                f"events={{{self.classes[0]}:CODE,...}}, or slide over it with `bcibench live`."
            )
        return Trials(
            data=cut.data,
            table=pd.DataFrame(cut.rows, columns=TRIAL_TABLE_COLUMNS),
            classes=self.classes,
            layout=cut.layout,
            source=self.source,
            dropped=cut.dropped,
            warnings=picked.warnings,
        )

    def seen_warning(self, recording: Recording, trials: Trials | None = None) -> list[str]:
        """Warn if the decoder was trained on this recording, or on some of the `trials` cut from it.

        Both are recognised by their digests, which are hashes of their samples, so a rescaled or filtered
        copy is not. The list that is returned has one warning, or is empty.
        """
        n_trained_on = 0 if trials is None else int(trials.table["digest"].isin(self.provenance.trials).sum())
        if recording.digest() in self.provenance.recordings:
            overlap = recording.origin
        elif n_trained_on > 0:
            overlap = f"{n_trained_on} trials of {recording.origin}"
        else:
            return []
        return [f"The decoder was trained on {overlap}, so its score there says nothing about new data."]
