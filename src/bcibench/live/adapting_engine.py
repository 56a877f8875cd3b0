"""A live engine that also predicts each cued trial as it ends, and lets the decoder adapt to it.

An engine (`Engine` in engine.py) slides a decoder's window over a live signal, and predicts from each
position. A decoder is a trained model with its preprocessing.

A decoder can adapt in two ways. Its running preprocessing steps (`running_align`, `running_centre`) update
their statistics with each trial, without needing its class. With a learning rate, its model also takes a
gradient step on each trial's true class. Both happen once per trial and in the same order as offline, so
that the same trials get the same probabilities live as in `bcibench run`.

"Raw" samples are those that go into the decoder's signal steps (filters, resampling), and "processed"
samples are those that come out. Trial steps, such as z-scoring and the running steps, then work on crops:
the pieces of a window that the model takes, usually just one. A break is a place where the signal does not
follow on, as when samples were lost.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple, TypedDict

import numpy as np

from bcibench.data.recording import Event
from bcibench.decoder.adaptation import AdaptingDecoder
from bcibench.decoder.decoder import Decoder
from bcibench.decoder.predictors import NetworkPredictor
from bcibench.decoder.saving import save_decoder
from bcibench.errors import InputError
from bcibench.live.engine import Engine, WindowPrediction

# A signal step may hold back its first output while it warms up, and a trial that lies in that time is
# then decoded late. This is the longest such delay that is allowed for.
_LONGEST_WARM_UP_SECONDS = 30


class _TrialEnd(NamedTuple):
    """Where a cued trial ends. A list of these sorts by time."""

    raw_sample: int
    """The number of the first raw sample after the trial, or after the warm-up if that ends later."""
    cue: Event
    processed_sample: int
    """Where the trial ends in the processed signal, counted from the last break."""


class SavedAdaptation(TypedDict):
    """Where an adapted decoder was saved, and what it adapted to: `adapted` in the result.json of `live`."""

    decoder: Path
    n_trials: int
    """The trials that it was given; without cues, the windows that took their place."""
    n_labels: int
    """The trials from whose true class the model has learnt."""


class AdaptingEngine(Engine):
    """An `Engine` whose decoder adapts to each cued trial once that trial has been predicted.

    The sliding windows, one every `step` raw samples, are transformed as if each were the next trial, but
    the decoder does not adapt to them. A decoder without running steps, and without `lr`, never changes.

    `cues` is a function that returns the cues known so far, as events that are named by their class.
    Without it, the running steps adapt to windows that are a trial's length apart, and no trial is
    predicted. `lr` is the learning rate at which the model learns from each cue's class; with None or 0 the
    model's weights stay as they are.

    It uses these attributes of `Engine`. `taken` and `given` count the raw and the processed samples since
    the last break, and `first` says that nothing has been predicted since then.
    `fitted` has the trial steps that were not merged into the network. `starts` has the
    start of each crop within a sliding window.
    """

    def __init__(
        self,
        decoder: Decoder,
        sfreq: float,
        step: int,
        runtime: str = "auto",
        cues: Callable[[], Sequence[Event]] | None = None,
        lr: float | None = None,
    ) -> None:
        self.adapting = AdaptingDecoder(decoder, lr)
        """The decoder's changing state: the running steps' statistics, and the model's weights."""
        self._get_cues = cues
        if lr and runtime not in ("auto", "pytorch"):
            raise InputError(
                f"runtime={runtime} cannot change a network's weights, which learning with online_lr needs. "
                "Leave runtime out, or add online_lr=0."
            )
        if lr and isinstance(decoder.predictor, NetworkPredictor):
            runtime = "pytorch"
        super().__init__(decoder, sfreq, step, runtime)
        if lr:
            # Predict with the model that learns, and not with the runtime's fixed copy of it.
            self.fitted = decoder.fitted
            self.predict = self.adapting.probabilities
        self.scored: list[tuple[Event, np.ndarray]] = []
        """The cue of each predicted trial, with the probabilities from before the model saw its class."""

        processed_sfreq = decoder.fitted.layout.sfreq
        self.tail_length = self._processed_length + round(_LONGEST_WARM_UP_SECONDS * processed_sfreq)

    def apply_adapting_steps(self, crops: np.ndarray, window_end: int) -> np.ndarray:
        """Apply the trial steps to a sliding window's crops (crops, channels, samples).

        The running steps adapt to it only if there are no cues, and a trial's length has passed since the
        last window that they adapted to.
        """
        counts_as_trial = self._get_cues is None and window_end - self.remembered_at >= self._raw_length
        if counts_as_trial:
            self.remembered_at = window_end
        return self.adapting.preprocess(crops, keep=counts_as_trial, n_steps=len(self.fitted.steps))

    def _decode_between(
        self, signal: np.ndarray, after: int, until: int, only_newest: bool
    ) -> list[WindowPrediction]:
        """Decode sliding windows as `Engine` does, but stop at the end of each trial to predict and adapt."""
        outputs = []
        position = after
        for trial_end in self._find_trial_ends(after, until):
            outputs += super()._decode_between(signal, position, trial_end.raw_sample, only_newest)
            position = trial_end.raw_sample

            is_first = self.first
            if outputs and outputs[-1].sample == trial_end.raw_sample:
                # The trial's prediction replaces the sliding one of the same instant.
                is_first = outputs.pop().first
            self.first = False
            outputs.append(
                WindowPrediction(trial_end.raw_sample, self._predict_and_adapt(signal, trial_end), is_first)
            )
        return outputs + super()._decode_between(signal, position, until, only_newest)

    def _find_trial_ends(self, start: int, stop: int) -> list[_TrialEnd]:
        """Find the trials that the raw samples from `start` to `stop` complete, in the order of their ends.

        A trial that began before the last break is left out. Of several cues on one sample, the last counts.
        """
        if self._get_cues is None:
            return []
        last_break = self._last_break
        earliest_end = start - _LONGEST_WARM_UP_SECONDS * self.layout.sfreq
        ends_by_cue_sample = {}
        for cue in self._get_cues():
            raw_start = cue.sample + self._raw_offset
            raw_end = raw_start + self._raw_length
            if raw_start < last_break or not earliest_end < raw_end <= stop:
                continue
            processed_end = self._locate_trial_end(cue.sample - last_break)
            # A warm-up or rounding may need more raw samples before the trial's last processed one is out.
            while self._locate_window_end(raw_end - last_break) < processed_end:
                raw_end += 1
            if start < raw_end <= stop:
                ends_by_cue_sample[cue.sample] = _TrialEnd(raw_end, cue, processed_end)
        return sorted(ends_by_cue_sample.values())

    def _predict_and_adapt(self, signal: np.ndarray, trial_end: _TrialEnd) -> np.ndarray:
        """Predict a trial that has just ended, and adapt to it. Returns its probabilities (classes,)."""
        n_samples_after_trial = max(0, self.given - trial_end.processed_sample)
        first_column = signal.shape[1] - n_samples_after_trial - self._processed_length
        trial = signal[:, first_column:]
        crop_length = self.decoder.crops.length
        crops = np.stack([trial[:, start : start + crop_length] for start in self.decoder.crops.starts])

        # `keep` makes the running steps add this trial to their statistics.
        model_input = self.adapting.preprocess(crops, keep=True, n_steps=len(self.fitted.steps))
        # If the decoder averages over a trial's crops, all count. Otherwise `self.starts` has one entry, and
        # only the last crop counts.
        crop_probabilities = self.predict(model_input[-len(self.starts) :])
        probabilities = crop_probabilities.mean(axis=0, dtype=np.float64)
        self.scored.append((trial_end.cue, probabilities))
        self.adapting.learn(model_input, self.decoder.classes.index(trial_end.cue.name))
        return probabilities


def save_adapted_decoder(
    engine: AdaptingEngine, folder: Path, recording: str | None = None
) -> SavedAdaptation:
    """Save the engine's decoder as it has adapted so far, so that a later session can go on from there.

    `recording` is the digest (a hash) of the recording that was replayed, if there is one. If the model has
    learnt from labels, the decoder's `provenance`, its record of what it was trained on, is updated: that
    recording is added, and any cross-validation score, which no longer describes the model, is removed.
    """
    adapting = engine.adapting
    decoder = adapting.decoder
    if adapting.n_labels:
        trained_on = set(decoder.provenance.recordings)
        if recording:
            trained_on.add(recording)
        provenance = replace(decoder.provenance, recordings=sorted(trained_on), cross_validation=None)
        decoder = decoder.changed(provenance=provenance)
    save_decoder(decoder, folder)
    return {"decoder": folder, "n_trials": adapting.n_trials, "n_labels": adapting.n_labels}
