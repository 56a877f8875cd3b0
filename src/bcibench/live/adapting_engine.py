"""The engine for a decoder that adapts as it listens, and for scoring cues as they end."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from bcibench.data.cutting import window_in_samples
from bcibench.data.recording import Event
from bcibench.decoder.adaptation import Adapting
from bcibench.decoder.decoder import Decoder
from bcibench.decoder.predictors import NetworkPredictor
from bcibench.decoder.storage import save_decoder
from bcibench.errors import InputError
from bcibench.live.engine import Engine, Output

_HELD_BACK = 30  # seconds; the longest that a signal step may wait before its first output


class FollowingEngine(Engine):
    """Adapts to each trial as it ends, and gives there what the offline run gives.

    Windows in between are transformed as if they were the next trial, and leave no trace. `cues` gives
    the trials known so far; without it, one window after another takes their place. With `lr` it also
    learns from each cue's class.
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
        self.adapting, self._cues = Adapting(decoder, lr), cues
        if lr and runtime not in ("auto", "pytorch"):
            raise InputError(f"runtime={runtime} holds fixed weights. Leave it out, or add online_lr=0.")
        is_network = isinstance(decoder.predictor, NetworkPredictor)
        super().__init__(decoder, sfreq, step, "pytorch" if lr and is_network else runtime)
        if lr:
            self.fitted, self.predict = decoder.fitted, self.adapting.probabilities
        self.scored: list[tuple[Event, np.ndarray]] = []
        """Each trial that has ended, with its probabilities from before any learning."""
        self._raw = window_in_samples(decoder.window, sfreq)
        self._offset, self._length = window_in_samples(decoder.window, decoder.fitted.layout.sfreq)
        self._ratio = float(prod(ratio for _, ratio in self.timing))
        self._kept = self._length + round(_HELD_BACK * decoder.fitted.layout.sfreq)

    def _aligned(self, x: np.ndarray, sample: int) -> np.ndarray:
        keep = self._cues is None and sample - self.remembered_at >= self._raw[1]
        self.remembered_at = sample if keep else self.remembered_at
        return self.adapting.prepared(x, keep, len(self.fitted.steps))

    def _take(self, samples: np.ndarray, start: int, only_newest: bool) -> list[Output]:
        outputs, begun, at = [], start - self.taken, start
        for due, cue, end in self._ending(begun, start, start + samples.shape[1]):
            outputs += super()._take(samples[:, at - start : due - start], at, only_newest)
            outputs += [self._end_trial(cue, due, end, outputs)]
            at = due
        return outputs + super()._take(samples[:, at - start :], at, only_newest)

    def _ending(self, begun: int, start: int, stop: int) -> list[tuple[int, Event, int]]:
        """The trials of this unbroken stretch that end now: when, and after which processed sample."""
        found = {}
        for cue in self._cues() if self._cues else ():
            due = cue.sample + sum(self._raw)
            if cue.sample + self._raw[0] < begun or not start - _HELD_BACK * self.layout.sfreq < due <= stop:
                continue
            end = max(0, round((cue.sample - begun) * self._ratio) + self._offset) + self._length
            while self.output_samples_after(due - begun) < end:
                due += 1
            if start < due <= stop:
                found[cue.sample] = (due, cue, end)
        return sorted(found.values())

    def _end_trial(self, cue: Event, due: int, end: int, outputs: list[Output]) -> Output:
        """The trial's own output, which replaces a sliding one of the same instant in `outputs`."""
        first = outputs.pop().first if outputs and outputs[-1].sample == due else self.first
        self.first, crops = False, self.decoder.crops
        trial = self.tail[:, self.tail.shape[1] - (self.given - end) - self._length :]
        x = np.stack([trial[:, at : at + crops.length] for at in crops.starts])
        x = self.adapting.prepared(x, True, len(self.fitted.steps))
        probabilities = self.predict(x[-len(self.starts) :]).mean(axis=0, dtype=np.float64)
        self.scored.append((cue, probabilities))
        self.adapting.learn(x, self.decoder.classes.index(cue.name))
        return Output(due, probabilities, first)


def save_adapted(engine: FollowingEngine, folder: Path, recording: str | None = None) -> dict[str, Any]:
    """Store the decoder as it stands. `recording` is the digest of what it heard, if that is known."""
    adapting, decoder = engine.adapting, engine.adapting.decoder
    if adapting.n_labels:
        known = decoder.provenance
        heard = sorted({*known.recordings, *filter(None, [recording])})
        decoder = decoder.changed(provenance=replace(known, recordings=heard, cross_validation=None))
    save_decoder(decoder, folder)
    return {"decoder": folder, "n_trials": adapting.n_trials, "n_labels": adapting.n_labels}
