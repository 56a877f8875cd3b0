"""PhysioNet's EEG Motor Movement/Imagery dataset (Schalk et al. 2004; Goldberger et al. 2000).

This is `dataset=physionet`. Each of its 109 subjects has 14 runs, one EDF file each, such as
S001/S001R04.edf. The files have up to three kinds of event: T0 marks a pause, and T1 and T2 mark a task that
depends on the run. These runs are used here, as far as the option `n_classes` needs them:

- Run 1 is a baseline of one minute with open eyes, from which the rest trials are cut by default.
- In runs 4, 8 and 12, the subject imagines moving the left fist (T1) or the right fist (T2).
- In runs 6, 10 and 14, the subject imagines moving both fists (T1, not used) or both feet (T2).

The default choice of subjects and trials is that of Kessler (2021).
"""

import functools
import importlib.util
import re
from collections.abc import Iterable
from pathlib import Path
from typing import ClassVar, Literal

import numpy as np
import pandas as pd
from pydantic import PositiveInt
from tqdm import tqdm

from bcibench.data.datasets.base import Dataset, RecordingSource
from bcibench.data.datasets.download import compute_sha256, download
from bcibench.data.datasets.option_types import Folder, Identifiers
from bcibench.data.events import EventMap, select_cues
from bcibench.data.readers.by_suffix import read_recording
from bcibench.data.recording import Event, Recording
from bcibench.errors import MissingDataError, listing

_SUBJECTS = [str(number) for number in range(1, 110)]
_BASELINE_RUN = 1
_HAND_RUNS = (4, 8, 12)
_FEET_RUNS = (6, 10, 14)
# In class order. `n_classes` takes the first two, three or four.
_EVENT_OF_CLASS = {"left": "T1", "right": "T2", "rest": "T0", "feet": "T2"}
# Where MNE's own downloader puts this dataset, so that both can use one copy.
_FOLDER_IN_MNE_DATA = Path("MNE-eegbci-data/files/eegmmidb/1.0.0")
# The least number of rest trials to cut from the baseline when `trials_per_class` is `all` or null. It equals
# that option's default.
_DEFAULT_REST_TRIALS = 21


@functools.cache
def read_published_checksums() -> dict[str, str]:
    """Read the SHA-256 checksum of each file from the list that comes with MNE.

    The keys are relative paths, such as "S001/S001R04.edf".
    """
    mne_spec = importlib.util.find_spec("mne")  # this finds MNE's folder without the time of importing it
    assert mne_spec and mne_spec.origin
    checksum_file = Path(mne_spec.origin).parent / "data" / "eegbci_checksums.txt"
    return dict(line.split() for line in checksum_file.read_text().splitlines() if line.strip())


def _format_relative_path(subject: str, run: int) -> str:
    """Return a run's path within the dataset, such as "S001/S001R04.edf"."""
    return f"S{int(subject):03d}/S{int(subject):03d}R{run:02d}.edf"


class PhysioNet(Dataset):
    """PhysioNet's EEG Motor Movement/Imagery dataset (Schalk et al. 2004; Goldberger et al. 2000).

    It has 109 subjects, with 64 channels at 160 Hz. The classes are imagined movements of the left and the
    right fist, to which `n_classes` adds rest, and then imagined movements of both feet.
    """

    classes_differ_by_run: ClassVar[bool] = True
    events_depend_on_run: ClassVar[bool] = True

    root: Folder | None = None
    """The folder that holds S001, S002, ...; null downloads the files that are needed into MNE's data
    folder (MNE_DATA)."""
    exclude: Identifiers = ("88", "92", "100", "104")
    """Subjects to leave out. Subjects 88, 92 and 100 are sampled at 128 Hz, and subject 104 has a trial that
    reaches past the end of its file."""
    n_classes: Literal[2, 3, 4] = 2
    """The number of classes: 2 for left and right, 3 to add rest, 4 to add rest and feet."""
    rest: Literal["baseline", "task"] = "baseline"
    """Where the rest trials come from: the `baseline` run, or the pauses (T0) of the `task` runs 4, 8
    and 12."""
    trials_per_class: PositiveInt | Literal["all"] | None = 21
    """Keep each subject's first so many trials of each class; `all` or null keeps all. With rest=task, the
    pauses that are kept are not the first ones, but are spread evenly among the other trials."""
    url: str = "https://physionet.org/files/eegmmidb/1.0.0"
    """The address from which missing files are downloaded."""

    def event_map(self) -> EventMap:
        """Name the classes and their events. T2 may stand for two classes, which `cues` tells apart."""
        return dict(list(_EVENT_OF_CLASS.items())[: self.n_classes])

    def unused_options(self) -> dict[str, str]:
        """Name the options that have no effect, given the others, each with the reason."""
        unused = {}
        if self.root:
            unused["url"] = "nothing is downloaded when dataset.root is given"
        if "rest" not in self.final_labels():
            unused["rest"] = "there is no rest class; add dataset.n_classes=3"
        return unused

    def sources(self) -> list[RecordingSource]:
        """List a source for each subject and run, and download missing files unless `root` is set."""
        folder = self._find_folder()
        complete_subjects, _ = self._find_local_subjects(folder)
        sources = []
        missing_files = []
        for subject in self.choose_subjects(_SUBJECTS, complete_subjects, folder):
            for run in self._list_needed_runs():
                relative_path = _format_relative_path(subject, run)
                sources.append(RecordingSource(subject, "1", str(run), paths=(folder / relative_path,)))
                if not (folder / relative_path).is_file():
                    missing_files.append(relative_path)

        if missing_files and self.root:
            raise MissingDataError(
                f"Missing under {folder}: {listing(missing_files, limit=4)}. Add the files, or use "
                "dataset.subjects=found for the subjects that are complete."
            )
        if missing_files:
            self._download_files(missing_files, folder)
        return sources

    def read(self, source: RecordingSource) -> Iterable[Recording]:
        """Read one run, and add a warning if its file is not the one that PhysioNet published."""
        path = source.paths[0]
        recording = read_recording(path).changed(subject=source.subject, run=source.run)
        relative_path = _format_relative_path(source.subject, int(source.run))
        if compute_sha256(path) != read_published_checksums()[relative_path]:
            # `workflows/tables/planning.py` looks for the words "published checksum" in the warnings.
            recording = recording.warned("differs from the published checksum.")
        return [recording]

    def cues(self, recording: Recording) -> list[Event]:
        """Find the trials of one run, taking the meaning of T1 and T2 from the run's number.

        The number is read from the file's name, because a decoder (a saved model) that was trained on this
        dataset also calls this on files that the user gives it. A file that is not named like S001R04
        counts as a run of left and right fists.
        """
        name_match = re.search(r"S\d{3}R(\d\d)", Path(recording.origin).name, re.IGNORECASE)
        run = int(name_match[1]) if name_match else _HAND_RUNS[0]
        if run == _BASELINE_RUN and self._has_rest_class:
            return self._place_rest_cues(recording)

        event_of_class = {}
        if run in _HAND_RUNS:
            event_of_class = {"left": "T1", "right": "T2"}
            if self._has_rest_class and self.rest == "task":
                event_of_class["rest"] = "T0"
        elif run in _FEET_RUNS and self._has_feet_class:
            event_of_class = {"feet": "T2"}
        return select_cues(recording, event_of_class)

    def select(self, table: pd.DataFrame) -> pd.DataFrame:
        """Keep `trials_per_class` trials of each subject and class: the first, except for pauses as rest."""
        if not isinstance(self.trials_per_class, int):
            return table
        # A trial's label is its class, unless the option `target` has merged several classes into one label.
        # The limit for that label is then multiplied by their number.
        label_of_class = self.final_labels()
        n_classes_of_label = pd.Series(label_of_class).value_counts()
        limit = self.trials_per_class * table["label"].map(n_classes_of_label)
        is_kept = table.groupby(["subject", "label"]).cumcount() < limit

        if self.rest == "task" and "rest" in label_of_class:
            for _, subject_trials in table.groupby("subject"):
                _spread_kept_pauses(is_kept, subject_trials, label_of_class["rest"])
        return table[is_kept]

    def notes(self, table: pd.DataFrame) -> list[str]:
        """Warn of subjects who are left out for missing runs, and of classes with too few trials."""
        notes = []
        if self.subjects == "found":
            _, incomplete_subjects = self._find_local_subjects(self._find_folder())
            if incomplete_subjects:
                runs = self._list_needed_runs()
                notes.append(f"Left out for lack of runs {listing(runs)}: {listing(incomplete_subjects)}.")

        counts = table.groupby(["subject", "label"], sort=False).size()
        if isinstance(self.trials_per_class, int) and counts.min() < self.trials_per_class:
            low_counts = counts[counts < self.trials_per_class]
            shortfalls = [f"subject {subject} {label} ({n})" for (subject, label), n in low_counts.items()]
            notes.append(f"Fewer than {self.trials_per_class} trials: {listing(shortfalls)}.")
        return notes

    @property
    def _has_rest_class(self) -> bool:
        return self.n_classes > 2

    @property
    def _has_feet_class(self) -> bool:
        return self.n_classes == 4

    def _list_needed_runs(self) -> list[int]:
        """List the runs that hold trials of the first `n_classes` classes, in time order."""
        runs = list(_HAND_RUNS)
        if self._has_rest_class and self.rest == "baseline":
            runs.append(_BASELINE_RUN)
        if self._has_feet_class:
            runs.extend(_FEET_RUNS)
        return sorted(runs)

    def _find_folder(self) -> Path:
        """Return the folder that holds S001, S002, ..., or into which they will be downloaded.

        `root` may be that folder itself, or one that is laid out like MNE's data folder.
        """
        if self.root is None:
            from mne import get_config

            mne_data = get_config("MNE_DATASETS_EEGBCI_PATH") or get_config("MNE_DATA") or "~/mne_data"
            return Path(mne_data).expanduser().absolute() / _FOLDER_IN_MNE_DATA
        if not self.root.is_dir():
            raise MissingDataError(
                f"dataset.root: {self.root} is not a folder. Give the one that holds S001, S002, ..."
            )
        nested_folder = self.root / _FOLDER_IN_MNE_DATA
        return nested_folder if nested_folder.is_dir() else self.root

    def _find_local_subjects(self, folder: Path) -> tuple[list[str], list[str]]:
        """Sort the subjects who have a folder under `folder` into two lists.

        The first has those with every run that is needed. The second has those who lack a run, unless
        `exclude` leaves them out anyway.
        """
        runs = self._list_needed_runs()
        complete_subjects = []
        incomplete_subjects = []
        for subject in _SUBJECTS:
            paths = [folder / _format_relative_path(subject, run) for run in runs]
            if not paths[0].parent.is_dir():
                continue
            if all(path.exists() for path in paths):
                complete_subjects.append(subject)
            elif subject not in self.exclude:
                incomplete_subjects.append(subject)
        return complete_subjects, incomplete_subjects

    def _download_files(self, relative_paths: list[str], folder: Path) -> None:
        # `disable=None` shows the progress bar only on a terminal.
        for relative_path in tqdm(relative_paths, "Downloading", unit="file", disable=None):
            url = f"{self.url.rstrip('/')}/{relative_path}"
            download(url, folder / relative_path, read_published_checksums()[relative_path])

    def _place_rest_cues(self, recording: Recording) -> list[Event]:
        """Make up cues that cut the baseline run, which has no trials of its own, into rest trials.

        The run is first divided into consecutive windows. If those are too few (a minute holds 20 of 3 s),
        more windows are added at random places, and overlap the others. The subject's number is the seed.
        """
        window_start, window_end = self.window
        length = max(1, round((window_end - window_start) * recording.sfreq))
        n_possible_starts = recording.n_samples - length + 1
        consecutive_starts = np.arange(0, n_possible_starts, length)

        n_wanted = self.trials_per_class if isinstance(self.trials_per_class, int) else _DEFAULT_REST_TRIALS
        n_lacking = max(0, n_wanted - len(consecutive_starts))
        unused_starts = np.setdiff1d(np.arange(n_possible_starts), consecutive_starts)
        seed = int(recording.subject) if recording.subject.isdecimal() else 0
        random_starts = np.random.default_rng(seed).permutation(unused_starts)[:n_lacking]

        # A trial is cut from `window_start` after its cue, so the cue goes that much before the start.
        cue_to_start = round(window_start * recording.sfreq)
        starts = [*consecutive_starts, *random_starts]
        return [Event(int(start) - cue_to_start, "rest", length) for start in starts]


def _spread_kept_pauses(is_kept: pd.Series, subject_trials: pd.DataFrame, rest_label: str) -> None:
    """Change `is_kept` in place, so that one subject's kept pauses are spread evenly among the hand trials.

    A pause precedes every trial, so there are twice as many pauses as trials of either hand. The first 21
    pauses would all lie in the first half of the time, and a model could tell rest by when it was recorded.
    The number of kept pauses stays the same.

    `is_kept` has a flag for each trial of the dataset, and `subject_trials` has the subject's rows of the
    table of trials. They share an index, which rises with time. Every trial with `rest_label` counts as a
    pause, even one of another class that the option `target` has merged with rest.
    """
    is_pause = subject_trials["label"] == rest_label
    is_in_hand_run = subject_trials["run"].isin([str(run) for run in _HAND_RUNS])
    pauses = subject_trials.index[is_pause]
    kept_hand_trials = subject_trials.index[is_kept[subject_trials.index] & ~is_pause & is_in_hand_run]
    n_kept_pauses = int(is_kept[pauses].sum())

    # Choose among the pauses before the last hand trial that is kept, and later ones if those are too few.
    if len(kept_hand_trials):
        n_earlier_pauses = int((pauses < kept_hand_trials.max()).sum())
        n_candidates = max(n_kept_pauses, n_earlier_pauses)
    else:
        n_candidates = len(pauses)
    evenly_spaced = np.linspace(0, n_candidates - 1, n_kept_pauses).round().astype(int)
    is_kept[pauses] = False
    is_kept[pauses[evenly_spaced]] = True
