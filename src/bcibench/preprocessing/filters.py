"""Frequency filters for the continuous recording: Butterworth, notch, FIR and a filter bank.

These are signal steps, which run before the recording is cut into trials. The method `start` of each
returns a function that filters one unbroken signal of shape (channels, samples). The method `output` takes
the input's `Layout` (its channels and its sampling rate `sfreq`), checks the filter against it, and returns
the layout of the output.

A causal filter uses only past samples. Its function may be called with one chunk of the signal after another,
as in live decoding, and remembers what it needs of the earlier ones. It starts as if the first sample had
always been there, so that an electrode's constant offset does not make it ring. A zero-phase filter also uses
later samples, so its function is called once, with the whole signal.
"""

from typing import Literal, Self

import numpy as np
from pydantic import Field, PositiveFloat, PositiveInt, model_validator

from bcibench.errors import InputError
from bcibench.layout import Layout
from bcibench.preprocessing.steps import ChunkProcessor, SignalStep


def _check_below_nyquist(name: str, frequency: float | None, sfreq: float) -> None:
    """Refuse a frequency at or above half the sampling rate. `name` says in the message what it is."""
    if frequency is not None and frequency >= sfreq / 2:
        raise InputError(
            f"preprocessing: {name} at {frequency:g} Hz must lie below half the sampling rate, "
            f"{sfreq / 2:g} Hz. Lower it or leave the step out."
        )


def design_butterworth(low: float | None, high: float | None, order: int, sfreq: float) -> np.ndarray:
    """Design a Butterworth filter, and return it as second-order sections of shape (sections, 6).

    `low` and `high` are the edges of the band that passes, in Hz. With only `low` the filter is a high-pass,
    and with only `high` a low-pass.
    """
    from scipy import signal

    if low and high:
        return signal.butter(order, [low, high], "bandpass", fs=sfreq, output="sos")
    if low:
        return signal.butter(order, low, "highpass", fs=sfreq, output="sos")
    return signal.butter(order, high, "lowpass", fs=sfreq, output="sos")


def start_iir_filter(sos: np.ndarray, zero_phase: bool = False) -> ChunkProcessor:
    """Make a function that applies an IIR filter along the last axis of a signal.

    `sos` is the filter as second-order sections (sections, 6). The function takes one chunk after another,
    or with `zero_phase` the whole signal at once.
    """
    from scipy import signal

    filter_state: np.ndarray | None = None

    def filter_forwards(chunk: np.ndarray) -> np.ndarray:
        nonlocal filter_state
        if filter_state is None:
            # `sosfilt_zi` is the state (sections, 2) after an endless input of 1. Multiplying it by each
            # channel's first sample gives a state (sections, channels, 2).
            filter_state = np.einsum("sk,...->s...k", signal.sosfilt_zi(sos), chunk[..., 0])
        filtered, filter_state = signal.sosfilt(sos, chunk, zi=filter_state)
        return filtered

    def filter_both_ways(whole_signal: np.ndarray) -> np.ndarray:
        # SciPy pads both ends, and refuses a signal that is not longer than the padding.
        n_samples = whole_signal.shape[-1]
        longest_default_padding = 3 * (2 * len(sos) + 1)  # from `sosfiltfilt`'s formula for `padlen`
        if n_samples <= longest_default_padding:
            return signal.sosfiltfilt(sos, whole_signal, padlen=n_samples - 1)
        return signal.sosfiltfilt(sos, whole_signal)

    return filter_both_ways if zero_phase else filter_forwards


class Filter(SignalStep):
    """The base of the filters and of resampling. By default they use only past samples, and can run live."""

    phase: Literal["causal", "zero"] = "causal"
    """`causal` delays the signal. `zero` does not, but it also uses later samples, so it smears a response
    to before its cue and cannot run live."""

    @property
    def causal(self) -> bool:
        return self.phase == "causal"


class BandFilter(Filter):
    """The base of the filters that pass one band, which has a lower edge, an upper edge or both."""

    low: PositiveFloat | None = None
    """The lower edge of the band that passes, in Hz. Leave it null for a low-pass."""
    high: PositiveFloat | None = None
    """The upper edge of the band that passes, in Hz. Leave it null for a high-pass."""

    @model_validator(mode="after")
    def _check_edges(self) -> Self:
        """Require at least one edge, and that two edges are in the right order."""
        has_no_edge = self.low is None and self.high is None
        is_reversed = self.low is not None and self.high is not None and self.low >= self.high
        if has_no_edge or is_reversed:
            raise ValueError(f"give low, high, or both with low < high; got {self.low} and {self.high}.")
        return self

    def output(self, layout: Layout) -> Layout:
        highest_edge = self.low if self.high is None else self.high
        _check_below_nyquist("the filter's edge", highest_edge, layout.sfreq)
        return layout


class Butterworth(BandFilter):
    """A high-pass, low-pass or band-pass IIR filter with a flat pass band (Butterworth 1930).

    This is `preprocessing=bandpass`, `highpass` and `lowpass`, which differ in the edges that they set.
    """

    order: int = Field(default=4, ge=1, le=20)
    """The filter's order; a higher one has steeper edges. A band-pass has this order at each edge. With
    `phase=zero` the filter is applied twice."""

    def start(self, layout: Layout) -> ChunkProcessor:
        sos = design_butterworth(self.low, self.high, self.order, layout.sfreq)
        return start_iir_filter(sos, zero_phase=not self.causal)


class Notch(Filter):
    """Remove the hum of the mains with a narrow band-stop IIR filter of second order (Orfanidis 1996).

    This is `preprocessing=notch`. Harmonics of the frequency are not removed.
    """

    frequency: PositiveFloat = 50
    """The mains frequency in Hz: 50, or 60 in North America and some other places."""
    quality: PositiveFloat = 30
    """The frequency divided by the notch's width at -3 dB. A higher value gives a narrower notch."""

    def output(self, layout: Layout) -> Layout:
        _check_below_nyquist("the notch", self.frequency, layout.sfreq)
        return layout

    def start(self, layout: Layout) -> ChunkProcessor:
        from scipy import signal

        numerator, denominator = signal.iirnotch(self.frequency, self.quality, fs=layout.sfreq)
        sos = signal.tf2sos(numerator, denominator)
        return start_iir_filter(sos, zero_phase=not self.causal)


class FIR(BandFilter):
    """A high-pass, low-pass or band-pass FIR filter, designed with a Hamming window.

    This is `preprocessing=fir`. With `phase=causal`, it delays the signal by half the filter's length.
    """

    seconds: PositiveFloat = 1.0
    """The filter's length in seconds. Its transition bands are about 3.3 / seconds Hz wide."""

    def start(self, layout: Layout) -> ChunkProcessor:
        """Design the filter's kernel, and make a function that convolves the signal with it."""
        from scipy import signal

        half_length = max(1, round(self.seconds * layout.sfreq / 2))
        n_taps = 2 * half_length + 1  # odd, so that the kernel has a middle sample
        edges = [edge for edge in (self.low, self.high) if edge is not None]
        is_low_pass = self.low is None
        kernel = signal.firwin(n_taps, edges, pass_zero=is_low_pass, fs=layout.sfreq)[None]  # (1, taps)
        n_past = n_taps - 1
        past_samples: np.ndarray | None = None

        def filter_causally(chunk: np.ndarray) -> np.ndarray:
            nonlocal past_samples
            if past_samples is None:
                past_samples = np.repeat(chunk[:, :1], n_past, axis=1)
            samples = np.hstack([past_samples, chunk])
            past_samples = samples[:, -n_past:]
            return signal.oaconvolve(samples, kernel, "valid", axes=1)

        def filter_without_delay(whole_signal: np.ndarray) -> np.ndarray:
            # Padding both ends by half the kernel centres it on each sample.
            padded = np.pad(whole_signal, [(0, 0), (half_length, half_length)], "reflect", reflect_type="odd")
            return signal.oaconvolve(padded, kernel, "valid", axes=1)

        return filter_causally if self.causal else filter_without_delay


class FilterBank(Filter):
    """Split the signal into several bands by Butterworth band-passes, as for FBCSP (Ang et al. 2008).

    This is `preprocessing=filter_bank`. The output has a copy of every channel for each band, named like
    `C3@6-12`.
    """

    bands: tuple[tuple[PositiveFloat, PositiveFloat], ...] = Field(
        default=((6, 12), (12, 18), (18, 24), (24, 30), (30, 36)), min_length=1
    )
    """The lower and upper edge of each band, in Hz."""
    order: PositiveInt = 5
    """The order of each band-pass filter."""

    def output(self, layout: Layout) -> Layout:
        """Check the bands, and name the new channels: all those of the first band, then of the next."""
        names: list[str] = []
        for low, high in self.bands:
            if low >= high:
                raise InputError(f"bands: [{low:g},{high:g}] must run from low to high.")
            _check_below_nyquist("a band's edge", high, layout.sfreq)
            names.extend(f"{channel}@{low:g}-{high:g}" for channel in layout.channels)
        return layout.changed(channels=tuple(names), types=layout.types * len(self.bands))

    def start(self, layout: Layout) -> ChunkProcessor:
        """Make a function that filters a chunk by every band, and stacks the results as channels."""
        band_filters = []
        for low, high in self.bands:
            sos = design_butterworth(low, high, self.order, layout.sfreq)
            band_filters.append(start_iir_filter(sos, zero_phase=not self.causal))

        def filter_every_band(chunk: np.ndarray) -> np.ndarray:
            return np.concatenate([band_filter(chunk) for band_filter in band_filters], axis=-2)

        return filter_every_band
