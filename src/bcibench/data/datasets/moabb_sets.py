"""The dataset of `dataset=moabb`: the motor-imagery, P300 and SSVEP sets that MOABB can download.

MOABB (Jayaram and Barachant 2018) has a class for each public dataset, called a "set" here, which fetches its
files and loads them as MNE Raw objects. bcibench takes those recordings and cuts the trials itself, so
MOABB's paradigms and their filters are not used.

The sets differ in what their events mark, in their units and in more. The table in `moabb_support/facts.py`
records these "facts" for each set, and names the few sets that cannot be used. The other modules of
`moabb_support` make the corrections.
"""

from collections.abc import Iterable
from importlib.metadata import version
from pathlib import Path
from typing import Any, ClassVar, Literal, NamedTuple
from zipfile import BadZipFile

import pandas as pd

from bcibench.data.datasets.base import Dataset, RecordingSource
from bcibench.data.datasets.moabb_support.environment import moabb_environment
from bcibench.data.datasets.moabb_support.facts import CHECKED_MOABB_VERSION, SUPPORTED_SETS, MoabbSetFacts
from bcibench.data.datasets.moabb_support.files import find_subject_files, patch_data_path
from bcibench.data.datasets.moabb_support.opening import open_moabb_set, resolve_set_name
from bcibench.data.datasets.moabb_support.ready_cut_trials import check_window_fits_trials
from bcibench.data.datasets.moabb_support.recordings import (
    convert_moabb_run,
    get_class_codes,
    renumber_from_one,
    scale_to_volts,
)
from bcibench.data.datasets.option_types import Folder
from bcibench.data.events import EventMap
from bcibench.data.identifiers import normalise_identifier
from bcibench.data.quality import describe_amplitude_problem, estimate_eeg_amplitude
from bcibench.data.recording import Event, Recording
from bcibench.data.units import VOLTS_PER_UNIT
from bcibench.errors import InputError, MissingDataError


class _FileSearch(NamedTuple):
    """The result of looking for one subject's files."""

    paths: tuple[Path, ...]
    """The files, or none if MOABB finds none or would have to download one while offline."""
    reason_if_empty: str


class Moabb(Dataset):
    """A public motor-imagery, P300 or SSVEP dataset, loaded through MOABB (Jayaram and Barachant 2018).

    This is `dataset=moabb`. The signal is in volts, without the filters of MOABB's paradigms, and time 0 is
    the cue or the stimulus. For each dataset's authors and licence, see MOABB's documentation.
    """

    classes_differ_by_run: ClassVar[bool] = True

    name: str
    """The name of the dataset's class in MOABB, such as BNCI2014_001."""
    root: Folder | None = None
    """Read from this folder, which is laid out like MNE's data folder (MNE_DATA), and download nothing; null
    downloads the files that are needed into MNE_DATA."""
    arguments: dict[str, Any] = {}
    """Arguments for the constructor of MOABB's class, such as {paradigm_type: 3C}."""
    accept_licence: bool = False
    """Accept the dataset's licence. MOABB downloads a few datasets only on that condition."""
    unit: Literal["V", "mV", "uV", "nV"] | None = None
    """The unit of the numbers that MOABB returns; null uses the unit that bcibench knows for the dataset, or
    for a few datasets guesses it from the amplitude."""
    check_amplitude: bool = True
    """Refuse a recording whose amplitude is implausible for EEG; false only warns."""

    @property
    def title(self) -> str:
        return self.name.lower()

    def event_map(self) -> EventMap:
        """Map each class to an event of the same name, since `read` names the events by their class."""
        return {name: name for name in get_class_codes(self._open_moabb_set(), self._look_up_facts())}

    def sources(self) -> list[RecordingSource]:
        """List one source for each chosen subject, with all of their files. Missing files may be downloaded.

        MOABB loads all of a subject's sessions and runs in one call, so a source (the files that are read
        together) cannot be any smaller.
        """
        all_subjects = [normalise_identifier(subject) for subject in self._open_moabb_set().subject_list]
        local_files = self._find_local_files(all_subjects) if self.subjects == "found" else {}
        sources = []
        for subject in self.choose_subjects(all_subjects, list(local_files), self.root or self.name):
            paths = local_files[subject] if subject in local_files else self._require_files(subject)
            sources.append(RecordingSource(subject, paths=paths))
        return sources

    def read(self, source: RecordingSource) -> Iterable[Recording]:
        """Yield a recording for each of a subject's runs, except in a session that the facts say to skip.

        Sessions and runs are numbered from 1.
        """
        moabb_set = self._open_moabb_set()
        facts = self._look_up_facts()
        raws_by_session, moabb_warnings = self._load_raws(moabb_set, source)
        pending_warnings = [f"MOABB says: {message}" for message in dict.fromkeys(moabb_warnings)]
        volts_per_unit = VOLTS_PER_UNIT[self.unit] if self.unit else facts.volts_per_unit

        for session_name, session in renumber_from_one(raws_by_session, facts.first_session_number).items():
            if facts.skipped_session and session_name == facts.skipped_session.name:
                continue
            raws_by_run = raws_by_session[session_name]
            for run_name, run in renumber_from_one(raws_by_run).items():
                origin = f"{self.name} subject {source.subject} session {session} run {run}"
                recording = convert_moabb_run(raws_by_run[run_name], moabb_set, facts, origin, run_name)
                recording = scale_to_volts(recording, volts_per_unit)
                recording = self._apply_amplitude_check(recording)
                # MOABB's warnings concern the subject as a whole, so only the first recording carries them.
                recording = recording.warned(*pending_warnings)
                pending_warnings = []
                yield recording.changed(subject=source.subject, session=session, run=run)

    def cues(self, recording: Recording) -> list[Event]:
        """Find the trials. If the set was published as cut trials, also check that the window fits them."""
        cues = super().cues(recording)
        if self._look_up_facts().ready_cut:
            check_window_fits_trials(recording, cues, self.window)
        return cues

    def notes(self, table: pd.DataFrame) -> list[str]:
        """Warn of the set's peculiarities, and of a version of MOABB that bcibench was not checked with."""
        facts = self._look_up_facts()
        notes = []
        if facts.ready_cut:
            notes.append(f"{self.name} holds ready-cut trials; filters see each trial alone.")
        if facts.sorted_by_class:
            notes.append(f"{self.name} holds its trials class by class, so their order is not that of time.")
        if facts.skipped_session:
            notes.append(f"One session of {self.name} is left out: {facts.skipped_session.reason}.")
        installed_version = version("moabb")
        if installed_version != CHECKED_MOABB_VERSION:
            notes.append(
                f"bcibench knows the layout of {self.name} from MOABB {CHECKED_MOABB_VERSION}, but "
                f"{installed_version} is installed. Check the cues' times, "
                f"or install {CHECKED_MOABB_VERSION}."
            )
        return notes

    def _look_up_facts(self) -> MoabbSetFacts:
        return SUPPORTED_SETS[resolve_set_name(self.name)]

    def _open_moabb_set(self) -> Any:
        """Construct MOABB's own object for the set. Its recordings are not loaded yet."""
        return open_moabb_set(resolve_set_name(self.name), self.arguments, self.accept_licence)

    def _find_local_files(self, subjects: list[str]) -> dict[str, tuple[Path, ...]]:
        """Return the files of those subjects who need no download and whom `exclude` does not leave out."""
        local_files = {}
        for subject in subjects:
            if subject in self.exclude:
                continue
            paths = self._search_for_files(subject, offline=True).paths
            if paths:
                local_files[subject] = paths
        return local_files

    def _search_for_files(self, subject: str, offline: bool) -> _FileSearch:
        """Ask MOABB for a subject's files. It downloads those that are missing, unless `offline`."""
        moabb_set = self._open_moabb_set()
        with moabb_environment(self.root, offline):
            try:
                paths = find_subject_files(moabb_set, int(subject), offline)
            except Exception as error:
                # Offline, a missing file can cause errors of many kinds. Only BadZipFile and RuntimeError
                # are taken for something else: a damaged archive.
                if offline and not isinstance(error, BadZipFile | RuntimeError):
                    return _FileSearch((), reason_if_empty=str(error))
                raise MissingDataError(
                    f"MOABB could not fetch or unpack subject {subject} of {self.name}: {error!r}. Run "
                    "again, or fetch the files yourself and give dataset.root. Delete any that is damaged."
                ) from error
        return _FileSearch(paths, reason_if_empty="no file of theirs is there")

    def _require_files(self, subject: str) -> tuple[Path, ...]:
        """Return a subject's files, after downloading them if that is allowed, or else raise."""
        unaccepted_licence = None if self.accept_licence else self._look_up_facts().licence
        may_download = self.root is None and unaccepted_licence is None
        search = self._search_for_files(subject, offline=not may_download)
        if search.paths:
            return search.paths
        if self.root is not None:
            raise MissingDataError(
                f"Subject {subject} of {self.name} is not complete under {self.root} "
                f"({search.reason_if_empty}), which must be laid out like MNE_DATA. "
                "Use dataset.subjects=found, or drop dataset.root to download."
            )
        if unaccepted_licence:
            raise InputError(
                f"dataset.accept_licence: {self.name} is downloaded only if you accept its licence, "
                f"{unaccepted_licence}. If you do, add dataset.accept_licence=true."
            )
        raise MissingDataError(
            f"MOABB's download of {self.name} holds no file of subject {subject}. "
            f"Leave the subject out with dataset.exclude=[{subject}]."
        )

    def _load_raws(
        self, moabb_set: Any, source: RecordingSource
    ) -> tuple[dict[str, dict[str, Any]], list[str]]:
        """Have MOABB load one subject.

        Returns the MNE Raw objects as {session name: {run name: Raw}}, and the warnings that MOABB logged.
        """
        from moabb.datasets.preprocessing import FixedPipeline

        subject = int(source.subject)
        offline = self.root is not None or self.subjects == "found"
        description = f"subject {subject} of {self.name} from {source.paths[0]} and the subject's other files"
        with moabb_environment(self.root, offline) as moabb_warnings:
            try:
                patch_data_path(moabb_set, offline)
                # MOABB's default pipeline would shift the events, and drop the marks of recording pauses.
                empty_pipeline = FixedPipeline([])
                raws_by_session = moabb_set.get_data([subject], process_pipeline=empty_pipeline)[subject]
            except ImportError as error:
                raise InputError(
                    f"dataset.name: {self.name} needs a package that is not installed ({error}). Install it."
                ) from error
            except Exception as error:
                raise InputError(
                    f"MOABB could not read {description}: {error!r}. If a file is damaged, delete it and "
                    "fetch it again."
                ) from error
        if not any(raws_by_session.values()):
            first_warning = moabb_warnings[0] if moabb_warnings else ""
            raise InputError(
                f"MOABB could read no run of {description}. {first_warning} "
                "If a file is damaged, delete it and fetch it again."
            )
        return raws_by_session, moabb_warnings

    def _apply_amplitude_check(self, recording: Recording) -> Recording:
        """Raise if the amplitude is implausible for EEG, or with `check_amplitude=false` add a warning."""
        problem = describe_amplitude_problem(estimate_eeg_amplitude(recording))
        if not problem:
            return recording
        if self.check_amplitude:
            raise InputError(f"{recording.origin}: {problem}, or set dataset.check_amplitude=false.")
        return recording.warned(f"{problem}.")
