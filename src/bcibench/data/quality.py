"""Checks on the quality of a recording's signal: its amplitude, faulty channels and mains hum.

Nothing here changes the signal or raises an error. The functions return numbers and messages, and their
callers decide whether to warn or to refuse. A `Recording` is a continuous signal with its channels. Signals
are taken to be in volts, unless the recording's `calibrated` is False, which means that its unit is
arbitrary.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from bcibench.data.recording import Recording
from bcibench.data.units import ARBITRARY_UNIT, VOLTS_PER_UNIT
from bcibench.errors import listing
from bcibench.utils.plurals import format_count

# An amplitude outside these limits suggests a wrong unit. They allow for narrow-band EEG and loose
# electrodes.
_LOWEST_PLAUSIBLE_VOLTS = 2e-7
_HIGHEST_PLAUSIBLE_VOLTS = 1e-2
USUAL_MAXIMUM_VOLTS = 1e-3
"""An amplitude above this is suspiciously large for EEG, though still possible."""
_N_AMPLITUDE_WINDOWS = 20

# A channel is "railed", or stuck at the amplifier's limit, if the samples that equal its minimum or its
# maximum are more than this share of all, and also more than this number.
_RAILED_SHARE = 0.02
_RAILED_SAMPLES = 10

_MAINS_FREQUENCIES = (50, 60)
_MAINS_SECONDS = 120  # only this much of each piece of a signal is searched for hum
_MAINS_PEAK_RATIO = 10  # a peak counts as hum above this many times the power of the frequencies around it


def estimate_amplitude(signal: np.ndarray, sfreq: float) -> float:
    """Estimate the amplitude of a signal of shape (channels, samples), ignoring offsets and slow drift.

    It is the median standard deviation, over the channels and up to 20 evenly spaced windows of one
    second. Windows that are flat or have missing values do not count. If none is left, the result is 0.
    """
    n_samples = signal.shape[1]
    width = min(n_samples, max(2, round(sfreq)))
    starts = np.unique(np.linspace(0, n_samples - width, _N_AMPLITUDE_WINDOWS).astype(int))
    with np.errstate(invalid="ignore"):  # an infinite sample gives NaN, which `> 0` below leaves out
        windows = [signal[:, start : start + width] for start in starts]
        # Subtracting the first sample makes a flat window's deviation exactly 0, with no rounding error.
        deviations = np.concatenate([(window - window[:, :1]).std(axis=1) for window in windows])
    positive_deviations = deviations[deviations > 0]
    if not positive_deviations.size:
        return 0.0
    return float(np.median(positive_deviations))


def estimate_eeg_amplitude(recording: Recording) -> float:
    """Estimate the typical amplitude of a recording's EEG channels, in volts.

    Current source density is no voltage, so it gives 0, which passes every check of the unit.
    """
    rows = [row for row in recording.layout.rows("eeg") if recording.types[row] != "csd"]
    return estimate_amplitude(recording.signal[rows], recording.sfreq)


def describe_amplitude_problem(amplitude: float) -> str | None:
    """Explain why a typical amplitude in volts cannot be that of EEG, or return None if it can.

    An amplitude of 0, from a flat signal, says nothing about the unit and so passes. The text is part of a
    sentence: the caller names the recording in front of it, and ends the sentence.
    """
    if amplitude == 0 or _LOWEST_PLAUSIBLE_VOLTS <= amplitude <= _HIGHEST_PLAUSIBLE_VOLTS:
        return None
    return (
        f"its EEG has a typical amplitude of {amplitude * 1e6:.3g} µV, where 1 to 200 µV is usual, "
        "so the unit is probably wrong. Say what the stored numbers are with the option unit "
        f"({listing(VOLTS_PER_UNIT)}; or {ARBITRARY_UNIT} if they are uncalibrated)"
    )


def list_channel_warnings(recording: Recording) -> list[str]:
    """List warnings about flat, railed and incomplete channels, and about a suspiciously large amplitude.

    The amplitude is judged only if the recording is `calibrated`. One that is too large even to be plausible
    is not listed: `describe_amplitude_problem` reports that.
    """
    warnings = []
    is_pause = ~np.isfinite(recording.signal).any(axis=0)
    if is_pause.any():
        warnings.append(
            f"every channel has missing values (NaN) at {format_count(is_pause.sum(), 'sample')}, across "
            "which nothing is filtered or cut."
        )
        recording = recording.changed(signal=recording.signal[:, ~is_pause])
    for problem, channels in _find_faulty_channels(recording).items():
        warnings.append(f"{problem}: {listing(channels)}. exclude_channels leaves a channel out.")
    if is_pause.all():
        return warnings
    amplitude = estimate_eeg_amplitude(recording)
    if recording.calibrated and USUAL_MAXIMUM_VOLTS < amplitude <= _HIGHEST_PLAUSIBLE_VOLTS:
        warnings.append(
            f"a typical amplitude of {amplitude * 1e6:.0f} µV is far above EEG's: "
            "check the unit and the electrodes' contact."
        )
    return warnings


def _find_faulty_channels(recording: Recording) -> dict[str, list[str]]:
    """Map the description of each problem that occurs to the channels that have it, worded for a message."""
    channels_by_problem: dict[str, list[str]] = defaultdict(list)
    for name, values in zip(recording.channels, recording.signal, strict=True):
        is_finite = np.isfinite(values)
        finite_values = values if is_finite.all() else values[is_finite]
        n_missing = values.size - finite_values.size
        if n_missing:
            problem = "missing values (NaN), across which nothing is filtered or cut"
            channels_by_problem[problem].append(f"{name} ({format_count(n_missing, 'sample')})")
        if finite_values.size == 0:
            continue
        lowest = finite_values.min()
        highest = finite_values.max()
        n_at_limit = np.count_nonzero((finite_values == lowest) | (finite_values == highest))
        if lowest == highest:
            channels_by_problem["flat channels"].append(name)
        elif n_at_limit > max(_RAILED_SHARE * finite_values.size, _RAILED_SAMPLES):
            problem = "railed channels, stuck at their limit"
            channels_by_problem[problem].append(f"{name} ({n_at_limit / finite_values.size:.0%})")
    return channels_by_problem


def find_channels_without_values(recording: Recording) -> list[str]:
    """List the channels that hold nothing but missing values."""
    channels = zip(recording.channels, recording.signal, strict=True)
    return [name for name, values in channels if not np.isfinite(values).any()]


def format_marked_bad_warning(names: Sequence[str]) -> str:
    """Word the warning that a file marks these channels as bad. The caller puts the file's name in front."""
    return (
        f"marks {listing(names)} as bad, but only dataset.exclude_channels leaves a channel out, and only "
        "preprocessing=interpolate replaces it."
    )


def detect_mains_frequency(pieces: Sequence[np.ndarray], sfreq: float) -> int | None:
    """Return 50 or 60 if the signal has mains hum at that frequency in Hz, and otherwise None.

    `pieces` are unbroken stretches of the signal, each of shape (channels, samples). Those shorter than a
    second are ignored. Hum is a sharp peak in their spectrum, which is estimated by Welch's method.
    """
    from scipy.signal import welch

    one_second = round(sfreq)  # in samples; segments of this length give bins 1 Hz apart
    spectra = []
    for piece in pieces:
        if piece.shape[1] >= one_second:
            frequencies, spectrum = welch(piece[:, : _MAINS_SECONDS * one_second], sfreq, nperseg=one_second)
            spectra.append(spectrum)
    if not spectra:
        return None
    power = np.median(np.mean(spectra, axis=0), axis=0)  # the mean over pieces, then the median over channels

    # A frequency is tested only if it lies more than one bin below the Nyquist frequency.
    candidates = [mains for mains in _MAINS_FREQUENCIES if mains + 1 < sfreq / 2]
    if not candidates:
        return None
    peak_ratios = {mains: _compute_peak_ratio(frequencies, power, mains) for mains in candidates}
    strongest = max(candidates, key=lambda mains: peak_ratios[mains])
    return strongest if peak_ratios[strongest] > _MAINS_PEAK_RATIO else None


def _compute_peak_ratio(frequencies: np.ndarray, power: np.ndarray, peak_frequency: int) -> float:
    """Divide the power at a frequency by the median power that lies over 2 and under 6 Hz away from it."""
    distance = np.abs(frequencies - peak_frequency)
    peak_power = power[distance < 0.6].max()  # the bins are about 1 Hz apart, so this finds the nearest
    surrounding_power = np.median(power[(distance > 2) & (distance < 6)])
    if surrounding_power == 0:
        return 0.0
    return peak_power / surrounding_power
