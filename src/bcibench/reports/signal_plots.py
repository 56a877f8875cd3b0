"""The plots that `bcibench inspect` draws of a signal: its spectrum, and the average trial of each class.

Each function saves its plot as a PNG file at `path`. Labels for a legend start with a space here, since
Matplotlib would leave out a name that starts with "_".
"""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from bcibench.reports.figures import open_figure

_MICROVOLTS_PER_VOLT = 1e6
# The length of the segments of Welch's method, which gives steps of 0.5 Hz. They are shorter if no trial or
# unbroken stretch of the signal is that long.
_SEGMENT_SECONDS = 2
# With more channels than this the colours repeat, and a legend would not tell them apart.
_MAX_CHANNELS_IN_LEGEND = 7
_MAX_PANELS = 32
_MAX_PANELS_PER_ROW = 4


def plot_spectrum(pieces: Sequence[np.ndarray], channels: Sequence[str], sfreq: float, path: Path) -> None:
    """Plot the power spectrum of each channel, by Welch's method (Welch 1967).

    `pieces` are unbroken stretches of the signal, or trials. Each is (channels, samples) in volts, sampled
    at `sfreq` Hz. Their spectra are averaged, leaving out the pieces that are shorter than one segment.
    """
    from scipy.signal import welch

    longest_piece = max(piece.shape[1] for piece in pieces)
    segment_samples = min(round(_SEGMENT_SECONDS * sfreq), longest_piece)
    spectra = []
    for piece in pieces:
        if piece.shape[1] >= segment_samples:
            frequencies, spectrum = welch(_MICROVOLTS_PER_VOLT * piece, sfreq, nperseg=segment_samples)
            spectra.append(spectrum)
    mean_spectrum = np.mean(spectra, axis=0)  # (channels, frequencies)

    with open_figure(path, width=8, height=4) as axes:
        for name, power in zip(channels, mean_spectrum, strict=True):
            positive_power = np.where(power > 0, power, np.nan)  # a flat channel's power has no logarithm
            # The first frequency, 0 Hz, is left out.
            axes.plot(frequencies[1:], 10 * np.log10(positive_power[1:]), linewidth=0.8, label=f" {name}")
        axes.set(xlabel="frequency (Hz)", ylabel="power (dB of µV²/Hz)", title="Spectrum of each EEG channel")
        if len(channels) <= _MAX_CHANNELS_IN_LEGEND:
            axes.legend()


def plot_averages(
    averages: Mapping[str, np.ndarray], channels: Sequence[str], times: np.ndarray, path: Path
) -> None:
    """Plot each class's average trial, in a panel for each channel, or the 32 where classes differ most.

    `averages` has, by the name of each class, its mean over trials: (channels, samples) in volts. `times`
    (samples,) are in seconds from the event. Each curve has its mean over time subtracted.
    """
    centred_averages = {
        name: _MICROVOLTS_PER_VOLT * (average - average.mean(axis=1, keepdims=True))
        for name, average in averages.items()
    }
    channel_indices = _pick_most_different_channels(np.stack(list(centred_averages.values())))
    ncols = min(_MAX_PANELS_PER_ROW, len(channel_indices))
    nrows = math.ceil(len(channel_indices) / ncols)
    with open_figure(
        path,
        width=3 + 2.3 * ncols,
        height=1.2 + 1.9 * nrows,
        nrows=nrows,
        ncols=ncols,
        squeeze=False,
        sharex=True,
    ) as grid:
        for axes, channel_index in zip(grid.flat, channel_indices, strict=False):
            for name, average in centred_averages.items():
                axes.plot(times, average[channel_index], linewidth=0.9, label=f" {name}")
            axes.set_title(channels[channel_index])
        for spare_axes in grid.flat[len(channel_indices) :]:
            spare_axes.set_axis_off()
        first_panel = grid[0, 0]
        figure = first_panel.figure
        figure.legend(*first_panel.get_legend_handles_labels(), loc="outside upper center", ncols=4)
        caption = "time since the event (s)"
        if len(channel_indices) < len(channels):
            caption += (
                f"\nShown are the {_MAX_PANELS} of {len(channels)} channels where the classes differ most."
            )
        figure.supxlabel(caption, fontsize=10)
        figure.supylabel("class average (µV)", fontsize=10)


def _pick_most_different_channels(averages: np.ndarray) -> list[int]:
    """Pick the channels at which `averages` (classes, channels, samples) differ most between the classes.

    Returns their indices, in the order of the channels.
    """
    spread_between_classes = averages.std(axis=0).mean(axis=1)  # (channels,)
    most_different_first = np.argsort(-spread_between_classes)
    return sorted(most_different_first[:_MAX_PANELS])
