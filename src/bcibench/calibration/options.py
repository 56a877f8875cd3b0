"""The options of `calibrate`."""

import re
from typing import Any, Self

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, field_validator, model_validator

from bcibench.data.datasets.base import Names
from bcibench.data.events import classes_by_key
from bcibench.data.readers.options import ReadOptions
from bcibench.tracking.runs import Tracking
from bcibench.workflows.listening import SourceOptions
from bcibench.workflows.options import CommandOptions

_NO_CLASS = re.compile(
    r"\s*|bad([\s_/].*)?|(edge )?boundary|new segment.*|.*(\{COLON\}|[\x00-\x1f]).*", re.I | re.S
)


class CalibrateOptions(CommandOptions, SourceOptions, ReadOptions):
    """The options of `calibrate`. Those of `run` for the model, preprocessing and training work too."""

    classes: Names = ("left", "right")
    """The words to show as cues."""
    trials: int = Field(default=20, ge=5)
    """Cues of each class to record before training."""
    feedback_trials: int = Field(default=10, ge=1)
    """Cues of each class in a round of feedback."""
    window: tuple[float, float] = (1, 3)
    """What is decoded, in seconds from the cue."""
    cue_seconds: PositiveFloat = 4
    """How long a cue stays; at least to the window's end."""
    pause_seconds: PositiveFloat = 2
    """The shortest pause between cues. Up to half as much is added at random."""
    decoder: str | None = None
    """A decoder to start from, whose classes and window are taken; null trains from scratch."""
    fold: NonNegativeInt | None = None
    """Which fold's decoder, if a whole run is named."""
    online_lr: NonNegativeFloat | None = None
    """During feedback, learn at this rate from each cue once it is scored; null as in training."""
    port: int = Field(default=0, ge=0, le=65535)
    """The port to serve the page on; 0 for any that is free."""
    browser: bool = True
    """Open the page in the default browser."""
    seed: int | None = None
    """Seed of the cues' order; null for another each time."""
    tracking: Tracking = Tracking()
    """Where the session is filed in MLflow."""

    @field_validator("classes")
    @classmethod
    def _can_be_markers(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        for name in filter(_NO_CLASS.fullmatch, names):
            raise ValueError(f"a recording would not keep {name!r} as a marker; choose another word")
        if len(names) < 2 or len(classes_by_key({name: name for name in names})) < len(names):
            raise ValueError("should be two or more different words")
        return names

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.stream is None) == (self.board is None):
            raise ValueError("Give either stream=NAME or board=NAME. stream=demo is a simulated person.")
        if self.window[1] <= max(0, self.window[0]):
            raise ValueError(
                f"window={list(self.window)} must end after its start and the cue, as [1,3] does."
            )
        return self

    def unused_options(self) -> dict[str, str]:
        unused = super().unused_options()
        if self.decoder:
            return unused | dict.fromkeys(["classes", "window"], "the decoder has its own")
        return unused | {"fold": "there is no decoder="}

    def read_options(self) -> ReadOptions:
        given: dict[str, Any] = {name: getattr(self, name) for name in ReadOptions.model_fields}
        return ReadOptions.checked({name: given[name] for name in self.model_fields_set & given.keys()}, "")
