"""Where a live session's output goes: a CSV log, bars in the terminal, and a recording of the signal.

Each class here is a `Sink`, whose methods the loop in `session.py` calls:

- `decoded` for each prediction, with its class probabilities and the decision, which is a class whose
  probability has stayed high for a while, or None;
- `heard` for each chunk, which is a piece of the signal as it arrived;
- `interrupted` when predictions stop because no samples arrive, or because some were lost (a "break");
- `close` at the end.

The files are written while the session runs, under a name with "partial" in it, so they survive a crash.
"""

import csv
import sys
from collections.abc import Sequence
from pathlib import Path
from time import monotonic

import numpy as np

from bcibench.data.readers import partial_recording
from bcibench.data.recording import Event, Recording
from bcibench.live.session import Sink
from bcibench.live.source import Chunk, SignalSource
from bcibench.utils.files import atomic_file, escape_cell, put_in_place

_BAR_WIDTH = 40  # characters
_LONGEST_NAME = 20  # characters; a longer class name is cut, so that its line fits the terminal
_REDRAW_SECONDS = 0.05  # the shortest time between two drawings of the bars


class PredictionLog(Sink):
    """Writes predictions.csv, with the columns `time`, `p_CLASS` for each class, and `decision`.

    Until it is closed, the file is called predictions.partial.csv.
    """

    def __init__(self, path: Path, classes: Sequence[str]) -> None:
        self.path = path
        self.partial = path.with_suffix(".partial.csv")
        # buffering=1 writes each line out at once.
        self.file = self.partial.open("w", encoding="utf-8", newline="", buffering=1)
        self.writer = csv.writer(self.file, lineterminator="\n")
        self.writer.writerow(["time", *(f"p_{name}" for name in classes), "decision"])

    def decoded(self, time: float, probabilities: np.ndarray, decision: str | None) -> None:
        probability_cells = [f"{probability:.8g}" for probability in probabilities.tolist()]
        decision_cell = escape_cell(decision or "")  # so that a spreadsheet takes no name for a formula
        self.writer.writerow([time, *probability_cells, decision_cell])

    def close(self) -> None:
        self.file.close()
        put_in_place(self.partial, self.path)


class TerminalBars(Sink):
    """Draws a moving bar for each class's probability on standard error, which must be a terminal."""

    def __init__(self, classes: Sequence[str]) -> None:
        self.classes = list(classes)
        self.names = ["".join(filter(str.isprintable, name))[:_LONGEST_NAME] for name in classes]
        """The classes as they are shown: shortened, and without control characters."""
        self.drawn_at = 0.0
        sys.stderr.write("\n" * (len(classes) + 1))  # room for the bars and the status line
        self._draw(np.zeros(len(classes)), "waiting for a whole window")

    def decoded(self, time: float, probabilities: np.ndarray, decision: str | None) -> None:
        if monotonic() - self.drawn_at > _REDRAW_SECONDS:
            decision_text = self.names[self.classes.index(decision)] if decision else "no decision"
            self._draw(np.nan_to_num(probabilities), f"{time:8.1f} s   {decision_text}")

    def interrupted(self) -> None:
        self._draw(np.zeros(len(self.names)), "signal lost; no decision")

    def _draw(self, probabilities: np.ndarray, status: str) -> None:
        """Overwrite the previous drawing with a line for each class, and the line `status` under them."""
        name_width = max(len(name) for name in self.names)
        lines = []
        for name, probability in zip(self.names, probabilities, strict=True):
            bar = "█" * round(probability * _BAR_WIDTH)
            lines.append(f"{name:>{name_width}} {bar:·<{_BAR_WIDTH}} {probability:4.0%}")
        lines.append(status)
        # These are ANSI escape codes.
        move_cursor_up = f"\x1b[{len(lines)}F"
        erase_rest_of_line = "\x1b[K"
        sys.stderr.write(move_cursor_up + "".join(f"{line}{erase_rest_of_line}\n" for line in lines))
        sys.stderr.flush()
        self.drawn_at = monotonic()


class Recorder(Sink):
    """Saves all channels of a live signal, with its markers and breaks, as the FIF file `path`.

    Until it is closed, the samples are appended to `path` + ".partial", and the markers and breaks to a
    "notes file" beside that. bcibench can read this simple format like any other recording (see
    data/readers/partial_recording.py).
    """

    def __init__(self, path: Path, source: SignalSource) -> None:
        self.path = path
        self.source = source
        self._partial_writer = partial_recording.PartialRecordingWriter(
            path.with_name(f"{path.name}.partial"), source.layout
        )
        self._n_events_written = 0

    def heard(self, chunk: Chunk) -> None:
        if chunk.samples.shape[1]:
            self._partial_writer.add_samples(chunk.samples, chunk.start, chunk.after_break)
        self._write_new_events()

    def _write_new_events(self) -> None:
        for event in self.source.events[self._n_events_written :]:
            self._partial_writer.add_event(event)
            self._n_events_written += 1

    def close(self) -> None:
        self._write_new_events()
        self._partial_writer.close()
        finish_partial_file(self._partial_writer.path)


def finish_partial_file(partial: Path) -> None:
    """Convert the recording NAME.partial to the FIF file NAME, and remove it and its notes file.

    A recording without samples gives no FIF file.
    """
    if partial.stat().st_size:
        recording = partial_recording.open_memory_mapped(partial)
        if recording.n_samples:
            _write_fif(recording, partial.with_suffix(""))
        del recording  # Windows cannot remove a file that is still memory-mapped
    partial.unlink()
    partial_recording.locate_notes_file(partial).unlink(missing_ok=True)


def _write_fif(recording: Recording, path: Path) -> None:
    """Save a recording with MNE. Its events become annotations, and its breaks "BAD boundary" ones."""
    import mne

    # The events are in the annotations, so they would be read twice if a channel kept the type "stim".
    types = ["misc" if channel_type == "stim" else channel_type for channel_type in recording.types]
    info = mne.create_info(list(recording.channels), recording.sfreq, types)
    raw = mne.io.RawArray(recording.signal, info, verbose="error")

    boundaries = [Event(sample, "BAD boundary") for sample in recording.breaks]
    events = [*boundaries, *recording.events]
    onsets = [event.sample / recording.sfreq for event in events]
    durations = [event.length / recording.sfreq for event in events]
    names = [event.name for event in events]
    raw.set_annotations(mne.Annotations(onsets, durations, names), verbose="error")
    with atomic_file(path) as temporary_path:
        raw.save(temporary_path, verbose="error")
