"""A seeded simulator of motor imagery. Nothing here was recorded from a person."""

from collections.abc import Iterable
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveInt

from bcibench.data.channels import positions
from bcibench.data.datasets.base import Dataset, Names, RecordingSource
from bcibench.data.events import EventMap
from bcibench.data.recording import Event, Recording
from bcibench.errors import InputError, listing
from bcibench.utils.digests import derived_seed

SOURCE_ELECTRODE_OF_CLASS = {"left": "C4", "right": "C3", "rest": None, "feet": "Cz"}
_PAUSE, _TASK = 2.0, 4.0


class Synthetic(Dataset):
    """Mu and beta rhythms over 1/f noise; imagery weakens them above the opposite hemisphere.

    Peak frequencies, depth, gains and source positions differ by subject and session.
    """

    synthetic: ClassVar[bool] = True

    n_subjects: PositiveInt = 10
    """How many people to simulate."""
    n_sessions: PositiveInt = 2
    """Sessions per subject."""
    n_runs: PositiveInt = 1
    """Runs per session."""
    trials_per_run: PositiveInt = 10
    """Trials of each class in a run. A trial is 4 s of task after a pause of 2 s."""
    n_classes: Literal[2, 3, 4] = 2
    """2: left and right; 3: and rest; 4: and feet."""
    montage: Names = ("Fp1", "Fp2", "F7", "F8", "FC3", "FC4", "C3", "Cz", "C4", "CP3", "CP4", "Oz")
    """The electrodes to simulate, by their 10-05 names."""
    sfreq: float = Field(default=128, ge=64)
    """Sampling rate in Hz."""
    effect: float = Field(default=0.4, ge=0, le=1)
    """The share of a rhythm's amplitude that imagery removes, on average."""
    gaze: NonNegativeFloat = 0
    """Size in µV of an artefact from looking towards the cue."""
    seed: int = 0
    """Seed of the simulation, apart from that of training."""

    def event_map(self) -> EventMap:
        return {name: name for name in list(SOURCE_ELECTRODE_OF_CLASS)[: self.n_classes]}

    def sources(self) -> list[RecordingSource]:
        known = [str(number + 1) for number in range(self.n_subjects)]
        return [
            RecordingSource(subject, str(session + 1), str(run + 1))
            for subject in self.choose_subjects(known, known, "the simulation")
            for session in range(self.n_sessions)
            for run in range(self.n_runs)
        ]

    def read(self, source: RecordingSource) -> Iterable[Recording]:
        whose = (source.subject, source.session, source.run)
        person, day, run = (
            np.random.default_rng(derived_seed(self.seed, *whose[:depth])) for depth in (1, 2, 3)
        )
        sites = self._sites()
        labels = run.permutation(list(self.event_map()) * self.trials_per_run)
        pause, task = round(_PAUSE * self.sfreq), round(_TASK * self.sfreq)
        events = [Event(pause + i * (pause + task), str(name), task) for i, name in enumerate(labels)]
        n_samples = len(events) * (pause + task) + pause
        hertz = np.fft.rfftfreq(n_samples, 1 / self.sfreq)

        def noise(spectrum: np.ndarray, rows: int = 1) -> np.ndarray:
            white = np.fft.rfft(run.standard_normal((rows, n_samples)))
            shaped = np.fft.irfft(white * spectrum, n_samples)
            return shaped / shaped.std(axis=1, keepdims=True)

        def during(*names: str | None) -> np.ndarray:
            active = np.zeros(n_samples)
            for event in (event for event in events if event.name in names):
                active[event.sample : event.sample + task] = 1
            ramp = np.hanning(round(self.sfreq / 3))
            return np.convolve(active, ramp / ramp.sum())[:n_samples]  # starts after the cue

        spread = np.exp((sites @ sites.T - 1) / 0.1)
        signal = 9 * spread @ noise(np.maximum(hertz, 0.5) ** -0.5, len(sites))
        mu, beta = person.uniform(9, 12), person.uniform(18, 24)
        depth = min(1, self.effect * person.uniform(0.6, 1.4) * day.uniform(0.9, 1.1))
        for label, site in SOURCE_ELECTRODE_OF_CLASS.items():
            if site:
                centre = positions([site])[site] + person.normal(0, 0.05, 3) + day.normal(0, 0.02, 3)
                gain = np.exp(-np.square(sites - centre).sum(axis=1) / 0.3)
                rhythm = 9 * noise(np.exp(-((hertz - mu) ** 2) / 2))
                rhythm += 4 * noise(np.exp(-((hertz - beta) ** 2) / 12))
                signal += gain[:, None] * rhythm * (1 - depth * during(label))
        beside_eyes = sites[:, 0] * np.exp((sites[:, 1] - 0.6) / 0.1).clip(max=1)
        signal += self.gaze * beside_eyes[:, None] * (during("right") - during("left"))
        signal *= person.uniform(0.8, 1.2) * day.uniform(0.95, 1.05, (len(sites), 1))
        yield Recording(
            signal * 1e-6,
            self.montage,
            ("eeg",) * len(sites),
            self.sfreq,
            tuple(events),
            origin="synthetic subject {} session {} run {}".format(*whose),
            subject=source.subject,
            session=source.session,
            run=source.run,
        )

    def _sites(self) -> np.ndarray:
        found = positions(self.montage)
        if len(found) < len(self.montage):
            unknown = [name for name in self.montage if name not in found]
            raise InputError(
                f"dataset.montage needs distinct 10-05 names, such as C3; not known: {listing(unknown)}."
            )
        return np.stack(list(found.values()))
