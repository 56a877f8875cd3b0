"""Proposing classes, a window and a command from what recordings hold."""

from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from bcibench.data.recording import Recording, natural_key

_MOST_CLASSES = 7
_KNOWN_CUES = (
    {"769": "left", "770": "right", "771": "feet", "772": "tongue"},  # GDF and OpenViBE
    {"33285": "target", "33286": "nontarget"},
    {str(code): str(code) for code in range(33024, 33032)},
)
_RAPID, _EVOKED = 0.6, 0.8  # seconds


def propose_classes(counts: Mapping[str, int]) -> dict[str, str]:
    """The cues of a convention that is known; or else the commonest events that recur."""
    for cues in _KNOWN_CUES:
        if len(found := {name: code for code, name in cues.items() if code in counts}) > 1:
            return found
    common = dict(Counter(counts).most_common(_MOST_CLASSES))
    recurring = [name for name, count in common.items() if count > 1]
    return {name: name for name in sorted(recurring if len(recurring) > 1 else common, key=natural_key)}


def propose_window(recording: Recording, samples: Sequence[int]) -> tuple[float, float]:
    """Up to 3 s, and no more than is usual before the next event or break.

    Stimuli in rapid series get the length of an evoked response, and so overlap.
    """

    def room(others: Sequence[int]) -> float:
        ends = np.array(sorted({*others, *recording.breaks, recording.n_samples}))
        found = [ends[np.searchsorted(ends, s, "right")] - s for s in samples if 0 <= s < recording.n_samples]
        return float(max(2, np.median(found or [np.inf])) / recording.sfreq)

    seconds = min(_EVOKED, room([])) if room(samples) < _RAPID else min(3, room(samples))
    return 0.0, round(seconds, 4)


def propose_overrides(hum: int | None, calibrated: bool, fewest: int, window: Sequence[float]) -> list[str]:
    """A first experiment. `fewest` is the number of trials in a subject's rarest class."""
    folds = [f"protocol.k={max(2, fewest)}"] if fewest < 5 else []
    if tuple(window) == (0, _EVOKED):
        notch = ["preprocessing=[notch,p300]", f"preprocessing.notch.frequency={hum}"]
        return ["experiment=p300", *folds, *(notch if hum else [])]
    steps = ["highpass", "microvolts" if calibrated else "zscore"]
    overrides = ["protocol=within_subject", *folds]
    overrides.append(f"preprocessing=[{','.join(['notch', *steps] if hum else steps)}]")
    if hum:
        overrides.append(f"preprocessing.notch.frequency={hum}")
    return [*overrides, "training=cosine"]
