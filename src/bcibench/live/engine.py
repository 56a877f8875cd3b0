"""Running a trained decoder on a window that slides over a live signal.

The signal arrives in chunks, which are pieces of any length. A break is a place where it does not follow on
from the sample before, as when samples were lost.

A decoder is a trained model with its preprocessing, which has two stages. The signal steps, such as filters
and resampling, run on the continuous signal and carry their state from chunk to chunk. The trial steps
(`decoder.fitted`), such as z-scoring, run on each window. Here, "raw" samples are those that go into the
signal steps, and "processed" samples those that come out; their rates differ if the decoder resamples.

What the model takes is called a crop. Usually that is the whole window, but some decoders cut several crops
out of a window and average their predictions, which is called voting.

A prediction is stamped with the end of its window, on the time axis on which trials are cut offline. It
depends on no later sample, unless a signal step looks ahead, as resampling does: it is then given
`lookahead_seconds` after its stamp. With causal preprocessing, and as long as no window is skipped, it does
not depend on how the signal was divided into chunks.
"""

import math
from bisect import bisect_right
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from bcibench.data.cutting import convert_window_to_samples
from bcibench.decoder.decoder import Decoder
from bcibench.decoder.rates import keep_trained_delay
from bcibench.errors import InputError, listing
from bcibench.layout import Layout
from bcibench.live.backend import WINDOWS_PER_BATCH, open_backend
from bcibench.live.source import Chunk
from bcibench.preprocessing.filters import Filter
from bcibench.preprocessing.interpolation import find_interpolated_rows
from bcibench.preprocessing.pipeline import list_layouts, start_signal_steps
from bcibench.preprocessing.resampling import Resample
from bcibench.preprocessing.steps import SignalStep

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
    causal_steps = []
    for step in decoder.signal_steps:
        if isinstance(step, Resample) and not step.causal:
            step = Resample(sfreq=step.sfreq)  # this one shifts nothing either
        elif isinstance(step, Filter):
            step = step.changed(phase="causal")
        causal_steps.append(step)
    warning = (
        f"Non-causal preprocessing ({listing(noncausal_names)}) is approximated, so the score will differ "
        "from the offline one: zero-phase filters run forwards only, which delays and reshapes the signal, "
        f"and alignment sees the last {_REMEMBERED_WINDOWS} windows in place of a whole session's trials."
    )
    return decoder.changed(signal_steps=tuple(causal_steps)), [warning]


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
        backend = open_backend(decoder, runtime)
        self.fitted = backend.trial_steps
        """The trial steps to apply before `predict`. Their `layout` is that of the processed signal."""
        self.predict = backend.predict
        self.runtime = backend.name
        self.starts = decoder.crops.starts if decoder.crops.vote else (0,)
        """Where each crop begins within a window, in processed samples."""
        self.tail_length = decoder.span
        """How many processed samples are kept between chunks. `decoder.span` is the length of one window."""

        self._raw_offset, self._raw_length = convert_window_to_samples(decoder.window, sfreq)
        self._processed_offset, self._processed_length = convert_window_to_samples(
            decoder.window, decoder.fitted.layout.sfreq
        )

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
        self.set_signal_steps(decoder.signal_steps)

    def set_signal_steps(self, steps: Sequence[SignalStep]) -> None:
        """Start afresh with these steps: the decoder's, or those told the bad channels of this signal."""
        self._signal_steps = keep_trained_delay(steps, self.decoder.source.sfreq, self.layout.sfreq)
        self._interpolated_rows = find_interpolated_rows(steps, self.layout)
        input_layouts = list_layouts(self._signal_steps, self.layout)
        self.timing = [
            (signal_step.warm_up(), signal_step.compute_rate_ratio(layout))
            for signal_step, layout in zip(self._signal_steps, input_layouts, strict=False)
        ]
        """For each signal step: the samples it needs before its first output, and its outputs per input."""
        self._restart()
        self.lookahead_seconds = self.stream.lookahead_seconds
        """How much signal beyond a window's end must arrive before the window is predicted."""
        if self.lookahead_seconds:
            # Rounding may put a window's end a little before the newest processed sample.
            self.tail_length = max(self.tail_length, 2 * self.decoder.span)

    def _restart(self) -> None:
        """Reset the signal steps and forget the signal, at the start or after a break."""
        if self.taken > 0:
            self.n_breaks += 1
        self.stream = start_signal_steps(self._signal_steps, self.layout)
        """The signal steps, as one function from the next raw samples to the next processed ones."""
        self.tail = np.empty((self.fitted.layout.n_channels, 0), np.float32)
        """The latest processed signal, (channels, samples), which the next windows reach back into."""
        self.taken = 0
        self.given = 0
        """The processed samples that have come out of the signal steps since the last break."""
        self._last_break = 0
        """The number of the first raw sample since the last break."""
        self._n_decoded = 0
        """The windows that end within this many raw samples of the last break have been dealt with."""
        self.first = True
        """Whether there has been no prediction yet, since the start or the last break."""

    def output_samples_after(self, count: int) -> int:
        """How many processed samples stand for the first `count` raw ones; 0 while a step warms up."""
        for warm_up, ratio in self.timing:
            count = math.ceil(count * ratio) if count >= warm_up else 0
        return count

    def _locate_window_end(self, count: int) -> int:
        """Convert a window's end from raw to processed samples. Both count from the last break."""
        n_processed = self.output_samples_after(count)
        if not self.lookahead_seconds or n_processed == 0:
            return n_processed
        if count < self._raw_length:
            return min(n_processed, self._processed_length)
        # Round as `cut_trials` does for a trial with this window, so that both take the same samples.
        return self._locate_trial_end(cue_sample=count - self._raw_length - self._raw_offset)

    def _locate_trial_end(self, cue_sample: int) -> int:
        """Find where a cue's trial ends in the processed signal. Both count from the last break."""
        processed_cue = round(cue_sample * self.stream.rate_ratio)
        return max(0, processed_cue + self._processed_offset) + self._processed_length

    def push(self, chunk: Chunk, only_newest: bool = False) -> list[WindowPrediction]:
        """Take the next chunk, and return the predictions for the windows that end within it.

        A sample with NaN or inf counts as a break. After a break, a whole new window must arrive before
        the next prediction. With `only_newest`, all samples still pass through the filters, but only the
        last window of each unbroken stretch is decoded, which lets a slow decoder catch up.
        """
        if chunk.after_break:
            self._restart()
        samples = chunk.samples
        if self._interpolated_rows:  # what these channels hold is not used, and so makes no break
            samples = samples.copy()
            samples[self._interpolated_rows] = 0
        is_finite = np.isfinite(samples).all(axis=0)
        if len(is_finite) == 0:
            return []
        # Divide the chunk into stretches that are either wholly finite or wholly not.
        changes = np.flatnonzero(is_finite[1:] != is_finite[:-1]) + 1
        outputs = []
        for start, stop in pairwise([0, *changes, len(is_finite)]):
            if is_finite[start]:
                stretch = samples[:, start:stop]
                outputs += self.decode_stretch(stretch, chunk.start + int(start), only_newest)
            elif self.taken:
                self._restart()
        return outputs

    def decode_stretch(self, samples: np.ndarray, start: int, only_newest: bool) -> list[WindowPrediction]:
        """Do the work of `push` for finite raw samples (channels, samples), numbered from `start`."""
        self._last_break = start - self.taken
        self.taken += samples.shape[1]
        processed = self.stream(samples)
        # Of the raw samples at which a window could end, count those whose processed signal is complete.
        undecoded = range(self._n_decoded + 1, self.taken + 1)
        n_ready = bisect_right(undecoded, self.given + processed.shape[1], key=self._locate_window_end)
        return self._decode_processed(processed, self._n_decoded + n_ready, only_newest)

    def finish(self) -> list[WindowPrediction]:
        """Predict the windows that still wait for later samples, where a recording ends or has a break.

        As when trials are cut offline, the last sample stands in for those. The next chunk must be marked as
        coming after a break.
        """
        if not self.lookahead_seconds:
            return []
        return self._decode_processed(self.stream.finish(), self.taken, only_newest=False)

    def _decode_processed(
        self, processed: np.ndarray, n_ready: int, only_newest: bool
    ) -> list[WindowPrediction]:
        """Take new processed samples, and predict up to `n_ready` raw samples after the last break."""
        signal = np.concatenate([self.tail, processed], axis=1)
        self.given += processed.shape[1]
        self.tail = signal[:, -self.tail_length :]
        after = self._last_break + self._n_decoded
        self._n_decoded = n_ready
        return self._decode_between(signal, after, self._last_break + n_ready, only_newest)

    def _decode_between(
        self, signal: np.ndarray, after: int, until: int, only_newest: bool
    ) -> list[WindowPrediction]:
        """Predict the windows that end later than the raw sample `after`, and no later than `until`.

        `signal` is the latest processed signal, (channels, samples).
        """
        window_ends = []
        next_multiple_of_step = after - after % self.step + self.step
        for raw_sample in range(next_multiple_of_step, until + 1, self.step):
            n_processed = min(self.given, self._locate_window_end(raw_sample - self._last_break))
            if n_processed >= self.decoder.span:
                window_ends.append(_WindowEnd(raw_sample, signal.shape[1] - (self.given - n_processed)))

        if only_newest and window_ends:
            self.n_skipped += len(window_ends) - 1
            window_ends = window_ends[-1:]
        # A step that adapts would mix the windows of a batch, and so let later ones affect earlier ones.
        batch_size = 1 if self.adapts else WINDOWS_PER_BATCH
        outputs = []
        for index in range(0, len(window_ends), batch_size):
            outputs += self._predict_windows(signal, window_ends[index : index + batch_size])
        return outputs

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
