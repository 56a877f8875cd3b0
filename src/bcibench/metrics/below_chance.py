"""Finding the subjects, sessions and runs that score far below chance.

A decoder that has learnt nothing scores around chance. To be reliably wrong, it must tell the classes apart
and then give them each other's names. Usually that is because their event codes are swapped in some files.
But where each recording is all of one class, its trials are not independent, and chance is cause enough.

`predictions` is a table as in predictions.csv (see `scoring.py`). A "run" here is one recording in a session.
`by_subject` and `mutual` are as in `chance.py`.
"""

import math

import pandas as pd

from bcibench.errors import listing
from bcibench.metrics.chance import chance_level, permutation_z_score
from bcibench.metrics.formatting import format_score, metric_title
from bcibench.metrics.scoring import score_predictions

_LEVELS = ["subject", "session", "run"]
# The chance that noise gets any part named. It is shared out among all parts (Bonferroni's correction).
_FALSE_ALARM_RATE = 0.01
# A score is "far" below chance if it is at most this share of the chance level.
_FAR_SHARE = 0.75


def find_parts_below_chance(
    predictions: pd.DataFrame, metric: str, by_subject: bool, mutual: bool
) -> dict[str, pd.DataFrame]:
    """Find what scores far below chance. Returns the rows of each, by a name such as "subject 3, session 2".

    The smallest parts that account for it are named: a subject's session rather than the subject, unless all
    their sessions are that low. The name is "all trials" if no smaller part stands out, or every subject.
    """
    metric = _choose_judging_metric(metric)
    n_parts_by_level = {1, *(predictions.groupby(_LEVELS[:depth]).ngroups for depth in (1, 2, 3))}
    threshold = _FALSE_ALARM_RATE / sum(n_parts_by_level)

    def is_far_below(rows: pd.DataFrame) -> bool:
        if rows["label"].nunique() < 2:
            return False
        if score_predictions(rows, metric) > _FAR_SHARE * chance_level(rows["label"], metric):
            return False
        # A part that one fold tests whole was not trained on itself.
        z_score = permutation_z_score(rows, metric, by_subject, mutual and rows["fold"].nunique() > 1)
        return z_score is not None and math.erfc(-z_score / math.sqrt(2)) / 2 < threshold

    def search(rows: pd.DataFrame, names: list[str], levels: list[str]) -> dict[str, pd.DataFrame]:
        found: dict[str, pd.DataFrame] = {}
        if levels:
            parts = rows.groupby(levels[0], sort=False)
            if parts.ngroups == 1 and names:  # a subject's only session needs no name
                return search(rows, names, levels[1:])
            for value, part in parts:
                found |= search(part, [*names, f"{levels[0]} {value}"], levels[1:])
        n_rows_found = sum(map(len, found.values()))
        if n_rows_found == len(rows) or (not found and is_far_below(rows)):
            return {", ".join(names) or "all trials": rows}
        return found

    return search(predictions, [], _LEVELS)


def word_below_chance(parts: dict[str, pd.DataFrame], metric: str) -> str:
    """Word one warning about all that `find_parts_below_chance` found."""
    metric = _choose_judging_metric(metric)
    scores = [
        f"{name} ({format_score(metric, score_predictions(rows, metric), unit='%')})"
        for name, rows in parts.items()
    ]
    finding = f"Far below chance, by {metric_title(metric)}: {listing(scores, limit=6)}."
    if all(map(_has_one_class_per_recording, parts.values())):
        return (
            f"{finding} Each recording there is all of one class, so its trials tend to be right or wrong "
            "together, and a few recordings can score this low by chance. Usually the decoder follows what "
            "else differs between recordings. Judge it by many subjects or recordings, and not by the number "
            "of trials."
        )
    return (
        f"{finding} The classes are told apart but given each other's names. Usually their event codes are "
        "swapped, in these trials or in those that were trained on: check which event means which class in "
        "each file."
    )


def _has_one_class_per_recording(rows: pd.DataFrame) -> bool:
    """Whether no recording of these trials holds more than one class."""
    return bool(rows.groupby(_LEVELS)["label"].nunique().max() == 1)


def _choose_judging_metric(metric: str) -> str:
    """Choose a metric whose chance level no kind of guessing falls below, as accuracy's can be."""
    return metric if metric == "roc_auc" else "balanced_accuracy"
