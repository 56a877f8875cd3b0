"""MOABB's motor-imagery, P300 and SSVEP sets, through the recordings that its loaders make."""

from collections.abc import Iterable
from importlib.metadata import version
from pathlib import Path
from typing import Any, ClassVar, Literal
from zipfile import BadZipFile

import pandas as pd

from bcibench.data.datasets.base import Dataset, Folder, RecordingSource
from bcibench.data.datasets.moabb_support.environment import configured
from bcibench.data.datasets.moabb_support.facts import ACCEPTED, CHECKED_VERSION, Facts
from bcibench.data.datasets.moabb_support.files import list_locally, subject_files
from bcibench.data.datasets.moabb_support.joins import check_window
from bcibench.data.datasets.moabb_support.opening import accepted_name, open_set
from bcibench.data.datasets.moabb_support.recordings import class_codes, in_volts, numbered, to_recording
from bcibench.data.events import EventMap
from bcibench.data.quality import UNITS, amplitude_problem, eeg_amplitude
from bcibench.data.recording import Event, Recording, identifier
from bcibench.errors import InputError, MissingDataError


class Moabb(Dataset):
    """A motor-imagery, P300 or SSVEP set of MOABB, unfiltered and in volts. Time 0 is the cue or stimulus."""

    classes_differ_by_run: ClassVar[bool] = True

    name: str
    """MOABB's class name, such as BNCI2014_001."""
    root: Folder | None = None
    """A folder laid out like MNE_DATA, where nothing is downloaded; null downloads as needed."""
    arguments: dict[str, Any] = {}
    """Arguments for the constructor of MOABB's class, such as {paradigm_type: 3C}."""
    accept_licence: bool = False
    """Accept the licence of a set that MOABB downloads only on that condition."""
    unit: Literal["V", "mV", "uV", "nV"] | None = None
    """What MOABB's numbers are; null for what bcibench knows of the set."""
    check_amplitude: bool = True
    """Refuse a recording whose amplitude cannot be EEG's; false only warns."""

    @property
    def title(self) -> str:
        return self.name.lower()

    def event_map(self) -> EventMap:
        return {name: name for name in class_codes(self._open(), self._facts())}

    def sources(self) -> list[RecordingSource]:
        known = [identifier(subject) for subject in self._open().subject_list]
        sought = [subject for subject in known if self.subjects == "found" and subject not in self.exclude]
        present = {subject: self._files(subject, offline=True)[0] for subject in sought}
        found = [subject for subject, paths in present.items() if paths]
        return [
            RecordingSource(subject, paths=present.get(subject) or self._required(subject))
            for subject in self.choose_subjects(known, found, self.root or self.name)
        ]

    def read(self, source: RecordingSource) -> Iterable[Recording]:
        dataset, facts = self._open(), self._facts()
        sessions, logged = self._load(dataset, source)
        notes = [f"MOABB says: {message}" for message in dict.fromkeys(logged)]
        for session, session_number in numbered(sessions, facts.first_session).items():
            if facts.unused_session and session == facts.unused_session[0]:
                continue
            for run, run_number in numbered(sessions[session]).items():
                origin = f"{self.name} subject {source.subject} session {session_number} run {run_number}"
                recording = to_recording(sessions[session][run], dataset, facts, origin, run)
                recording = in_volts(recording, UNITS[self.unit] if self.unit else facts.scale)
                recording = self._with_amplitude_checked(recording).warned(*notes)
                notes = []
                yield recording.changed(subject=source.subject, session=session_number, run=run_number)

    def cues(self, recording: Recording) -> list[Event]:
        cues = super().cues(recording)
        if self._facts().joined:
            check_window(recording, cues, self.window)
        return cues

    def notes(self, table: pd.DataFrame) -> list[str]:
        facts, notes = self._facts(), []
        if facts.joined:
            notes.append(f"{self.name} holds ready-cut trials; filters see each trial alone.")
        if facts.sorted_by_class:
            notes.append(f"{self.name} holds its trials class by class, so their order is not that of time.")
        if facts.unused_session:
            notes.append(f"One session of {self.name} is left out: {facts.unused_session[1]}.")
        if version("moabb") != CHECKED_VERSION:
            notes.append(
                f"bcibench knows the layout of {self.name} from MOABB {CHECKED_VERSION}, but "
                f"{version('moabb')} is installed. Check the cues' times, or install {CHECKED_VERSION}."
            )
        return notes

    def _facts(self) -> Facts:
        return ACCEPTED[accepted_name(self.name)]

    def _open(self) -> Any:
        return open_set(accepted_name(self.name), self.arguments, self.accept_licence)

    def _files(self, subject: str, offline: bool) -> tuple[tuple[Path, ...], str]:
        """The subject's files; or none, and why."""
        dataset = self._open()
        with configured(self.root, offline):
            try:
                return subject_files(dataset, int(subject), offline), "no file of theirs is there"
            except Exception as error:
                # Offline, MOABB meets a missing file with errors of many kinds; a bad archive with these.
                if offline and not isinstance(error, BadZipFile | RuntimeError):
                    return (), str(error)
                raise MissingDataError(
                    f"MOABB could not fetch or unpack subject {subject} of {self.name}: {error!r}. Run "
                    "again, or fetch the files yourself and give dataset.root. Delete any that is damaged."
                ) from error

    def _required(self, subject: str) -> tuple[Path, ...]:
        licence = None if self.accept_licence else self._facts().licence
        paths, cause = self._files(subject, offline=self.root is not None or licence is not None)
        if paths:
            return paths
        if self.root is not None:
            raise MissingDataError(
                f"Subject {subject} of {self.name} is not complete under {self.root} ({cause}), which must "
                "be laid out like MNE_DATA. Use dataset.subjects=found, or drop dataset.root to download."
            )
        if licence:
            raise InputError(
                f"dataset.accept_licence: {self.name} is downloaded only if you accept its licence, "
                f"{licence}. If you do, add dataset.accept_licence=true."
            )
        raise MissingDataError(
            f"MOABB's download of {self.name} holds no file of subject {subject}. "
            f"Leave the subject out with dataset.exclude=[{subject}]."
        )

    def _load(self, dataset: Any, source: RecordingSource) -> tuple[dict[str, dict[str, Any]], list[str]]:
        """The subject's Raw objects by session and run, and the warnings that MOABB logged."""
        from moabb.datasets.preprocessing import FixedPipeline

        number, offline = int(source.subject), self.root is not None or self.subjects == "found"
        where = f"subject {number} of {self.name} from {source.paths[0]} and its companions"
        with configured(self.root, offline) as logged:
            try:
                list_locally(dataset, offline)
                # The default pipeline would shift the events, and drop the marks of pauses.
                sessions = dataset.get_data([number], process_pipeline=FixedPipeline([]))[number]
            except ImportError as error:
                raise InputError(
                    f"dataset.name: {self.name} needs a package that is not installed ({error}). Install it."
                ) from error
            except Exception as error:
                raise InputError(
                    f"MOABB could not read {where}: {error!r}. If a file is damaged, delete it and "
                    "fetch it again."
                ) from error
        if not any(sessions.values()):
            raise InputError(
                f"MOABB could read no run of {where}. {' '.join(logged[:1])} "
                "If a file is damaged, delete it and fetch it again."
            )
        return sessions, logged

    def _with_amplitude_checked(self, recording: Recording) -> Recording:
        problem = amplitude_problem(eeg_amplitude(recording))
        if problem and self.check_amplitude:
            raise InputError(f"{recording.origin}: {problem}, or set dataset.check_amplitude=false.")
        return recording.warned(f"{problem}.") if problem else recording
