"""Write synthetic P300 and SSVEP recordings of three people, into ./simulated-p300 and ./simulated-ssvep.

usage: python examples/simulate_visual.py

docs/p300.md and docs/ssvep.md use these files. Nothing here was recorded from a person.
"""

from pathlib import Path

import mne
import numpy as np
from scipy.signal import lfilter

RATE = 128
CHANNELS = ["Fp1", "Fz", "Cz", "Pz", "O1", "O2"]
rng = np.random.default_rng(0)


def background(seconds: int) -> np.ndarray:
    """Noise of shape (channels, samples) in microvolts. Like EEG, it is strongest at low frequencies."""
    return 5 * lfilter([1], [1, -0.8], rng.normal(size=(len(CHANNELS), seconds * RATE)))


def save(signal: np.ndarray, onsets: np.ndarray, names: np.ndarray, path: Path) -> None:
    """Write a signal in microvolts as a FIF file, with an annotation at each onset (in seconds)."""
    path.parent.mkdir(exist_ok=True)
    raw = mne.io.RawArray(1e-6 * signal, mne.create_info(CHANNELS, RATE, "eeg"), verbose="error")
    raw.set_annotations(mne.Annotations(onsets, 0, names)).save(path, overwrite=True, verbose="error")


for subject in (1, 2, 3):
    # P300: a flash every quarter of a second. One in six is a target, and is followed by a wave
    # that peaks at 0.35 s and is largest at Pz.
    signal, onsets = background(156), 2 + np.arange(600) / 4
    names = rng.permutation(["target"] * 100 + ["other"] * 500)
    for onset in onsets[names == "target"]:
        start = round(RATE * (onset + 0.2))
        signal[:, start : start + 38] += np.outer([0, 2, 4, 5, 2, 2], np.hanning(38))
    save(signal, onsets, names, Path(f"simulated-p300/s{subject}_raw.fif"))

    # SSVEP: three seconds of looking at a light that flickers at 13 or 17 Hz, or at neither.
    # The response is largest at O1 and O2.
    signal, onsets = background(245), 2 + 4 * np.arange(60)
    names = rng.permutation(["left", "right", "rest"] * 20)
    for onset, name in zip(onsets, names, strict=True):
        wave = np.sin(2 * np.pi * {"left": 13, "right": 17, "rest": 0}[name] * np.arange(3 * RATE) / RATE)
        start = RATE * onset
        signal[:, start : start + 3 * RATE] += np.outer([0, 0, 0.5, 1, 2, 2], wave)
    save(signal, onsets, names, Path(f"simulated-ssvep/s{subject}_raw.fif"))
