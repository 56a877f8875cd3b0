"""The options of `bcibench calibrate`, which records cued trials, trains a decoder and gives feedback.

The string under each field is its help text. The options for the signal's source (`stream`, `board`), for
correcting it (`unit`, `channel_names`) and for the output folder (`out`) are inherited.
"""

import re
from typing import Self

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, field_validator, model_validator

from bcibench.data.datasets.option_types import Names
from bcibench.data.events import invert_event_map
from bcibench.data.readers.options import ReadOptions
from bcibench.tracking.runs import Tracking
from bcibench.workflows.options import CommandOptions
from bcibench.workflows.source_options import SourceOptions

# Each cue is saved under its class's name, as an annotation in a FIF file. These names would not come back
# from that file as the same marker.
_UNUSABLE_CLASS_NAME = re.compile(
    r"\s*"  # a blank name
    r"|bad([\s_/].*)?"  # read as a bad stretch of signal
    r"|(edge )?boundary|new segment.*"  # read as a break in the signal
    r"|.*(\{COLON\}|[\x00-\x1f]).*",  # MNE's stand-in for a colon, or a control character
    re.IGNORECASE | re.DOTALL,
)


class CalibrateOptions(CommandOptions, SourceOptions, ReadOptions):
    """The options of `calibrate`. As in `run`, `model=`, `preprocessing=` and the like say what to train."""

    classes: Names = ("left", "right")
    """The names of the classes, which are the words that are shown as cues."""
    trials: int = Field(default=20, ge=5)
    """How many cues of each class to record before training. Cross-validation in five folds needs five."""
    feedback_trials: int = Field(default=10, ge=1)
    """How many cues of each class are shown in one round of practice with feedback."""
    window: tuple[float, float] = (1, 3)
    """The start and end of the signal that is decoded, in seconds from the cue."""
    cue_seconds: PositiveFloat = 4
    """How long a cue stays on the screen. It always stays at least until the window's end."""
    pause_seconds: PositiveFloat = 2
    """The shortest pause between cues. Up to half as much is added at random."""
    decoder: str | None = None
    """A trained decoder to start from, whose classes and window are then used: its folder, the output folder
    of `run`, or an MLflow run's id. With null, a new decoder is trained from scratch."""
    fold: NonNegativeInt | None = None
    """If `decoder` names a whole run: the cross-validation fold whose decoder to start from. With null, it is
    the run's final decoder if it has one, and otherwise the first fold's."""
    online_lr: NonNegativeFloat | None = None
    """The learning rate at which the decoder learns from each feedback cue; 0 for no learning. With null, it
    is the `training.online_lr` that was saved with the decoder, which is usually none."""
    port: int = Field(default=0, ge=0, le=65535)
    """The port to serve the page on; 0 for any that is free."""
    browser: bool = True
    """Open the page in the default browser."""
    seed: int | None = None
    """Seed of the cues' order and the pauses' lengths; null for a different one each time."""
    tracking: Tracking = Tracking()
    """Where the session is filed in MLflow."""

    @field_validator("classes")
    @classmethod
    def _check_class_names(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        """Require two or more names that a recording can keep as markers, and tell apart."""
        for name in names:
            if _UNUSABLE_CLASS_NAME.fullmatch(name):
                raise ValueError(f"a recording would not keep {name!r} as a marker; choose another word")
        # Markers are compared without regard to case and spaces. `invert_event_map` raises for two names that
        # are equal in that sense, and gives fewer entries if a name is repeated exactly.
        if len(names) < 2 or len(invert_event_map({name: name for name in names})) < len(names):
            raise ValueError("should be two or more different words")
        return names

    @model_validator(mode="after")
    def _check_source_and_window(self) -> Self:
        """Require exactly one source, and a window that ends after both its own start and the cue."""
        has_stream = self.stream is not None
        has_board = self.board is not None
        if has_stream == has_board:
            raise ValueError("Give either stream=NAME or board=NAME. stream=demo is a simulated person.")
        start, end = self.window
        if end <= max(0, start):
            raise ValueError(
                f"window={list(self.window)} must end after it starts, and after the cue at 0 s, as "
                "[1,3] does."
            )
        return self

    def unused_options(self) -> dict[str, str]:
        """Name the options that have no effect here, each with the reason, for a warning if they are set."""
        unused = super().unused_options()
        if self.decoder:
            return unused | dict.fromkeys(["classes", "window"], "the decoder has its own")
        return unused | {"fold": "there is no decoder="}

    def read_options(self) -> ReadOptions:
        """Copy the options that correct the signal, such as `unit`, into a `ReadOptions` of their own.

        Only those that the user has set are copied, so that they can still be told from the defaults.
        """
        names = self.model_fields_set & ReadOptions.model_fields.keys()
        return ReadOptions.checked({name: getattr(self, name) for name in names}, key="")
