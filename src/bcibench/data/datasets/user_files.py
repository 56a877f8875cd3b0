"""The dataset of `dataset=files`: a folder of the user's own recordings.

The option `pattern` says which files are recordings, and what their paths mean. For example,
"S{subject}/day{session}/*.edf" matches "S03/day2/imagery.edf". The values that a path gives to the
placeholders, here {"subject": "03", "session": "2"}, are called its fields. A BIDS folder needs no pattern,
because its file names give the subject, session and run. The options for reading a single file, such as
`sfreq`, are inherited from `ReadOptions` in `readers/options.py`.

A recording's companions are the other files that are read with it, such as a table of events or the marker
file of a BrainVision header. They are never taken for recordings themselves.
"""

from collections import Counter
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import ClassVar, NamedTuple, Self

import pandas as pd
from pydantic import field_validator, model_validator

from bcibench.data.datasets.base import Dataset, RecordingSource
from bcibench.data.datasets.option_types import Folder, Names
from bcibench.data.events import EventMap, format_event_name, invert_event_map
from bcibench.data.identifiers import make_natural_sort_key, normalise_identifier, sort_identifiers
from bcibench.data.path_patterns import compile_pattern, walk_files
from bcibench.data.readers.bids import parse_bids_entities
from bcibench.data.readers.by_suffix import FALLBACK_READERS, SUFFIXES, read_recording
from bcibench.data.readers.companion_files import find_companion_files
from bcibench.data.readers.event_files import is_mne_events
from bcibench.data.readers.options import ReadOptions
from bcibench.data.recording import Event, Recording
from bcibench.errors import MissingDataError, listing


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

    @field_validator("events")
    @classmethod
    def _check_events_are_unambiguous(cls, events: EventMap | None) -> EventMap | None:
        invert_event_map(events or {})  # raises if an event belongs to two classes
        return events

    @model_validator(mode="after")
    def _check_classes_are_defined(self) -> Self:
        """Require `events`, unless the classes come from the files' names."""
        if self.events is None and not self.is_labelled_by_file_name:
            raise ValueError(
                "dataset.events is required. Add dataset.events={CLASS:EVENT,...} to the command."
            )
        return self

    @property
    def is_labelled_by_file_name(self) -> bool:
        """Whether each file is of one class throughout, which the pattern's {label} reads from its path."""
        return "{label" in (self.pattern or "")  # no closing brace, since a width may follow: {label:2}

    @property
    def title(self) -> str:
        return self.root.name

    def event_map(self) -> EventMap:
        """Return the option `events`, or without it make a class of every {label} in the files' paths."""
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
        is_bids = self.pattern is None and (self.root / "dataset_description.json").exists()
        if is_bids:
            fields_by_name = _match_bids_names(file_names)
            file_names = []  # a BIDS folder has many other files, and messages should not list them
        else:
            fields_by_name = _match_pattern(file_names, self.pattern or "**/*")

        candidates = {self.root / name: fields for name, fields in fields_by_name.items()}
        readable_paths = _keep_likely_recordings(list(candidates))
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
        """Return the fields that the pattern finds in a recording's path.

        Without a pattern there are none, even in a BIDS folder.
        """
        if not self.pattern:
            return {}
        match = compile_pattern(self.pattern).fullmatch(path.relative_to(self.root).as_posix())
        return match.groupdict() if match else {}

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


def _match_bids_names(file_names: list[str]) -> dict[str, dict[str, str]]:
    """Pick the recordings among a BIDS folder's files, each with its subject, session and run."""
    fields_by_name = {}
    for name in file_names:
        if not name.startswith("sub-"):  # such as derivatives/ and sourcedata/
            continue
        fields = parse_bids_entities(Path(name))
        if fields:
            fields_by_name[name] = fields
    return fields_by_name


def _match_pattern(file_names: list[str], pattern: str) -> dict[str, dict[str, str]]:
    """Pick the files whose relative paths match the pattern, each with its fields."""
    regex = compile_pattern(pattern)
    fields_by_name = {}
    for name in file_names:
        match = regex.fullmatch(name)
        if match:
            fields_by_name[name] = match.groupdict()
    return fields_by_name


def _keep_likely_recordings(paths: list[Path]) -> list[Path]:
    """Keep the files whose suffixes suggest that they are recordings, apart from MNE's files of events.

    The common formats (`SUFFIXES`) come first. Rarer suffixes (`FALLBACK_READERS`), such as .dat, are used by
    other programs too, so they count only if no file has a common one. If no suffix is known at all, all
    files are kept, so that reading them can say what is wrong.
    """
    likely_paths = [path for path in paths if path.suffix.lower() in SUFFIXES]
    if not likely_paths:
        likely_paths = [path for path in paths if path.suffix.lower() in FALLBACK_READERS]
    if not likely_paths:
        likely_paths = paths
    return [path for path in likely_paths if not is_mne_events(path)]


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
