"""What every dataset has in common. A new one subclasses Dataset."""

import logging
from abc import abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal

import pandas as pd
from pydantic import AfterValidator, BeforeValidator, PositiveFloat, PositiveInt, field_validator

from bcibench.data.channels import ELECTRODE_SETS, Region, channel_key
from bcibench.data.events import EventMap, labelled
from bcibench.data.recording import Event, Recording, identifier, in_order
from bcibench.errors import InputError, MissingDataError, listing, suggest
from bcibench.settings import Settings

OTHER = "other"
log = logging.getLogger(__name__)


def as_list(value: Any) -> Any:
    return [value] if isinstance(value, str | int | float) else value


Identifiers = Annotated[
    tuple[Annotated[str, AfterValidator(identifier)], ...],
    BeforeValidator(as_list),
    AfterValidator(lambda names: tuple(dict.fromkeys(names))),
]
Names = Annotated[tuple[str, ...], BeforeValidator(as_list)]
Folder = Annotated[Path, BeforeValidator(lambda path: Path(str(path)).expanduser().absolute())]


@dataclass(frozen=True)
class RecordingSource:
    """The unit of caching: files that are read together, and whose they are."""

    subject: str
    session: str = "1"
    run: str = "1"
    paths: tuple[Path, ...] = ()
    """The file to read, then every companion whose content matters."""


class Dataset(Settings):
    """Options of every dataset."""

    synthetic: ClassVar[bool] = False
    classes_differ_by_run: ClassVar[bool] = False
    events_depend_on_run: ClassVar[bool] = False
    """Whether a Decoder must ask `cues` what a recording's events mean."""

    subjects: Literal["all", "found"] | Identifiers = "all"
    """A list, `all` that the dataset has, or those `found` under the root."""
    exclude: Identifiers = ()
    """Subjects to leave out."""
    sessions: Identifiers | None = None
    """Sessions to keep; null for all."""
    channels: tuple[str, ...] | None = None
    """A list of names, or a named set such as 16_openbci; null for all EEG."""
    exclude_channels: Names = ()
    """Channels to leave out."""
    region: Region | None = None
    """Keep only the channels beside the `eyes`, over the `motor` strip, or `away_from_eyes`."""
    window: tuple[float, float] = (0, 3)
    """Start and end of a trial in seconds from the cue; the end is not included."""
    slices: PositiveInt = 1
    """After the split, cut each trial into this many equal pieces, each scored as a trial."""
    resample: PositiveFloat | None = None
    """Bring every recording to this rate, causally; null refuses differing rates."""
    classes: Names | None = None
    """Classes to keep; null for all."""
    target: str | None = None
    """One against the rest: keep this class and merge the others into `other`."""

    @field_validator("channels", mode="before")
    @classmethod
    def _named_set(cls, value: Any) -> Any:
        if not isinstance(value, str | int):
            return value
        as_numbers = {name.replace("_", ""): names for name, names in ELECTRODE_SETS.items()}
        sets = as_numbers | ELECTRODE_SETS  # Hydra reads 16_2 as 162
        if str(value) in ("all", "64"):
            return None
        if str(value) not in sets:
            raise ValueError(f"give a list like [C3,C4] or a set. {suggest(str(value), ELECTRODE_SETS)}")
        return sets[str(value)].split()

    @field_validator("channels")
    @classmethod
    def _each_once(cls, value: tuple[str, ...] | None) -> tuple[str, ...] | None:
        if value is not None and not 0 < len({channel_key(name) for name in value}) == len(value):
            raise ValueError("name at least one channel, and each only once")
        return value

    @field_validator("window")
    @classmethod
    def _ordered(cls, value: tuple[float, float]) -> tuple[float, float]:
        if value[0] >= value[1]:
            raise ValueError("the start must come before the end")
        return value

    @abstractmethod
    def event_map(self) -> EventMap:
        """The events of each class, in class order."""

    @abstractmethod
    def sources(self) -> list[RecordingSource]:
        """What there is to read, in time order within each subject."""

    @abstractmethod
    def read(self, source: RecordingSource) -> Iterable[Recording]:
        """The source's recordings, with subject, session and run filled in."""

    def cues(self, recording: Recording) -> list[Event]:
        """Where trials are, each named by its class."""
        return labelled(recording, self.event_map())

    def select(self, table: pd.DataFrame) -> pd.DataFrame:
        """The rows to keep of all trials that could be cut."""
        return table

    def notes(self, table: pd.DataFrame) -> list[str]:
        """Warnings about the selection as a whole."""
        return []

    @property
    def title(self) -> str:
        return type(self).__name__.lower()

    def final_labels(self) -> dict[str, str]:
        """For each class that is kept, its name once `target` has merged the rest."""
        names = list(self.event_map())
        for key, wanted in [("classes", self.classes), ("target", self.target and [self.target])]:
            for name in wanted or ():
                if name not in names:
                    raise InputError(f"dataset.{key}: no class '{name}'. {suggest(name, names)}")
            names = list(self.classes or names)
        return {name: name if self.target in (None, name) else OTHER for name in names}

    def class_names(self) -> tuple[str, ...]:
        names = tuple(dict.fromkeys(self.final_labels().values()))
        if len(names) < 2:
            raise InputError(f"The dataset has one class, {listing(names)}. Give at least two.")
        return names

    def choose_subjects(self, known: Sequence[str], found: Sequence[str], where: object) -> list[str]:
        """Apply `subjects` and `exclude` to those that exist and those that are present."""
        if isinstance(self.subjects, str):
            pool = known if self.subjects == "all" else found
            chosen = [subject for subject in pool if subject not in self.exclude]
        else:
            chosen = list(self.subjects)
            if unknown := [subject for subject in chosen if subject not in known]:
                raise MissingDataError(
                    f"dataset.subjects: there is no subject {listing(unknown)} in {where}. "
                    f"Choose from {listing(in_order(known))}."
                )
            if excluded := [subject for subject in chosen if subject in self.exclude]:
                raise InputError(
                    f"dataset.subjects names {listing(excluded)}, whom dataset.exclude leaves out. "
                    "Drop them, or set dataset.exclude=[]."
                )
        if strangers := [name for name in self.exclude if name not in known]:
            log.warning(
                "dataset.exclude has no effect on %s: there is no such subject in %s.",
                listing(strangers),
                where,
            )
        if not chosen:
            raise MissingDataError(
                f"No subject has the files needed in {where}. Check dataset.root and dataset.subjects."
            )
        return in_order(chosen)
