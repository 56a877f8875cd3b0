"""The extra scores that papers report for particular kinds of BCI, computed from a run's predictions.

For evoked responses such as the P300, that is the score after averaging repetitions of a stimulus. For
SSVEP, it is the information transfer rate. For a decoder that adapts during a session, it is the score as
the session goes on.

`predictions` is a table as in predictions.csv, usually with one row for each tested trial; `scoring.py` lists
its columns. `metric` is a name in `METRICS` of `registry.py`.
"""

import math
from typing import TypedDict

import numpy as np
import pandas as pd

from bcibench.metrics.scoring import TRIAL_COLUMNS, accuracy_by, probability_columns, score_predictions

_MOST_REPETITIONS = 10
_SMALLEST_PROBABILITY = 1e-300  # so that the logarithm is finite

# How a session is divided, to follow the score of an adapting decoder.
_MOST_STRETCHES = 8
_FEWEST_TRIALS_PER_STRETCH = 5

_GAZE_SHIFT_SECONDS = 0.5  # the time that SSVEP studies usually allow for looking at the next target


class TransferRate(TypedDict):
    """The information transfer rate, as under `itr` in result.json."""

    bits_per_minute: float
    bits_per_selection: float
    seconds_per_selection: float
    assumptions: str
    """In words, what these numbers take for granted."""


def score_by_repetitions(predictions: pd.DataFrame, metric: str) -> dict[str, float]:
    """Compute the score when 1, 2, ... repetitions of a stimulus are combined into one decision.

    Successive test trials of one fold, subject and class stand in for the repetitions. Their
    log-probabilities are averaged in groups, and each group is scored like one trial.

    The result's keys are "1", "2", ... up to "10". A subject with fewer trials than that of one of their
    classes, in a fold, is left out there. The result ends sooner if that leaves a class without any group.
    """
    series_columns = ["fold", "subject", "label"]  # the trials that share these form a series
    probabilities = predictions[probability_columns(predictions)]
    rows = predictions[series_columns].join(np.log(probabilities.clip(lower=_SMALLEST_PROBABILITY)))
    # These three have a value for each row. The last is over the classes of the row's fold and subject.
    position_in_series = rows.groupby(series_columns).cumcount()
    series_length = rows.groupby(series_columns)["label"].transform("size")
    shortest_series = series_length.groupby([rows["fold"], rows["subject"]]).transform("min")

    scores = {}
    for n_repetitions in range(1, min(_MOST_REPETITIONS, shortest_series.max()) + 1):
        # The trials at the end of a series that do not fill a group are left out.
        in_full_group = position_in_series < series_length // n_repetitions * n_repetitions
        every_class_has_a_group = shortest_series >= n_repetitions
        grouped_rows = rows.assign(group=position_in_series // n_repetitions)
        usable_rows = grouped_rows[in_full_group & every_class_has_a_group]
        if usable_rows["label"].nunique() < rows["label"].nunique():
            break
        mean_log_probabilities = usable_rows.groupby([*series_columns, "group"]).mean()
        scores[str(n_repetitions)] = score_predictions(
            _convert_to_predictions(mean_log_probabilities), metric
        )
    return scores


def _convert_to_predictions(log_probabilities: pd.DataFrame) -> pd.DataFrame:
    """Make a table of predictions from columns `p_CLASS` of log-probabilities, by a softmax over each row.

    The index, which has the fold and the true label, becomes columns.
    """
    unnormalised = np.exp(log_probabilities.sub(log_probabilities.max(axis=1), axis=0))
    probabilities = unnormalised.div(unnormalised.sum(axis=1), axis=0)
    predicted = log_probabilities.idxmax(axis=1).str.removeprefix("p_")
    return probabilities.assign(predicted=predicted).reset_index()


def score_by_trials_seen(predictions: pd.DataFrame, metric: str) -> list[tuple[float, float]]:
    """Compute the score in successive stretches of the tested sessions, to show how a decoder adapts.

    The first stretch is the first few trials of all sessions together, and so on, in up to eight stretches.
    Each gives a pair: the mean number of test trials that came before its trials in their session, and its
    score. A session's rows are assumed to be in the order in which they were recorded.
    """
    # The trials are numbered in the table's order. If a trial was scored in pieces, they share its number.
    trial_numbers = predictions.groupby(["fold", *TRIAL_COLUMNS], sort=False).ngroup()
    session_columns = [predictions[column] for column in ("fold", "subject", "session")]
    # For each row, how many different trials come before it in its session.
    trials_seen = trial_numbers.groupby(session_columns).rank(method="dense") - 1
    longest_session = trials_seen.max() + 1
    stretch_length = max(_FEWEST_TRIALS_PER_STRETCH, math.ceil(longest_session / _MOST_STRETCHES))
    return [
        (float(trials_seen[rows.index].mean()), score_predictions(rows, metric))
        for _, rows in predictions.groupby(trials_seen // stretch_length)
    ]


def compute_bits_per_selection(accuracy: float, n_classes: int) -> float:
    """Compute the information in one selection, in bits (Wolpaw et al. 1998). It is 0 at or below chance.

    The formula assumes that the classes are equally likely, and that errors are spread evenly over them.
    """
    if accuracy <= 1 / n_classes:
        return 0.0
    error_term = 0.0
    if accuracy < 1:
        error_term = (1 - accuracy) * math.log2((1 - accuracy) / (n_classes - 1))
    return math.log2(n_classes) + accuracy * math.log2(accuracy) + error_term


def compute_transfer_rate(
    predictions: pd.DataFrame, n_classes: int, window: tuple[float, float]
) -> TransferRate:
    """Compute each subject's information transfer rate from their accuracy, and take the mean.

    `window` is a trial's start and end in seconds from the cue. A selection lasts from the cue (or from the
    window's start, if that is earlier) to the window's end, plus the time to shift the gaze.
    """
    trial_seconds = window[1] - min(0, window[0])
    seconds_per_selection = trial_seconds + _GAZE_SHIFT_SECONDS
    subject_bits = [
        compute_bits_per_selection(accuracy, n_classes) for accuracy in accuracy_by(predictions, "subject")
    ]
    bits_per_selection = float(np.mean(subject_bits))
    return {
        "bits_per_minute": 60 * bits_per_selection / seconds_per_selection,
        "bits_per_selection": bits_per_selection,
        "seconds_per_selection": seconds_per_selection,
        "assumptions": f"{n_classes} equally likely classes, errors spread evenly, and {trial_seconds:g} s "
        f"to the window's end plus {_GAZE_SHIFT_SECONDS:g} s to shift the gaze",
    }
