"""A seeded simulation of motor-imagery EEG, for demos and tests. Nothing here was recorded from a person.

This is `dataset=synthetic`. The signal is the sum of three parts: background noise, mu and beta rhythms that
weaken while a movement is imagined, and an optional eye artefact. It is built in µV, and converted to volts
at the end.

The head is a unit sphere, on which an electrode's position is a vector (right, front, up). A "source" is a
place in the brain that gives off signal, except in `RecordingSource`, which only names a run to simulate.
"""

from collections.abc import Iterable, Sequence
from typing import ClassVar, Literal, NamedTuple

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveInt

from bcibench.data.channels import locate_electrodes
from bcibench.data.datasets.base import Dataset, RecordingSource
from bcibench.data.datasets.option_types import Names
from bcibench.data.events import EventMap
from bcibench.data.recording import Event, Recording
from bcibench.errors import InputError, listing
from bcibench.utils.digests import derive_seed

SOURCE_ELECTRODE_OF_CLASS = {"left": "C4", "right": "C3", "rest": None, "feet": "Cz"}
"""The classes in order, each with the electrode near which its imagery weakens the rhythms."""

_PAUSE_SECONDS = 2.0
_TASK_SECONDS = 4.0
# The standard deviation of each source of signal, in µV.
_BACKGROUND_MICROVOLTS = 9
_MU_MICROVOLTS = 9
_BETA_MICROVOLTS = 4


class _RandomGenerators(NamedTuple):
    """The random generators of one run. The order of the draws from each is part of what a seed means."""

    subject: np.random.Generator
    """Gives the same numbers in all of a subject's runs, so it draws the traits of the person."""
    session: np.random.Generator
    """Gives the same numbers in all runs of a session, so it draws what changes from day to day."""
    run: np.random.Generator
    """Gives other numbers in every run. It draws the order of the trials and all the noise."""


class Synthetic(Dataset):
    """Simulated motor imagery, which needs no files: mu and beta rhythms over 1/f noise.

    Imagining a hand's movement weakens the rhythms over the opposite hemisphere, and imagining the feet's
    weakens them at Cz. The rhythms' frequencies differ between subjects. The size of the effect, the
    positions of the sources and the channels' gains differ between sessions too.
    """

    synthetic: ClassVar[bool] = True  # so that results and decoders are labelled as from simulated data

    n_subjects: PositiveInt = 10
    """How many people to simulate."""
    n_sessions: PositiveInt = 2
    """Sessions per subject."""
    n_runs: PositiveInt = 1
    """Runs per session."""
    trials_per_run: PositiveInt = 10
    """Trials of each class in a run. A trial is 4 s of task after a pause of 2 s."""
    n_classes: Literal[2, 3, 4] = 2
    """The number of classes: 2 for left and right, 3 to add rest, 4 to add rest and feet."""
    montage: Names = ("Fp1", "Fp2", "F7", "F8", "FC3", "FC4", "C3", "Cz", "C4", "CP3", "CP4", "Oz")
    """The electrodes to simulate, by their names in the 10-05 system."""
    sfreq: float = Field(default=128, ge=64)
    """Sampling rate in Hz."""
    effect: float = Field(default=0.4, ge=0, le=1)
    """The share of a rhythm's amplitude that imagery removes, on average."""
    gaze: NonNegativeFloat = 0
    """Size in µV of an eye artefact, from looking left or right with the cue. Each electrode gets a part of
    it, and those at the front and to the side get the most."""
    seed: int = 0
    """Seed of the simulation. Training has a seed of its own."""

    def event_map(self) -> EventMap:
        """Map each class to the name of the event that marks its trials, which here is the class's own."""
        classes = list(SOURCE_ELECTRODE_OF_CLASS)[: self.n_classes]
        return {name: name for name in classes}

    def sources(self) -> list[RecordingSource]:
        """List a RecordingSource without files for each run of each chosen subject.

        The inherited options `subjects` and `exclude` choose them. As no files are needed, `subjects=found`
        chooses all.
        """
        all_subjects = [str(number) for number in range(1, self.n_subjects + 1)]
        sources = []
        for subject in self.choose_subjects(all_subjects, found=all_subjects, where="the simulation"):
            for session in range(1, self.n_sessions + 1):
                for run in range(1, self.n_runs + 1):
                    sources.append(RecordingSource(subject, str(session), str(run)))
        return sources

    def read(self, source: RecordingSource) -> Iterable[Recording]:
        """Simulate one run. It depends only on the options and `source`, not on what was read before."""
        generators = _RandomGenerators(
            subject=np.random.default_rng(derive_seed(self.seed, source.subject)),
            session=np.random.default_rng(derive_seed(self.seed, source.subject, source.session)),
            run=np.random.default_rng(derive_seed(self.seed, source.subject, source.session, source.run)),
        )
        electrode_positions = self._locate_electrodes()
        n_channels = len(electrode_positions)
        cues, n_samples = self._schedule_trials(generators.run)

        microvolts = self._simulate_background(electrode_positions, n_samples, generators.run)
        self._add_rhythms(microvolts, electrode_positions, cues, generators)
        self._add_eye_artefact(microvolts, electrode_positions, cues)
        subject_gain = generators.subject.uniform(0.8, 1.2)
        channel_gains = generators.session.uniform(0.95, 1.05, (n_channels, 1))
        microvolts *= subject_gain * channel_gains

        yield Recording(
            signal=microvolts * 1e-6,
            channels=self.montage,
            types=("eeg",) * n_channels,
            sfreq=self.sfreq,
            events=tuple(cues),
            origin=f"synthetic subject {source.subject} session {source.session} run {source.run}",
            subject=source.subject,
            session=source.session,
            run=source.run,
        )

    def _locate_electrodes(self) -> np.ndarray:
        """Return the montage's positions on the unit sphere, of shape (channels, 3)."""
        position_of_electrode = locate_electrodes(self.montage)
        if len(position_of_electrode) < len(self.montage):  # a name is unknown or repeated
            unknown = [name for name in self.montage if name not in position_of_electrode]
            raise InputError(
                f"dataset.montage needs distinct 10-05 names, such as C3; not known: {listing(unknown)}."
            )
        return np.stack(list(position_of_electrode.values()))

    def _schedule_trials(self, rng: np.random.Generator) -> tuple[list[Event], int]:
        """Put a run's trials in a random order, and return their cues and the run's length in samples.

        There is a pause before each trial, and one more after the last.
        """
        labels = rng.permutation(list(self.event_map()) * self.trials_per_run)
        pause_samples = round(_PAUSE_SECONDS * self.sfreq)
        task_samples = round(_TASK_SECONDS * self.sfreq)
        trial_samples = pause_samples + task_samples
        cues = [
            Event(pause_samples + index * trial_samples, str(label), task_samples)
            for index, label in enumerate(labels)
        ]
        return cues, len(cues) * trial_samples + pause_samples

    def _simulate_background(
        self, electrode_positions: np.ndarray, n_samples: int, rng: np.random.Generator
    ) -> np.ndarray:
        """Return 1/f noise in µV, of shape (channels, samples), that is alike at neighbouring electrodes."""
        frequencies = np.fft.rfftfreq(n_samples, 1 / self.sfreq)
        amplitude_spectrum = np.maximum(frequencies, 0.5) ** -0.5  # power falls as 1/f above 0.5 Hz
        noise = _draw_noise(amplitude_spectrum, len(electrode_positions), n_samples, rng)
        # A source lies under each electrode. Its weight is 1 there, and falls with the angle to the others.
        cosines = electrode_positions @ electrode_positions.T
        mixing = np.exp((cosines - 1) / 0.1)
        return _BACKGROUND_MICROVOLTS * mixing @ noise

    def _add_rhythms(
        self,
        microvolts: np.ndarray,
        electrode_positions: np.ndarray,
        cues: Sequence[Event],
        generators: _RandomGenerators,
    ) -> None:
        """Add three sources of mu and beta rhythm, near C4, C3 and Cz, to `microvolts` in place.

        Each source weakens during the trials of its class. All three are present whatever `n_classes` is.
        """
        n_samples = microvolts.shape[1]
        frequencies = np.fft.rfftfreq(n_samples, 1 / self.sfreq)
        mu_peak_hz = generators.subject.uniform(9, 12)
        beta_peak_hz = generators.subject.uniform(18, 24)
        # Gaussian peaks, with standard deviations of 1 Hz and about 2.4 Hz.
        mu_spectrum = np.exp(-((frequencies - mu_peak_hz) ** 2) / 2)
        beta_spectrum = np.exp(-((frequencies - beta_peak_hz) ** 2) / 12)

        subject_effect = self.effect * generators.subject.uniform(0.6, 1.4)
        share_removed = min(1, subject_effect * generators.session.uniform(0.9, 1.1))

        for label, electrode in SOURCE_ELECTRODE_OF_CLASS.items():
            if electrode is None:
                continue
            subject_shift = generators.subject.normal(0, 0.05, 3)
            session_shift = generators.session.normal(0, 0.02, 3)
            source_position = locate_electrodes([electrode])[electrode] + subject_shift + session_shift
            squared_distances = np.square(electrode_positions - source_position).sum(axis=1)
            channel_weights = np.exp(-squared_distances / 0.3)  # 1/e at about half the head's radius

            rhythm = _MU_MICROVOLTS * _draw_noise(mu_spectrum, 1, n_samples, generators.run)
            rhythm += _BETA_MICROVOLTS * _draw_noise(beta_spectrum, 1, n_samples, generators.run)
            strength = 1 - share_removed * self._compute_task_envelope(label, cues, n_samples)
            microvolts += channel_weights[:, None] * rhythm * strength

    def _add_eye_artefact(
        self, microvolts: np.ndarray, electrode_positions: np.ndarray, cues: Sequence[Event]
    ) -> None:
        """Add the voltage of looking to the cued side to `microvolts` in place. Its size is `gaze`.

        It is positive on the side of the head to which the eyes turn, and largest at the front.
        """
        n_samples = microvolts.shape[1]
        to_the_right = electrode_positions[:, 0]
        to_the_front = electrode_positions[:, 1]
        # The second factor is 1 where `to_the_front` is 0.6 or more, and dies away quickly behind that.
        channel_weights = to_the_right * np.exp((to_the_front - 0.6) / 0.1).clip(max=1)
        looking_right = self._compute_task_envelope("right", cues, n_samples)
        looking_left = self._compute_task_envelope("left", cues, n_samples)
        microvolts += self.gaze * channel_weights[:, None] * (looking_right - looking_left)

    def _compute_task_envelope(self, label: str, cues: Sequence[Event], n_samples: int) -> np.ndarray:
        """Return a curve of shape (samples,) that is 1 during the tasks of one class, and 0 elsewhere.

        It rises and falls smoothly within a third of a second, and never rises before the cue.
        """
        is_in_task = np.zeros(n_samples)
        for cue in cues:
            if cue.name == label:
                is_in_task[cue.sample : cue.sample + cue.length] = 1
        smoothing = np.hanning(round(self.sfreq / 3))
        return np.convolve(is_in_task, smoothing / smoothing.sum())[:n_samples]


def _draw_noise(
    amplitude_spectrum: np.ndarray, n_signals: int, n_samples: int, rng: np.random.Generator
) -> np.ndarray:
    """Draw independent Gaussian noises of shape (signals, samples), each with a standard deviation of 1.

    `amplitude_spectrum` gives the relative amplitude at each frequency of a real FFT of `n_samples`.
    """
    white_spectra = np.fft.rfft(rng.standard_normal((n_signals, n_samples)))
    noise = np.fft.irfft(white_spectra * amplitude_spectrum, n_samples)
    return noise / noise.std(axis=1, keepdims=True)
