"""Running the signal steps over one unbroken signal, and keeping their output on the input's time axis.

Output sample n stands for the instant n / sfreq after the first input sample, whatever the steps are. A step
that needs later samples for that, as resampling does, gives its output late rather than shifted. Cutting
trials and live decoding both go through `SignalChain`, so a window means the same instants in both.

A causal filter, such as a band-pass, still delays a response, by an amount that depends on its frequency.
That is part of what the filter does to the signal, and is alike in training and in use.
"""

import math
from collections.abc import Sequence

import numpy as np

from bcibench.layout import Layout
from bcibench.preprocessing.steps import SignalStep


class _RunningStep:
    """One signal step at work on one signal, with what is needed to complete its output at the end."""

    def __init__(self, step: SignalStep, layout: Layout) -> None:
        self.process = step.start(layout)
        self.input_sfreq = layout.sfreq
        self.output_layout = step.output(layout)
        self.ratio = step.compute_rate_ratio(layout)
        self.lookahead = step.count_lookahead(layout)
        self.last_sample = np.empty((layout.n_channels, 0))
        self.n_taken = 0
        self.n_given = 0

    def push(self, chunk: np.ndarray) -> np.ndarray:
        # No step is given an empty chunk, as comes from an earlier step that is still collecting samples.
        if chunk.shape[1] == 0:
            return np.empty((self.output_layout.n_channels, 0))
        chunk = np.asarray(chunk, np.float64)
        self.last_sample = chunk[:, -1:].copy()
        output = self.process(chunk)
        self.n_taken += chunk.shape[1]
        self.n_given += output.shape[1]
        return output

    def finish(self, last_chunk: np.ndarray) -> np.ndarray:
        """Take the last chunk, and return all output that is still due, as if its last sample went on."""
        output = self.push(last_chunk)
        if not self.lookahead:
            return output
        n_due = math.ceil(self.n_taken * self.ratio) - self.n_given
        remainder = self.push(np.repeat(self.last_sample, self.lookahead, axis=1))
        return np.hstack([output, remainder[:, :n_due]])


class SignalChain:
    """Passes one unbroken signal through the signal `steps`, chunk by chunk. `layout` describes the signal.

    Chunks have the shape (channels, samples). Each step is given float64, and the output is float32.
    """

    def __init__(self, steps: Sequence[SignalStep], layout: Layout) -> None:
        self._n_channels = layout.n_channels
        self._steps = []
        for step in steps:
            self._steps.append(_RunningStep(step, layout))
            layout = self._steps[-1].output_layout
        self.rate_ratio = math.prod(float(step.ratio) for step in self._steps)
        """How many samples come out for each that goes in."""
        self.lookahead_seconds = float(sum(step.lookahead / step.input_sfreq for step in self._steps))
        """How far the output trails the input until `finish` is called."""

    def __call__(self, chunk: np.ndarray) -> np.ndarray:
        """Take the next chunk, and return the next piece of the output."""
        for step in self._steps:
            chunk = step.push(chunk)
        return np.asarray(chunk, np.float32)

    def finish(self, last_chunk: np.ndarray | None = None) -> np.ndarray:
        """End the signal with `last_chunk`, which may be all of it, and return the rest of the output."""
        chunk = np.empty((self._n_channels, 0)) if last_chunk is None else last_chunk
        for step in self._steps:
            chunk = step.finish(chunk)
        return np.asarray(chunk, np.float32)
