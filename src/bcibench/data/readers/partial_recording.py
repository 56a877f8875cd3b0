"""Write a live session's recording so that it survives a crash, and read what a crash has left.

While EEG is recorded live, the recording grows in two files. At a normal end `live/sinks.py` converts them
into the FIF file NAME and deletes them. After a crash they remain, and NAME.partial can be given to bcibench
like any other recording.

- NAME.partial holds the samples as float64 volts, with all channels of one sample after another.
- NAME.partial.jsonl, the "notes file", has a JSON object on each line. The first gives the format's version
  and the "layout": the channels, their types and the rate. Every later line is one of these two:

      {"stretch": [stream_sample, file_sample]}     an unbroken stretch of samples begins here
      {"event": [stream_sample, name, length]}      a marker, with its length in samples

Samples are counted in two ways. The stream's count includes samples that were lost, and the file's does not.
"""

import json
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from bcibench.data.readers.mne_objects import apply_unit_option
from bcibench.data.readers.options import ReadOptions, check_size
from bcibench.data.recording import Event, Recording
from bcibench.errors import InputError
from bcibench.layout import Layout
from bcibench.utils.files import check_format

_FORMAT_VERSION = 1
_BYTES_PER_VALUE = 8  # float64


def locate_notes_file(path: Path) -> Path:
    """Return the path NAME.partial.jsonl, given NAME.partial."""
    return path.with_name(f"{path.name}.jsonl")


class PartialRecordingWriter:
    """Appends samples to NAME.partial, which is `path`, and events to its notes file.

    Nothing waits in a buffer, so a process that is killed loses nothing that it has already added.
    """

    def __init__(self, path: Path, layout: Layout) -> None:
        self.path = path
        self._n_samples_written = 0
        self._samples_file = path.open("wb")
        self._notes_file = locate_notes_file(path).open("w", encoding="utf-8", buffering=1)  # by the line
        self._write_note(format_version=_FORMAT_VERSION, layout=asdict(layout))

    def _write_note(self, **values: object) -> None:
        self._notes_file.write(json.dumps(values) + "\n")

    def add_samples(self, samples: np.ndarray, start: int, after_break: bool) -> None:
        """Append a chunk of shape (channels, samples), in volts.

        `start` is the number of its first sample in the stream's count. `after_break` says that the chunk
        does not follow on from the previous one.
        """
        if after_break or self._n_samples_written == 0:
            self._write_note(stretch=[int(start), self._n_samples_written])
        self._samples_file.write(np.ascontiguousarray(samples.T, np.float64).data)
        self._samples_file.flush()
        self._n_samples_written += samples.shape[1]

    def add_event(self, event: Event) -> None:
        """Append an event whose sample is in the stream's count."""
        self._write_note(event=[int(event.sample), event.name, int(event.length)])

    def close(self) -> None:
        self._samples_file.close()
        self._notes_file.close()


def read(path: Path, options: ReadOptions) -> Recording:
    """Read NAME.partial and its notes file into memory."""
    recording = open_memory_mapped(path)
    check_size(path, *recording.signal.shape)
    recording = recording.changed(signal=np.array(recording.signal, order="C"))
    return apply_unit_option(recording, options, applied=1.0)  # the file holds volts, so nothing was scaled


def open_memory_mapped(path: Path) -> Recording:
    """Open NAME.partial as a Recording whose signal is read-only and stays on disk.

    Events are moved from the stream's count to the file's. One that falls on lost samples is dropped, and
    one that lasts beyond its stretch is cut short.
    """
    notes = _read_notes(path)
    layout = Layout.from_json(notes[0]["layout"])
    n_samples = path.stat().st_size // (_BYTES_PER_VALUE * layout.n_channels)
    signal = np.memmap(path, np.float64, "r", shape=(n_samples, layout.n_channels)).T

    # A crash may have come after a stretch was noted, but before its samples were written.
    stretches = [note["stretch"] for note in notes if "stretch" in note and note["stretch"][1] < n_samples]
    breaks = tuple(file_start for _, file_start in stretches[1:])
    file_stops = [*breaks, n_samples]
    stream_events = [note["event"] for note in notes if "event" in note]
    events = []
    for stream_sample, name, length in stream_events:
        for (stream_start, file_start), file_stop in zip(stretches, file_stops, strict=True):
            file_sample = file_start + stream_sample - stream_start
            if file_start <= file_sample < file_stop:
                events.append(Event(file_sample, name, min(length, file_stop - file_sample)))
    return Recording(
        signal, layout.channels, layout.types, layout.sfreq, tuple(events), breaks, origin=str(path)
    )


def _read_notes(path: Path) -> list[dict[str, Any]]:
    """Parse each line of the notes file that belongs to NAME.partial, and check the format's version."""
    notes_file = locate_notes_file(path)
    if not notes_file.is_file():
        raise InputError(f"{path} needs {notes_file.name}, which names its channels. Put both in one folder.")
    notes = []
    for line in notes_file.read_text("utf-8").splitlines():
        with suppress(ValueError):  # a crash may have cut the last line short
            notes.append(json.loads(line))
    check_format(notes[0], _FORMAT_VERSION, notes_file)
    return notes
