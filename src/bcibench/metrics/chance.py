"""Testing whether a table of predictions is better than chance. Every test here is one-sided.

`by_subject` says that the model was trained on the people whom it is tested on. Such a model could
learn each person's commonest class without decoding anything, and the tests then allow for that.
"""

import math

import numpy as np
import pandas as pd

from bcibench.metrics.registry import get_metric
from bcibench.metrics.scoring import (
    count_trials,
    groups_scored_together,
    is_correct,
    labels_and_probabilities,
    pooled_score,
)

SIGNIFICANCE_LEVEL = 0.05


def chance_level(labels: pd.Series, metric: str) -> float:
    """The best score that guessing can be expected to reach on trials with these labels."""
    class_shares = labels.value_counts(normalize=True).to_numpy()
    return float(get_metric(metric).chance_level(class_shares))


def p_value_against_chance(predictions: pd.DataFrame, by_subject: bool, metric: str, mutual: bool) -> float:
    """Use the binomial test for accuracy, and the permutation test for any other metric."""
    if metric == "accuracy":
        return binomial_p_value(predictions, by_subject)
    return permutation_p_value(predictions, metric, by_subject, mutual)


def guessing_accuracy(predictions: pd.DataFrame, by_subject: bool) -> float:
    """The accuracy of always guessing the commonest class: of all trials, or of each subject's."""
    groups = [rows for _, rows in predictions.groupby("subject")] if by_subject else [predictions]
    n_correct = sum(rows["label"].value_counts().max() for rows in groups)
    return float(n_correct / len(predictions))


def binomial_p_value(predictions: pd.DataFrame, by_subject: bool = False) -> float:
    """Test the accuracy against always guessing the commonest class.

    A trial counts once, however many slices or repeats scored it.
    """
    from scipy.special import bdtrc

    n_trials = count_trials(predictions)
    n_correct = round(is_correct(predictions).mean() * n_trials)
    # bdtrc(k, n, p) is the probability of more than k successes.
    return float(bdtrc(n_correct - 1, n_trials, guessing_accuracy(predictions, by_subject)))


def permutation_p_value(predictions: pd.DataFrame, metric: str, by_subject: bool, mutual: bool) -> float:
    """Test a metric against labels that are shuffled within each fold (and, `by_subject`, each subject).

    No shuffle is drawn. The metric is a sum over trials, whose mean and variance over all shuffles are
    known exactly (Hoeffding 1951), and the p-value is the tail of that normal distribution.

    `mutual` says that each fold trains on what another tests. Two trials that are alike by chance then
    help in both folds, which at most doubles the variance, so the test doubles it.
    """
    excess = 0.0
    variance = 0.0
    for rows in groups_scored_together(predictions, metric):
        labels, probabilities = labels_and_probabilities(rows, metric)
        contributions = get_metric(metric).trial_contributions(labels, probabilities)
        for block in _shuffled_blocks(rows, by_subject):
            block_excess, block_variance = _excess_and_variance(contributions[block], labels[block])
            excess += block_excess
            variance += block_variance
    if mutual:
        variance *= 2
    # A trial counts once, however many slices or repeats scored it.
    variance *= len(predictions) / count_trials(predictions)
    if variance > 1e-20:
        return math.erfc(excess / math.sqrt(2 * variance)) / 2
    return 1.0


def _shuffled_blocks(rows: pd.DataFrame, by_subject: bool) -> list[np.ndarray]:
    """The positions of the rows that may swap their labels, block by block."""
    columns = []
    if rows.groupby("fold")["label"].nunique().max() > 1:  # within folds of one class, nothing would move
        columns.append("fold")
    if by_subject:
        columns.append("subject")
    if not columns:
        return [np.arange(len(rows))]
    return list(rows.groupby(columns).indices.values())


def _excess_and_variance(contributions: np.ndarray, labels: np.ndarray) -> tuple[float, float]:
    """How far a block's sum lies above its mean over all shuffles, and its variance over them."""
    n_trials, n_classes = contributions.shape
    class_shares = np.bincount(labels, minlength=n_classes) / n_trials
    centred = contributions - contributions.mean(axis=0)
    centred -= (centred @ class_shares)[:, None]
    excess = centred[np.arange(n_trials), labels].sum()
    variance = (centred**2 @ class_shares).sum() * n_trials / max(1, n_trials - 1)
    return excess, variance


def folds_p_value(predictions: pd.DataFrame, metric: str) -> float:
    """Student's t-test of the folds' margins over chance.

    It returns 0, which raises no doubt, if there are too few folds or their margins are all equal.
    """
    from scipy.special import stdtr

    folds = [rows for _, rows in predictions.groupby("fold") if rows["label"].nunique() > 1]
    margins = np.array([pooled_score(rows, metric) - chance_level(rows["label"], metric) for rows in folds])
    if len(margins) < 2 or margins.min() == margins.max():
        return 0.0
    t_statistic = margins.mean() * len(margins) ** 0.5 / margins.std(ddof=1)
    return float(stdtr(len(margins) - 1, -t_statistic))
