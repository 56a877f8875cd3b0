"""Preprocessing steps that change the time axis of cut trials: means over time bins, and spectrograms.

Neither learns anything from the training trials, so their `state` is empty. `apply` transforms trials `x` of
shape (trials, channels, samples) into another array with three axes. A `Layout` holds the channels, sampling
rate and length of such an array. `output` turns the input's layout into the output's, and refuses input that
the step cannot take.
"""

import math
from typing import Literal

import numpy as np
from pydantic import PositiveFloat, PositiveInt

from bcibench.errors import InputError
from bcibench.layout import Layout
from bcibench.preprocessing.steps import State, TrialStep

# Smaller magnitudes are raised to this before the logarithm is taken, so that a flat signal gives no -inf.
_MIN_MAGNITUDE = 1e-15


class TimeBins(TrialStep):
    """Replace each channel's samples by their means over consecutive bins of time.

    This is `preprocessing=bins`. Samples that are left over at the end of the trial are dropped.
    """

    seconds: PositiveFloat = 0.04
    """The width of a bin in seconds. It is rounded to whole samples."""

    def _count_samples_per_bin(self, layout: Layout) -> int:
        return max(1, round(self.seconds * layout.sfreq))

    def output(self, layout: Layout) -> Layout:
        """Describe the output, in which each bin is one sample."""
        samples_per_bin = self._count_samples_per_bin(layout)
        if samples_per_bin > layout.n_samples:
            raise InputError(
                f"preprocessing: bins of {samples_per_bin} samples do not fit trials of "
                f"{layout.n_samples}. Shorten the bins or widen dataset.window."
            )
        return layout.changed(
            sfreq=layout.sfreq / samples_per_bin, n_samples=layout.n_samples // samples_per_bin
        )

    def apply(self, x: np.ndarray, state: State, layout: Layout) -> np.ndarray:
        """Average the samples of each bin, which gives (trials, channels, bins)."""
        n_trials, n_channels, n_samples = x.shape
        samples_per_bin = self._count_samples_per_bin(layout)
        n_bins = n_samples // samples_per_bin
        binned = x[..., : n_bins * samples_per_bin].reshape(n_trials, n_channels, n_bins, samples_per_bin)
        return binned.mean(axis=3)


class STFT(TrialStep):
    """Replace each channel by its spectrogram, using the short-time Fourier transform (Allen 1977).

    This is `preprocessing=stft`. Each frequency of each channel becomes a channel of its own, named like
    `C3@10` for 10 Hz, and each frame becomes a sample. Frame i is centred on sample `i * hop` of the trial,
    which is padded with zeros at both ends.
    """

    window: PositiveInt = 30
    """The length of a frame in samples. Each frame is tapered by a periodic Hamming window."""
    n_fft: PositiveInt = 128
    """The length to which a frame is padded for the FFT. It gives n_fft / 2 + 1 frequencies."""
    hop: PositiveInt = 8
    """The number of samples from one frame to the next."""
    result: Literal["log_power", "power", "magnitude"] = "log_power"
    """What the spectrogram holds: the natural logarithm of the power, the power, or the magnitude."""

    def output(self, layout: Layout) -> Layout:
        """Name the new channels: all frequencies of the first channel, then all those of the next."""
        if self.window > min(self.n_fft, layout.n_samples):
            raise InputError(
                f"preprocessing: the STFT's window of {self.window} samples must fit both n_fft "
                f"({self.n_fft}) and the trial ({layout.n_samples}). Shorten it."
            )
        frequencies = np.fft.rfftfreq(self.n_fft, 1 / layout.sfreq)
        names: list[str] = []
        for channel in layout.channels:
            names.extend(f"{channel}@{frequency:g}" for frequency in frequencies)
        return layout.renamed(
            names,
            sfreq=layout.sfreq / self.hop,
            n_samples=math.ceil(layout.n_samples / self.hop),
            n_frequencies=len(frequencies),
        )

    def apply(self, x: np.ndarray, state: State, layout: Layout) -> np.ndarray:
        """Compute the spectrograms, as an array (trials, channels * frequencies, frames)."""
        from scipy import fft

        zeros_before = self.window // 2
        zeros_after = self.window - zeros_before - 1
        padded = np.pad(x, [(0, 0), (0, 0), (zeros_before, zeros_after)])
        frame_at_every_sample = np.lib.stride_tricks.sliding_window_view(padded, self.window, axis=2)
        frames = frame_at_every_sample[:, :, :: self.hop]  # (trials, channels, frames, window)
        # NumPy's Hamming window is symmetric. Making it one point longer and dropping that makes it periodic.
        taper = np.hamming(self.window + 1)[:-1].astype(x.dtype)
        magnitude = np.abs(fft.rfft(frames * taper, self.n_fft))  # (trials, channels, frames, frequencies)

        if self.result == "log_power":
            spectrogram = 2 * np.log(np.maximum(magnitude, _MIN_MAGNITUDE))
        elif self.result == "power":
            spectrogram = magnitude**2
        else:
            spectrogram = magnitude
        n_frames = spectrogram.shape[2]
        return spectrogram.swapaxes(2, 3).reshape(len(x), -1, n_frames)
