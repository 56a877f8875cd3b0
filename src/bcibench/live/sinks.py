"""Where a live session's output goes: the log, the terminal, and a recording of what was heard."""

import csv
import sys
import time as clock
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from bcibench.data.readers import partial_recording
from bcibench.data.recording import Event, Recording
from bcibench.live.session import Sink
from bcibench.live.source import Chunk, SignalSource
from bcibench.utils.files import atomic_file, escape_cell, put_in_place

_BAR = 40
_REDRAW_SECONDS = 0.05


class Log(Sink):
    """predictions.csv. It grows as `predictions.partial.csv`, which is what a crash leaves."""

    def __init__(self, path: Path, classes: Sequence[str]) -> None:
        self.path, self.partial = path, path.with_suffix(".partial.csv")
        self.file = self.partial.open("w", encoding="utf-8", newline="", buffering=1)
        self.writer = csv.writer(self.file, lineterminator="\n")
        self.writer.writerow(["time", *(f"p_{name}" for name in classes), "decision"])

    def decoded(self, time: float, probabilities: np.ndarray, decision: str | None) -> None:
        self.writer.writerow(
            [time, *(f"{p:.8g}" for p in probabilities.tolist()), escape_cell(decision or "")]
        )

    def close(self) -> None:
        self.file.close()
        put_in_place(self.partial, self.path)


class Bars(Sink):
    """Moving bars on standard error, which must be a terminal."""

    def __init__(self, classes: Sequence[str]) -> None:
        self.names = ["".join(filter(str.isprintable, name))[:20] for name in classes]
        self.classes, self.drawn_at = list(classes), 0.0
        sys.stderr.write("\n" * (len(classes) + 1))
        self._draw(np.zeros(len(classes)), "waiting for a whole window")

    def decoded(self, time: float, probabilities: np.ndarray, decision: str | None) -> None:
        if clock.monotonic() - self.drawn_at > _REDRAW_SECONDS:
            shown = self.names[self.classes.index(decision)] if decision else "no decision"
            self._draw(np.nan_to_num(probabilities), f"{time:8.1f} s   {shown}")

    def interrupted(self) -> None:
        self._draw(np.zeros(len(self.names)), "signal lost; no decision")

    def _draw(self, probabilities: np.ndarray, status: str) -> None:
        width = max(map(len, self.names))
        lines = [
            f"{name:>{width}} {'█' * round(p * _BAR):·<{_BAR}} {p:4.0%}"
            for name, p in zip(self.names, probabilities, strict=True)
        ]
        sys.stderr.write(f"\x1b[{len(lines) + 1}F" + "".join(f"{line}\x1b[K\n" for line in [*lines, status]))
        sys.stderr.flush()
        self.drawn_at = clock.monotonic()


class Recorder(Sink):
    """Saves every channel, with markers and breaks, as a FIF file.

    Until the end it grows as NAME.partial, which every command reads too.
    """

    def __init__(self, path: Path, source: SignalSource) -> None:
        self.path, self.source = path, source
        self._spool = partial_recording.Spool(path.with_name(f"{path.name}.partial"), source.layout)
        self._n_events = 0

    def heard(self, chunk: Chunk) -> None:
        if chunk.samples.shape[1]:
            self._spool.add_samples(chunk.samples, chunk.start, chunk.after_break)
        self._add_events()

    def _add_events(self) -> None:
        for event in self.source.events[self._n_events :]:
            self._spool.add_event(event)
            self._n_events += 1

    def close(self) -> None:
        self._add_events()
        self._spool.close()
        finish_partial_file(self._spool.path)


def finish_partial_file(partial: Path) -> None:
    """Turn NAME.partial into NAME."""
    if partial.stat().st_size and (heard := partial_recording.mapped(partial)).n_samples:
        _convert(heard, partial.with_suffix(""))
        del heard  # Windows removes no file that is still mapped
    partial.unlink()
    partial_recording.notes_beside(partial).unlink(missing_ok=True)


def _convert(heard: Recording, path: Path) -> None:
    import mne

    marks = [*(Event(place, "BAD boundary") for place in heard.breaks), *heard.events]
    types = ["misc" if kind == "stim" else kind for kind in heard.types]  # or markers would come twice
    raw = mne.io.RawArray(
        heard.signal, mne.create_info(list(heard.channels), heard.sfreq, types), verbose="error"
    )
    onsets, lengths = ([getattr(mark, key) / heard.sfreq for mark in marks] for key in ("sample", "length"))
    raw.set_annotations(mne.Annotations(onsets, lengths, [mark.name for mark in marks]), verbose="error")
    with atomic_file(path) as draft:
        raw.save(draft, verbose="error")
