"""The order and the timing of the cues in one round of a calibration.

A cue is a word that the web page shows, such as "left". A round is a series of cues, with a pause before
each. All times here are counted in samples of the EEG, so that the cues stay in step with the recording. A
break is a fault in the signal, such as lost samples, and not a time of rest.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bcibench.data.recording import Event

# A pause is stretched by a random factor of up to this, so that the person cannot anticipate the cue.
_LONGEST_PAUSE_FACTOR = 1.5


@dataclass(frozen=True)
class CueTiming:
    """The lengths of the parts of a trial, in samples."""

    cue: int
    """How long a cue stays on the screen."""
    pause: int
    """The shortest pause before a cue."""
    lead: int
    """How much signal a trial needs from before its cue: 0, unless the decoded window starts before it."""


class CueRound:
    """Goes through a shuffled list of cues. `wanted` says how many there are of each class.

    Each trial has three phases. First comes a pause. Then `current_cue` is set, which asks the page to
    draw it. Once the page reports it as drawn (`mark_drawn`), the cue stays for `timing.cue` samples. A
    trial with a break in it does not count, and its class is put back among the waiting cues.

    The caller moves the round on by calling `advance` whenever samples have arrived. `now` is always the
    number of the next sample to arrive.
    """

    def __init__(
        self, wanted: Mapping[str, int], timing: CueTiming, rng: np.random.Generator, now: int
    ) -> None:
        names = []
        for name, count in wanted.items():
            names += [name] * count
        self.waiting = [names[index] for index in rng.permutation(len(names))]
        """The cues that are still to come. The last one is next."""
        self.current_cue: str | None = None
        """The class that the page should show, or None during a pause."""
        self.number = 0
        """The number of the latest cue, counted from 1. The page sends it back when it has drawn that cue."""
        self.n_done = 0
        """The finished trials that count."""
        self._timing = timing
        self._rng = rng
        self._last_break = now  # the recording begins here
        self._drawn_cue: Event | None = None
        self._begin_pause(now)

    @property
    def is_over(self) -> bool:
        return not self.waiting and self.current_cue is None

    def _begin_pause(self, now: int) -> None:
        self.current_cue = None
        self._drawn_cue = None
        pause_length = round(self._timing.pause * self._rng.uniform(1, _LONGEST_PAUSE_FACTOR))
        self._pause_end = now + self._timing.lead + pause_length

    def mark_drawn(self, number: int, sample: int) -> Event | None:
        """Note that the page drew the cue `number` at this sample, and return the marker to record for it.

        A report about another cue than the current one, or a second report, is ignored and gives None.
        """
        if number != self.number or self.current_cue is None or self._drawn_cue:
            return None
        self._drawn_cue = Event(sample, self.current_cue, self._timing.cue)
        return self._drawn_cue

    def advance(self, now: int, broke_at: int | None = None) -> None:
        """End the pause or the cue if its time is up. `broke_at` is the sample of a new break, if any."""
        if broke_at is not None:
            self._last_break = broke_at
        cue = self._drawn_cue
        if self.current_cue is None and self.waiting and now >= self._pause_end:
            self.current_cue = self.waiting.pop()
            self.number += 1
        elif cue and now >= cue.sample + cue.length:
            trial_start = cue.sample - self._timing.lead
            if self._last_break > trial_start:
                random_position = self._rng.integers(len(self.waiting) + 1)
                self.waiting.insert(random_position, cue.name)
            else:
                self.n_done += 1
            self._begin_pause(now)
