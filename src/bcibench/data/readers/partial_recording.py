"""A live session's recording while it grows, which is what a crash leaves.

NAME.partial holds float64 volts, a row per sample. Beside it, NAME.partial.jsonl has a line for the
channels and the rate, one where each unbroken stretch begins, and one for each marker.
"""

import json
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path

import numpy as np

from bcibench.data.readers.mne_formats import in_unit
from bcibench.data.readers.options import ReadOptions, check_size
from bcibench.data.recording import Event, Recording
from bcibench.errors import InputError
from bcibench.layout import Layout
from bcibench.utils.files import check_format

_FORMAT_VERSION = 1


def notes_beside(path: Path) -> Path:
    return path.with_name(f"{path.name}.jsonl")


class Spool:
    """Writes both files. Nothing waits in a buffer, so a killed process loses nothing that it was given."""

    def __init__(self, path: Path, layout: Layout) -> None:
        self.path, self.written = path, 0
        self._samples, self._notes = (
            path.open("wb"),
            notes_beside(path).open("w", encoding="utf-8", buffering=1),
        )
        self._note(format_version=_FORMAT_VERSION, layout=asdict(layout))

    def _note(self, **values: object) -> None:
        self._notes.write(json.dumps(values) + "\n")

    def add_samples(self, samples: np.ndarray, start: int, after_break: bool) -> None:
        """`start` is the first sample's number in the stream, where lost samples count too."""
        if after_break or not self.written:
            self._note(stretch=[int(start), self.written])
        self._samples.write(np.ascontiguousarray(samples.T, np.float64).data)
        self._samples.flush()
        self.written += samples.shape[1]

    def add_event(self, event: Event) -> None:
        self._note(event=[int(event.sample), event.name, int(event.length)])

    def close(self) -> None:
        self._samples.close()
        self._notes.close()


def mapped(path: Path) -> Recording:
    """The recording, with its samples left on disk."""
    if not notes_beside(path).is_file():
        raise InputError(
            f"{path} needs {notes_beside(path).name}, which names its channels. Put it beside it."
        )
    lines = []
    for line in notes_beside(path).read_text("utf-8").splitlines():
        with suppress(ValueError):  # the last may be cut short
            lines.append(json.loads(line))
    check_format(lines[0], _FORMAT_VERSION, notes_beside(path))
    layout = Layout.from_json(lines[0]["layout"])
    n_samples = path.stat().st_size // (8 * layout.n_channels)
    signal = np.memmap(path, np.float64, "r", shape=(n_samples, layout.n_channels)).T
    starts = [line["stretch"] for line in lines if "stretch" in line and line["stretch"][1] < n_samples]
    ends = [*(place for _, place in starts[1:]), n_samples]
    events = [
        Event(place + sample - start, name, min(length, end - (place + sample - start)))
        for sample, name, length in (line["event"] for line in lines if "event" in line)
        for (start, place), end in zip(starts, ends, strict=True)
        if 0 <= sample - start < end - place
    ]
    return Recording(
        signal, layout.channels, layout.types, layout.sfreq, tuple(events), tuple(ends[:-1]), origin=str(path)
    )


def read(path: Path, options: ReadOptions) -> Recording:
    recording = mapped(path)
    check_size(path, *recording.signal.shape)
    return in_unit(recording.changed(signal=np.array(recording.signal, order="C")), options, 1.0)
