"""Any measure of a table of predictions, its level of chance, and the test against that."""

import math

import numpy as np
import pandas as pd

from bcibench._measures import credits, measured
from bcibench.errors import InputError
from bcibench.evaluation.predictions import IDENTITY


def probability_columns(predictions: pd.DataFrame) -> list[str]:
    return [name for name in predictions if name.startswith("p_")]


def as_arrays(predictions: pd.DataFrame, measure: str) -> tuple[np.ndarray, np.ndarray]:
    """Class indices, and (trials, classes): probabilities for ROC-AUC, and else 1 for the prediction."""
    if measure != "roc_auc":
        classes = pd.Index(sorted({*predictions["label"], *predictions["predicted"]}))
        said = np.eye(len(classes))[classes.get_indexer(predictions["predicted"])]
        return classes.get_indexer(predictions["label"]), said
    columns = probability_columns(predictions)
    labels = pd.Index([name[2:] for name in columns]).get_indexer(predictions["label"])
    if labels.min() < 0:
        raise InputError("ROC-AUC needs a column p_CLASS for each class. Choose metric=balanced_accuracy.")
    return labels, predictions[columns].to_numpy(float)


def pooled(predictions: pd.DataFrame, measure: str) -> float:
    return measured(measure, *as_arrays(predictions, measure))


def _ranked_together(predictions: pd.DataFrame) -> list[pd.DataFrame]:
    """The folds that hold two classes; if none does, as with one trial a fold, all rows at once."""
    folds = predictions.groupby("fold") if "fold" in predictions else ()
    return [rows for _, rows in folds if rows["label"].nunique() > 1] or [predictions]


def score_of(predictions: pd.DataFrame, measure: str) -> float:
    """Over all rows; but ROC-AUC is the mean over folds, since each fold's model has a scale of its own.

    The rows of several repeats, which have a column `seed`, give the mean over those.
    """
    if "seed" in predictions:
        repeats = predictions.groupby("seed")
        return float(np.mean([score_of(rows.drop(columns="seed"), measure) for _, rows in repeats]))
    parts = _ranked_together(predictions) if measure == "roc_auc" else [predictions]
    return float(np.mean([pooled(rows, measure) for rows in parts]))


def score_by(predictions: pd.DataFrame, column: str, measure: str) -> pd.Series:
    """NaN for a group on which the measure is not defined."""
    groups = predictions.groupby(column, sort=False)
    return pd.Series({name: score_of(rows, measure) for name, rows in groups}, dtype=float)


def chance_level(labels: pd.Series, measure: str) -> float:
    shares = labels.value_counts(normalize=True)
    levels = {"accuracy": shares.max(), "balanced_accuracy": 1 / len(shares), "roc_auc": 0.5, "kappa": 0}
    return float(levels[measure])


def permutation_p_value(predictions: pd.DataFrame, measure: str, by_subject: bool, mutual: bool) -> float:
    """One-sided, against labels that are shuffled within each fold, and with `by_subject` each subject.

    It takes the exact mean and variance over all shuffles (Hoeffding 1951), and the normal tail. A trial
    counts once, however many slices or repeats scored it. Where folds are `mutual`, each training on what
    another tests, a chance likeness of two trials counts for both, which up to doubles the variance.
    """
    excess = variance = 0.0
    for rows in _ranked_together(predictions) if measure == "roc_auc" else [predictions]:
        labels, probabilities = as_arrays(rows, measure)
        gains = credits(measure, labels, probabilities)
        keys = ["fold"] * bool(rows.groupby("fold")["label"].nunique().max() > 1) + ["subject"] * by_subject
        for own in rows.groupby(keys).indices.values() if keys else [np.arange(len(rows))]:
            shares = np.bincount(labels[own], minlength=gains.shape[1]) / len(own)
            centred = gains[own] - gains[own].mean(axis=0)
            centred -= (centred @ shares)[:, None]
            excess += centred[np.arange(len(own)), labels[own]].sum()
            variance += (centred**2 @ shares).sum() * len(own) / max(1, len(own) - 1)
    variance *= (1 + mutual) * len(predictions) / len(predictions.drop_duplicates(IDENTITY))
    return math.erfc(excess / math.sqrt(2 * variance)) / 2 if variance > 1e-20 else 1.0


def folds_p_value(predictions: pd.DataFrame, measure: str) -> float:
    """Student's one-sided test of the folds' margins over chance; 0 if there are too few to tell."""
    from scipy.special import stdtr

    folds = [rows for _, rows in predictions.groupby("fold") if rows["label"].nunique() > 1]
    margins = np.array([pooled(rows, measure) - chance_level(rows["label"], measure) for rows in folds])
    if len(margins) < 2 or not np.ptp(margins):
        return 0.0
    return float(stdtr(len(margins) - 1, -margins.mean() * len(margins) ** 0.5 / margins.std(ddof=1)))
