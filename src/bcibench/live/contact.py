"""Whether an electrode has contact, judged from a few seconds of its signal."""

import numpy as np
from scipy.signal import periodogram

_FLAT, _HUM, _OFFSET = 1e-7, 1e-5, 1e-3  # volts
_STUCK_SHARE = 0.2


def contacts(signal: np.ndarray, sfreq: float) -> list[str]:
    """good, flat, railed or humming, for each row of (channels, samples) in volts."""
    return [_contact(values[np.isfinite(values)], sfreq) for values in signal]


def _contact(values: np.ndarray, sfreq: float) -> str:
    if len(values) < 2 or values.std() < _FLAT:
        return "railed" if len(values) and abs(values[0]) > _OFFSET else "flat"
    if np.mean((values == values.min()) | (values == values.max())) > _STUCK_SHARE:
        return "railed"
    hertz, power = periodogram(values, sfreq, "hann", detrend="linear")
    for mains in (mains for mains in (50, 60) if mains + 1.5 < sfreq / 2):
        distance = np.abs(hertz - mains)
        peak, beside = power[distance <= 1.5], power[(distance > 2.5) & (distance < 6)]
        if peak.sum() * hertz[1] > _HUM**2 and peak.mean() > 5 * beside.mean():
            return "humming"
    return "good"
