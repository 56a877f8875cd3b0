"""A folder of the user's own recordings."""

from collections import Counter
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import ClassVar, Self

import pandas as pd
from pydantic import field_validator, model_validator

from bcibench.data.datasets.base import Dataset, Folder, Names, RecordingSource
from bcibench.data.events import EventMap, classes_by_key, event_name
from bcibench.data.pattern import compile_pattern, walk
from bcibench.data.readers.bids import bids_entities
from bcibench.data.readers.by_suffix import RARER_READERS, SUFFIXES, companions, read_recording
from bcibench.data.readers.event_files import is_mne_events
from bcibench.data.readers.options import ReadOptions
from bcibench.data.recording import Event, Recording, identifier, in_order, natural_key
from bcibench.errors import MissingDataError, listing


class Files(Dataset, ReadOptions):
    """Recordings in any format that bcibench reads, found by a path pattern."""

    root: Folder
    """The folder that holds the recordings."""
    pattern: str | None = None
    """Paths under the root, with {subject}, {session}, {run}, {label}, * and **/; null for BIDS or all."""
    events: dict[str, Names] | None = None
    """For each class, an event code or text, or a list of several; null for every {label}."""

    @model_validator(mode="after")
    def _has_classes(self) -> Self:
        if self.events is None and not self.is_labelled_by_file_name:
            raise ValueError(
                "dataset.events is required. Add dataset.events={CLASS:EVENT,...} to the command."
            )
        return self

    @property
    def is_labelled_by_file_name(self) -> bool:
        return "{label" in (self.pattern or "")

    @field_validator("events")
    @classmethod
    def _unambiguous(cls, value: EventMap | None) -> EventMap | None:
        classes_by_key(value or {})
        return value

    @property
    def title(self) -> str:
        return self.root.name

    def event_map(self) -> EventMap:
        if self.events is not None:
            return self.events
        return {
            label: label
            for label in in_order(fields["label"] for fields in self.match_recordings()[0].values())
        }

    def match_recordings(self) -> tuple[dict[Path, dict[str, str]], list[str]]:
        """The fields of each recording's path, and files of the same kind that were passed over."""
        if not self.root.is_dir():
            raise MissingDataError(f"dataset.root: {self.root} is not a folder. Check the path.")
        names = sorted(walk(self.root), key=natural_key)
        if self.pattern is None and (self.root / "dataset_description.json").exists():
            entities = {name: bids_entities(Path(name)) for name in names if name.startswith("sub-")}
            matched = {name: fields for name, fields in entities.items() if fields}
            names = []
        else:
            rule = compile_pattern(self.pattern or "**/*")
            matched = {name: hit.groupdict() for name in names if (hit := rule.fullmatch(name))}
        found = {self.root / name: fields for name, fields in matched.items()}
        tiers = ([p for p in found if p.suffix.lower() in known] for known in (SUFFIXES, RARER_READERS))
        readable = [path for path in next(filter(None, tiers), found) if not is_mne_events(path)]
        helpers = {helper for path in readable for helper in companions(path, self._for(found[path]))}
        found = {path: found[path] for path in readable if path not in helpers}
        if not found:
            raise MissingDataError(
                f"dataset.pattern: no recording under {self.root} matches {self.pattern!r}. "
                f"The files there: {listing(names, 5)}."
            )
        kinds = {path.suffix.lower() for path in found}
        rest = (name for name in names if name not in matched and self.root / name not in helpers)
        return found, [name for name in rest if Path(name).suffix.lower() in kinds]

    def _for(self, fields: Mapping[str, str]) -> Self:
        """These options for one file, whose fields fill in the names of its companions."""
        names = {key: getattr(self, key) for key in ("events_file", "labels_file") if getattr(self, key)}
        for field, value in fields.items():
            names = {key: name.replace(f"{{{field}}}", value) for key, name in names.items()}
        return self.model_copy(update=names)

    def _fields(self, path: Path) -> dict[str, str]:
        hit = self.pattern and compile_pattern(self.pattern).fullmatch(path.relative_to(self.root).as_posix())
        return hit.groupdict() if hit else {}

    def sources(self) -> list[RecordingSource]:
        whose = {
            path: tuple(
                identifier(fields.get(name, default))
                for name, default in [("subject", 1), ("session", 1), ("run", _stem(path))]
            )
            for path, fields in self.match_recordings()[0].items()
        }
        shared = Counter(whose.values())
        known = in_order(subject for subject, _, _ in whose.values())
        chosen = self.choose_subjects(known, known, self.root)
        sources = []
        for path, (subject, session, run) in whose.items():
            if shared[subject, session, run] > 1:
                run = f"{run}:{path.relative_to(self.root).as_posix()}"
            if subject in chosen:
                sources.append(
                    RecordingSource(
                        subject, session, run, (path, *companions(path, self._for(self._fields(path))))
                    )
                )
        return sorted(sources, key=lambda s: [natural_key(p) for p in (s.subject, s.session, s.run)])

    def read(self, source: RecordingSource) -> Iterable[Recording]:
        fields = self._fields(source.paths[0])
        recording = read_recording(source.paths[0], self._for(fields))
        if "label" in fields:  # one window after another, all of the file's class
            first, length = (
                round(t * recording.sfreq) for t in (self.window[0], self.window[1] - self.window[0])
            )
            starts = (at for a, b in recording.stretches() for at in range(a, b - length + 1, max(1, length)))
            events = tuple(Event(start - first, event_name(fields["label"])) for start in starts)
            recording = recording.changed(
                events=events, aliases=(), clashes={}, indivisible=True, trial_start=first
            )
        yield recording.changed(subject=source.subject, session=source.session, run=source.run)

    def notes(self, table: pd.DataFrame) -> list[str]:
        passed = self.match_recordings()[1]
        notes = [f"Not read, since dataset.pattern does not match: {listing(passed, 4)}."] if passed else []
        if self.is_labelled_by_file_name:
            notes.append(
                f"The {len(table)} trials are windows of {table['recording'].nunique()} files, each of which "
                "stays on one side of a split. The test against chance counts windows, so it is too hopeful."
            )
        return notes


def _stem(path: Path) -> str:
    return Path(path.stem).stem if Path(path.stem).suffix == path.suffix else path.stem


class SimulatedFiles(Files):
    """Recordings of a simulated source, whose results are labelled synthetic."""

    synthetic: ClassVar[bool] = True
