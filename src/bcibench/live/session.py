"""The main loop of `bcibench live`.

It joins four parts:

- The source, such as an amplifier or a replayed recording, delivers the signal in pieces called chunks.
- The engine slides a trained decoder's window over that signal, and predicts class probabilities.
- The decision rule decides on a class once its smoothed probability has stayed high for a while.
- The sinks log, show, publish or save the signal, the probabilities and the decisions.

A stall is a time during which the source delivers no samples. A break is a place where the signal does not
follow on, as when samples were lost. After either one, the decision rule starts afresh.
"""

import time
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field

import numpy as np

from bcibench.data.channels import find_channels
from bcibench.live.decisions import Decider, DecisionRule
from bcibench.live.engine import Engine, WindowPrediction
from bcibench.live.source import Chunk, Replay, SignalSource
from bcibench.utils.processes import Terminated

# The upper edges of the bins in which processing delays are counted, from 1 µs to 100 s. With 1852 of them,
# each is 1% above the one before.
_DELAY_BINS_MS = np.geomspace(1e-3, 1e5, 1852)


class Sink:
    """Receives what happens in a live session. A subclass overrides the methods that it needs."""

    def heard(self, chunk: Chunk) -> None:
        """Take a chunk of signal as the source delivered it. Its predictions have gone to `decoded` already.

        Parameters
        ----------
        chunk : Chunk
            It has all the source's channels, not only the decoder's. During a stall it has no samples.
        """

    def decoded(self, time: float, probabilities: np.ndarray, decision: str | None) -> None:
        """Take one prediction.

        Parameters
        ----------
        time : float
            The end of its window, in seconds from the start of the signal.
        probabilities : array of shape (classes,)
            As the decoder gave them, without smoothing.
        decision : str or None
            The name of the decided class, or None while there is no decision.
        """

    def interrupted(self) -> None:
        """React to a stall or a break in the signal, which withdraws the present decision.

        It is not called for a break that a new prediction follows within the same chunk. That prediction
        replaces the decision instead.
        """

    def close(self) -> None:
        """Finish at the end of the session. It is called after an error too."""


@dataclass
class SessionCounts:
    """Statistics of a live session. They take the same memory however long the session lasts."""

    n_samples: int = 0
    """The length of the session in samples, including those that an amplifier lost."""
    n_predictions: int = 0
    n_stalls: int = 0
    decoding_seconds: float = 0
    """The time that was spent on processing chunks, as opposed to waiting for them."""
    stopped_by_user: bool = False
    """Whether Ctrl-C or SIGTERM ended the session."""
    delays: np.ndarray = field(default_factory=lambda: np.zeros(len(_DELAY_BINS_MS), int))
    """A histogram of the time from a chunk's arrival to its last decision, for chunks with a prediction."""

    def add_delay(self, seconds: float) -> None:
        """Count one chunk's delay in the histogram. The last bin takes all that are too long for it."""
        bin_index = int(_DELAY_BINS_MS.searchsorted(1e3 * seconds))
        self.delays[min(bin_index, len(_DELAY_BINS_MS) - 1)] += 1

    def delay_ms(self, share: float) -> float | None:
        """A quantile of the delays in ms, accurate to 1%: `share=0.5` is the median. None without any."""
        cumulative_counts = self.delays.cumsum()
        n_delays = cumulative_counts[-1]
        if not n_delays:
            return None
        return float(_DELAY_BINS_MS[np.searchsorted(cumulative_counts, share * n_delays)])


def run_session(
    source: SignalSource,
    engine: Engine,
    rule: DecisionRule,
    sinks: Sequence[Sink],
    duration: float | None = None,
    max_lag: float = 0.6,
) -> SessionCounts:
    """Decode until the source ends, `duration` seconds of signal have passed, or Ctrl-C or SIGTERM comes.

    If the source delivers by the clock (`source.paced`), a chunk of over `max_lag` seconds means that
    decoding has fallen behind. The engine then skips to the newest window of each unbroken stretch in that
    chunk, though an `AdaptingEngine` skips no cued trial. The source and the sinks are closed at the end.
    """
    counts = SessionCounts()
    decider = Decider(rule)
    decoder_channels = engine.decoder.source.channels  # a decoder's `source` describes its expected input
    decoder_rows = find_channels(decoder_channels, source.layout.channels, source.origin)
    sfreq = source.layout.sfreq
    end_sample = round(duration * sfreq) if duration else np.iinfo(int).max
    was_stalled = False

    def finish_stretch() -> None:
        # Only in a replay: from an amplifier, these predictions would come after a gap, and so be stale.
        if isinstance(source, Replay):
            last_outputs = engine.finish()
            _decide_and_report(last_outputs, decider, sinks, sfreq, engine.decoder.classes)
            counts.n_predictions += len(last_outputs)

    with ExitStack() as cleanup:
        cleanup.callback(source.close)
        for sink in sinks:
            cleanup.callback(sink.close)
        try:
            for chunk in source.chunks():
                if chunk.after_break:
                    finish_stretch()
                arrived_at = time.perf_counter()
                samples = chunk.samples[:, : max(0, end_sample - chunk.start)]  # none beyond `duration`
                n_samples = samples.shape[1]

                n_breaks_before = engine.n_breaks
                is_behind = source.paced and n_samples > max_lag * sfreq
                decoder_chunk = Chunk(samples[decoder_rows], chunk.start, chunk.after_break)
                outputs = engine.push(decoder_chunk, only_newest=is_behind)
                _decide_and_report(outputs, decider, sinks, sfreq, engine.decoder.classes)

                is_stalled = chunk.samples.shape[1] == 0
                stall_begins = is_stalled and not was_stalled
                was_stalled = is_stalled
                has_no_prediction_since_break = engine.first
                is_silenced_by_break = engine.n_breaks > n_breaks_before and has_no_prediction_since_break
                if stall_begins or is_silenced_by_break:
                    decider.reset()
                    for sink in sinks:
                        sink.interrupted()

                processing_seconds = time.perf_counter() - arrived_at
                if outputs:
                    counts.add_delay(processing_seconds)
                if stall_begins:
                    counts.n_stalls += 1
                counts.decoding_seconds += processing_seconds
                counts.n_predictions += len(outputs)
                counts.n_samples = min(end_sample, chunk.start + n_samples)

                for sink in sinks:
                    sink.heard(Chunk(samples, chunk.start, chunk.after_break))
                if chunk.start + n_samples >= end_sample:
                    break
            else:
                finish_stretch()
        except (KeyboardInterrupt, Terminated):
            counts.stopped_by_user = True
    return counts


def _decide_and_report(
    outputs: Sequence[WindowPrediction],
    decider: Decider,
    sinks: Sequence[Sink],
    sfreq: float,
    classes: Sequence[str],
) -> None:
    """Apply the decision rule to each of the engine's predictions, and pass the result to every sink."""
    for output in outputs:
        if output.first:  # the first since the start or a break; nothing earlier may enter the smoothing
            decider.reset()
        seconds = output.sample / sfreq
        class_index = decider.update(seconds, output.probabilities)
        decision = None if class_index is None else classes[class_index]
        for sink in sinks:
            sink.decoded(seconds, output.probabilities, decision)
