"""A simulated person, whose rhythms follow the cues. Nothing here was recorded from anyone."""

import math
import time
from collections.abc import Iterator, Sequence
from typing import Any, Literal

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat
from scipy.signal import iirpeak, lfilter

from bcibench.data.channels import find_channels, positions
from bcibench.data.datasets.synthetic import SOURCE_ELECTRODE_OF_CLASS, Synthetic
from bcibench.data.recording import Event, Recording
from bcibench.errors import InputError, listing
from bcibench.layout import Layout
from bcibench.live.source import Chunk, SignalSource
from bcibench.settings import Settings

_SITES = ("C4", "C3", "Cz", "CP4", "CP3", "FC4", "FC3")
_REACTION, _TASK, _PAUSE = 0.3, 4, 2  # seconds
_RAIL = 187_500  # µV, as on an OpenBCI Cyton


class Demo(Settings):
    """The simulated person of `stream=demo`. Set these as `demo.effect=0`."""

    effect: float = Field(default=0.6, ge=0, le=1)
    """The share of a rhythm's amplitude that imagery removes; 0 ignores the cues."""
    gaze: NonNegativeFloat = 0
    """Size in µV of looking to one side for the first class, and to the other for the second."""
    faults: dict[str, Literal["flat", "railed", "humming"]] = {}
    """Electrodes with a bad contact, as in {Oz:humming}."""
    speed: PositiveFloat = 1
    """So many times real time."""
    seed: int | None = None
    """Seed of the noise; null for another each time."""


class _Noise:
    """Rows of filtered noise of unit variance, which go on from call to call."""

    def __init__(self, filter_: tuple[Any, Any], rows: int, rng: np.random.Generator) -> None:
        b, a = filter_
        self.b, self.a = np.array(b) / np.linalg.norm(lfilter(b, a, np.eye(1, 4096)[0])), a
        self.state, self.rng = np.zeros((rows, len(a) - 1)), rng

    def __call__(self, n: int) -> np.ndarray:
        white = self.rng.standard_normal((n, len(self.state))).T
        noise, self.state = lfilter(self.b, self.a, white, zi=self.state)
        return noise


class Person(SignalSource):
    """Each class weakens the mu and beta rhythms at one site. With `cues_itself`, it picks its own cues."""

    paced = is_synthetic = True

    def __init__(self, demo: Demo, classes: Sequence[str], like: Layout | None, cues_itself: bool) -> None:
        usual = Synthetic()
        names = like.channels if like else usual.montage
        self.layout = Layout(names, ("eeg",) * len(names), like.sfreq if like else usual.sfreq)
        if unknown := [name for name in names if name not in positions(names)]:
            raise InputError(
                f"stream=demo simulates 10-05 electrodes, and the decoder has {listing(unknown)}. Use "
                "another decoder, or a real stream."
            )
        self.origin, self.events, self._demo = "The simulated person (synthetic)", [], demo
        self._faults = dict(
            zip(find_channels(list(demo.faults), names, "demo.faults"), demo.faults.values(), strict=True)
        )
        self._classes, self._cues_itself = list(classes), cues_itself
        self._site = _sites_of(classes)
        self._rng, *others = np.random.default_rng(demo.seed).spawn(6)
        at, sources = (np.stack(list(positions(each).values())) for each in (names, _SITES))
        self._spread = np.exp((at @ at.T - 1) / 0.1)
        self._gains = np.exp(-np.square(at[:, None] - sources).sum(axis=2) / 0.2)
        self._beside_eyes = at[:, :1] * np.exp((at[:, 1:2] - 0.6) / 0.1).clip(max=1)
        sfreq = self.layout.sfreq
        self._background = _Noise(([1], [1, -math.exp(-12 / sfreq)]), len(names), others[0])
        self._mu = _Noise(iirpeak(10.5, 4, sfreq), len(_SITES), others[1])
        self._beta = _Noise(iirpeak(21, 4, sfreq), len(_SITES), others[2])
        self._muscle, self.open_amplifier = others[3:]
        self._count, self._began = 0, time.monotonic()
        self.sample = Recording(
            self._next(round(2 * sfreq)), names, self.layout.types, sfreq, origin=self.origin
        )
        self._count = 0

    def chunks(self) -> Iterator[Chunk]:
        self._began, sfreq = time.monotonic(), self.layout.sfreq
        while True:
            time.sleep(0.005)
            start, due = self._count, self.sample_number_ago(0)
            while (
                self._cues_itself
                and (at := round((_PAUSE + len(self.events) * (_PAUSE + _TASK)) * sfreq)) < due
            ):
                self.note_cue(
                    Event(at, self._classes[self._rng.integers(len(self._classes))], round(_TASK * sfreq))
                )
            if due > start:
                yield Chunk(self._next(due - start), start)

    def sample_number_ago(self, seconds: float) -> int:
        return int((time.monotonic() - seconds - self._began) * self._demo.speed * self.layout.sfreq)

    def _next(self, n: int) -> np.ndarray:
        samples, sfreq, demo = self._count + np.arange(n), self.layout.sfreq, self._demo
        self._count += n
        strength, looking = np.ones((len(_SITES), n)), np.zeros(n)
        for cue in self.events[-8:]:
            since = samples - cue.sample - _REACTION * sfreq
            during = (since >= 0) & (since < cue.length)
            if site := self._site[cue.name]:
                strength[_SITES.index(site), during] = 1 - demo.effect
            looking[during] = {0: -1, 1: 1}.get(self._classes.index(cue.name), 0)
        used = np.isin(_SITES, [*_SITES[:3], *filter(None, self._site.values())])[:, None]
        rhythms = (9 * self._mu(n) + 4 * self._beta(n)) * strength * used
        signal = 9 * self._spread @ self._background(n) + self._gains @ rhythms
        signal += 2 * self.open_amplifier.standard_normal((n, len(signal))).T
        pulled = (
            demo.gaze * self._beside_eyes * looking
        )  # the eye's dipole turns, and one side's muscle works
        signal += pulled + 0.3 * pulled.clip(min=0) * self._muscle.standard_normal(n)
        for row, fault in self._faults.items():
            hum = signal[row] + 60 * np.sin(2 * np.pi * 50 * samples / sfreq)
            signal[row] = {"flat": 0, "railed": _RAIL, "humming": hum}[fault]
        return signal * 1e-6


def _sites_of(classes: Sequence[str]) -> dict[str, str | None]:
    """Where a name says so, the usual site; else any that is free."""
    sites = {
        name: site
        for name in classes
        for word, site in SOURCE_ELECTRODE_OF_CLASS.items()
        if word in name.lower()
    }
    free = iter(site for site in _SITES if site not in sites.values())
    return {name: sites[name] if name in sites else next(free, None) for name in classes}
