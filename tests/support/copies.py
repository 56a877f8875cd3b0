"""Ways of processing a recording into a copy, by SciPy and NumPy alone."""

import numpy as np
from scipy import signal

from bcibench.data.recording import Event


def filtered(found, low, high, causal=False):
    sections = signal.butter(4, [low, high], "bandpass", fs=found.sfreq, output="sos")
    x = found.signal - found.signal[:, :1]
    return found.changed(signal=(signal.sosfilt if causal else signal.sosfiltfilt)(sections, x))


def notched(found):
    return found.changed(signal=signal.lfilter(*signal.iirnotch(45, 10, found.sfreq), found.signal))


def rereferenced(found):
    return found.changed(signal=found.signal - found.signal.mean(axis=0))


def resampled(found):
    events = tuple(event._replace(sample=round(event.sample * 0.8)) for event in found.events)
    x = signal.resample_poly(found.signal - found.signal[:, :1], 4, 5, axis=1)
    breaks = tuple(round(sample * 0.8) for sample in found.breaks)
    return found.changed(signal=x, sfreq=found.sfreq * 0.8, events=events, breaks=breaks)


def cropped(found, start=0.23, stop=0.9):
    first, last = int(start * found.n_samples), int(stop * found.n_samples)
    events = [e._replace(sample=e.sample - first) for e in found.events if first <= e.sample < last]
    breaks = tuple(sample - first for sample in found.breaks if first < sample < last)
    return found.changed(signal=found.signal[:, first:last], events=tuple(events), breaks=breaks)


def fewer_channels(found):
    return found.pick(found.channels[::2])


def without_component(found):
    """As ICA does, remove one spatial component: here the strongest."""
    x = found.signal - found.signal.mean(axis=1, keepdims=True)
    strongest = np.linalg.eigh(x @ x.T)[1][:, -1:]
    return found.changed(signal=x - strongest @ (strongest.T @ x))


def epoched(found, seconds=1.0, seed=0, shuffle=False):
    """Trials laid end to end without their times, each less its first samples' mean. A sixth is dropped."""
    rng, n = np.random.default_rng(seed), round(seconds * found.sfreq)
    events = [e for e in found.events if 0 <= e.sample <= found.n_samples - n]
    kept = rng.permutation(len(events))[len(events) // 6 :]
    events = [events[index] for index in (kept if shuffle else np.sort(kept))]
    trials = [found.signal[:, e.sample : e.sample + n] for e in events]
    return found.changed(
        signal=np.hstack([trial - trial[:, :10].mean(axis=1, keepdims=True) for trial in trials]),
        events=tuple(Event(index * n, e.name) for index, e in enumerate(events)),
        breaks=tuple(range(n, n * len(events), n)),
    )


PROCESSES = {
    "1-40 Hz": lambda found: filtered(found, 1, 40),
    "8-30 Hz": lambda found: filtered(found, 8, 30),
    "0.1-8 Hz": lambda found: filtered(found, 0.1, 8),
    "1-40 Hz causal": lambda found: filtered(found, 1, 40, causal=True),
    "8-30 Hz causal": lambda found: filtered(found, 8, 30, causal=True),
    "0.1-8 Hz causal": lambda found: filtered(found, 0.1, 8, causal=True),
    "notch": notched,
    "average reference": rereferenced,
    "rescaled": lambda found: found.changed(signal=-1.7 * found.signal),
    "resampled": resampled,
    "cropped": lambda found: cropped(found.changed(signal=1.1 * found.signal)),
    "fewer channels": fewer_channels,
    "component removed": without_component,
}
