"""Synthetic trials whose class lies at one electrode, band and time, beside a louder, classless rhythm."""

import numpy as np

import bcibench

SFREQ = 100
CHANNELS = ["F3", "F4", "C3", "C4", "CP3", "Pz"]
# The loud rhythm is strongest at CP3. It reaches C3 too, where a decoder must cancel it.
LOUD_TOPOGRAPHY = np.array([0.2, 0.1, 0.5, 0.2, 1, 0.5])
TIMES = np.arange(2 * SFREQ) / SFREQ


def plant(n_subjects=1, n_trials=160, loud_hz=10, size=10, seed=0):
    """Class "on" has 21 Hz at C3 from 1 to 1.5 s. Returns x in microvolts, the classes and the subjects."""
    rng = np.random.default_rng(seed)
    n = n_subjects * n_trials
    is_on = np.concatenate([rng.permutation(n_trials) % 2 for _ in range(n_subjects)])

    def rhythm(hz):
        return np.sin(2 * np.pi * (hz * TIMES + rng.random((n, 1))))

    x = 3 * rng.normal(size=(n, len(CHANNELS), len(TIMES)))
    x += 20 * LOUD_TOPOGRAPHY[:, None] * (rng.uniform(0.7, 1.3, (n, 1)) * rhythm(loud_hz))[:, None]
    x[:, 2] += size * is_on[:, None] * rhythm(21) * ((TIMES >= 1) & (TIMES < 1.5))
    return x, np.array(["off", "on"])[is_on], np.arange(n) // n_trials


def as_dataset(x, y, subjects, channels=CHANNELS, **options):
    return bcibench.from_arrays(x, y, SFREQ, channels, subjects=subjects, unit="uV", **options)


def train(data, model, overrides=(), **options):
    overrides = {"protocol.k": 2, **dict(overrides)}
    return bcibench.run(
        data, model, **{"protocol": "within_subject", "track": False, **options}, overrides=overrides
    )
