"""Running a trained decoder on a window that slides over a live signal.

The signal arrives in chunks, which are pieces of any length. A break is a place where it does not follow on
from the sample before, as when samples were lost.

A decoder is a trained model with its preprocessing, which has two stages. The signal steps, such as filters
and resampling, run on the continuous signal and carry their state from chunk to chunk. The trial steps
(`decoder.fitted`), such as z-scoring, run on each window. Here, "raw" samples are those that go into the
signal steps, and "processed" samples those that come out; their rates differ if the decoder resamples.

What the model takes is called a crop. Usually that is the whole window, but some decoders cut several crops
out of a window and average their predictions, which is called voting.

A prediction depends on no later sample. With causal preprocessing, and as long as no window is skipped, it
does not depend on how the signal was divided into chunks either.
"""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from bcibench.decoder.decoder import Decoder
from bcibench.decoder.predictors import NetworkPredictor
from bcibench.errors import InputError, listing
from bcibench.layout import Layout
from bcibench.live.source import Chunk
from bcibench.preprocessing.crops import Examples
from bcibench.preprocessing.filters import Filter
from bcibench.preprocessing.pipeline import FittedSteps, list_layouts, start_signal_steps
from bcibench.preprocessing.resampling import Resample

_WINDOWS_PER_BATCH = 32
# Offline, a trial step that adapts, such as Euclidean alignment, sees all trials of a session. Live, up to
# this many past windows stand in for those.
_REMEMBERED_WINDOWS = 40


@dataclass(frozen=True)
class WindowPrediction:
    """The prediction for one position of the sliding window."""

    sample: int
    """Where the window ends: it holds the raw samples before the one of this number."""
    probabilities: np.ndarray
    """(classes,)"""
    first: bool
    """Whether this is the first prediction since the start, or since a break in the signal."""


class _Backend(NamedTuple):
    """How windows become probabilities."""

    trial_steps: FittedSteps
    """The steps to apply before `predict`. Those that were merged into a network are left out."""
    predict: Callable[[np.ndarray], np.ndarray]
    """From crops (crops, channels, samples) to probabilities (crops, classes)."""
    name: str
    """What computes `predict`, in words for the user."""


class _WindowEnd(NamedTuple):
    """Where a window ends, in both the raw and the processed signal."""

    raw_sample: int
    """The number of the first raw sample after the window."""
    column: int
    """The first column after the window, in the array of processed signal."""


def make_causal(decoder: Decoder, allowed: bool) -> tuple[Decoder, list[str]]:
    """Return a decoder that can run live, and the warnings for the user.

    A decoder whose preprocessing is causal (it uses no later samples) is returned as it is. Any other is
    refused unless `allowed`, which is the option `allow_noncausal`. If it is allowed, its zero-phase filters
    are changed to run forwards only. Its other steps stay: `Engine` gives one that needs a whole session,
    such as alignment, the recent windows instead.
    """
    noncausal_names = [type(step).__name__ for step in decoder.steps if not step.causal]
    if not noncausal_names:
        return decoder, []
    if not allowed:
        raise InputError(
            f"The decoder was trained with non-causal preprocessing ({listing(noncausal_names)}), which "
            "needs samples that have not arrived yet. Train it with causal steps, or add "
            "allow_noncausal=true."
        )
    causal_steps = tuple(
        step.changed(phase="causal") if isinstance(step, Filter) else step for step in decoder.signal_steps
    )
    warning = (
        f"Non-causal preprocessing ({listing(noncausal_names)}) is approximated, so the score will differ "
        "from the offline one: zero-phase filters run forwards only, which delays and reshapes the signal, "
        f"and alignment sees the last {_REMEMBERED_WINDOWS} windows in place of a whole session's trials."
    )
    return decoder.changed(signal_steps=causal_steps), [warning]


def _open_backend(decoder: Decoder, runtime: str) -> _Backend:
    """Load a PyTorch network into a runtime, such as ONNX Runtime. Any other model predicts by itself."""
    if isinstance(decoder.predictor, NetworkPredictor):
        from bcibench.deploy.folding import fold_decoder
        from bcibench.deploy.runner import RunnerError
        from bcibench.deploy.runtimes import open_runtime

        folded = fold_decoder(decoder)  # merges the last trial steps into the network, if they are affine
        crops_per_window = len(decoder.crops.starts) if decoder.crops.vote else 1
        largest_batch = _WINDOWS_PER_BATCH * crops_per_window
        try:
            network = open_runtime(folded, len(decoder.classes), runtime, largest_batch, crops_per_window)
        except RunnerError as error:
            raise InputError(f"runtime={runtime} cannot be used: {error}.") from None
        return _Backend(trial_steps=folded.outside, predict=network, name=network.detail)

    if runtime != "auto":
        raise InputError(
            f"runtime={runtime} needs a PyTorch network, and this decoder holds none. Leave runtime out."
        )

    def predict(crops: np.ndarray) -> np.ndarray:
        unused_labels = np.zeros(len(crops), int)
        return decoder.predictor.probabilities(Examples.whole(crops, unused_labels))

    return _Backend(trial_steps=decoder.fitted, predict=predict, name="the decoder's own")


class Engine:
    """Takes a live signal chunk by chunk, and predicts from the latest window every `step` raw samples.

    The chunks must hold the decoder's channels in the decoder's order, in volts, at the rate `sfreq`.
    `runtime` is the library that runs a network: "auto", "pytorch", "onnxruntime" or "tensorrt". The
    argument `step` is the stride of the window, and has nothing to do with preprocessing steps.
    """

    def __init__(self, decoder: Decoder, sfreq: float, step: int = 1, runtime: str = "auto") -> None:
        self.decoder = decoder
        self.step = step
        self.layout: Layout = decoder.source.changed(sfreq=sfreq)
        """The raw signal's channels, which are those that the decoder expects, and its sampling rate."""
        backend = _open_backend(decoder, runtime)
        self.fitted = backend.trial_steps
        """The trial steps to apply before `predict`. Their `layout` is that of the processed signal."""
        self.predict = backend.predict
        self.runtime = backend.name
        self.starts = decoder.crops.starts if decoder.crops.vote else (0,)
        """Where each crop begins within a window, in processed samples."""
        self.tail_length = decoder.span
        """How many processed samples are kept between chunks. `decoder.span` is the length of one window."""

        input_layouts = list_layouts(decoder.signal_steps, self.layout)
        self.timing = [
            (
                signal_step.warm_up(),
                signal_step.ratio(layout.sfreq) if isinstance(signal_step, Resample) else 1,
            )
            for signal_step, layout in zip(decoder.signal_steps, input_layouts, strict=False)
        ]
        """For each signal step: the samples it needs before its first output, and its outputs per input."""

        self.adapts = any(trial_step.adapts for trial_step in self.fitted.steps)
        """Whether a trial step, such as alignment, depends on other windows than the one it transforms."""
        self.history: deque[np.ndarray] = deque(maxlen=_REMEMBERED_WINDOWS)
        """The crops of past windows that do not overlap, for the trial steps that adapt."""
        self.remembered_at = -math.inf
        """The raw sample at which the latest remembered window ended."""

        self.n_skipped = 0
        """The predictions that were left out because decoding had fallen behind."""
        self.n_breaks = 0
        """The breaks so far. Several with no usable sample between them count as one."""
        self.taken = 0
        """The raw samples that have gone into the signal steps since the last break."""

        # A runtime's first call is slow, so it is made before any signal arrives.
        model_input = self.fitted.output
        self.predict(np.zeros((1, model_input.n_channels, model_input.n_samples), np.float32))
        self._restart()

    def _restart(self) -> None:
        """Reset the signal steps and forget the signal, at the start or after a break."""
        if self.taken > 0:
            self.n_breaks += 1
        self.stream = start_signal_steps(self.decoder.signal_steps, self.layout)
        """The signal steps, as one function from the next raw samples to the next processed ones."""
        self.tail = np.empty((self.fitted.layout.n_channels, 0), np.float32)
        """The latest processed signal, (channels, samples), which the next windows reach back into."""
        self.taken = 0
        self.given = 0
        """The processed samples that have come out of the signal steps since the last break."""
        self.first = True
        """Whether there has been no prediction yet, since the start or the last break."""

    def output_samples_after(self, count: int) -> int:
        """How many processed samples the signal steps have put out once they have taken `count` raw ones."""
        for warm_up, ratio in self.timing:
            count = math.ceil(count * ratio) if count >= warm_up else 0
        return count

    def push(self, chunk: Chunk, only_newest: bool = False) -> list[WindowPrediction]:
        """Take the next chunk, and return the predictions for the windows that end within it.

        A sample with NaN or inf counts as a break. After a break, a whole new window must arrive before
        the next prediction. With `only_newest`, all samples still pass through the filters, but only the
        last window of each unbroken stretch is decoded, which lets a slow decoder catch up.
        """
        if chunk.after_break:
            self._restart()
        is_finite = np.isfinite(chunk.samples).all(axis=0)
        if len(is_finite) == 0:
            return []
        # Divide the chunk into stretches that are either wholly finite or wholly not.
        changes = np.flatnonzero(is_finite[1:] != is_finite[:-1]) + 1
        outputs = []
        for start, stop in pairwise([0, *changes, len(is_finite)]):
            if is_finite[start]:
                stretch = chunk.samples[:, start:stop]
                outputs += self.decode_stretch(stretch, chunk.start + int(start), only_newest)
            elif self.taken:
                self._restart()
        return outputs

    def decode_stretch(self, samples: np.ndarray, start: int, only_newest: bool) -> list[WindowPrediction]:
        """Do the work of `push` for finite raw samples (channels, samples), numbered from `start`."""
        processed = self.stream(samples)
        signal = np.concatenate([self.tail, processed], axis=1)
        self.given += processed.shape[1]
        window_ends = self._find_window_ends(start, samples.shape[1], signal.shape[1])
        self.taken += samples.shape[1]
        self.tail = signal[:, -self.tail_length :]

        if only_newest and window_ends:
            self.n_skipped += len(window_ends) - 1
            window_ends = window_ends[-1:]
        # A step that adapts would mix the windows of a batch, and so let later ones affect earlier ones.
        batch_size = 1 if self.adapts else _WINDOWS_PER_BATCH
        outputs = []
        for index in range(0, len(window_ends), batch_size):
            outputs += self._predict_windows(signal, window_ends[index : index + batch_size])
        return outputs

    def _find_window_ends(self, start: int, n_new_samples: int, n_columns: int) -> list[_WindowEnd]:
        """Find the complete windows that end within the new raw samples, at a multiple of `step`.

        The new samples are numbered from `start`. `self.given` already counts the processed samples that
        came of them, while `self.taken` does not count them yet. `n_columns` is the length of the array of
        processed signal: the kept tail, followed by those processed samples.
        """
        window_length = self.decoder.span
        n_before_array = self.given - n_columns
        next_multiple_of_step = start - start % self.step + self.step
        window_ends = []
        for raw_sample in range(next_multiple_of_step, start + n_new_samples + 1, self.step):
            n_processed = self.output_samples_after(self.taken + raw_sample - start)
            if n_processed >= window_length:
                window_ends.append(_WindowEnd(raw_sample, n_processed - n_before_array))
        return window_ends

    def _predict_windows(self, signal: np.ndarray, window_ends: list[_WindowEnd]) -> list[WindowPrediction]:
        """Cut a batch of windows out of the processed `signal` (channels, samples), and predict each."""
        window_length = self.decoder.span
        crop_length = self.decoder.crops.length
        crop_starts = [end.column - window_length + offset for end in window_ends for offset in self.starts]
        crops = np.stack([signal[:, start : start + crop_length] for start in crop_starts])
        if self.adapts:
            model_input = self.apply_adapting_steps(crops, window_ends[0].raw_sample)
        else:
            model_input = self.fitted.apply(crops)
        # (windows, crops of a window, classes)
        probabilities = self.predict(model_input).reshape(len(window_ends), len(self.starts), -1)

        outputs = []
        for end, crop_probabilities in zip(window_ends, probabilities, strict=True):
            outputs.append(
                WindowPrediction(
                    end.raw_sample, crop_probabilities.mean(axis=0, dtype=np.float64), self.first
                )
            )
            self.first = False
        return outputs

    def apply_adapting_steps(self, crops: np.ndarray, window_end: int) -> np.ndarray:
        """Apply the trial steps to one window's crops (crops, channels, samples), when one of them adapts.

        The window, which ends at the raw sample `window_end`, is transformed together with the remembered
        ones. It is then remembered too, unless it overlaps the latest of those.
        """
        transformed = self.fitted.apply(np.concatenate([*self.history, crops]))[-len(crops) :]
        seconds_since_remembered = (window_end - self.remembered_at) / self.layout.sfreq
        window_seconds = self.decoder.span / self.fitted.layout.sfreq
        if seconds_since_remembered >= window_seconds:
            self.history.append(crops)
            self.remembered_at = window_end
        return transformed
