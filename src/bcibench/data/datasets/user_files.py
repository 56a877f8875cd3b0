"""The dataset of `dataset=files`: a folder of the user's own recordings.

The option `pattern` says which files are recordings, and what their paths mean. For example,
"S{subject}/day{session}/*.edf" matches "S03/day2/imagery.edf". The values that a path gives to the
placeholders, here {"subject": "03", "session": "2"}, are called its fields. A BIDS folder needs no pattern,
because its file names give the subject, session and run. The options for reading a single file, such as
`sfreq`, are inherited from `ReadOptions` in `readers/options.py`.

A recording's companions are the other files that are read with it, such as a table of events or the marker
file of a BrainVision header. They are never taken for recordings themselves.
"""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import ClassVar, NamedTuple, Self

import pandas as pd
from pydantic import field_validator, model_validator

from bcibench.data.datasets.base import Dataset, RecordingSource
from bcibench.data.datasets.file_matching import (
    find_excluded,
    keep_likely_recordings,
    keep_tasks,
    match_bids_names,
    match_pattern,
)
from bcibench.data.datasets.option_types import Folder, Names
from bcibench.data.events import EventMap, format_event_name, invert_event_map, select_cues
from bcibench.data.identifiers import make_natural_sort_key, normalise_identifier, sort_identifiers
from bcibench.data.path_patterns import walk_files
from bcibench.data.readers.bids import parse_bids_entities, parse_bids_task
from bcibench.data.readers.by_suffix import read_recording
from bcibench.data.readers.companion_files import find_companion_files
from bcibench.data.readers.options import ReadOptions
from bcibench.data.recording import Event, Recording
from bcibench.errors import InputError, MissingDataError, listing


class MatchedRecordings(NamedTuple):
    """The result of searching a folder for recordings."""

    fields_by_path: dict[Path, dict[str, str]]
    """Each recording's file, with the fields of its path."""
    unmatched_files: list[str]
    """Files with the same suffix as a recording that do not match the pattern, relative to the root.
    Companions are not listed."""


class _RunIdentity(NamedTuple):
    subject: str
    session: str
    run: str


class Files(Dataset, ReadOptions):
    """A folder of your own recordings, in any format that bcibench reads.

    This is `dataset=files`. A pattern picks the files, and takes the subject, session and run from their
    paths.
    """

    root: Folder
    """The folder that holds the recordings."""
    pattern: str | None = None
    """The recordings' paths under the root. It may hold {subject}, {session}, {run}, {label} (the class of
    a whole file), ?, * and **/. With null, a BIDS folder is read as BIDS. Any other is searched whole, and
    its recordings all count as subject 1, session 1."""
    events: dict[str, Names] | None = None
    """For each class, the code or text of its event, or a list of several. It may be null if the pattern
    has {label}: every label is then a class."""
    events_by_run: dict[str, dict[str, Names]] = {}
    """If an event means different classes in different runs: `events` for each run, as in
    {4: {left: T1, right: T2}, 6: {fists: T1, feet: T2}}. A key may list several runs, as in `4 8 12`. The
    other runs are read with `events`, or left out if that is null."""
    task: Names | None = None
    """In a BIDS folder: the task to read, or a list of tasks whose trials are pooled. With null, all are
    read, unless a class has trials in more than one."""
    exclude_files: Names = ()
    """Recordings to leave out, by their paths under the root. A path may hold ?, * and **/."""

    @field_validator("events")
    @classmethod
    def _check_events_are_unambiguous(cls, events: EventMap | None) -> EventMap | None:
        invert_event_map(events or {})  # raises if an event belongs to two classes
        return events

    @field_validator("events_by_run")
    @classmethod
    def _check_runs_are_unambiguous(cls, events_by_run: dict[str, EventMap]) -> dict[str, EventMap]:
        for events in events_by_run.values():
            invert_event_map(events)
        runs = [run for key in events_by_run for run in _split_runs(key)]
        if len(set(runs)) < len(runs):
            raise ValueError("name each run only once")
        return events_by_run

    @model_validator(mode="after")
    def _check_classes_are_defined(self) -> Self:
        """Require `events`, unless the classes come from the files' names."""
        if self.events is None and not self.events_by_run and not self.is_labelled_by_file_name:
            raise ValueError(
                "dataset.events is required. Add dataset.events={CLASS:EVENT,...} to the command."
            )
        return self

    @property
    def is_labelled_by_file_name(self) -> bool:
        """Whether each file is of one class throughout, which the pattern's {label} reads from its path."""
        return "{label" in (self.pattern or "")  # no closing brace, since a width may follow: {label:2}

    @property
    def classes_differ_by_run(self) -> bool:  # type: ignore[override]
        """Whether it is normal for a file to hold only some of the classes."""
        return self.is_labelled_by_file_name or bool(self.events_by_run)

    @property
    def is_bids(self) -> bool:
        """Whether the folder is read by the BIDS standard, rather than by a pattern."""
        return self.pattern is None and (self.root / "dataset_description.json").exists()

    @property
    def title(self) -> str:
        return self.root.name

    def event_map(self) -> EventMap:
        """Give each class its events in any run. Without such options, every {label} is a class."""
        if self.events_by_run:
            events_in_any_run: dict[str, tuple[str, ...]] = {}
            for events in (self.events or {}, *self.events_by_run.values()):
                for name, markers in events.items():
                    events_in_any_run[name] = tuple(
                        dict.fromkeys((*events_in_any_run.get(name, ()), *markers))
                    )
            return events_in_any_run
        if self.events is not None:
            return self.events
        fields_by_path = self.match_recordings().fields_by_path
        labels = sort_identifiers(fields["label"] for fields in fields_by_path.values())
        return {label: label for label in labels}

    def sources(self) -> list[RecordingSource]:
        """List a source (a recording's file with its companions) for each recording of the chosen subjects.

        They are sorted by the names of subject, session and run, and that is taken for their order in time.
        """
        fields_by_path = self.match_recordings().fields_by_path
        identities = {path: _identify_run(path, fields) for path, fields in fields_by_path.items()}
        if self.events_by_run:
            identities = self._keep_runs_with_events(identities)
        n_files_of_identity = Counter(identities.values())
        all_subjects = sort_identifiers(identity.subject for identity in identities.values())
        chosen_subjects = self.choose_subjects(all_subjects, found=all_subjects, where=self.root)

        sources = []
        for path, identity in identities.items():
            if identity.subject not in chosen_subjects:
                continue
            run = identity.run
            if n_files_of_identity[identity] > 1:  # then only the path tells the runs apart
                run = f"{run}:{path.relative_to(self.root).as_posix()}"
            read_options = self._fill_companion_names(self._parse_path(path))
            paths = (path, *find_companion_files(path, read_options))
            sources.append(RecordingSource(identity.subject, identity.session, run, paths))

        def time_order(source: RecordingSource) -> tuple:
            return (
                make_natural_sort_key(source.subject),
                make_natural_sort_key(source.session),
                make_natural_sort_key(source.run),
            )

        return sorted(sources, key=time_order)

    def read(self, source: RecordingSource) -> Iterable[Recording]:
        """Read one file. If its path has a {label}, the whole of it becomes trials of that class."""
        path = source.paths[0]
        fields = self._parse_path(path)
        recording = read_recording(path, self._fill_companion_names(fields))
        if "label" in fields:
            recording = self._divide_into_windows(recording, fields["label"])
        yield recording.changed(subject=source.subject, session=source.session, run=source.run)

    def cues(self, recording: Recording) -> list[Event]:
        """Find a recording's trials, by the events of its run if `events_by_run` has any.

        The run is read from the file's path, because a decoder that was trained on this dataset also calls
        this on files that the user gives it.
        """
        if not self.events_by_run:
            return super().cues(recording)
        path = Path(recording.origin)
        run = _identify_run(path, self._parse_path(path)).run
        return select_cues(recording, self._list_events_of_runs().get(run, self.events or {}))

    def select(self, table: pd.DataFrame) -> pd.DataFrame:
        """Keep all trials, but refuse a class with trials of several BIDS tasks, unless `task` lists them."""
        if self.task or not self.is_bids:
            return table
        task_of_run = {
            (source.subject, source.session, source.run): parse_bids_task(source.paths[0])
            for source in self.sources()
        }
        for label, trials in table.groupby("label"):
            runs = zip(trials["subject"], trials["session"], trials["run"], strict=True)
            tasks = sorted({task_of_run[run] for run in runs} - {""})
            if len(tasks) > 1:
                raise InputError(
                    f"{self.root} has trials of {label} in {len(tasks)} tasks: {listing(tasks)}. Choose one, "
                    f"as in dataset.task={tasks[0]}, or pool them with 'dataset.task=[{','.join(tasks)}]'."
                )
        return table

    def notes(self, table: pd.DataFrame) -> list[str]:
        """Warn of files that the pattern may have missed, and that windows of a file are not independent."""
        notes = []
        unmatched_files = self.match_recordings().unmatched_files
        if unmatched_files:
            notes.append(
                f"Not read, since dataset.pattern does not match: {listing(unmatched_files, limit=4)}."
            )
        if self.is_labelled_by_file_name:
            notes.append(
                f"The {len(table)} trials are windows of {table['recording'].nunique()} files, each of which "
                "stays on one side of a split. The test against chance counts windows, as if they were "
                "independent, so its p-value is too small."
            )
        return notes

    def match_recordings(self) -> MatchedRecordings:
        """Search the root for the recordings of all subjects, and raise if there is none."""
        if not self.root.is_dir():
            raise MissingDataError(f"dataset.root: {self.root} is not a folder. Check the path.")
        file_names = sorted(walk_files(self.root), key=make_natural_sort_key)  # relative to the root
        excluded_names = find_excluded(file_names, self.exclude_files)
        file_names = [name for name in file_names if name not in excluded_names]
        if self.is_bids:
            fields_by_name = match_bids_names(file_names)
            file_names = []  # a BIDS folder has many other files, and messages should not list them
        else:
            fields_by_name = match_pattern(file_names, self.pattern or "**/*")

        candidates = {self.root / name: fields for name, fields in fields_by_name.items()}
        readable_paths = keep_likely_recordings(list(candidates))
        if self.task:
            readable_paths = keep_tasks(readable_paths, self.task)
        companion_paths: set[Path] = set()
        for path in readable_paths:
            companion_paths.update(find_companion_files(path, self._fill_companion_names(candidates[path])))
        fields_by_path = {path: candidates[path] for path in readable_paths if path not in companion_paths}
        if not fields_by_path:
            raise MissingDataError(
                f"dataset.pattern: no recording under {self.root} matches {self.pattern!r}. "
                f"The files there: {listing(file_names, limit=5)}."
            )

        recording_suffixes = {path.suffix.lower() for path in fields_by_path}
        unmatched_files = []
        for name in file_names:
            is_used = name in fields_by_name or self.root / name in companion_paths
            if not is_used and Path(name).suffix.lower() in recording_suffixes:
                unmatched_files.append(name)
        return MatchedRecordings(fields_by_path, unmatched_files)

    def _parse_path(self, path: Path) -> dict[str, str]:
        """Return the fields that the pattern, or else the BIDS standard, finds in a recording's path.

        Of a file outside the root, the end of the path must fit the pattern, or the name its last part.
        """
        if not self.pattern:
            return parse_bids_entities(path)
        names = ["/".join(path.parts[start:]) for start in reversed(range(len(path.parts)))]
        if path.is_relative_to(self.root):
            names.insert(0, path.relative_to(self.root).as_posix())
        for pattern in (self.pattern, self.pattern.rpartition("/")[2]):
            for fields in match_pattern(names, pattern).values():
                return fields
        return {}

    def _list_events_of_runs(self) -> dict[str, EventMap]:
        """Return `events_by_run` with a key for each single run."""
        return {run: events for key, events in self.events_by_run.items() for run in _split_runs(key)}

    def _keep_runs_with_events(self, identities: dict[Path, _RunIdentity]) -> dict[Path, _RunIdentity]:
        """Leave out the files for whose runs no events are given. Raise if a listed run has no file."""
        listed_runs = self._list_events_of_runs()
        present_runs = sort_identifiers(identity.run for identity in identities.values())
        unknown_runs = [run for run in listed_runs if run not in present_runs]
        if unknown_runs:
            raise InputError(
                f"dataset.events_by_run: there is no run {listing(unknown_runs)}. The runs are "
                f"{listing(present_runs)}. Name those, or put {{run}} into dataset.pattern."
            )
        return {path: each for path, each in identities.items() if self.events or each.run in listed_runs}

    def _fill_companion_names(self, fields: Mapping[str, str]) -> Self:
        """Return the options for reading one recording, given the fields of its path.

        The options `events_file` and `labels_file` may hold placeholders too, which are filled in as the
        path spells them: with {"subject": "03"}, "events_{subject}.csv" becomes "events_03.csv".
        """
        filled_names = {}
        for option in ("events_file", "labels_file"):
            file_name = getattr(self, option)
            if not file_name:
                continue
            for field, value in fields.items():
                file_name = file_name.replace("{" + field + "}", value)
            filled_names[option] = file_name
        return self.model_copy(update=filled_names)

    def _divide_into_windows(self, recording: Recording, label: str) -> Recording:
        """Replace a recording's events by cues that divide it into consecutive trials of one class.

        No trial crosses a gap in the recording or a missing value. Neighbouring trials are alike whatever
        their class, so the recording is marked `indivisible`: it is used whole for training, or whole for
        testing.
        """
        window_start, window_end = self.window
        cue_to_start = round(window_start * recording.sfreq)
        length = round((window_end - window_start) * recording.sfreq)
        cues = []
        for stretch_start, stretch_stop in recording.stretches():
            for start in range(stretch_start, stretch_stop - length + 1, max(1, length)):
                cues.append(Event(start - cue_to_start, format_event_name(label)))
        # `aliases` and `clashes` describe the old events' names, and go with them.
        return recording.changed(
            events=tuple(cues), aliases=(), clashes={}, indivisible=True, trial_start=cue_to_start
        )


class SimulatedFiles(Files):
    """A folder of recordings of a simulated person, as `calibrate stream=demo` saves them.

    It is read like `Files`, but its results are labelled synthetic.
    """

    synthetic: ClassVar[bool] = True


def _split_runs(key: str) -> list[str]:
    """List the runs in a key of `events_by_run`, such as '4 8 12' or '04,08,12'."""
    return [normalise_identifier(run) for run in re.findall(r"[^\s,]+", key)]


def _identify_run(path: Path, fields: Mapping[str, str]) -> _RunIdentity:
    """Take the subject, session and run from a path's fields. They default to 1, 1 and the file's name."""
    return _RunIdentity(
        subject=normalise_identifier(fields.get("subject", 1)),
        session=normalise_identifier(fields.get("session", 1)),
        run=normalise_identifier(fields.get("run", _strip_suffix(path))),
    )


def _strip_suffix(path: Path) -> str:
    """Return a file's name without its suffix, even if that is doubled, as in "run1.csv.csv"."""
    stem = Path(path.stem)
    if stem.suffix == path.suffix:
        return stem.stem
    return path.stem
