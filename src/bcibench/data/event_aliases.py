"""Which of a Raw's events marked the classes of Epochs that were cut from it.

Epochs called `left` may come from annotations called T1. A decoder that knows this can later find
its trials in a Raw.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from bcibench.data.events import event_key, event_name
from bcibench.data.from_memory import event_times


def original_events(all_epochs: Iterable[Any]) -> dict[str, list[str]]:
    """For each name in the Epochs' `event_id`, the other events that mean it and nothing else."""
    import mne

    found: dict[str, set[str]] = defaultdict(set)
    for epochs in all_epochs:
        with mne.use_log_level("error"):
            for name, others in _markers(epochs).items():
                found[name] |= others
    claims = Counter(key for name, others in found.items() for key in set(map(event_key, {name, *others})))
    return {
        name: sorted(o for o in others if claims[event_key(o)] == 1 and event_key(o) != event_key(name))
        for name, others in found.items()
    }


def _markers(epochs: Any) -> Mapping[str, set[str]]:
    """The annotations that lie at every epoch of a class, and the trigger that does."""
    at_each: list[set[str]] = []
    if "stim" in epochs.get_channel_types() and epochs.tmin <= 0 <= epochs.tmax:
        epochs = epochs.copy().load_data()
        triggers = epochs.get_data("stim")[:, :, np.abs(epochs.times).argmin()]
        at_each = [{event_name(code) for code in codes if code and code % 1 == 0} for codes in triggers]
    notes, times = epochs.annotations, event_times(epochs)
    at_each = at_each or [set() for _ in times]
    for time, markers in zip(times, at_each, strict=True):
        if notes is not None:
            markers.update(
                map(event_name, notes.description[np.abs(notes.onset - time) < 1 / epochs.info["sfreq"]])
            )
    found = {}
    for name, code in epochs.event_id.items():
        own = [at_each[row] for row in np.flatnonzero(epochs.events[:, 2] == code)]
        found[event_name(name)] = set.intersection(*own) if own else set()
    return found
