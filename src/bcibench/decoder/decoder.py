"""The Decoder."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from bcibench.data import from_memory
from bcibench.data.cutting import COLUMNS, cut_trials
from bcibench.data.datasets.base import Dataset
from bcibench.data.events import EventMap, labelled
from bcibench.data.quality import channel_warnings
from bcibench.data.recording import Event, Recording
from bcibench.data.trials import Trials
from bcibench.decoder import inputs
from bcibench.decoder.predictors import Predictor
from bcibench.decoder.provenance import Provenance
from bcibench.errors import InputError, listing, suggest
from bcibench.layout import Layout
from bcibench.metrics.formatting import headline_score
from bcibench.preprocessing.examples import Crops, Examples
from bcibench.preprocessing.pipeline import FittedSteps
from bcibench.preprocessing.resampling import Resample
from bcibench.preprocessing.steps import SignalStep, Step
from bcibench.utils.caller_state import leaves_no_trace

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Decoder:
    """All that turns EEG into class probabilities: channels, window, preprocessing and a trained model.

    `bcibench.load` returns one.

    Attributes
    ----------
    classes : tuple of str
        The order of the columns of `predict_proba`.
    window : (float, float)
        The start and end of a trial, in seconds from the cue.
    source : Layout
        The `channels` and `sfreq` that it expects.
    provenance : Provenance
        What it was trained on. `provenance.cross_validation` states a final decoder's accuracy.
    """

    source: Layout
    """The channels and rate that it expects of a recording."""
    window: tuple[float, float]
    classes: tuple[str, ...]
    signal_steps: tuple[SignalStep, ...]
    crops: Crops
    fitted: FittedSteps
    predictor: Predictor
    provenance: Provenance = field(default_factory=Provenance)

    def __repr__(self) -> str:
        model = self.predictor.describe()["model"]
        text = (
            f"{model.get('name', model['kind'])} for {listing(self.classes)}; {self.source.n_channels} "
            f"channels at {self.source.sfreq:g} Hz, {self.window[0]:g} to {self.window[1]:g} s"
        )
        if estimate := self.provenance.cross_validation:
            text += f"; trained on all trials, {' '.join(headline_score(estimate, '%'))} in cross-validation"
        if self.provenance.synthetic:
            text += "; synthetic data"
        return f"<Decoder: {text}>"

    @leaves_no_trace
    def predict_proba(
        self,
        data: Any,
        *,
        events: Mapping[str, Any] | None = None,
        channels: Sequence[str] | None = None,
        unit: str = "V",
    ) -> np.ndarray:
        """Give each trial's class probabilities.

        Parameters
        ----------
        data : mne.io.Raw, mne.Epochs, or array of shape (trials, channels, samples)
            A Raw is cut at its events, as the training data was; a trial that cannot be cut is left
            out with a warning. Epochs must cover the decoder's window, and an array must be exactly
            that window, at the decoder's rate. Both give one row per trial, in their order.
        events : dict, optional
            For a Raw whose events are not those of the training data: each class's event, or events.
        channels : list of str, optional
            An array's channel names, if they are not `decoder.source.channels` in that order.
        unit : {"V", "mV", "uV", "nV"}
            What the numbers are. An amplitude far from the training data's is refused.

        Returns
        -------
        array of shape (trials, classes)
            The columns are `decoder.classes`. A trial's crops or slices are averaged.

        Examples
        --------
        >>> decoder.predict_proba(raw, events={"left": "T1", "right": "T2"})
        >>> decoder.predict_proba(x, unit="uV")
        """
        is_continuous = from_memory.is_raw(data)
        if events is not None and not is_continuous:
            raise InputError(
                "events says where to cut a Raw, and these trials are cut already. Leave it out."
            )
        recording = inputs.as_recording(self.expected_input, data, channels, unit)
        if is_continuous:
            event_map = None if events is None else from_memory.event_map(events)
            trials = self.cut(recording, self.cues(recording, event_map))
        else:
            trials = self._cut_every_trial(recording)
        for warning in inputs.input_warnings(self.expected_input, trials, is_continuous):
            log.warning("%s", warning)
        return self.probabilities(trials).reshape(len(trials), -1, len(self.classes)).mean(axis=1)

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
        return np.array(self.classes)[self.predict_proba(data, **options).argmax(axis=1)]

    def _cut_every_trial(self, recording: Recording) -> Trials:
        """Cut trials that the caller has cut already. Each must get a row, so none may be dropped."""
        signal = recording.pick(self.source.channels).signal
        is_finite = np.isfinite(signal).all(axis=0).reshape(len(recording.events), -1).all(axis=1)
        if not is_finite.all():
            bad_trials = listing(np.flatnonzero(~is_finite))
            raise InputError(f"{recording.origin} has NaN or inf in trial {bad_trials}. Leave those out.")
        # The true classes are not known, and any class will do for cutting.
        trials = self.cut(recording, [event._replace(name=self.classes[0]) for event in recording.events])
        if trials.dropped:
            reasons = listing(f"{count} ({reason})" for reason, count in trials.dropped.items())
            raise InputError(
                f"{recording.origin} has trials that cannot be decoded: {reasons}. Leave those out."
            )
        return trials

    @property
    def expected_input(self) -> inputs.ExpectedInput:
        """What a caller's data is checked against."""
        return inputs.ExpectedInput(self.source, self.window, self.steps, self.provenance)

    def changed(self, **values: Any) -> Self:
        return replace(self, **values)

    @property
    def steps(self) -> tuple[Step, ...]:
        return (*self.signal_steps, *self.fitted.steps)

    @property
    def span(self) -> int:
        """Samples, after the signal steps, behind one prediction."""
        return self.crops.starts[-1] + self.crops.length if self.crops.vote else self.crops.length

    def examples(self, trials: Trials, rows: np.ndarray) -> Examples:
        """The crops of some trials after the trial steps: what the model sees."""
        crops = Examples.of(trials.data, rows, trials.labels[rows], self.crops)
        if not self.fitted.steps:
            return crops
        return Examples.whole(self.fitted.apply(crops.take(), trials.sessions[crops.rows]), crops.labels)

    def probabilities(self, trials: Trials, rows: np.ndarray | None = None) -> np.ndarray:
        """(trials, classes); or one row per slice or crop, if those are scored as trials."""
        rows = np.arange(len(trials)) if rows is None else rows
        return self.crops.combine(self.predictor.probabilities(self.examples(trials, rows)))

    def check_rate(self, sfreq: float, origin: str) -> None:
        resamples = bool(self.signal_steps) and isinstance(self.signal_steps[0], Resample)
        if not resamples and not np.isclose(sfreq, self.source.sfreq, rtol=1e-4):
            raise InputError(
                f"{origin} is sampled at {sfreq:g} Hz, but the decoder expects {self.source.sfreq:g} Hz. "
                "Add resample=true, or in Python use decoder.resampling(); if a file's rate is wrong, give "
                "sfreq."
            )

    def resampling(self) -> Self:
        """A Decoder that takes any rate, and first resamples it causally to its own."""
        return self.changed(signal_steps=(Resample(sfreq=self.source.sfreq), *self.signal_steps))

    def take_channels(self, recording: Recording) -> Recording:
        """Its channels out of a recording, by name, once the rate is known to fit."""
        self.check_rate(recording.sfreq, recording.origin)
        picked = recording.pick(self.source.channels)
        picked = picked.changed(channels=self.source.channels, types=self.source.types)
        is_ready_cut = len(recording.events) == len(recording.breaks) + 1
        if (baseline := self.provenance.dataset.get("baseline")) and not is_ready_cut:
            picked = picked.warned(
                f"the decoder was trained on Epochs corrected by their baseline ({baseline[0]:g} to "
                f"{baseline[1]:g} s), and this signal is not. Pass such Epochs, or train on the Raw."
            )
        return picked.warned(*channel_warnings(picked))

    def cues(self, recording: Recording, events: EventMap | None = None) -> list[Event]:
        """The recording's trials by class: by `events`, or else as in the training data."""
        if events:
            if unknown := [name for name in events if name not in self.classes]:
                raise InputError(f"events: no class '{unknown[0]}'. {suggest(unknown[0], self.classes)}")
            return labelled(recording, events)
        kind = Dataset.kinds().get(self.provenance.dataset.get("kind", ""), Dataset)
        if kind.events_depend_on_run:
            dataset = Dataset.restore(self.provenance.dataset)
            names = dataset.final_labels()
            found = [c._replace(name=names[c.name]) for c in dataset.cues(recording) if c.name in names]
        else:
            found = labelled(recording, self.provenance.events)
        return found or labelled(recording, {name: name for name in self.classes})

    def cut(self, recording: Recording, cues: Sequence[Event]) -> Trials:
        """Cut a recording as the training data was cut."""
        picked = self.take_channels(recording)
        cut = cut_trials(picked, cues, self.window, self.signal_steps, recording.digest())
        if not cut.rows:
            reasons = listing(f"{reason}: {count}" for reason, count in cut.dropped.items())
            raise InputError(
                f"{recording.origin} has no usable trial for this decoder (dropped: {reasons}). Its events "
                f"are {listing(recording.event_counts())}; map them to {listing(self.classes)} with "
                f"events={{{self.classes[0]}:CODE,...}}, or slide over it with `bcibench live`."
            )
        table = pd.DataFrame(cut.rows, columns=COLUMNS)
        return Trials(
            cut.data, table, self.classes, cut.layout, self.source, "", cut.dropped, picked.warnings
        )

    def seen_warning(self, recording: Recording, trials: Trials | None = None) -> list[str]:
        """A warning if the decoder was trained on this recording, or on some of its `trials`."""
        seen = 0 if trials is None else int(trials.table["digest"].isin(self.provenance.trials).sum())
        if recording.digest() in self.provenance.recordings:
            what = recording.origin
        elif seen:
            what = f"{seen} trials of {recording.origin}"
        else:
            return []
        return [f"The decoder was trained on {what}, so its score there says nothing about new data."]
