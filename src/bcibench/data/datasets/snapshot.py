"""The dataset that `from_mne` and `from_arrays` return.

It is a copy in the cache, named by its content. So later changes to the caller's objects do not
reach it, and workers, grids and `export` find it from its options, as they find any other dataset.
"""

import os
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from bcibench.data.datasets.base import Dataset, Folder, Names, RecordingSource
from bcibench.data.events import EventMap
from bcibench.data.recording import Event, Recording, in_order, natural_key
from bcibench.errors import MissingDataError, listing
from bcibench.utils import cache
from bcibench.utils.digests import file_digest, json_digest
from bcibench.utils.files import atomic_folder, check_format, read_json, write_json

_FORMAT_VERSION = 1
_INDEX = "recordings.json"
_REMEDY = "Call bcibench.from_mne or bcibench.from_arrays again."


class Snapshot(Dataset):
    """Recordings or trials that were handed over in Python."""

    root: Folder
    """Their copy in the cache."""
    events: dict[str, Names]
    """For each class, the events that mark it."""
    ready_cut: bool = False
    """Whether they came as trials, so that filters see each trial alone."""
    baseline: tuple[float, float] | None = None
    """The seconds over which MNE had taken each trial's mean, and subtracted it."""
    band: tuple[float, float] | None = None
    """The band in Hz to which MNE says that they were limited."""

    def __repr__(self) -> str:
        return (
            f"<bcibench dataset: classes {listing(self.events)}; {self.window[0]:g} to {self.window[1]:g} s>"
        )

    __str__ = __repr__

    @property
    def title(self) -> str:
        return "own data"

    def event_map(self) -> EventMap:
        return self.events

    def _index(self) -> dict[str, Any]:
        if not (self.root / _INDEX).is_file():
            raise MissingDataError(
                f"The data was given in Python, and the cache has no copy of it. {_REMEDY}"
            )
        index = read_json(self.root / _INDEX)
        check_format(index, _FORMAT_VERSION, self.root / _INDEX)
        return index["recordings"]

    def sources(self) -> list[RecordingSource]:
        found = [
            RecordingSource(about["subject"], about["session"], about["run"], (self.root / name,))
            for name, about in self._index().items()
        ]
        os.utime(self.root)  # in use, so the cache spares it
        known = in_order(source.subject for source in found)
        chosen = self.choose_subjects(known, known, "the data")
        # Sessions and runs that are numbers go by number, and others stay in the order given.
        numbered = [key for key in ("session", "run") if all(getattr(s, key).isdecimal() for s in found)]
        keys = ["subject", *numbered] if "session" in numbered else ["subject"]
        wanted = (source for source in found if source.subject in chosen)
        return sorted(wanted, key=lambda source: [natural_key(getattr(source, key)) for key in keys])

    def read(self, source: RecordingSource) -> Iterable[Recording]:
        path = source.paths[0]
        about = self._index()[path.name]
        if about.pop("checksum") != file_digest(path):
            raise MissingDataError(f"{path} is damaged. {_REMEDY}")
        for name in ("events", "bad", "aliases"):
            about[name] = [Event(*event) for event in about[name]]
        fields: dict[str, Any] = {k: tuple(v) if isinstance(v, list) else v for k, v in about.items()}
        yield Recording(np.load(path), **fields)


def store(recordings: Iterable[Recording]) -> Path:
    """Copy recordings into the cache, one at a time, and return their folder."""
    with cache.entry("snapshots", f"draft-{os.getpid()}") as draft:
        draft.parent.mkdir(exist_ok=True)
        with tempfile.TemporaryDirectory(dir=draft.parent) as scratch:
            index = {}
            for number, recording in enumerate(recordings):
                path = Path(scratch, f"{number}.npy")
                np.save(path, recording.signal)
                about = {name: value for name, value in vars(recording).items() if name != "signal"}
                index[path.name] = {**about, "checksum": file_digest(path)}
            write_json(Path(scratch, _INDEX), {"format_version": _FORMAT_VERSION, "recordings": index})
            with cache.entry("snapshots", json_digest(index)) as folder:
                if _contents(folder) != _contents(Path(scratch)):
                    with atomic_folder(folder) as target:
                        for path in Path(scratch).iterdir():
                            path.rename(target / path.name)
    return folder


def _contents(folder: Path) -> dict[str, str]:
    return {path.name: file_digest(path) for path in folder.glob("*")}
