"""Scoring a table of predictions, as stored in predictions.csv.

The table has these columns:

    fold                           the index of the fold that tested the trial
    subject, session, run, onset   which trial it is: its recording, and its cue's time there in seconds
    label, predicted               the names of its true and its predicted class
    p_CLASS                        for each class, its predicted probability

Usually a tested trial has one row. It has several if it was scored in pieces (as with the option
`dataset.slices`), or tested in several folds. Where runs with different seeds are joined into one table, a
column `seed` tells them apart. `metric` is a name in `METRICS` of `registry.py`.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bcibench.errors import InputError
from bcibench.metrics.registry import METRICS, compute_score, get_metric

TRIAL_COLUMNS = ["subject", "session", "run", "onset"]
"""The columns that identify a trial. If a trial has several rows, they agree in these."""


def count_trials(predictions: pd.DataFrame) -> int:
    """The number of different trials, which is less than the number of rows if some are scored twice."""
    return len(predictions.drop_duplicates(TRIAL_COLUMNS))


def probability_columns(predictions: pd.DataFrame) -> list[str]:
    """The names of the columns `p_CLASS`, in the table's order."""
    return [name for name in predictions if name.startswith("p_")]


def is_correct(predictions: pd.DataFrame) -> pd.Series:
    """For each row, whether the predicted class is the true one."""
    return predictions["label"] == predictions["predicted"]


def accuracy_by(predictions: pd.DataFrame, column: str) -> pd.Series:
    """The accuracy for each value of a column, such as each subject."""
    return is_correct(predictions).groupby(predictions[column], sort=False).mean()


def confusion_counts(predictions: pd.DataFrame, classes: Sequence[str]) -> np.ndarray:
    """The confusion matrix: counts of shape (true class, predicted class)."""
    class_index = pd.Index(classes)
    true = class_index.get_indexer(predictions["label"])
    predicted = class_index.get_indexer(predictions["predicted"])
    counts = np.zeros((len(classes), len(classes)), int)
    np.add.at(counts, (true, predicted), 1)
    return counts


def labels_and_probabilities(predictions: pd.DataFrame, metric: str) -> tuple[np.ndarray, np.ndarray]:
    """The arrays that a metric is computed from: class indices (rows,), and probabilities (rows, classes).

    For a metric that looks only at the predicted class, that class gets the probability 1. So such a
    metric also works on a table without probabilities.
    """
    definition = get_metric(metric)
    if not definition.uses_probabilities:
        classes = pd.Index(sorted({*predictions["label"], *predictions["predicted"]}))
        one_hot = np.eye(len(classes))[classes.get_indexer(predictions["predicted"])]
        return classes.get_indexer(predictions["label"]), one_hot
    columns = probability_columns(predictions)
    classes = pd.Index([name.removeprefix("p_") for name in columns])
    labels = classes.get_indexer(predictions["label"])
    if labels.min() < 0:  # `get_indexer` gives -1 for a class that has no column
        raise InputError(
            f"{definition.title} needs each class's probability, but the predictions lack a column p_CLASS "
            "for some class. Choose metric=balanced_accuracy, which needs no probabilities."
        )
    return labels, predictions[columns].to_numpy(float)


def pooled_score(predictions: pd.DataFrame, metric: str) -> float:
    """The metric over all rows at once, whatever their fold."""
    return compute_score(metric, *labels_and_probabilities(predictions, metric))


def groups_scored_together(predictions: pd.DataFrame, metric: str) -> list[pd.DataFrame]:
    """Divide the rows into the groups on which a metric is computed, before it is averaged over them.

    That is one group of all rows, unless the metric uses probabilities. Those cannot be compared
    between folds' models, so then each fold that tests at least two classes is a group, and the other folds
    are left out. If none does, as with one trial in each fold, all rows are one group again.
    """
    if not get_metric(metric).uses_probabilities or "fold" not in predictions:
        return [predictions]
    folds = [rows for _, rows in predictions.groupby("fold") if rows["label"].nunique() > 1]
    return folds or [predictions]


def score_predictions(predictions: pd.DataFrame, metric: str) -> float:
    """The metric of a table: over all its rows, or for ROC-AUC the mean over its folds.

    If a column `seed` marks several repeats, the result is the mean of their scores.
    """
    if "seed" in predictions:
        repeats = [rows.drop(columns="seed") for _, rows in predictions.groupby("seed")]
        return float(np.mean([score_predictions(rows, metric) for rows in repeats]))
    groups = groups_scored_together(predictions, metric)
    return float(np.mean([pooled_score(rows, metric) for rows in groups]))


def score_by(predictions: pd.DataFrame, column: str, metric: str) -> pd.Series:
    """The metric for each value of a column, such as each subject. It is NaN where it is not defined."""
    groups = predictions.groupby(column, sort=False)
    return pd.Series({name: score_predictions(rows, metric) for name, rows in groups}, dtype=float)


def compute_all_scores(predictions: pd.DataFrame, classes: Sequence[str]) -> dict[str, Any]:
    """Every metric by its name, with `accuracy_std`, `chance`, and each class's `precision` and `recall`.

    `accuracy` is the mean over folds, as the published studies report it. The other metrics are those
    of `score_predictions`, and None where they are not defined. `chance` is the commonest class's share. A
    class that is never predicted has the precision 0, and one without trials has the recall 0.
    """
    scores: dict[str, Any] = {}
    for name, definition in METRICS.items():
        if definition.uses_probabilities and not probability_columns(predictions):
            scores[name] = None
        else:
            score = score_predictions(predictions, name)
            scores[name] = None if np.isnan(score) else score

    fold_accuracies = accuracy_by(predictions, "fold")
    scores["accuracy"] = float(fold_accuracies.mean())
    scores["accuracy_std"] = float(fold_accuracies.std()) if len(fold_accuracies) > 1 else None

    counts = confusion_counts(predictions, classes)
    n_correct = np.diag(counts)
    class_sizes = counts.sum(axis=1)
    times_predicted = counts.sum(axis=0)
    scores["chance"] = float(class_sizes.max() / class_sizes.sum())
    scores["precision"] = dict(zip(classes, (n_correct / times_predicted.clip(min=1)).tolist(), strict=True))
    scores["recall"] = dict(zip(classes, (n_correct / class_sizes.clip(min=1)).tolist(), strict=True))
    return scores
