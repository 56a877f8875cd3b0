"""A continuous signal with its events."""

import re
from collections import Counter
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np

from bcibench.data.channels import find_channels
from bcibench.layout import Layout
from bcibench.utils.digests import array_digest, json_digest


class Event(NamedTuple):
    sample: int
    name: str
    length: int = 0
    """In samples; 0 for an instant."""


@dataclass(frozen=True)
class Recording:
    signal: np.ndarray
    """(channels, samples), in volts where the channel is a voltage."""
    channels: tuple[str, ...]
    types: tuple[str, ...]
    sfreq: float
    events: tuple[Event, ...] = ()
    breaks: tuple[int, ...] = ()
    """Samples that do not follow on from the one before. Nothing is filtered or cut across one."""
    bad: tuple[Event, ...] = ()
    """Stretches that the file itself marks as bad."""
    origin: str = "the recording"
    """What messages call it: usually the file's path."""
    subject: str = "1"
    session: str = "1"
    run: str = "1"
    warnings: tuple[str, ...] = ()
    cut_at: tuple[float, ...] = ()
    """For ready-cut trials, if it is known: the second of the original recording at which each began."""
    trial_start: int = 0
    """For ready-cut trials, whose cue may lie outside them: the samples from a cue to its trial's first."""
    aliases: tuple[Event, ...] = ()
    """Events by other names that they go by, such as a raw trigger code. They match a class, unlisted."""
    clashes: dict[str, str] = field(default_factory=dict)
    """For event names that two sources of events use: why they cannot mark a class."""
    clipped: tuple[tuple[Event, ...], ...] = ()
    """For each channel, if it is known: the stretches at the amplifier's limit."""
    doubted: tuple[str, ...] = ()
    """Channels that were taken for no EEG by their values alone."""
    hints: dict[str, str] = field(default_factory=dict)
    """Options that would read events which were seen and left out."""
    calibrated: bool = True
    """False if the signal is not in volts, but in an arbitrary unit."""
    indivisible: bool = False
    """Whether all its trials must stay on one side of a split."""

    @property
    def n_samples(self) -> int:
        return self.signal.shape[1]

    @property
    def layout(self) -> Layout:
        return Layout(self.channels, self.types, self.sfreq)

    def named(self, *types: str) -> list[str]:
        return [name for name, kind in zip(self.channels, self.types, strict=True) if kind in types]

    def event_counts(self) -> dict[str, int]:
        return dict(sorted(Counter(event.name for event in self.events).items()))

    def changed(self, **values: Any) -> Self:
        return replace(self, **values)

    def warned(self, *messages: str) -> Self:
        added = (f"{self.origin}: {message}" for message in messages)
        return replace(self, warnings=(*self.warnings, *added))

    def pick(self, names: list[str] | tuple[str, ...]) -> Self:
        """These channels in this order, matched by name however they are spelt."""
        rows = find_channels(names, self.channels, self.origin)
        return replace(
            self,
            signal=self.signal[rows],
            channels=tuple(self.channels[row] for row in rows),
            types=tuple(self.types[row] for row in rows),
            clipped=tuple(self.clipped[row] for row in rows) if self.clipped else (),
        )

    def stretches(self) -> list[tuple[int, int]]:
        """(start, stop) of each run of samples without a break or a missing value."""
        finite = np.isfinite(self.signal).all(axis=0)
        changes = np.flatnonzero(np.diff(finite)) + 1
        inner = [sample for sample in self.breaks if 0 < sample < self.n_samples]
        edges = sorted({0, self.n_samples, *changes.tolist(), *inner})
        return [(a, b) for a, b in pairwise(edges) if finite[a]]

    def digest(self) -> str:
        """Identifies the EEG whatever the file's name, or its channels' names and order."""
        rows = self.layout.rows("eeg") or range(len(self.channels))
        return json_digest(sorted(array_digest(self.signal[row].astype("f4")) for row in rows))[:16]


def identifier(value: object) -> str:
    """A subject, session or run as text; 7, '7' and '007' are the same."""
    text = str(value).strip()
    return str(int(text)) if text.isdecimal() else text


def natural_key(text: object) -> list[tuple[int, str]]:
    """Sorts run2 before run10."""
    parts = re.findall(r"\d+|\D+", str(text))
    return [(int(part), "") if part.isdecimal() else (-1, part) for part in parts]


def in_order(identifiers: Any) -> list[str]:
    """The distinct identifiers, sorted naturally."""
    return sorted(set(identifiers), key=natural_key)
