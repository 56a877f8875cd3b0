"""A simulated person for `stream=demo`, with whom `live` and `calibrate` can be tried without a headset.

The signal is made up as it is needed; none of it was recorded from anyone. It is the sum of background
noise, mu and beta rhythms from a few sites over the motor cortex, and amplifier noise. In response to a cue,
the rhythms at that class's site, if it has one, grow weaker, as they do in motor imagery (event-related
desynchronisation). Eye movements and bad electrodes can be added, to try out the warnings about those.
"""

import math
import time
from collections.abc import Iterator, Sequence
from typing import Any, Literal

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat
from scipy.signal import iirpeak, lfilter

from bcibench.data.channels import find_channels, locate_electrodes
from bcibench.data.datasets.synthetic import SOURCE_ELECTRODE_OF_CLASS, Synthetic
from bcibench.data.recording import Event, Recording
from bcibench.errors import InputError, listing
from bcibench.layout import Layout
from bcibench.live.source import Chunk, SignalSource
from bcibench.settings import Settings

# The electrodes under which a rhythm can arise. The usual three always have one; the others only if a
# class needs them.
_USUAL_SITES = ("C4", "C3", "Cz")
_SITES = (*_USUAL_SITES, "CP4", "CP3", "FC4", "FC3")

_REACTION_SECONDS = 0.3  # from a cue until the signal changes
_TASK_SECONDS = 4  # how long a cue lasts, if the person picks their own
_PAUSE_SECONDS = 2  # the pause before each such cue
_RECENT_CUES = 8  # only so many of the latest cues are looked at; the others are taken to be over
_CHUNK_SECONDS = 0.005  # the wait between two deliveries of samples, which are called chunks

_MU_HZ = 10.5
_BETA_HZ = 21
_RHYTHM_QUALITY_FACTOR = 4  # a rhythm's frequency divided by its bandwidth
_MAINS_HZ = 50

_BACKGROUND_MICROVOLTS = 9
_MU_MICROVOLTS = 9
_BETA_MICROVOLTS = 4
_AMPLIFIER_NOISE_MICROVOLTS = 2
_HUM_MICROVOLTS = 60
_RAILED_MICROVOLTS = 187_500  # the limit of an OpenBCI Cyton's range

_GAZE_DIRECTION_OF_CLASS = {0: -1, 1: 1}  # left for the first class, right for the second
_MUSCLE_SHARE_OF_GAZE = 0.3  # the size of the eye muscles' noise, relative to the gaze's own potential


class Demo(Settings):
    """How the simulated person of `stream=demo` behaves. Set these options as in `demo.effect=0`."""

    effect: float = Field(default=0.6, ge=0, le=1)
    """The share by which a cue weakens the rhythms at its class's site; with 0 they ignore the cues."""
    gaze: NonNegativeFloat = 0
    """Size in µV of an eye artefact: looking left during the first class, and right during the second."""
    faults: dict[str, Literal["flat", "railed", "humming"]] = {}
    """Electrodes with a bad contact, as in {Oz:humming}. A fault is `flat` (0 V), `railed` (stuck at the
    amplifier's limit) or `humming` (50 Hz from the mains)."""
    speed: PositiveFloat = 1
    """How fast the signal arrives, as a multiple of real time."""
    seed: int | None = None
    """Seed of the random signal; null for a different one each time."""


class _FilteredNoise:
    """Independent rows of filtered white noise, with unit variance. Each `draw` continues the one before.

    `coefficients` are the filter's numerator and denominator, which SciPy calls b and a.
    """

    def __init__(self, coefficients: tuple[Any, Any], n_rows: int, rng: np.random.Generator) -> None:
        numerator, denominator = coefficients
        # The standard deviation of filtered white noise is the norm of the filter's impulse response.
        impulse = np.eye(1, 4096)[0]  # a 1, and then zeros in which the response dies away
        self._numerator = np.array(numerator) / np.linalg.norm(lfilter(numerator, denominator, impulse))
        self._denominator = denominator
        self._filter_state = np.zeros((n_rows, len(denominator) - 1))
        self._n_rows = n_rows
        self._rng = rng

    def draw(self, n_samples: int) -> np.ndarray:
        """The next samples: (rows, samples)."""
        # Drawing in the order of time makes the noise the same however it is divided into chunks.
        white = self._rng.standard_normal((n_samples, self._n_rows)).T
        noise, self._filter_state = lfilter(self._numerator, self._denominator, white, zi=self._filter_state)
        return noise


class SimulatedPerson(SignalSource):
    """A source of simulated EEG that responds to the cues in its `events`.

    `like` gives the channels and the sampling rate to imitate, usually those that a trained decoder expects.
    With None they are those of `dataset=synthetic`. With `cues_itself`, it makes up a random cue every few
    seconds, as `live` needs. Otherwise it follows the cues that are passed to `note_cue`, as in `calibrate`.
    """

    paced = True  # the samples arrive by the clock
    is_synthetic = True

    def __init__(self, demo: Demo, classes: Sequence[str], like: Layout | None, cues_itself: bool) -> None:
        if like:
            names, sfreq = like.channels, like.sfreq
        else:
            default_dataset = Synthetic()
            names, sfreq = default_dataset.montage, default_dataset.sfreq
        self.layout = Layout(names, ("eeg",) * len(names), sfreq)
        unknown_names = [name for name in names if name not in locate_electrodes(names)]
        if unknown_names:
            raise InputError(
                f"stream=demo simulates 10-05 electrodes, and the decoder has {listing(unknown_names)}. Use "
                "another decoder, or a real stream."
            )
        self.origin = "The simulated person (synthetic)"
        self.events = []
        self._demo = demo
        self._classes = list(classes)
        self._cues_itself = cues_itself
        self._site_of_class = _assign_sites(classes)
        faulty_rows = find_channels(list(demo.faults), names, "demo.faults")
        self._fault_of_row = dict(zip(faulty_rows, demo.faults.values(), strict=True))
        self._set_up_mixing()
        self._set_up_noise()

        self._began_at = time.monotonic()
        self._next_sample = 0
        two_seconds = self._simulate(round(2 * sfreq))
        self.sample = Recording(two_seconds, names, self.layout.types, sfreq, origin=self.origin)
        """A short Recording that a decoder can be checked against. It is not part of the live signal."""
        self._next_sample = 0  # simulating that has moved the count on

    def _set_up_mixing(self) -> None:
        """Compute how strongly each electrode picks up each kind of activity, from its position."""
        # Positions are unit vectors (right, front, up) on a spherical head. The divisors 0.1 and 0.2 below
        # set how far each kind of activity spreads: the larger, the further.
        electrodes = np.stack(list(locate_electrodes(self.layout.channels).values()))
        sites = np.stack(list(locate_electrodes(_SITES).values()))
        # (channels, channels): electrodes that are close together share much of their background.
        self._background_mixing = np.exp((electrodes @ electrodes.T - 1) / 0.1)
        # (channels, sites): a rhythm fades with the distance from its site, as a Gaussian.
        self._rhythm_mixing = np.exp(-np.square(electrodes[:, None] - sites).sum(axis=2) / 0.2)
        # (channels, 1): gaze has opposite signs on the left and the right. It shows fully where `forwards`
        # is 0.6 or more, and fades quickly behind that.
        rightwards = electrodes[:, :1]
        forwards = electrodes[:, 1:2]
        self._gaze_mixing = rightwards * np.exp((forwards - 0.6) / 0.1).clip(max=1)

    def _set_up_noise(self) -> None:
        """Give each part of the simulation a random generator of its own, so that none affects another."""
        sfreq = self.layout.sfreq
        generators = np.random.default_rng(self._demo.seed).spawn(6)
        self._cue_rng, background_rng, mu_rng, beta_rng, self._muscle_rng, self._amplifier_rng = generators
        low_pass = ([1], [1, -math.exp(-12 / sfreq)])  # of the first order, with a corner at about 2 Hz
        self._background = _FilteredNoise(low_pass, self.layout.n_channels, background_rng)
        self._mu = _FilteredNoise(iirpeak(_MU_HZ, _RHYTHM_QUALITY_FACTOR, sfreq), len(_SITES), mu_rng)
        self._beta = _FilteredNoise(iirpeak(_BETA_HZ, _RHYTHM_QUALITY_FACTOR, sfreq), len(_SITES), beta_rng)

    def chunks(self) -> Iterator[Chunk]:
        """Yield, without end, the samples that have become due by the clock."""
        self._began_at = time.monotonic()
        while True:
            time.sleep(_CHUNK_SECONDS)
            start = self._next_sample
            stop = self.sample_number_ago(0)
            if self._cues_itself:
                self._make_up_cues_before(stop)
            if stop > start:
                yield Chunk(self._simulate(stop - start), start)

    def sample_number_ago(self, seconds: float) -> int:
        """The number of the sample that was due so many seconds of real time ago."""
        return int((time.monotonic() - seconds - self._began_at) * self._demo.speed * self.layout.sfreq)

    def _make_up_cues_before(self, stop: int) -> None:
        """Add the cues that begin before the sample `stop`. They come at regular times, of random classes."""
        sfreq = self.layout.sfreq
        while True:
            onset = round((_PAUSE_SECONDS + len(self.events) * (_PAUSE_SECONDS + _TASK_SECONDS)) * sfreq)
            if onset >= stop:
                return
            name = self._classes[self._cue_rng.integers(len(self._classes))]
            self.note_cue(Event(onset, name, round(_TASK_SECONDS * sfreq)))

    def _simulate(self, n_samples: int) -> np.ndarray:
        """Make the next samples: (channels, samples) in volts."""
        sample_numbers = self._next_sample + np.arange(n_samples)
        self._next_sample += n_samples
        rhythm_strength, gaze_direction = self._respond_to_cues(sample_numbers)

        class_sites = [site for site in self._site_of_class.values() if site]
        site_is_active = np.isin(_SITES, [*_USUAL_SITES, *class_sites])[:, None]
        resting_rhythms = _MU_MICROVOLTS * self._mu.draw(n_samples) + _BETA_MICROVOLTS * self._beta.draw(
            n_samples
        )
        rhythms = resting_rhythms * rhythm_strength * site_is_active
        background = _BACKGROUND_MICROVOLTS * self._background_mixing @ self._background.draw(n_samples)
        microvolts = background + self._rhythm_mixing @ rhythms

        amplifier_noise = self._amplifier_rng.standard_normal((n_samples, len(microvolts))).T
        microvolts += _AMPLIFIER_NOISE_MICROVOLTS * amplifier_noise

        # Looking aside turns the eyes' dipoles, which shifts the potential, and tenses that side's muscles.
        eye_potential = self._demo.gaze * self._gaze_mixing * gaze_direction
        # The potential is positive on the side that is looked at.
        muscle_amplitude = _MUSCLE_SHARE_OF_GAZE * eye_potential.clip(min=0)
        microvolts += eye_potential + muscle_amplitude * self._muscle_rng.standard_normal(n_samples)

        self._apply_faults(microvolts, sample_numbers)
        return microvolts * 1e-6

    def _respond_to_cues(self, sample_numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Work out what the person is doing at each of these samples.

        Returns the strength of the rhythms (sites, samples), which is 1 at rest, and the direction of the
        gaze (samples,), which is -1 for left, 0 for ahead and 1 for right.
        """
        rhythm_strength = np.ones((len(_SITES), len(sample_numbers)))
        gaze_direction = np.zeros(len(sample_numbers))
        for cue in self.events[-_RECENT_CUES:]:
            samples_since_reaction = sample_numbers - cue.sample - _REACTION_SECONDS * self.layout.sfreq
            is_responding = (samples_since_reaction >= 0) & (samples_since_reaction < cue.length)
            site = self._site_of_class[cue.name]
            if site:
                rhythm_strength[_SITES.index(site), is_responding] = 1 - self._demo.effect
            gaze_direction[is_responding] = _GAZE_DIRECTION_OF_CLASS.get(self._classes.index(cue.name), 0)
        return rhythm_strength, gaze_direction

    def _apply_faults(self, microvolts: np.ndarray, sample_numbers: np.ndarray) -> None:
        """Spoil, in place, the rows of the electrodes that `demo.faults` names."""
        for row, fault in self._fault_of_row.items():
            if fault == "flat":
                microvolts[row] = 0
            elif fault == "railed":
                microvolts[row] = _RAILED_MICROVOLTS
            else:
                phase = 2 * np.pi * _MAINS_HZ * sample_numbers / self.layout.sfreq
                microvolts[row] += _HUM_MICROVOLTS * np.sin(phase)


def _assign_sites(classes: Sequence[str]) -> dict[str, str | None]:
    """Choose for each class the site whose rhythms it weakens, or None if it weakens none.

    A class whose name contains "left", "right" or "feet" gets that movement's usual site (C4, C3 or Cz), and
    one whose name contains "rest" gets none. Every other class gets the next free site, while there are any.
    """
    usual_site_of_class = {}
    for name in classes:
        for word, site in SOURCE_ELECTRODE_OF_CLASS.items():
            if word in name.lower():
                usual_site_of_class[name] = site
    free_sites = (site for site in _SITES if site not in usual_site_of_class.values())

    site_of_class = {}
    for name in classes:
        if name in usual_site_of_class:
            site_of_class[name] = usual_site_of_class[name]
        else:
            site_of_class[name] = next(free_sites, None)
    return site_of_class
