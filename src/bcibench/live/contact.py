"""Judging from a few seconds of signal whether each electrode has a good contact.

`bcibench calibrate` shows this before recording, and uses it to leave dead electrodes out of training. It
uses rules of thumb, and does not measure impedance. An electrode is called:

- "flat" if its signal stays constant near zero or is all NaN, as when it is unplugged or switched off;
- "railed" if it is stuck far from zero or often clipped, as when the amplifier is at its limit;
- "humming" if it picks up much mains noise, at 50 or 60 Hz;
- "good" if it is none of these.
"""

from typing import Literal, TypeAlias

import numpy as np
from scipy.signal import periodogram

Contact: TypeAlias = Literal["good", "flat", "railed", "humming"]

_FLAT_VOLTS = 1e-7  # a signal with a smaller standard deviation counts as constant
_RAILED_VOLTS = 1e-3  # a constant signal that is further from zero is railed, not flat
_CLIPPED_SHARE = 0.2  # a signal with more of its samples at its own minimum or maximum is railed

_MAINS_FREQUENCIES = (50, 60)  # Hz
_HUM_HALF_WIDTH = 1.5  # Hz; power this close to the mains frequency counts as hum
_HUM_VOLTS = 1e-5  # the RMS amplitude that the hum must exceed
_HUM_OVER_NEIGHBOURS = 5  # hum is a peak: its power must be this many times that at 2.5 to 6 Hz from it


def classify_contacts(signal: np.ndarray, sfreq: float) -> list[Contact]:
    """Classify the contact of each channel of `signal`, (channels, samples) in volts. NaN is ignored."""
    return [_classify_channel(channel[np.isfinite(channel)], sfreq) for channel in signal]


def _classify_channel(volts: np.ndarray, sfreq: float) -> Contact:
    """Classify one electrode from its finite samples, of which there may be none."""
    if len(volts) < 2 or volts.std() < _FLAT_VOLTS:
        is_far_from_zero = len(volts) > 0 and abs(volts[0]) > _RAILED_VOLTS
        return "railed" if is_far_from_zero else "flat"
    is_at_extreme = (volts == volts.min()) | (volts == volts.max())
    if np.mean(is_at_extreme) > _CLIPPED_SHARE:
        return "railed"
    if _has_mains_hum(volts, sfreq):
        return "humming"
    return "good"


def _has_mains_hum(volts: np.ndarray, sfreq: float) -> bool:
    """Whether the spectrum has a peak at 50 or 60 Hz that is both large and well above its neighbours."""
    frequencies, power_density = periodogram(volts, sfreq, "hann", detrend="linear")
    bin_width = frequencies[1]
    for mains_frequency in _MAINS_FREQUENCIES:
        if mains_frequency + _HUM_HALF_WIDTH >= sfreq / 2:
            continue  # the sampling rate is too low to show it
        distance = np.abs(frequencies - mains_frequency)  # Hz
        peak = power_density[distance <= _HUM_HALF_WIDTH]
        neighbours = power_density[(distance > 2.5) & (distance < 6)]
        is_large = peak.sum() * bin_width > _HUM_VOLTS**2
        if is_large and peak.mean() > _HUM_OVER_NEIGHBOURS * neighbours.mean():
            return True
    return False
