"""The figures that are usual for evoked responses, for SSVEP and for a decoder that adapts."""

import math
from typing import Any

import numpy as np
import pandas as pd

from bcibench.metrics.scoring import TRIAL_COLUMNS, accuracy_by, probability_columns, score_predictions

_MOST_REPETITIONS = 10
_GAZE_SHIFT = 0.5  # seconds


def by_repetitions(predictions: pd.DataFrame, measure: str) -> dict[str, float]:
    """The score when the log-probabilities of 1, 2, ... successive test trials of one class are averaged.

    It ends where no fold has that many trials of each class.
    """
    columns, keys = probability_columns(predictions), ["fold", "subject", "label"]
    rows = predictions[keys].join(np.log(predictions[columns].clip(lower=1e-300)))
    place, size = rows.groupby(keys).cumcount(), rows.groupby(keys)["label"].transform("size")
    fewest = size.groupby([rows["fold"], rows["subject"]]).transform("min")
    found = {}
    for count in range(1, min(_MOST_REPETITIONS, fewest.max()) + 1):
        whole = (place < size // count * count) & (fewest >= count)
        means = rows.assign(group=place // count)[whole].groupby([*keys, "group"]).mean()
        odds = np.exp(means.sub(means.max(axis=1), axis=0))
        means = odds.div(odds.sum(axis=1), axis=0).assign(predicted=means.idxmax(axis=1).str[2:])
        found[str(count)] = score_predictions(means.reset_index(), measure)
    return found


def by_trials_seen(predictions: pd.DataFrame, measure: str) -> list[tuple[float, float]]:
    """The score in up to eight stretches of the tested sessions, each with how many trials came before it."""
    trial = predictions.groupby(["fold", *TRIAL_COLUMNS], sort=False).ngroup()
    seen = (
        trial.groupby([predictions[key] for key in ("fold", "subject", "session")]).rank(method="dense") - 1
    )
    width = max(5, math.ceil((seen.max() + 1) / 8))
    return [
        (float(seen[rows.index].mean()), score_predictions(rows, measure))
        for _, rows in predictions.groupby(seen // width)
    ]


def bits(accuracy: float, n_classes: int) -> float:
    """Per selection, by Wolpaw et al. (1998); 0 at or below chance."""
    if accuracy <= 1 / n_classes:
        return 0.0
    wrong = (1 - accuracy) * math.log2((1 - accuracy) / (n_classes - 1)) if accuracy < 1 else 0
    return math.log2(n_classes) + accuracy * math.log2(accuracy) + wrong


def transfer_rate(predictions: pd.DataFrame, n_classes: int, window: tuple[float, float]) -> dict[str, Any]:
    """The information transfer rate, as the mean over subjects."""
    seconds = window[1] - min(0, window[0])
    each = float(np.mean([bits(accuracy, n_classes) for accuracy in accuracy_by(predictions, "subject")]))
    return {
        "bits_per_minute": 60 * each / (seconds + _GAZE_SHIFT),
        "bits_per_selection": each,
        "seconds_per_selection": seconds + _GAZE_SHIFT,
        "assumptions": f"{n_classes} equally likely classes, errors spread evenly, and {seconds:g} s to the "
        f"window's end plus {_GAZE_SHIFT:g} s to shift the gaze",
    }
