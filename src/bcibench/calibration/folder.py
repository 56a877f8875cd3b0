"""The output folder of `bcibench calibrate`, from which a session can go on after a crash.

Other modules save three things there: the trained model with its preprocessing (`decoder/`), the same as it
has adapted during feedback, if it does (`adapted/`), and result.json. This module looks after these:

- `recordings/` has a FIF file for each round, which is one uninterrupted series of cues. A round is of the
  kind "cues" if the person gets no feedback, and of the kind "feedback" if they see the decoder's output as
  they follow the cues. Its file has a name such as `2-feedback_raw.fif`.
- `session.json` has the session's "notes": its settings, how many cues are wanted, and the scores so far.
  `SessionNotes` in records.py lists the keys.
- `conf/dataset/session.yaml` describes the recordings as a dataset, so that `bcibench run` can use them.
"""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Unpack, cast

from bcibench.calibration.records import SessionNotes
from bcibench.config.building import format_yaml
from bcibench.data.cutting import cut_trials
from bcibench.data.datasets.user_files import Files, SimulatedFiles
from bcibench.data.events import select_cues
from bcibench.data.readers.by_suffix import read_recording
from bcibench.data.readers.options import ReadOptions
from bcibench.data.recording import Recording
from bcibench.errors import InputError
from bcibench.layout import Layout
from bcibench.live.sinks import finish_partial_file
from bcibench.settings import get_public_path
from bcibench.utils.files import check_format, read_json, write_json, write_text

_FORMAT_VERSION = 1  # of session.json
# The amplitude is not checked again: that was done on opening the stream, unless the user turned it off.
_READ_OPTIONS = ReadOptions(check_amplitude=False)


def make_dataset_config(
    root: Path, classes: Sequence[str], window: tuple[float, float], synthetic: bool
) -> dict[str, Any]:
    """Describe the recordings in the folder `root` as the `dataset` part of a config."""
    dataset_class = SimulatedFiles if synthetic else Files
    return {
        "_target_": get_public_path(dataset_class),  # Hydra's key for the dotted name of the class to build
        "root": str(root),
        "pattern": "{run}-*_raw.fif",  # each round is a run of the dataset, named by its number
        "events": {name: name for name in classes},  # {class: marker}; a cue's marker is its class's name
        "window": list(window),
        "check_amplitude": False,
    }


class SessionFolder:
    """Sets up the folder `out` for a new session, or opens the session that is there to go on with it.

    An earlier session must have had the same channels and rate (`layout`), classes and window (in seconds
    from the cue). Its signal and this one's must both be simulated (`synthetic`), or both be real.
    """

    def __init__(
        self, out: Path, layout: Layout, classes: Sequence[str], window: tuple[float, float], synthetic: bool
    ) -> None:
        self.out = out
        self.recordings = out / "recordings"
        self.classes = classes
        self.window = window
        self.synthetic = synthetic
        self._notes_path = out / "session.json"
        settings: SessionNotes = {
            "classes": list(classes),
            "window": list(window),
            "synthetic": synthetic,
            "channels": list(layout.channels),
            "sfreq": layout.sfreq,
        }
        self.notes: SessionNotes = {"format_version": _FORMAT_VERSION, **settings}
        """The content of session.json. Change it only through `save_notes`."""
        if self._notes_path.exists():
            self.notes = self._read_earlier_notes(settings)
        elif self.recordings.exists() or (out / "decoder").exists():
            raise InputError(
                f"out: {out} holds recordings or a decoder, but no session.json, so it is not the folder of "
                "a calibration. Choose another folder."
            )
        self.save_notes()

        self.recordings.mkdir(exist_ok=True)
        for partial in self.recordings.glob("*.partial"):  # what a crash during a round has left
            finish_partial_file(partial)
        write_text(out / "conf" / "dataset" / "session.yaml", format_yaml(self.as_dataset_config()))

    def _read_earlier_notes(self, settings: SessionNotes) -> SessionNotes:
        """Read session.json, and refuse it if it differs from this session in any of the `settings`."""
        notes = read_json(self._notes_path)
        check_format(notes, _FORMAT_VERSION, self._notes_path)
        for key, value in settings.items():
            if notes.get(key) != value:
                raise InputError(
                    f"out: the session in {self.out} has {key}={notes.get(key)}, but this one has {value}. "
                    "Use the same settings and source to go on with it, or choose another folder."
                )
        return cast(SessionNotes, notes)

    def save_notes(self, **changes: Unpack[SessionNotes]) -> None:
        """Apply any changes to `notes`, and write session.json."""
        self.notes.update(changes)
        write_json(self._notes_path, self.notes)

    def as_dataset_config(self) -> dict[str, Any]:
        """Describe all the session's recordings, with feedback or without, as the config of a dataset."""
        return make_dataset_config(self.recordings, self.classes, self.window, self.synthetic)

    def next_recording_path(self, kind: str) -> Path:
        """Choose the file for a new round of "cues" or "feedback". Rounds of both kinds share one count."""
        number = len(self._find_recordings("*")) + 1
        while self._find_recordings(f"{number}-*"):  # it may be taken if the user has deleted a file
            number += 1
        synthetic_suffix = "-synthetic" if self.synthetic else ""
        return self.recordings / f"{number}-{kind}{synthetic_suffix}_raw.fif"

    def _find_recordings(self, name_pattern: str) -> list[Path]:
        return sorted(self.recordings.glob(f"{name_pattern}_raw.fif"))

    def read_recordings(self, kind: str = "") -> list[Recording]:
        """Read the finished rounds of one kind ("cues" or "feedback"), or by default all of them."""
        return [read_recording(path, _READ_OPTIONS) for path in self._find_recordings(f"*-{kind}*")]

    def count_cues(self) -> Counter[str]:
        """Count each class's trials in the rounds without feedback.

        A trial counts only if it can be cut out, which needs its whole window, with no samples lost.
        """
        marker_by_class = {name: name for name in self.classes}
        counts: Counter[str] = Counter()
        for recording in self.read_recordings("cues"):
            trials = cut_trials(recording, select_cues(recording, marker_by_class), self.window)
            counts.update(row["label"] for row in trials.rows)
        return counts
