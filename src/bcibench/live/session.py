"""The loop that joins a source, the engine, the decision rule and whoever listens."""

import time
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field

import numpy as np

from bcibench.data.channels import find_channels
from bcibench.live.decisions import Decider, DecisionRule
from bcibench.live.engine import Engine
from bcibench.live.source import Chunk, SignalSource
from bcibench.utils.processes import Terminated

_DELAY_EDGES = np.geomspace(1e-3, 1e5, 1852)  # ms, 1% apart


class Sink:
    """Does nothing; subclasses override what they need."""

    def heard(self, chunk: Chunk) -> None: ...

    def decoded(self, time: float, probabilities: np.ndarray, decision: str | None) -> None: ...

    def interrupted(self) -> None:
        """The signal stalled or broke: any standing decision is withdrawn."""

    def close(self) -> None: ...


@dataclass
class SessionCounts:
    """Its size does not grow with the session's length."""

    n_samples: int = 0
    n_predictions: int = 0
    n_stalls: int = 0
    decoding_seconds: float = 0
    stopped_by_user: bool = False
    delays: np.ndarray = field(default_factory=lambda: np.zeros(len(_DELAY_EDGES), int))

    def delay_ms(self, share: float) -> float | None:
        """A quantile, to 1%, of the time from a chunk's arrival to its last decision."""
        counts = self.delays.cumsum()
        return float(_DELAY_EDGES[np.searchsorted(counts, share * counts[-1])]) if counts[-1] else None


def run_session(
    source: SignalSource,
    engine: Engine,
    rule: DecisionRule,
    sinks: Sequence[Sink],
    duration: float | None = None,
    max_lag: float = 0.6,
) -> SessionCounts:
    """Decode until the source ends, `duration` seconds have passed, or Ctrl-C or SIGTERM."""
    tally, decider, stalled = SessionCounts(), Decider(rule), False
    rows = find_channels(engine.decoder.source.channels, source.layout.channels, source.origin)
    sfreq, classes = source.layout.sfreq, engine.decoder.classes
    last = round(duration * sfreq) if duration else np.iinfo(int).max
    with ExitStack() as stack:
        stack.callback(source.close)
        for sink in sinks:
            stack.callback(sink.close)
        try:
            for whole in source.chunks():
                began, breaks = time.perf_counter(), engine.n_breaks
                samples = whole.samples[:, : max(0, last - whole.start)]
                size = samples.shape[1]
                behind = source.paced and size > max_lag * sfreq
                outputs = engine.push(Chunk(samples[rows], whole.start, whole.after_break), behind)
                stalls = whole.samples.shape[1] == 0 and not stalled
                for output in outputs:
                    if output.first:
                        decider.reset()
                    index = decider.update(output.sample / sfreq, output.probabilities)
                    for sink in sinks:
                        sink.decoded(
                            output.sample / sfreq,
                            output.probabilities,
                            None if index is None else classes[index],
                        )
                if stalls or (engine.n_breaks > breaks and engine.first):
                    decider.reset()
                    for sink in sinks:
                        sink.interrupted()
                seconds, stalled = time.perf_counter() - began, whole.samples.shape[1] == 0
                tally.delays[min(int(_DELAY_EDGES.searchsorted(1e3 * seconds)), len(_DELAY_EDGES) - 1)] += (
                    bool(outputs)
                )
                tally.decoding_seconds += seconds
                tally.n_stalls += stalls
                tally.n_predictions += len(outputs)
                tally.n_samples = min(last, whole.start + size)
                for sink in sinks:
                    sink.heard(Chunk(samples, whole.start, whole.after_break))
                if whole.start + size >= last:
                    break
        except (KeyboardInterrupt, Terminated):
            tally.stopped_by_user = True
    return tally
