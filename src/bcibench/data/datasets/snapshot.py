"""The dataset that `bcibench.from_mne` and `bcibench.from_arrays` return.

Those functions copy the caller's data into a folder of bcibench's cache on disk. The folder is named by a
digest (a hash) of the data. The dataset, a "snapshot", only points to that folder. So later changes to the
caller's objects do not reach it. And since its options say where the data is, worker processes and commands
such as `export` can rebuild it from them, as long as the cache keeps the folder.

The folder holds each recording's signal in a file of its own (0.npy, 1.npy, ...), and an index. For each of
those files, the index has its checksum and all other fields of its Recording.
"""

import os
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from bcibench.data.datasets.base import Dataset, RecordingSource
from bcibench.data.datasets.option_types import Folder, Names
from bcibench.data.events import EventMap
from bcibench.data.identifiers import make_natural_sort_key, sort_identifiers
from bcibench.data.readers.channel_naming import set_channel_types
from bcibench.data.readers.options import ChannelType
from bcibench.data.recording import Event, Recording
from bcibench.errors import MissingDataError, listing
from bcibench.utils import cache
from bcibench.utils.digests import digest_file, digest_json
from bcibench.utils.files import atomic_folder, check_format, read_json, write_json

_FORMAT_VERSION = 1
_INDEX_FILE = "recordings.json"
_REMEDY = "Call bcibench.from_mne or bcibench.from_arrays again."

_Index = dict[str, dict[str, Any]]
"""For the name of each .npy file: "checksum", and every field of its Recording except the signal."""


class Snapshot(Dataset):
    """A copy of the recordings or trials that were passed to `from_mne` or `from_arrays` in Python."""

    root: Folder
    """The folder in the cache that holds the copy."""
    events: dict[str, Names]
    """For each class, the events that mark its trials."""
    channel_types: dict[str, ChannelType] = {}
    """A map from a channel's name to its type, for channels whose type was judged wrongly."""
    ready_cut: bool = False
    """Whether the data was already cut into trials, so that filters see each trial alone."""
    baseline: tuple[float, float] | None = None
    """The interval in seconds of the baseline correction that MNE had applied to the trials, if any. It is
    only a record, and is not applied again."""
    band: tuple[float, float] | None = None
    """The high-pass and low-pass frequencies in Hz that MNE's info gave for the data, if they are known. They
    are only a record, and no filter is applied."""

    def __repr__(self) -> str:
        start, end = self.window
        return f"<bcibench dataset: classes {listing(self.events)}; {start:g} to {end:g} s>"

    __str__ = __repr__

    @property
    def title(self) -> str:
        return "own data"

    def event_map(self) -> EventMap:
        return self.events

    def sources(self) -> list[RecordingSource]:
        """List a source, with one .npy file, for each stored recording of the chosen subjects."""
        all_sources = [
            RecordingSource(fields["subject"], fields["session"], fields["run"], (self.root / file_name,))
            for file_name, fields in self._read_index().items()
        ]
        os.utime(self.root)  # mark the folder as recently used, so that pruning the cache spares it
        all_subjects = sort_identifiers(source.subject for source in all_sources)
        chosen_subjects = self.choose_subjects(all_subjects, found=all_subjects, where="the data")
        return [source for source in _sort_by_time(all_sources) if source.subject in chosen_subjects]

    def read(self, source: RecordingSource) -> Iterable[Recording]:
        """Load one recording, after checking that its file is undamaged."""
        path = source.paths[0]
        fields = self._read_index()[path.name]
        if fields.pop("checksum") != digest_file(path):
            raise MissingDataError(f"{path} is damaged. {_REMEDY}")
        # JSON has turned all events and tuples into lists.
        for name in ("events", "bad", "aliases"):
            fields[name] = [Event(*event) for event in fields[name]]
        for name, value in fields.items():
            if isinstance(value, list):
                fields[name] = tuple(value)
        yield set_channel_types(Recording(np.load(path), **fields), self.channel_types)

    def _read_index(self) -> _Index:
        """Read the description of the stored recordings, and raise if the cache no longer has them."""
        index_path = self.root / _INDEX_FILE
        if not index_path.is_file():
            raise MissingDataError(
                f"The data was given in Python, and the cache has no copy of it. {_REMEDY}"
            )
        content = read_json(index_path)
        check_format(content, _FORMAT_VERSION, index_path)
        return content["recordings"]


def _sort_by_time(sources: list[RecordingSource]) -> list[RecordingSource]:
    """Sort the sources by subject, and each subject's by time as far as the names tell it.

    Sessions are sorted only if all of them are numbers, and runs only if both they and the sessions are.
    Names such as "before" and "after" cannot be sorted, so they stay in the order in which they were passed.
    """
    sort_fields = ["subject"]
    if all(source.session.isdecimal() for source in sources):
        sort_fields.append("session")
        if all(source.run.isdecimal() for source in sources):
            sort_fields.append("run")
    return sorted(
        sources, key=lambda source: [make_natural_sort_key(getattr(source, name)) for name in sort_fields]
    )


def copy_into_cache(recordings: Iterable[Recording]) -> Path:
    """Copy recordings into the cache, and return the folder that a Snapshot takes as its `root`.

    The folder is named by the content, which is known only after the last recording. So the files are
    written to a temporary folder beside it, and then moved. An undamaged copy from before is left in place.
    """
    # `lock_entry` locks a name and yields its folder in the cache. Of the first, only the parent is used.
    with cache.lock_entry("snapshots", f"draft-{os.getpid()}") as draft_entry:
        snapshots_folder = draft_entry.parent
        snapshots_folder.mkdir(exist_ok=True)
        with tempfile.TemporaryDirectory(dir=snapshots_folder) as temporary_name:
            temporary_folder = Path(temporary_name)
            index = _write_recordings(recordings, temporary_folder)
            with cache.lock_entry("snapshots", digest_json(index)) as folder:
                if _digest_files(folder) != _digest_files(temporary_folder):
                    _move_files(temporary_folder, folder)
    return folder


def _write_recordings(recordings: Iterable[Recording], folder: Path) -> _Index:
    """Write the signals, one at a time to save memory, and then the index, which is also returned."""
    index = {}
    for number, recording in enumerate(recordings):
        path = folder / f"{number}.npy"
        np.save(path, recording.signal)
        fields = {name: value for name, value in vars(recording).items() if name != "signal"}
        index[path.name] = {**fields, "checksum": digest_file(path)}
    write_json(folder / _INDEX_FILE, {"format_version": _FORMAT_VERSION, "recordings": index})
    return index


def _digest_files(folder: Path) -> dict[str, str]:
    """Return the digest of each file in a folder, by name. A folder that does not exist has none."""
    return {path.name: digest_file(path) for path in folder.glob("*")}


def _move_files(origin: Path, destination: Path) -> None:
    """Replace the folder `destination` by one with the files of `origin`, so that all appear at once."""
    with atomic_folder(destination) as draft:
        for path in origin.iterdir():
            path.rename(draft / path.name)
