"""The base class of all datasets, and the options that they share.

`bcibench.data.loading.load_trials` turns any dataset into trials. It calls the dataset's methods in this
order: `sources` lists the files, `read` loads them as continuous recordings, `cues` finds the trials in
each recording, `select` may drop some of the trials that were cut, and `notes` adds warnings.

A source is a group of files that are read together. A cue is the event at time 0 of a trial. A subject has
one or more sessions, and a session has one or more runs; all three are identified by text, such as "1". A
decoder is a trained model with its preprocessing, as it is saved for later use.
"""

import logging
from abc import abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar, Literal

import pandas as pd
from pydantic import PositiveFloat, PositiveInt, field_validator

from bcibench.data.channels import ELECTRODE_SETS, Region, make_channel_key
from bcibench.data.datasets.option_types import Identifiers, Names
from bcibench.data.events import EventMap, select_cues
from bcibench.data.identifiers import sort_identifiers
from bcibench.data.recording import Event, Recording
from bcibench.errors import InputError, MissingDataError, listing, suggest
from bcibench.settings import Settings

log = logging.getLogger(__name__)

MERGED_CLASS = "other"
"""The class into which `dataset.target` merges all classes but the target."""


@dataclass(frozen=True)
class RecordingSource:
    """Files that are read together, with the subject, session and run to which they belong.

    `Dataset.sources` returns a list of these, and `Dataset.read` is called with one at a time. Each source's
    trials are cached on their own, and are cut again when the content of one of its files changes. If the
    files hold several sessions or runs, leave `session` and `run` out, and set them in `Dataset.read`.

    Parameters
    ----------
    subject : str
        The person who was recorded.
    session : str
        The visit on which the recording was made; "1" by default.
    run : str
        The recording's name or number within the session; "1" by default.
    paths : tuple of Path
        The file to read, followed by every other file that affects the result, such as a file of events.
        Simulated data has none.

    Examples
    --------
    >>> RecordingSource("7", session="2", paths=(Path("s7_day2.edf"), Path("s7_day2_events.csv")))
    """

    subject: str
    session: str = "1"
    run: str = "1"
    paths: tuple[Path, ...] = ()


class Dataset(Settings):
    """The base class of all datasets. Its options choose the subjects, channels, classes and time window.

    Notes
    -----
    To add a dataset, subclass this and define `event_map`, `sources` and `read`. Each annotated attribute of
    the subclass becomes an option, which can be set as `dataset.NAME=VALUE`. bcibench does the rest: it picks
    the channels, filters the signal, and cuts and caches the trials.

    Examples
    --------
    >>> from pathlib import Path
    >>> from bcibench.data import Dataset, RecordingSource, read_recording
    >>> class LabStudy(Dataset):
    ...     root: Path  # holds 1.edf, 2.edf, ...
    ...
    ...     def event_map(self):
    ...         return {"left": "T1", "right": "T2"}
    ...
    ...     def sources(self):
    ...         known = [path.stem for path in self.root.glob("*.edf")]
    ...         chosen = self.choose_subjects(known, found=known, where=self.root)
    ...         return [RecordingSource(name, paths=(self.root / f"{name}.edf",)) for name in chosen]
    ...
    ...     def read(self, source):
    ...         yield read_recording(source.paths[0]).changed(subject=source.subject)
    >>> bcibench.run(LabStudy(root="recordings", window=(0, 4)))
    """

    synthetic: ClassVar[bool] = False
    """Whether the data is simulated. If so, every result and decoder made from it is labelled synthetic."""
    classes_differ_by_run: ClassVar[bool] = False
    """Whether it is normal for a run to hold only some of the classes. If not, such a run gets a warning. A
    run without any trial always gets one."""
    events_depend_on_run: ClassVar[bool] = False
    """Whether one event code means different classes in different runs, as in PhysioNet. If so, a trained
    decoder finds the trials of a recording with `cues`, and not with `event_map`. This works only for
    bcibench's own datasets, since a stored decoder never loads a user's class."""

    subjects: Literal["all", "found"] | Identifiers = "all"
    """The subjects to use: a list, `all` that the dataset has, or `found` for those whose files are here."""
    exclude: Identifiers = ()
    """Subjects to leave out."""
    sessions: Identifiers | None = None
    """Sessions to keep; null keeps all."""
    channels: tuple[str, ...] | None = None
    """Channels to keep: a list of names, or a named set such as 16_openbci; null keeps all EEG channels."""
    exclude_channels: Names = ()
    """Channels to leave out."""
    region: Region | None = None
    """Keep only the channels beside the `eyes`, over the `motor` strip, or `away_from_eyes`."""
    window: tuple[float, float] = (0, 3)
    """Start and end of a trial in seconds from the cue; the end is not included."""
    slices: PositiveInt = 1
    """Cut each trial into this many equal pieces, and score each piece as a trial. This happens after the
    split into training and test trials."""
    resample: PositiveFloat | None = None
    """Resample every recording to this rate in Hz, without shifting it in time. With null, the recordings
    must all have the same rate, unless the preprocessing resamples them."""
    classes: Names | None = None
    """Classes to keep; null keeps all."""
    target: str | None = None
    """Decode this class against the rest: all other classes are merged into one, which is called `other`."""

    @field_validator("channels", mode="before")
    @classmethod
    def _expand_electrode_set(cls, value: Any) -> Any:
        """Replace the name of a set in `ELECTRODE_SETS` by its channels. A list is left as it is."""
        if not isinstance(value, str | int):
            return value
        set_name = str(value)
        if set_name in ("all", "64"):  # both keep all EEG channels; PhysioNet has 64
            return None
        # Hydra reads 16_2 as the number 162, so each set is also known by its name without underscores.
        without_underscores = {name.replace("_", ""): channels for name, channels in ELECTRODE_SETS.items()}
        electrode_sets = without_underscores | ELECTRODE_SETS
        if set_name not in electrode_sets:
            raise ValueError(f"give a list like [C3,C4] or a set. {suggest(set_name, ELECTRODE_SETS)}")
        return electrode_sets[set_name].split()

    @field_validator("channels")
    @classmethod
    def _check_channels_are_distinct(cls, channels: tuple[str, ...] | None) -> tuple[str, ...] | None:
        """Refuse an empty list, and a channel that is named twice, even in different spellings."""
        if channels is None:
            return None
        distinct_channels = {make_channel_key(name) for name in channels}
        if not channels or len(distinct_channels) != len(channels):
            raise ValueError("name at least one channel, and each only once")
        return channels

    @field_validator("window")
    @classmethod
    def _check_window_order(cls, window: tuple[float, float]) -> tuple[float, float]:
        start, end = window
        if start >= end:
            raise ValueError("the start must come before the end")
        return window

    @abstractmethod
    def event_map(self) -> EventMap:
        """Name the classes, and say which events mark the trials of each.

        Returns
        -------
        dict
            For each class, the name of its event or a list of several names. A trigger code is written as
            text, such as "769". The order of the keys is the order of the classes.

        Examples
        --------
        >>> def event_map(self):
        ...     return {"left": "769", "right": "770", "rest": ["pause", "baseline"]}
        """

    @abstractmethod
    def sources(self) -> list[RecordingSource]:
        """List what there is to read for the chosen subjects.

        This is called even when the trials are cached, so leave the loading of signals to `read`. Call
        `self.choose_subjects` here to apply the options `subjects` and `exclude`.

        Returns
        -------
        list of RecordingSource
            Each subject's sources must be in the order in which they were recorded, because the choices
            of `protocol=` that train on earlier trials and test on later ones rely on that order.

        Examples
        --------
        >>> def sources(self):
        ...     known = ["1", "2", "3"]
        ...     chosen = self.choose_subjects(known, found=known, where=self.root)
        ...     return [RecordingSource(name, paths=(self.root / f"{name}.edf",)) for name in chosen]
        """

    @abstractmethod
    def read(self, source: RecordingSource) -> Iterable[Recording]:
        """Load the continuous recordings of one source.

        Parameters
        ----------
        source : RecordingSource
            One of those that `sources` returned.

        Returns
        -------
        iterable of Recording
            One recording, or several if the files hold several runs. Each has a signal of shape
            (channels, samples) in volts, its events, and its `subject`, `session` and `run` filled in.

        Examples
        --------
        >>> def read(self, source):
        ...     recording = read_recording(source.paths[0])
        ...     yield recording.changed(subject=source.subject, session=source.session, run=source.run)
        """

    def cues(self, recording: Recording) -> list[Event]:
        """Find the trials in a recording.

        By default there is a trial at every event that `event_map` names. Override this if a trial's time
        or class depends on more than the name of its event.

        Parameters
        ----------
        recording : Recording
            One of those that `read` returned.

        Returns
        -------
        list of Event
            One for each trial. Its `sample` is the trial's time 0, from which `window` counts, and its
            `name` is the trial's class, which is a key of `event_map`.

        Examples
        --------
        >>> def cues(self, recording):  # the screen shows each cue 50 ms after its marker
        ...     delay = round(0.05 * recording.sfreq)
        ...     return [Event(cue.sample + delay, cue.name) for cue in super().cues(recording)]
        """
        return select_cues(recording, self.event_map())

    def select(self, table: pd.DataFrame) -> pd.DataFrame:
        """Choose which of the trials that were cut are kept. By default all are.

        Parameters
        ----------
        table : DataFrame
            A row for each trial of the dataset, with columns such as `subject`, `session`, `run`, `onset`
            (in seconds) and `label`.

        Returns
        -------
        DataFrame
            The rows to keep, with all their columns and in the same order.
        """
        return table

    def notes(self, table: pd.DataFrame) -> list[str]:
        """Return warnings for the user about the dataset as a whole. By default there are none.

        Parameters
        ----------
        table : DataFrame
            A row for each trial that `select` kept.

        Returns
        -------
        list of str
            The warnings, as whole sentences.
        """
        return []

    @property
    def title(self) -> str:
        """The dataset's name in reports and messages."""
        return type(self).__name__.lower()

    def final_labels(self) -> dict[str, str]:
        """Apply the options `classes` and `target`, and map each class that is kept to its trials' label.

        The label is the class's own name, unless `target` merges the class into "other". With `target=left`,
        the result might be {"left": "left", "right": "other", "rest": "other"}.
        """
        kept_classes = list(self.event_map())
        if self.classes:
            _check_classes_exist("classes", self.classes, kept_classes)
            kept_classes = list(self.classes)
        if self.target:
            _check_classes_exist("target", [self.target], kept_classes)
        if self.target is None:
            return {name: name for name in kept_classes}
        return {name: name if name == self.target else MERGED_CLASS for name in kept_classes}

    def class_names(self) -> tuple[str, ...]:
        """Return the classes that a model must tell apart, in order, given `classes` and `target`."""
        names = tuple(dict.fromkeys(self.final_labels().values()))
        if len(names) < 2:
            raise InputError(f"The dataset has one class, {listing(names)}. Give at least two.")
        return names

    def choose_subjects(self, known: Sequence[str], found: Sequence[str], where: object) -> list[str]:
        """Apply the options `subjects` and `exclude`. A subclass calls this from `sources`.

        Parameters
        ----------
        known : list of str
            All subjects of the dataset, including those whose files would have to be downloaded.
        found : list of str
            The subjects whose files are on this machine, which `subjects=found` chooses.
        where : object
            What messages call the place where the subjects were looked for, such as a folder.

        Returns
        -------
        list of str
            The chosen subjects, sorted so that "2" comes before "10". There is at least one.
        """
        if isinstance(self.subjects, str):
            candidates = known if self.subjects == "all" else found
            chosen = [subject for subject in candidates if subject not in self.exclude]
        else:
            chosen = list(self.subjects)
            self._check_listed_subjects(chosen, known, where)

        excluded_but_unknown = [subject for subject in self.exclude if subject not in known]
        if excluded_but_unknown:
            log.warning(
                "dataset.exclude has no effect on %s: there is no such subject in %s.",
                listing(excluded_but_unknown),
                where,
            )
        if not chosen:
            raise MissingDataError(
                f"No subject has the files needed in {where}. Check dataset.root and dataset.subjects."
            )
        return sort_identifiers(chosen)

    def _check_listed_subjects(self, listed: Sequence[str], known: Sequence[str], where: object) -> None:
        """Raise if a subject whom `subjects` lists does not exist, or is listed in `exclude` too."""
        unknown = [subject for subject in listed if subject not in known]
        if unknown:
            raise MissingDataError(
                f"dataset.subjects: there is no subject {listing(unknown)} in {where}. "
                f"Choose from {listing(sort_identifiers(known))}."
            )
        excluded = [subject for subject in listed if subject in self.exclude]
        if excluded:
            raise InputError(
                f"dataset.subjects names {listing(excluded)}, whom dataset.exclude leaves out. "
                "Remove them from dataset.subjects, or set dataset.exclude=[]."
            )


def _check_classes_exist(option: str, requested: Sequence[str], available: Sequence[str]) -> None:
    for name in requested:
        if name not in available:
            raise InputError(f"dataset.{option}: no class '{name}'. {suggest(name, available)}")
