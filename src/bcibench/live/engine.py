"""A Decoder over a sliding window. Its output depends on no later sample, nor on the chunking."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from bcibench.decoder.decoder import Decoder
from bcibench.decoder.predictors import NetworkPredictor
from bcibench.errors import InputError, listing
from bcibench.layout import Layout
from bcibench.live.source import Chunk
from bcibench.preprocessing.examples import Examples
from bcibench.preprocessing.filters import Filter
from bcibench.preprocessing.pipeline import FittedSteps, layouts, start_chain
from bcibench.preprocessing.resampling import Resample

_BATCH = 32
_REMEMBERED_WINDOWS = 40


@dataclass(frozen=True)
class Output:
    sample: int
    """The window is the samples before this one."""
    probabilities: np.ndarray
    first: bool
    """True for the first output since the start or a break."""


def made_causal(decoder: Decoder, allowed: bool) -> tuple[Decoder, list[str]]:
    """Refuse a decoder that looks ahead; or, if allowed, its nearest causal form with a warning."""
    ahead = [type(step).__name__ for step in decoder.steps if not step.causal]
    if not ahead:
        return decoder, []
    if not allowed:
        raise InputError(
            f"The decoder was trained with non-causal preprocessing ({listing(ahead)}), which needs samples "
            "that have not arrived yet. Train it with causal steps, or add allow_noncausal=true."
        )
    steps = tuple(s.changed(phase="causal") if isinstance(s, Filter) else s for s in decoder.signal_steps)
    return decoder.changed(signal_steps=steps), [
        f"Non-causal preprocessing ({listing(ahead)}) is approximated, so the score will differ from the "
        "offline one: zero-phase filters run forwards only, which delays and reshapes the signal, and "
        f"alignment sees the last {_REMEMBERED_WINDOWS} windows in place of a whole session's trials."
    ]


def _backend(decoder: Decoder, runtime: str) -> tuple[FittedSteps, Callable[[np.ndarray], np.ndarray], str]:
    """The trial steps to apply, what turns their output into probabilities, and its name."""
    if isinstance(decoder.predictor, NetworkPredictor):
        from bcibench.deploy.folding import fold_decoder
        from bcibench.deploy.runner import RunnerError
        from bcibench.deploy.runtimes import open_runtime

        folded = fold_decoder(decoder)
        try:
            one_window = len(decoder.crops.starts) if decoder.crops.vote else 1
            opened = open_runtime(folded, len(decoder.classes), runtime, _BATCH * one_window, one_window)
        except RunnerError as error:
            raise InputError(f"runtime={runtime} cannot be used: {error}.") from None
        return folded.outside, opened, opened.detail
    if runtime != "auto":
        raise InputError(f"runtime={runtime} is for bcibench's networks. Leave it out for this decoder.")

    def predict(x: np.ndarray) -> np.ndarray:
        return decoder.predictor.probabilities(Examples.whole(x, np.zeros(len(x), int)))

    return decoder.fitted, predict, "the decoder's own"


class Engine:
    """Predicts whenever the number of samples so far is a multiple of `step`.

    Chunks hold the decoder's channels in its order, at the rate `sfreq`.
    """

    def __init__(self, decoder: Decoder, sfreq: float, step: int = 1, runtime: str = "auto") -> None:
        self.decoder, self.step = decoder, step
        self.layout: Layout = decoder.source.changed(sfreq=sfreq)
        self.fitted, self.predict, self.runtime = _backend(decoder, runtime)
        self._kept = decoder.span
        self.starts = decoder.crops.starts if decoder.crops.vote else (0,)
        before = layouts(decoder.signal_steps, self.layout)
        self.timing = [
            (step.warm_up(), step.ratio(seen.sfreq) if isinstance(step, Resample) else 1)
            for step, seen in zip(decoder.signal_steps, before, strict=False)
        ]
        self.adapts = any(step.adapts for step in self.fitted.steps)
        self.history: deque[np.ndarray] = deque(maxlen=_REMEMBERED_WINDOWS)
        self.remembered_at = -math.inf
        self.n_skipped = self.n_breaks = self.taken = 0
        self.predict(np.zeros((1, self.fitted.output.n_channels, self.fitted.output.n_samples), np.float32))
        self._restart()

    def _restart(self) -> None:
        self.n_breaks += self.taken > 0
        self.stream = start_chain(self.decoder.signal_steps, self.layout)
        self.tail = np.empty((self.fitted.layout.n_channels, 0), np.float32)
        self.taken = self.given = 0
        self.first = True

    def output_samples_after(self, count: int) -> int:
        """How many samples the signal steps have put out once they have taken `count`."""
        for warm_up, ratio in self.timing:
            count = math.ceil(count * ratio) if count >= warm_up else 0
        return count

    def push(self, chunk: Chunk, only_newest: bool = False) -> list[Output]:
        """Take the next samples. After a break or a NaN, a whole new window must arrive first."""
        if chunk.after_break:
            self._restart()
        finite = np.isfinite(chunk.samples).all(axis=0)
        edges = [0, *(np.flatnonzero(finite[1:] != finite[:-1]) + 1), len(finite)] if len(finite) else []
        outputs = []
        for start, stop in pairwise(edges):
            if finite[start]:
                outputs += self._take(chunk.samples[:, start:stop], chunk.start + int(start), only_newest)
            elif self.taken:
                self._restart()
        return outputs

    def _take(self, samples: np.ndarray, start: int, only_newest: bool) -> list[Output]:
        span, processed = self.decoder.span, self.stream(samples)
        signal = np.concatenate([self.tail, processed], axis=1)
        self.given += processed.shape[1]
        due = range(start - start % self.step + self.step, start + samples.shape[1] + 1, self.step)
        known = [(sample, self.output_samples_after(self.taken + sample - start)) for sample in due]
        ends = [(sample, count - self.given + signal.shape[1]) for sample, count in known if count >= span]
        self.taken += samples.shape[1]
        self.tail = signal[:, -self._kept :]
        if only_newest and ends:
            self.n_skipped += len(ends) - 1
            ends = ends[-1:]
        outputs, size = [], 1 if self.adapts else _BATCH
        for batch in (ends[index : index + size] for index in range(0, len(ends), size)):
            firsts = [end - span + offset for _, end in batch for offset in self.starts]
            x = np.stack([signal[:, first : first + self.decoder.crops.length] for first in firsts])
            found = self.predict(self._aligned(x, batch[0][0]) if self.adapts else self.fitted.apply(x))
            for (sample, _), each in zip(batch, found.reshape(len(batch), len(self.starts), -1), strict=True):
                outputs.append(Output(sample, each.mean(axis=0, dtype=np.float64), self.first))
                self.first = False
        return outputs

    def _aligned(self, x: np.ndarray, sample: int) -> np.ndarray:
        result = self.fitted.apply(np.concatenate([*self.history, x]))[-len(x) :]
        if (sample - self.remembered_at) / self.layout.sfreq >= self.decoder.span / self.fitted.layout.sfreq:
            self.history.append(x)
            self.remembered_at = sample
        return result
