"""Reading every recording of a folder for `bcibench inspect`, and keeping all about it but its signal."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from bcibench.data.channels import make_channel_key
from bcibench.data.copies.finding import find_copies
from bcibench.data.copies.sketch import choose_compared_channels, sketch_recording
from bcibench.data.datasets.base import RecordingSource
from bcibench.data.datasets.user_files import Files
from bcibench.data.quality import estimate_eeg_amplitude
from bcibench.data.recording import Recording
from bcibench.errors import InputError
from bcibench.workflows.inspect.signals import find_cues, find_empty_eeg


@dataclass(frozen=True, eq=False)
class SurveyedFile:
    """What one of a folder's recordings holds."""

    source: RecordingSource
    """Its files, subject, session and run."""
    outline: Recording
    """The recording, with a `signal` that has its length but no rows."""
    digest: str
    """A hash of its EEG."""
    amplitude: float
    """The typical amplitude of its EEG, in volts if its unit is right."""
    empty_channels: list[str]
    """Its EEG channels that hold only missing values."""

    @property
    def path(self) -> Path:
        return self.source.paths[0]

    @property
    def channel_keys(self) -> frozenset[str]:
        """Its EEG channels in any spelling, with those that the dataset's other files may show to be EEG."""
        return frozenset(map(make_channel_key, [*self.outline.named("eeg"), *self.outline.doubted]))

    def count_trials(self, events: dict[str, Any]) -> Counter[str]:
        """Count the cues of each class. `events` has each class's event, or list of events."""
        return self.count([cue.name for cue in find_cues(self.outline, events)])

    def count(self, names: Sequence[str]) -> Counter[str]:
        """Count names of the file's events. A file whose class comes from its name counts as one event.

        Such a file is cut into many windows. But they all stay on the same side of any split, so for choosing
        the number of folds they are worth one trial.
        """
        return Counter(set(names) if self.outline.indivisible else names)


class CopiedFile(NamedTuple):
    """A file with trials that another file holds too."""

    file: SurveyedFile
    sources: list[SurveyedFile]
    n_trials: int
    is_whole: bool
    """Whether it has no other trials."""


def survey_files(dataset: Files) -> tuple[list[SurveyedFile], list[str]]:
    """Read all files of a dataset. Returns them, and a warning for each unreadable one; raises if all are."""
    files = []
    read_errors = []
    for source in dataset.sources():
        try:
            (recording,) = dataset.read(source)
        except InputError as error:
            read_errors.append(error)
            continue
        outline = recording.changed(signal=recording.signal[:0].copy())
        amplitude = estimate_eeg_amplitude(recording)
        files.append(SurveyedFile(source, outline, recording.digest(), amplitude, find_empty_eeg(recording)))
    if not files:
        raise read_errors[0]
    return files, [
        f"{error} Until it is mended or moved, the dataset will not load." for error in read_errors
    ]


def count_events(files: Sequence[SurveyedFile]) -> Counter[str]:
    """Count how often each event occurs in all these files."""
    counts: Counter[str] = Counter()
    for file in files:
        counts += file.count(sorted(event.name for event in file.outline.events))
    return counts


def find_copied_files(
    dataset: Files, files: Sequence[SurveyedFile], events: dict[str, Any]
) -> list[CopiedFile]:
    """Find the exact and the processed copies among the files. They are read again, to cut their trials."""
    copies = []
    file_by_digest: dict[str, SurveyedFile] = {}
    n_cues = {file: len(find_cues(file.outline, events)) for file in files}
    # A signal may have been saved both before and after its events were added.
    for file in sorted(files, key=lambda file: -n_cues[file]):
        original = file_by_digest.setdefault(file.digest, file)
        if original is not file:
            copies.append(CopiedFile(file, [original], n_cues[file], is_whole=True))
    distinct_files = [
        file for file in files if file_by_digest[file.digest] is file and file.outline.named("eeg")
    ]
    if len(distinct_files) < 2:
        return copies

    channels = choose_compared_channels([file.outline.named("eeg") for file in distinct_files])
    sketches = []
    for file in distinct_files:
        (recording,) = dataset.read(file.source)
        eeg = recording.pick(recording.named("eeg"))
        sketches.append(sketch_recording(eeg, find_cues(eeg, events), dataset.window).pick(channels))
    for index, copy in find_copies(sketches).items():
        file = distinct_files[index]
        n_trials = len(copy.source_by_onset)
        if file.outline.indivisible:  # its sketch has further windows between the trials
            n_trials = round(n_trials * len(file.outline.events) / len(sketches[index]))
        sources = [distinct_files[source] for source in copy.sources]
        copies.append(CopiedFile(file, sources, n_trials, copy.is_whole))
    return copies
