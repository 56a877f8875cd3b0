"""A balanced, shuffled round of cues, timed by the signal's own samples."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bcibench.data.recording import Event


@dataclass(frozen=True)
class Timing:
    """In samples."""

    cue: int
    pause: int
    lead: int
    """What a trial needs of the signal before its cue."""


class Round:
    """Pauses, asks the page for a cue, and counts from the moment at which the page drew it.

    A trial during which the signal broke does not count, and its class comes again.
    """

    def __init__(self, wanted: Mapping[str, int], timing: Timing, rng: np.random.Generator, now: int) -> None:
        names = [name for name, count in wanted.items() for _ in range(count)]
        self.waiting = [names[index] for index in rng.permutation(len(names))]
        self._timing, self._rng, self._broke_at = timing, rng, now
        self.shown: str | None = None
        self.number = self.n_done = 0
        self._drawn: Event | None = None
        self._pause(now)

    @property
    def is_over(self) -> bool:
        return not self.waiting and self.shown is None

    def _pause(self, now: int) -> None:
        self.shown = self._drawn = None
        self._until = now + self._timing.lead + round(self._timing.pause * self._rng.uniform(1, 1.5))

    def drawn(self, number: int, sample: int) -> Event | None:
        """The marker of the cue that the page has drawn, unless that is not the one asked for."""
        if number != self.number or self.shown is None or self._drawn:
            return None
        self._drawn = Event(sample, self.shown, self._timing.cue)
        return self._drawn

    def advance(self, now: int, broke_at: int | None = None) -> None:
        self._broke_at = self._broke_at if broke_at is None else broke_at
        if self.shown is None and self.waiting and now >= self._until:
            self.shown, self.number = self.waiting.pop(), self.number + 1
        elif (cue := self._drawn) and now >= cue.sample + cue.length:
            if self._broke_at > cue.sample - self._timing.lead:
                self.waiting.insert(self._rng.integers(len(self.waiting) + 1), cue.name)
            else:
                self.n_done += 1
            self._pause(now)
