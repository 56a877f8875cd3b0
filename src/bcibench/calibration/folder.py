"""A session's folder. All that is needed to go on after a crash is in it at every moment."""

import itertools
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from bcibench.config.building import as_yaml
from bcibench.data.cutting import cut_trials
from bcibench.data.datasets.user_files import Files, SimulatedFiles
from bcibench.data.events import labelled
from bcibench.data.readers.by_suffix import read_recording
from bcibench.data.readers.options import ReadOptions
from bcibench.data.recording import Recording
from bcibench.errors import InputError
from bcibench.layout import Layout
from bcibench.live.sinks import finish_partial_file
from bcibench.settings import public_path
from bcibench.utils.files import check_format, read_json, write_json, write_text

_FORMAT_VERSION = 1
_AS_RECORDED = ReadOptions(check_amplitude=False)  # the stream was checked


def dataset_config(
    root: Path, classes: Sequence[str], window: tuple[float, float], synthetic: bool
) -> dict[str, Any]:
    """A session's recordings as the config of a dataset."""
    kind = SimulatedFiles if synthetic else Files
    return {
        "_target_": public_path(kind),
        "root": str(root),
        "pattern": "{run}-*_raw.fif",
        "events": {name: name for name in classes},
        "window": list(window),
        "check_amplitude": False,
    }


class SessionFolder:
    """recordings/ has a file per round; session.json, how many cues are wanted and what came of them."""

    def __init__(
        self, out: Path, layout: Layout, classes: Sequence[str], window: tuple[float, float], synthetic: bool
    ) -> None:
        self.out, self.recordings = out, out / "recordings"
        self.classes, self.window, self.synthetic = classes, window, synthetic
        fixed = {"classes": list(classes), "window": list(window), "synthetic": synthetic}
        fixed |= {"channels": list(layout.channels), "sfreq": layout.sfreq}
        self._path = out / "session.json"
        self.notes: dict[str, Any] = {"format_version": _FORMAT_VERSION, **fixed}
        if self._path.exists():
            self.notes = read_json(self._path)
            check_format(self.notes, _FORMAT_VERSION, self._path)
            for key in (key for key in fixed if self.notes.get(key) != fixed[key]):
                raise InputError(
                    f"out: the session in {out} has {key}={self.notes.get(key)}, and this one {fixed[key]}. "
                    "Give the same, or choose another out."
                )
        elif any((out / name).exists() for name in ("recordings", "decoder")):
            raise InputError(f"out: {out} holds files that are not of a calibration. Choose another.")
        self.note()
        self.recordings.mkdir(exist_ok=True)
        for partial in self.recordings.glob("*.partial"):
            finish_partial_file(partial)
        write_text(out / "conf" / "dataset" / "session.yaml", as_yaml(self.dataset()))

    def note(self, **values: Any) -> None:
        self.notes |= values
        write_json(self._path, self.notes)

    def dataset(self) -> dict[str, Any]:
        return dataset_config(self.recordings, self.classes, self.window, self.synthetic)

    def next_file(self, kind: str) -> Path:
        """Files are numbered in recorded order."""
        number = next(n for n in itertools.count(len(self._files()) + 1) if not self._files(f"{n}-*"))
        return self.recordings / f"{number}-{kind}{'-synthetic' if self.synthetic else ''}_raw.fif"

    def _files(self, pattern: str = "*") -> list[Path]:
        return sorted(self.recordings.glob(f"{pattern}_raw.fif"))

    def read(self, kind: str = "") -> list[Recording]:
        return [read_recording(path, _AS_RECORDED) for path in self._files(f"*-{kind}*")]

    def count_cues(self) -> Counter[str]:
        """The usable trials of each class, apart from those with feedback."""
        events = {name: name for name in self.classes}
        cuts = (cut_trials(each, labelled(each, events), self.window) for each in self.read("cues"))
        return Counter(row["label"] for cut in cuts for row in cut.rows)
