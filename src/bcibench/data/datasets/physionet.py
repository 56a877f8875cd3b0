"""PhysioNet's EEG Motor Movement/Imagery set (Schalk et al. 2004; Goldberger et al. 2000)."""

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

from bcibench.data.datasets.base import Dataset, Folder, Identifiers, RecordingSource
from bcibench.data.datasets.download import download, sha256
from bcibench.data.events import EventMap, labelled
from bcibench.data.readers.by_suffix import read_recording
from bcibench.data.recording import Event, Recording
from bcibench.errors import MissingDataError, listing

_SUBJECTS = [str(number) for number in range(1, 110)]
_BASELINE, _HANDS, _FEET = 1, (4, 8, 12), (6, 10, 14)
_UNDER_MNE_DATA = Path("MNE-eegbci-data/files/eegmmidb/1.0.0")
_REST_PIECES = 21


@functools.cache
def published_checksums() -> dict[str, str]:
    """SHA-256 by 'S001/S001R04.edf', from the list that MNE ships."""
    spec = importlib.util.find_spec("mne")
    assert spec and spec.origin
    listed = Path(spec.origin).parent / "data" / "eegbci_checksums.txt"
    return dict(line.split() for line in listed.read_text().splitlines() if line.strip())


def _relative(subject: str, run: int) -> str:
    return f"S{int(subject):03d}/S{int(subject):03d}R{run:02d}.edf"


class PhysioNet(Dataset):
    """Imagined left and right fist; then rest; then both feet. 64 channels, 160 Hz."""

    classes_differ_by_run: ClassVar[bool] = True
    events_depend_on_run: ClassVar[bool] = True

    root: Folder | None = None
    """The folder that holds S001, S002, ...; null downloads what is needed into MNE_DATA."""
    exclude: Identifiers = ("88", "92", "100", "104")
    """Subjects to leave out: three are sampled at 128 Hz, and a trial of 104 overruns its file."""
    n_classes: Literal[2, 3, 4] = 2
    """2: left and right; 3: and rest; 4: and feet."""
    rest: Literal["baseline", "task"] = "baseline"
    """Cut rest from the baseline run, or from the pauses (T0) of runs 4, 8 and 12."""
    trials_per_class: PositiveInt | Literal["all"] | None = 21
    """The first so many trials of each class and subject, or `all`. Pauses are spread among the others."""
    url: str = "https://physionet.org/files/eegmmidb/1.0.0"
    """Where to download from."""

    def event_map(self) -> EventMap:
        every = {"left": "T1", "right": "T2", "rest": "T0", "feet": "T2"}
        return dict(list(every.items())[: self.n_classes])

    def unused_options(self) -> dict[str, str]:
        unused = {"url": "nothing is downloaded when dataset.root is given"} if self.root else {}
        if "rest" not in self.final_labels():
            unused["rest"] = "there is no rest class; add dataset.n_classes=3"
        return unused

    def _runs(self) -> list[int]:
        baseline = [_BASELINE] if self.n_classes > 2 and self.rest == "baseline" else []
        return sorted([*baseline, *_HANDS, *(_FEET if self.n_classes == 4 else ())])

    def _folder(self) -> Path:
        if self.root is None:
            from mne import get_config

            usual = get_config("MNE_DATASETS_EEGBCI_PATH") or get_config("MNE_DATA")
            return Path(usual or "~/mne_data").expanduser().absolute() / _UNDER_MNE_DATA
        if not self.root.is_dir():
            raise MissingDataError(
                f"dataset.root: {self.root} is not a folder. Give the one that holds S001, S002, ..."
            )
        nested = self.root / _UNDER_MNE_DATA
        return nested if nested.is_dir() else self.root

    def _complete(self, folder: Path) -> tuple[list[str], list[str]]:
        """Subjects under `folder` with every run needed, and those with only some."""
        present = [s for s in _SUBJECTS if (folder / _relative(s, 1)).parent.is_dir()]
        whole = [s for s in present if all((folder / _relative(s, r)).exists() for r in self._runs())]
        return whole, [s for s in present if s not in whole and s not in self.exclude]

    def sources(self) -> list[RecordingSource]:
        folder = self._folder()
        subjects = self.choose_subjects(_SUBJECTS, self._complete(folder)[0], folder)
        wanted = {_relative(s, run): (s, run) for s in subjects for run in self._runs()}
        missing = [name for name in wanted if not (folder / name).is_file()]
        if missing and self.root:
            raise MissingDataError(
                f"Missing under {folder}: {listing(missing, 4)}. Add the files, or use "
                "dataset.subjects=found for the subjects that are complete."
            )
        for name in tqdm(missing, "Downloading", unit="file", disable=None if missing else True):
            download(f"{self.url.rstrip('/')}/{name}", folder / name, published_checksums()[name])
        return [RecordingSource(s, "1", str(run), (folder / name,)) for name, (s, run) in wanted.items()]

    def read(self, source: RecordingSource) -> Iterable[Recording]:
        path = source.paths[0]
        recording = read_recording(path).changed(subject=source.subject, run=source.run)
        if sha256(path) != published_checksums()[_relative(source.subject, int(source.run))]:
            recording = recording.warned("differs from the published checksum.")
        return [recording]

    def cues(self, recording: Recording) -> list[Event]:
        """T1 and T2 mean different things by run. A file of unknown run counts as run 4."""
        named = re.search(r"S\d{3}R(\d\d)", Path(recording.origin).name, re.IGNORECASE)
        run = int(named[1]) if named else _HANDS[0]
        if run == _BASELINE and self.n_classes > 2:
            return self._rest_pieces(recording)
        if run in _HANDS:
            pauses = {"rest": "T0"} if self.n_classes > 2 and self.rest == "task" else {}
            return labelled(recording, {"left": "T1", "right": "T2", **pauses})
        return labelled(recording, {"feet": "T2"} if run in _FEET and self.n_classes == 4 else {})

    def _rest_pieces(self, recording: Recording) -> list[Event]:
        """Consecutive pieces of the baseline, topped up by random starts seeded by the subject."""
        length = max(1, round((self.window[1] - self.window[0]) * recording.sfreq))
        starts = np.arange(0, recording.n_samples - length + 1, length)
        wanted = self.trials_per_class if isinstance(self.trials_per_class, int) else _REST_PIECES
        others = np.setdiff1d(np.arange(recording.n_samples - length + 1), starts)
        rng = np.random.default_rng(int(recording.subject) if recording.subject.isdecimal() else 0)
        extra = rng.permutation(others)[: max(0, wanted - len(starts))]
        offset = round(self.window[0] * recording.sfreq)
        return [Event(int(start) - offset, "rest", length) for start in [*starts, *extra]]

    def select(self, table: pd.DataFrame) -> pd.DataFrame:
        if not isinstance(self.trials_per_class, int):
            return table
        merged = pd.Series(self.final_labels()).value_counts()
        limit = self.trials_per_class * table["label"].map(merged)
        kept = table.groupby(["subject", "label"]).cumcount() < limit
        if self.rest == "task" and "rest" in self.final_labels():
            # Pauses are twice as many as either hand's trials, so the first ones would all lie in early runs.
            label = self.final_labels()["rest"]
            for _, own in table.groupby("subject"):
                pauses = own.index[own["label"] == label]
                hands = own.index[
                    kept[own.index] & (own["label"] != label) & own["run"].isin(map(str, _HANDS))
                ]
                count = int(kept[pauses].sum())
                among = max(count, int((pauses < hands.max()).sum())) if len(hands) else len(pauses)
                kept[pauses] = False
                kept[pauses[np.linspace(0, among - 1, count).round().astype(int)]] = True
        return table[kept]

    def notes(self, table: pd.DataFrame) -> list[str]:
        notes = []
        partial = self._complete(self._folder())[1] if self.subjects == "found" else []
        if partial:
            notes.append(f"Left out for lack of runs {listing(self._runs())}: {listing(partial)}.")
        counts = table.groupby(["subject", "label"], sort=False).size()
        if isinstance(self.trials_per_class, int) and counts.min() < self.trials_per_class:
            short = counts[counts < self.trials_per_class]
            named = listing(f"subject {s} {label} ({n})" for (s, label), n in short.items())
            notes.append(f"Fewer than {self.trials_per_class} trials: {named}.")
        return notes
