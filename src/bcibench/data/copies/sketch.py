"""`Sketch`: what is kept of a recording in order to recognise its copies, chiefly its trials' spectra.

A sketch is made from the signal as it was read. So the experiment's preprocessing has no influence on which
trials count as copies, and all methods are tested on the same ones.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Self

import numpy as np

from bcibench.data.channels import make_channel_key
from bcibench.data.cutting import CutTrials, cut_trials
from bcibench.data.recording import Event, Recording

_HIGHEST_HZ = 62  # high enough to show which of two copies had its mains hum removed
_MAX_COMPARED_CHANNELS = 9
# A file that is all of one class is cut from its first sample on, so a cropped copy is cut at other instants.
# Its sketch has this many overlapping windows for each trial, of which one nearly coincides with the copy's.
_WINDOWS_PER_UNCUED_TRIAL = 4
# A class's typical response is estimated only from this many trials or more.
_MIN_TRIALS_FOR_RESPONSE = 6
# A direction in the space of channels counts as removed if it has under this share of the strongest's power.
_REMOVED_POWER = 1e-9


@dataclass(frozen=True)
class Sketch:
    """The spectra of one recording's trials, and the facts that tell a source from its copy."""

    spectra: np.ndarray
    """Complex, of shape (trials, channels, frequencies), in the recording's order of trials. The frequencies
    are the multiples of 1 Hz, or of 1 / duration for trials under a second. So in sketches with the same
    window an index means the same frequency, whatever their sampling rates."""
    channels: Sequence[str]
    """The channels of `spectra`, as `make_channel_key` spells them."""
    labels: Sequence[str]
    """The class of each trial."""
    onsets: Sequence[float]
    """The time of each trial's cue in seconds, as in a table of trials."""
    seconds: float
    """The duration of a trial."""
    origin: str
    """What messages call the recording."""
    sfreq: float
    """The recording's sampling rate in Hz."""
    rank: int
    """The number of linearly independent channels. Re-referencing, ICA and dropping channels lower it."""
    is_ready_cut: bool = False
    """Whether the recording came cut into trials."""

    def __len__(self) -> int:
        return len(self.labels)

    def pick(self, channels: Sequence[str]) -> Self:
        """Return a copy that has only the spectra of these channels."""
        rows = [self.channels.index(name) for name in channels]
        return replace(self, spectra=self.spectra[:, rows], channels=channels)


def sketch_recording(
    recording: Recording, cues: Sequence[Event], window: tuple[float, float], cut: CutTrials | None = None
) -> Sketch:
    """Make the sketch of a recording's trials. Pass them as `cut`, if they are at hand without preprocessing.

    Each cue is named after its class, and `window` is a trial's start and end in seconds from its cue.
    """
    return sketch_cut_trials(recording, len(cues), window, cut_for_sketch(recording, cues, window, cut))


def cut_for_sketch(
    recording: Recording, cues: Sequence[Event], window: tuple[float, float], cut: CutTrials | None = None
) -> CutTrials:
    """Cut the trials of which a sketch is made, unless `cut` will do. See `sketch_recording`.

    A faulty electrode costs the sketch no trial, since the preprocessing may replace it and use the trial.
    """
    if any(recording.clipped) or not np.isfinite(recording.signal).all():
        recording = recording.changed(signal=_fill_missing_values(recording.signal), clipped=())
        cut = None
    if recording.indivisible:
        step = (window[1] - window[0]) * recording.sfreq / _WINDOWS_PER_UNCUED_TRIAL
        shifted_cues = []
        for number in range(_WINDOWS_PER_UNCUED_TRIAL):
            shifted_cues += [Event(cue.sample + round(number * step), str(number)) for cue in cues]
        return cut_trials(recording, shifted_cues, window)
    return cut or cut_trials(recording, cues, window)


def sketch_cut_trials(
    recording: Recording, n_cues: int, window: tuple[float, float], cut: CutTrials
) -> Sketch:
    """Make the sketch of the trials that `cut_for_sketch` has cut at a recording's `n_cues` cues."""
    is_ready_cut = len(recording.breaks) >= max(1, n_cues - 1)
    sketch = sketch_trials(
        cut.data,
        recording.channels,
        recording.sfreq,
        window[1] - window[0],
        labels=[row["label"] for row in cut.rows],
        onsets=[row["onset"] for row in cut.rows],
    )
    return replace(sketch, origin=recording.origin, is_ready_cut=is_ready_cut)


def _fill_missing_values(signal: np.ndarray) -> np.ndarray:
    """Replace each missing value by the mean of the other channels. Where all are missing, they stay so."""
    is_present = np.isfinite(signal)
    with np.errstate(invalid="ignore"):  # 0 / 0 gives the NaN that is wanted
        means = signal.sum(axis=0, where=is_present) / is_present.sum(axis=0)
    return np.where(is_present, signal, means)


def sketch_trials(
    data: np.ndarray,
    channels: Sequence[str],
    sfreq: float,
    seconds: float,
    labels: Sequence[str],
    onsets: Sequence[float],
) -> Sketch:
    """Make the sketch of the trials `data` (trials, channels, samples), whose window lasts `seconds`."""
    n_trials, n_channels, n_samples = data.shape
    transform = _make_transform(n_samples, sfreq, seconds)
    # Without its offset, which may be many times the signal, a trial loses nothing in float32.
    samples = (data - data[..., :1]).reshape(-1, n_samples).astype(np.float32, copy=False)
    values = (samples @ transform).reshape(n_trials, n_channels, transform.shape[1])
    keys = [make_channel_key(name) for name in channels]
    return Sketch(
        values.view(np.complex64), keys, labels, onsets, seconds, "", sfreq, _count_independent(values)
    )


@lru_cache(maxsize=4)
def _make_transform(n_samples: int, sfreq: float, seconds: float) -> np.ndarray:
    """Make the matrix that detrends a trial, tapers it by a Hann window and takes its Fourier transform.

    The shape is (samples, 2 x frequencies), with each frequency's real and imaginary part side by side.
    """
    spacing = max(1, 1 / seconds)
    frequencies = np.arange(spacing, min(_HIGHEST_HZ, sfreq / 2 - spacing / 2), spacing)
    times = np.arange(n_samples) / sfreq
    taper = np.sin(np.pi * times / seconds) ** 2
    waves = taper[:, None] * np.exp(-2j * np.pi * np.outer(times, frequencies))
    # The line is fitted with the taper as weights, so that the trial's very ends count for nothing.
    line = np.column_stack([np.ones(n_samples), times])
    weighted_line = taper[:, None] * line
    waves -= weighted_line @ np.linalg.pinv(line.T @ weighted_line) @ (line.T @ waves)
    return waves.astype(np.complex64).view(np.float32)


def _count_independent(values: np.ndarray) -> int:
    """Count the linearly independent channels of an array (trials, channels, values), by its first trials."""
    first_trials = values[:20].astype(float)
    powers = np.linalg.eigvalsh(np.tensordot(first_trials, first_trials, axes=([0, 2], [0, 2])))
    return int(np.sum(powers > _REMOVED_POWER * powers.max()))


def choose_compared_channels(channel_lists: Sequence[Sequence[str]]) -> list[str]:
    """Choose up to nine channels that all the recordings have. Returns their keys."""
    key_sets = [{make_channel_key(name) for name in names} for names in set(map(tuple, channel_lists))]
    shared = sorted(set.intersection(*key_sets))
    positions = np.linspace(0, len(shared) - 1, min(len(shared), _MAX_COMPARED_CHANNELS))
    return [shared[round(position)] for position in positions]


@dataclass(frozen=True)
class Background:
    """The phases of a recording's background EEG: what is left without the reference and the response.

    A "derivation" is the difference of two channels, which no change of reference alters.
    """

    phases: np.ndarray
    """Complex numbers of length 1 (or 0 where the signal is flat): (trials, derivations, frequencies). The
    trials are sorted by class, and within it by time, since a copy may hold its classes apart."""
    amplitudes: np.ndarray
    """The amplitude that goes with each phase."""
    trials: np.ndarray
    """For each row of `phases`, the trial's index in the sketch."""
    times: np.ndarray
    """For each row, the time of its cue, in units of a trial's duration."""

    def __len__(self) -> int:
        return len(self.trials)

    def take(self, rows: np.ndarray) -> "Background":
        """Return a copy that has only these rows."""
        return Background(self.phases[rows], self.amplitudes[rows], self.trials[rows], self.times[rows])


def extract_background(sketch: Sketch) -> Background:
    """Take the differences of a sketch's neighbouring channels, and remove each class's typical response.

    A response that is locked to the cue is alike in any two people, and so says nothing about copies. It is
    estimated by the median, which hardly changes when a copy lacks the trials with artefacts.
    """
    labels = np.array(sketch.labels)
    order = np.argsort(labels, kind="stable")
    spectra = np.array(sketch.spectra[order])
    if len(sketch.channels) > 1:
        spectra = np.diff(spectra, axis=1)
    for label in set(sketch.labels):
        in_class = labels[order] == label
        if in_class.sum() >= _MIN_TRIALS_FOR_RESPONSE:
            trials = spectra[in_class]
            spectra[in_class] = trials - (_take_median(trials.real) + 1j * _take_median(trials.imag))
    amplitudes = np.abs(spectra)
    phases = np.divide(spectra, amplitudes, out=np.zeros_like(spectra), where=amplitudes > 1e-30)
    return Background(phases, amplitudes, order, np.array(sketch.onsets)[order] / sketch.seconds)


def _take_median(values: np.ndarray) -> np.ndarray:
    """Take the median along the first axis. For a few trials, sorting is much quicker than `np.median`."""
    ordered = np.sort(values, axis=0)
    return (ordered[(len(values) - 1) // 2] + ordered[len(values) // 2]) / 2
