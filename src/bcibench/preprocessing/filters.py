"""Frequency filters. Causal ones start as if the first sample had always been there."""

from typing import Literal, Self

import numpy as np
from pydantic import Field, PositiveFloat, PositiveInt, model_validator

from bcibench.errors import InputError
from bcibench.layout import Layout
from bcibench.preprocessing.steps import ChunkProcessor, SignalStep


def _check_nyquist(name: str, frequency: float | None, sfreq: float) -> None:
    if frequency is not None and frequency >= sfreq / 2:
        raise InputError(
            f"preprocessing: {name} at {frequency:g} Hz must lie below half the sampling rate, "
            f"{sfreq / 2:g} Hz. Lower it or leave the step out."
        )


def butterworth(low: float | None, high: float | None, order: int, sfreq: float) -> np.ndarray:
    """Second-order sections (sections, 6) of a high-, low- or band-pass."""
    from scipy import signal

    if low and high:
        return signal.butter(order, [low, high], "bandpass", fs=sfreq, output="sos")
    kind = "highpass" if low else "lowpass"
    return signal.butter(order, low or high, kind, fs=sfreq, output="sos")


def iir_stream(sos: np.ndarray, zero_phase: bool = False) -> ChunkProcessor:
    """Filter along the last axis."""
    from scipy import signal

    state: np.ndarray | None = None

    def forward(chunk: np.ndarray) -> np.ndarray:
        nonlocal state
        if state is None:
            state = np.einsum("sk,...->s...k", signal.sosfilt_zi(sos), chunk[..., 0])
        filtered, state = signal.sosfilt(sos, chunk, zi=state)
        return filtered

    def both_ways(whole: np.ndarray) -> np.ndarray:
        short = whole.shape[-1] <= 3 * (2 * len(sos) + 1)
        return signal.sosfiltfilt(sos, whole, padlen=whole.shape[-1] - 1 if short else None)

    return both_ways if zero_phase else forward


class Filter(SignalStep):
    """A filter that runs forwards only unless told otherwise."""

    phase: Literal["causal", "zero"] = "causal"
    """`zero` has no delay, but smears a response to before its cue and cannot run live."""

    @property
    def causal(self) -> bool:
        return self.phase == "causal"


class BandFilter(Filter):
    """A filter with a lower edge, an upper edge or both."""

    low: PositiveFloat | None = None
    """Lower edge in Hz; null for a low-pass."""
    high: PositiveFloat | None = None
    """Upper edge in Hz; null for a high-pass."""

    @model_validator(mode="after")
    def _edges(self) -> Self:
        if not (self.low or self.high) or (self.low and self.high and self.low >= self.high):
            raise ValueError(f"give low, high, or low < high; got {self.low} and {self.high}.")
        return self

    def output(self, layout: Layout) -> Layout:
        _check_nyquist("the filter's edge", self.high or self.low, layout.sfreq)
        return layout


class Butterworth(BandFilter):
    """A Butterworth high-, low- or band-pass."""

    order: int = Field(default=4, ge=1, le=20)
    """Order of the design; zero phase applies it twice."""

    def start(self, layout: Layout) -> ChunkProcessor:
        sos = butterworth(self.low, self.high, self.order, layout.sfreq)
        return iir_stream(sos, not self.causal)


class Notch(Filter):
    """A second-order notch for mains hum."""

    frequency: PositiveFloat = 50
    """The mains frequency in Hz: 50, or 60 in the Americas."""
    quality: PositiveFloat = 30
    """Frequency over the notch's -3 dB width."""

    def output(self, layout: Layout) -> Layout:
        _check_nyquist("the notch", self.frequency, layout.sfreq)
        return layout

    def start(self, layout: Layout) -> ChunkProcessor:
        from scipy import signal

        sos = signal.tf2sos(*signal.iirnotch(self.frequency, self.quality, fs=layout.sfreq))
        return iir_stream(sos, not self.causal)


class FIR(BandFilter):
    """A Hamming-window FIR filter. Run causally, it delays the signal by half its length."""

    seconds: PositiveFloat = 1.0
    """Length of the kernel; the transition bands are about 3.3 / seconds Hz wide."""

    def start(self, layout: Layout) -> ChunkProcessor:
        from scipy import signal

        half = max(1, round(self.seconds * layout.sfreq / 2))
        edges = [edge for edge in (self.low, self.high) if edge]
        taps = signal.firwin(2 * half + 1, edges, pass_zero=not self.low, fs=layout.sfreq)[None]
        past: np.ndarray | None = None

        def forward(chunk: np.ndarray) -> np.ndarray:
            nonlocal past
            if past is None:
                past = np.repeat(chunk[:, :1], 2 * half, axis=1)
            joined = np.hstack([past, chunk])
            past = joined[:, -2 * half :]
            return signal.oaconvolve(joined, taps, "valid", axes=1)

        def centred(whole: np.ndarray) -> np.ndarray:
            padded = np.pad(whole, [(0, 0), (half, half)], "reflect", reflect_type="odd")
            return signal.oaconvolve(padded, taps, "valid", axes=1)

        return forward if self.causal else centred


class FilterBank(Filter):
    """Butterworth band-passes side by side: each band is a copy of every channel."""

    bands: tuple[tuple[PositiveFloat, PositiveFloat], ...] = Field(
        default=((6, 12), (12, 18), (18, 24), (24, 30), (30, 36)), min_length=1
    )
    """Lower and upper edge of each band in Hz."""
    order: PositiveInt = 5
    """Order of each band-pass."""

    def output(self, layout: Layout) -> Layout:
        for low, high in self.bands:
            if low >= high:
                raise InputError(f"bands: [{low:g},{high:g}] must run from low to high.")
            _check_nyquist("a band's edge", high, layout.sfreq)
        names = [f"{name}@{low:g}-{high:g}" for low, high in self.bands for name in layout.channels]
        return layout.changed(channels=tuple(names), types=layout.types * len(self.bands))

    def start(self, layout: Layout) -> ChunkProcessor:
        streams = [
            iir_stream(butterworth(low, high, self.order, layout.sfreq), not self.causal)
            for low, high in self.bands
        ]
        return lambda chunk: np.concatenate([stream(chunk) for stream in streams], axis=-2)
