"""Checks on a recording's values."""

from collections.abc import Sequence

import numpy as np

from bcibench.data.recording import Recording
from bcibench.errors import listing

UNITS = {"V": 1.0, "mV": 1e-3, "uV": 1e-6, "nV": 1e-9}
ARBITRARY_UNIT = "arbitrary"
_PLAUSIBLE = (2e-7, 1e-2)  # volts; wide enough for narrow-band EEG and for a loose electrode
USUAL_MAXIMUM_VOLTS = 1e-3
_RAILED_SHARE = 0.02


def volts_per_stated_unit(unit: str) -> float | None:
    """Volts per `unit` as a stream states it. mne-lsl writes a power of ten."""
    return 10.0 ** int(unit) if unit.lstrip("-").isdecimal() else unit_scale(unit)


def unit_scale(unit: str) -> float | None:
    """Volts per `unit`, however it is spelt; None if it is not a voltage."""
    text = unit.strip().lower().replace("µ", "u").replace("μ", "u")
    for word, short in [
        ("micro", "u"),
        ("milli", "m"),
        ("nano", "n"),
        ("volts", "v"),
        ("volt", "v"),
    ]:
        text = text.replace(word, short)
    return {name.lower(): scale for name, scale in UNITS.items()}.get(text)


def typical_amplitude(signal: np.ndarray, sfreq: float) -> float:
    """The median standard deviation within one second of (channels, samples); 0 if all is flat."""
    width = min(signal.shape[1], max(2, round(sfreq)))
    starts = np.unique(np.linspace(0, signal.shape[1] - width, 20).astype(int))
    with np.errstate(invalid="ignore"):
        pieces = [signal[:, start : start + width] for start in starts]
        spreads = np.concatenate([(piece - piece[:, :1]).std(axis=1) for piece in pieces])
    moving = spreads[spreads > 0]
    return float(np.median(moving)) if moving.size else 0.0


def amplitude_problem(amplitude: float) -> str | None:
    """Why a typical amplitude in volts cannot be EEG's, if it cannot."""
    if amplitude == 0 or _PLAUSIBLE[0] <= amplitude <= _PLAUSIBLE[1]:
        return None
    return (
        f"its EEG has a typical amplitude of {amplitude * 1e6:.3g} µV, where 1 to 200 µV is usual, "
        "so the unit is probably wrong. Say what the stored numbers are with the option unit "
        f"({listing(UNITS)}; or {ARBITRARY_UNIT} if they are uncalibrated)"
    )


def eeg_amplitude(recording: Recording) -> float:
    return typical_amplitude(recording.signal[recording.layout.rows("eeg")], recording.sfreq)


def channel_warnings(recording: Recording) -> list[str]:
    """Name the flat, railed and incomplete channels, and an amplitude that is only just credible."""
    found: dict[str, list[str]] = {}
    for name, values in zip(recording.channels, recording.signal, strict=True):
        finite = np.isfinite(values)
        present = values if finite.all() else values[finite]
        if present.size < values.size:
            problem = "missing values (NaN), across which nothing is filtered or cut"
            found.setdefault(problem, []).append(f"{name} ({values.size - present.size} samples)")
        if present.size == 0:
            continue
        low, high = present.min(), present.max()
        railed = np.count_nonzero((present == low) | (present == high))
        if low == high:
            found.setdefault("flat channels", []).append(name)
        elif railed > max(_RAILED_SHARE * present.size, 10):
            problem = "railed channels, stuck at their limit"
            found.setdefault(problem, []).append(f"{name} ({railed / present.size:.0%})")
    warnings = [
        f"{problem}: {listing(names)}. exclude_channels leaves a channel out."
        for problem, names in found.items()
    ]
    amplitude = eeg_amplitude(recording)
    if recording.calibrated and USUAL_MAXIMUM_VOLTS < amplitude <= _PLAUSIBLE[1]:
        warnings.append(
            f"a typical amplitude of {amplitude * 1e6:.0f} µV is far above EEG's: "
            "check the unit and the electrodes' contact."
        )
    return warnings


def detect_mains_frequency(pieces: Sequence[np.ndarray], sfreq: float) -> int | None:
    """50 or 60, if the spectrum of unbroken pieces (channels, samples) has a sharp peak there."""
    from scipy.signal import welch

    length = round(sfreq)
    spectra = [
        welch(piece[:, : 120 * length], sfreq, nperseg=length) for piece in pieces if piece.shape[1] >= length
    ]
    if not spectra:
        return None
    hertz, power = spectra[0][0], np.median(np.mean([spectrum for _, spectrum in spectra], axis=0), axis=0)
    heights = {}
    for mains in (mains for mains in (50, 60) if mains + 1 < sfreq / 2):
        distance = np.abs(hertz - mains)
        heights[mains] = power[distance < 0.6].max() / (
            np.median(power[(distance > 2) & (distance < 6)]) or np.inf
        )
    return next((mains for mains, height in heights.items() if height == max(heights.values()) > 10), None)


def marked_bad_warning(names: Sequence[str]) -> str:
    return f"marks {listing(names)} as bad, but only dataset.exclude_channels leaves a channel out."
