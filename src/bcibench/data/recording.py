"""`Recording`, a continuous signal with its events, which is what reading a file gives.

Data that comes already cut into trials ("ready-cut" trials, such as MNE's Epochs) is a Recording too: the
trials are laid end to end, with a "break" between each two, which is a point at which the signal does not go
on in time.
"""

from collections import Counter
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np

from bcibench.data.channels import find_channels
from bcibench.layout import Layout
from bcibench.utils.digests import digest_array, digest_json


class Event(NamedTuple):
    """Something that happens in a recording, at an instant or over a stretch of samples.

    Examples
    --------
    >>> Event(sample=500, name="left")  # 2 s into a recording at 250 Hz
    Event(sample=500, name='left', length=0)
    """

    sample: int
    """The sample at which it begins. The recording's first sample is 0."""
    name: str
    """Its marker as text, such as 'T1' or '769'. A dataset maps these names to classes."""
    length: int = 0
    """How many samples it lasts, or 0 for an instant."""


@dataclass(frozen=True)
class Recording:
    """A continuous signal with its channels and events, and the subject, session and run it belongs to.

    A dataset of your own needs the first five fields, and `subject`, `session` and `run`. The others
    hold what some file formats tell besides. A Recording is immutable: `changed` makes an altered copy.

    Examples
    --------
    >>> recording = Recording(
    ...     signal=np.random.default_rng(0).normal(scale=10e-6, size=(2, 2500)),
    ...     channels=("C3", "C4"),
    ...     types=("eeg", "eeg"),
    ...     sfreq=250,
    ...     events=(Event(250, "left"), Event(1250, "right")),
    ...     subject="ann",
    ... )
    >>> recording.event_counts()
    {'left': 1, 'right': 1}
    """

    signal: np.ndarray
    """The samples, of shape (channels, samples). Voltages are in volts, unless `calibrated` is False. A
    missing value is NaN."""
    channels: tuple[str, ...]
    """The name of each row of `signal`, such as 'C3'."""
    types: tuple[str, ...]
    """The type of each channel, in MNE's words, such as 'eeg', 'eog', 'ecg', 'emg', 'stim' or 'misc'."""
    sfreq: float
    """The sampling rate in Hz."""
    events: tuple[Event, ...] = ()
    """The markers of the recording. Trials are cut at those that the dataset maps to a class."""
    breaks: tuple[int, ...] = ()
    """The samples, in ascending order, that do not follow on in time from the sample before, as after a
    pause. Nothing is filtered or cut across a break."""
    bad: tuple[Event, ...] = ()
    """The stretches that the file itself marks as bad. A trial that touches one is dropped."""
    origin: str = "the recording"
    """What warnings and errors call this recording. It is usually the file's path."""
    subject: str = "1"
    """The identifier of the person who was recorded."""
    session: str = "1"
    """The identifier of the session, which is usually one day's sitting."""
    run: str = "1"
    """The identifier of this recording within its session."""
    warnings: tuple[str, ...] = ()
    """Messages for the user about this recording. The method `warned` adds to them."""
    cut_at: tuple[float, ...] = ()
    """For ready-cut trials: when each one began in the recording that it was cut from, in seconds. This
    shows which trials overlap. It is empty if the times are not known."""
    trial_start: int = 0
    """For ready-cut trials: the number of samples from a trial's event to its first sample, which is
    negative if the trial begins before its event. An event may lie outside its own trial, and this tells
    which trial it belongs to."""
    aliases: tuple[Event, ...] = ()
    """Events under their other names, such as a raw trigger code. These names are accepted in `events=`,
    but not shown by `inspect`."""
    clashes: dict[str, str] = field(default_factory=dict)
    """Event names that are ambiguous, because two marker streams of an XDF file both use them. Each, as
    `make_event_key` spells it, has the message of the error that is raised if a class is given that event."""
    clipped: tuple[tuple[Event, ...], ...] = ()
    """For each channel, the stretches in which it is at the amplifier's limit. A trial that touches one is
    dropped. It is empty if the limits are not known; only readers/edf.py finds them."""
    doubted: tuple[str, ...] = ()
    """The channels that are not treated as EEG only because their values look like codes or a counter.
    A dataset's other files may overrule that."""
    hints: dict[str, str] = field(default_factory=dict)
    """Options, with their values, that would read further events which the reader noticed but did not use,
    such as {'marker_column': 'Trigger'}. They are suggested when a class has no trials."""
    calibrated: bool = True
    """Whether the signal is in volts. It is False if the unit is arbitrary."""
    indivisible: bool = False
    """Whether all its trials must stay on one side of a split into training and test trials, as when the
    whole file is of one class."""
    bad_channels: tuple[str, ...] = ()
    """The channels that the file itself marks as bad, as in MNE's `info["bads"]`. They stay in `signal`."""
    from_epochs: bool = False
    """Whether it was made from MNE's Epochs. It then has one event for each trial, and its trigger channels
    add no others."""
    baseline: tuple[float, float] | None = None
    """For MNE's Epochs: the interval in seconds of the baseline correction that they have had, if any."""

    @property
    def n_samples(self) -> int:
        """The length of the signal in samples."""
        return self.signal.shape[1]

    @property
    def layout(self) -> Layout:
        """The channels, their types and the sampling rate, without the signal."""
        return Layout(self.channels, self.types, self.sfreq)

    def named(self, *types: str) -> list[str]:
        """List the names of the channels that have one of these types, as in `recording.named("eeg")`.

        In a recording without EEG, intracranial or CSD channels count as "eeg".
        """
        rows = {row for channel_type in types for row in self.layout.rows(channel_type)}
        return [self.channels[row] for row in sorted(rows)]

    def event_counts(self) -> dict[str, int]:
        """Count the events of each name. The names are in alphabetical order."""
        counts = Counter(event.name for event in self.events)
        return dict(sorted(counts.items()))

    def changed(self, **values: Any) -> Self:
        """Return a copy in which some fields have other values, as in `recording.changed(subject="7")`."""
        return replace(self, **values)

    def warned(self, *messages: str) -> Self:
        """Return a copy with these messages added to `warnings`, each with `origin` in front of it."""
        added_warnings = [f"{self.origin}: {message}" for message in messages]
        return replace(self, warnings=(*self.warnings, *added_warnings))

    def pick(self, names: list[str] | tuple[str, ...]) -> Self:
        """Return a copy with only some of the channels.

        Parameters
        ----------
        names : list of str
            The channels to keep, in the order wanted. Any spelling will do: 'c3' finds 'EEG C3-Ref'. A
            name that is not found raises an InputError.

        Returns
        -------
        Recording
            The copy, in which the channels keep the recording's spelling.
        """
        rows = find_channels(names, self.channels, self.origin)
        return replace(
            self,
            signal=self.signal[rows],
            channels=tuple(self.channels[row] for row in rows),
            types=tuple(self.types[row] for row in rows),
            clipped=tuple(self.clipped[row] for row in rows) if self.clipped else (),
            bad_channels=tuple(self.channels[row] for row in rows if self.channels[row] in self.bad_channels),
        )

    def stretches(self) -> list[tuple[int, int]]:
        """Find the unbroken stretches of the signal: those without a break or a missing value.

        Returns
        -------
        list of (int, int)
            The start and stop of each stretch in samples, in time order. The stop is not included.
        """
        is_complete = np.isfinite(self.signal).all(axis=0)  # (samples,)
        # The first sample of each gap of missing values, and the first sample after it.
        gap_edges = np.flatnonzero(np.diff(is_complete)) + 1
        inner_breaks = [sample for sample in self.breaks if 0 < sample < self.n_samples]
        edges = sorted({0, self.n_samples, *gap_edges.tolist(), *inner_breaks})
        return [(start, stop) for start, stop in pairwise(edges) if is_complete[start]]

    def digest(self) -> str:
        """Compute a hash of the EEG's samples, by which a copy of the recording is recognised.

        It does not depend on the file's name, nor on the channels' names or order. If no channel is EEG,
        all channels are hashed.
        """
        rows = self.layout.rows("eeg") or range(len(self.channels))
        channel_digests = [digest_array(self.signal[row].astype(np.float32)) for row in rows]
        return digest_json(sorted(channel_digests))[:16]
