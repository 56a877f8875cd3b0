"""The parts into which trials are divided to explain a decoder: electrodes, regions, bands and times.

A part can be taken from one trial and put into another. `relevance.py` does that to find out how much a
decoder relies on it. The trials have been through the decoder's steps on the continuous signal, such as
filters, and their `Layout` gives their channels, sampling rate and length.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Literal

import numpy as np
from scipy import fft

from bcibench.data.channels import locate_electrodes
from bcibench.layout import Layout

PartKind = Literal["electrode", "region", "band", "time"]

DEFAULT_BAND_EDGES = (4, 8, 13, 18, 24, 30, 45)
"""The frequencies in Hz between the bands, unless the user asks for others."""

# On a head of radius 1, the central row of regions reaches this far to the front and back (FC5 to CP6), and
# the midline this far to each side. The row's ends, below this height (T7 but not C5), are temporal.
_CENTRAL_HALF_WIDTH = 0.33
_MIDLINE_HALF_WIDTH = 0.05
_TEMPORAL_HEIGHT = 0.45
# A trial is divided into stretches of the shortest of these lengths that gives no more than so many.
_STRETCH_SECONDS = (0.025, 0.05, 0.1, 0.2, 0.25, 0.5, 1, 2, 5, 10)
_MAX_STRETCHES = 8


@dataclass(frozen=True)
class Part:
    """One electrode, region of the head, frequency band or stretch of time."""

    kind: PartKind
    name: str
    channels: list[int] = field(default_factory=list)
    """For an electrode or a region: its indices on the trials' axis of channels."""
    span: slice = field(default_factory=lambda: slice(None))
    """For a stretch of time, its samples. For a band, its coefficients of the discrete cosine transform."""
    edges: tuple[float, float] = (0, 0)
    """Where a band begins and ends in Hz, or a stretch of time in seconds from the cue."""

    def replace(self, x: np.ndarray, donors: np.ndarray) -> np.ndarray:
        """Copy the trials `x` (trials, channels, samples), but take this part from `donors` instead."""
        if self.kind == "band":
            return x + _keep_band(fft.dct(donors - x), self)
        replaced = x.copy()
        if self.kind == "time":
            replaced[..., self.span] = donors[..., self.span]
        else:
            replaced[:, self.channels] = donors[:, self.channels]
        return replaced


def _keep_band(coefficients: np.ndarray, band: Part) -> np.ndarray:
    """Turn the cosine transform of signals into what they hold within a band.

    Unlike the Fourier transform, the cosine transform sees no jump between a trial's two ends, through which
    slow drift would leak into every band.
    """
    in_band = np.zeros_like(coefficients)
    in_band[..., band.span] = coefficients[..., band.span]
    return fft.idct(in_band)


class SpreadingReplacer:
    """Replaces electrodes in the trials `x`, and changes the others as they usually change along with those.

    Band by band, the other electrodes are regressed on the replaced ones, and take on the change that this
    predicts. So a source that reaches several electrodes is replaced at all of them, and the trials keep
    their covariance. `x` and `donors` are (trials, channels, samples).
    """

    def __init__(self, x: np.ndarray, donors: np.ndarray, layout: Layout) -> None:
        self.x = x
        self.donors = donors
        self.bands = list_bands(layout, DEFAULT_BAND_EDGES)
        coefficients = fft.dct(x - x.mean(axis=0, dtype=float), norm="ortho")
        in_bands = [np.hstack(list(coefficients[..., band.span])) for band in self.bands]
        self.covariances = np.array([signals @ signals.T for signals in in_bands])

    def replace(self, part: Part) -> np.ndarray:
        """Give the trials with an electrode or a region replaced."""
        with_part = self.covariances[:, :, part.channels]  # (bands, channels, the part's channels)
        weights = with_part @ np.linalg.pinv(with_part[:, part.channels], rcond=1e-8, hermitian=True)
        change = fft.dct(self.donors[:, part.channels] - self.x[:, part.channels])
        change_by_band = np.concatenate([_keep_band(change, band) for band in self.bands], axis=1)
        replaced = self.x + np.hstack(list(weights)).astype(self.x.dtype) @ change_by_band
        replaced[:, part.channels] = self.donors[:, part.channels]
        return replaced


def list_electrodes(layout: Layout) -> list[Part]:
    """Make a part of each electrode. It has all channels that a filter bank made of it, such as C3@6-12."""
    channels_by_electrode: dict[str, list[int]] = {}
    for index, channel in enumerate(layout.channels):
        channels_by_electrode.setdefault(channel.partition("@")[0], []).append(index)
    return [Part("electrode", name, channels) for name, channels in channels_by_electrode.items()]


def list_regions(layout: Layout) -> list[Part]:
    """Group the electrodes of known position into up to eleven regions; none if no two share a region."""
    electrodes = {part.name: part for part in list_electrodes(layout)}
    positions = locate_electrodes(list(electrodes))
    channels_by_region: dict[str, list[int]] = {}
    for name, position in positions.items():
        channels_by_region.setdefault(name_region(position), []).extend(electrodes[name].channels)
    if len(channels_by_region) == len(positions):
        return []
    return [Part("region", name, channels) for name, channels in sorted(channels_by_region.items())]


def name_region(position: np.ndarray) -> str:
    """Name the region, such as "left central", in which a unit vector (right, front, up) lies."""
    right, front, up = position
    side = "right" if right > 0 else "left"
    if abs(right) < _MIDLINE_HALF_WIDTH:
        side = "midline"
    row = "frontal" if front > 0 else "posterior"
    if abs(front) < _CENTRAL_HALF_WIDTH:
        row = "temporal" if up < _TEMPORAL_HEIGHT else "central"
    return f"{side} {row}"


def list_bands(layout: Layout, edges: Sequence[float]) -> list[Part]:
    """Divide the frequencies from 0 to half the sampling rate at `edges`, in Hz.

    A trial of T seconds cannot resolve bands under 1 / T Hz wide, so an edge that would make one is left out.
    """
    highest = layout.sfreq / 2
    narrowest = layout.sfreq / layout.n_samples
    kept_edges = [0.0]
    for edge in sorted(edges):
        if kept_edges[-1] + narrowest <= edge <= highest - narrowest:
            kept_edges.append(edge)
    frequencies = np.arange(layout.n_samples) * highest / layout.n_samples  # of the cosine transform
    return [
        Part(
            "band",
            f"{low:g} to {high:g} Hz",
            span=slice(*frequencies.searchsorted([low, high])),
            edges=(low, high),
        )
        for low, high in pairwise([*kept_edges, highest])
    ]


def list_times(layout: Layout, window: tuple[float, float]) -> list[Part]:
    """Divide a trial into stretches of a round length. `window` is its start and end, from the cue."""
    start, stop = window
    shortest = max((stop - start) / _MAX_STRETCHES, 1 / layout.sfreq)
    seconds = next((length for length in _STRETCH_SECONDS if length >= shortest - 1e-9), shortest)
    # The last stretch takes what is left over, and so may be somewhat longer or shorter.
    n_stretches = max(1, round((stop - start) / seconds))
    times = [round(start + number * seconds, 6) for number in range(n_stretches)]
    samples = [round((time - start) * layout.sfreq) for time in times]
    return [
        Part("time", f"{edges[0]:g} to {edges[1]:g} s", span=slice(*span), edges=edges)
        for edges, span in zip(pairwise([*times, stop]), pairwise([*samples, layout.n_samples]), strict=True)
    ]
