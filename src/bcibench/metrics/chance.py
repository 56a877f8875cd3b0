"""Testing whether a table of predictions is better than chance. Every test here is one-sided.

`predictions` is a table as in predictions.csv (see `scoring.py`), with each tested trial's `fold`, `subject`,
true `label` and `predicted` class. A trial has several rows if it was tested in several folds, or in pieces
(as with the option `dataset.slices`). `metric` is a name in `METRICS` of `registry.py`.

`by_subject` says that the model was trained on the people whom it is tested on. Such a model could
learn each person's commonest class without decoding anything. So the binomial test is then against guessing
that class for each person, and the permutation test shuffles labels only within a person.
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
    score_predictions,
)

SIGNIFICANCE_LEVEL = 0.05
# Folds that train on each other's test trials double the variance of a linear classifier's summed output (see
# `permutation_p_value`). Accuracy keeps only each output's sign, whose squared correlation with a normally
# distributed output is 2/π. So only that share of the added variance reaches it.
_MUTUAL_ACCURACY_VARIANCE = 1 + 2 / math.pi


def chance_level(labels: pd.Series, metric: str) -> float:
    """The best score that guessing can be expected to reach on trials with these labels."""
    class_shares = labels.value_counts(normalize=True).to_numpy()
    return float(get_metric(metric).chance_level(class_shares))


def p_value_against_chance(predictions: pd.DataFrame, by_subject: bool, metric: str, mutual: bool) -> float:
    """Use the binomial test for accuracy, and the permutation test for any other metric.

    `mutual` says that folds train on each other's test trials. Both tests then allow for more variance.
    """
    if metric == "accuracy":
        p_value = binomial_p_value(predictions, by_subject)
        return max(p_value, _mutual_accuracy_p_value(predictions, by_subject)) if mutual else p_value
    p_value = permutation_p_value(predictions, metric, by_subject, mutual)
    # Predictions can follow the labels and still score less than guessing would, as when they name a class
    # that no test trial has. Such a score is not above chance.
    if p_value <= SIGNIFICANCE_LEVEL and score_predictions(predictions, metric) <= chance_level(
        predictions["label"], metric
    ):
        return 1.0
    return p_value


def guessing_accuracy(predictions: pd.DataFrame, by_subject: bool) -> float:
    """The accuracy of always guessing the commonest class: of all trials, or of each subject's."""
    groups = [rows for _, rows in predictions.groupby("subject")] if by_subject else [predictions]
    n_correct = sum(rows["label"].value_counts().max() for rows in groups)
    return float(n_correct / len(predictions))


def binomial_p_value(predictions: pd.DataFrame, by_subject: bool = False) -> float:
    """Test the accuracy against always guessing the commonest class.

    The sample size is the number of different trials, since several rows of one trial are not independent.
    """
    from scipy.special import bdtrc

    n_trials = count_trials(predictions)
    n_correct = round(is_correct(predictions).mean() * n_trials)
    # bdtrc(k, n, p) is the probability of more than k successes.
    return float(bdtrc(n_correct - 1, n_trials, guessing_accuracy(predictions, by_subject)))


def _mutual_accuracy_p_value(predictions: pd.DataFrame, by_subject: bool) -> float:
    """The binomial test's normal approximation, with the variance of folds that train on each other."""
    chance = guessing_accuracy(predictions, by_subject)
    variance = _MUTUAL_ACCURACY_VARIANCE * chance * (1 - chance) / count_trials(predictions)
    if variance == 0:  # guessing is always right
        return 1.0
    return math.erfc((is_correct(predictions).mean() - chance) / math.sqrt(2 * variance)) / 2


def permutation_p_value(predictions: pd.DataFrame, metric: str, by_subject: bool, mutual: bool) -> float:
    """Test a metric against labels that are shuffled within each fold (and, `by_subject`, each subject).

    No shuffle is drawn. The metric is a sum of the trials' contributions (see `formulas.py`), whose mean and
    variance over all shuffles are known exactly (Hoeffding 1951). The p-value is approximate: it is the tail
    of a normal distribution with that mean and variance. Kappa is tested by the share of correct predictions.

    `mutual` says that each fold trains on what another tests. Two trials that are alike by chance then
    help in both folds, which at most doubles the variance, so the test doubles it.
    """
    z_score = permutation_z_score(predictions, metric, by_subject, mutual)
    if z_score is None:
        return 1.0
    return math.erfc(z_score / math.sqrt(2)) / 2  # the normal distribution's upper tail


def permutation_z_score(
    predictions: pd.DataFrame, metric: str, by_subject: bool, mutual: bool
) -> float | None:
    """By how many standard deviations the score lies above its mean over `permutation_p_value`'s shuffles."""
    excess = 0.0  # how far the sum lies above its mean over all shuffles
    variance = 0.0
    for rows in groups_scored_together(predictions, metric):  # all rows, or for ROC-AUC usually each fold's
        labels, probabilities = labels_and_probabilities(rows, metric)
        contributions = get_metric(metric).trial_contributions(labels, probabilities)
        for block in _shuffled_blocks(rows, by_subject):
            block_excess, block_variance = _excess_and_variance(contributions[block], labels[block])
            excess += block_excess
            variance += block_variance
    if mutual:
        variance *= 2
    # Several rows of one trial are not independent, so the variance grows by the mean rows per trial.
    variance *= len(predictions) / count_trials(predictions)
    if variance > 1e-20:  # more than a rounding error
        return excess / math.sqrt(variance)
    return None  # no shuffle changes the score, as when one class is always predicted


def _shuffled_blocks(rows: pd.DataFrame, by_subject: bool) -> list[np.ndarray]:
    """Divide the rows into the blocks within which labels are shuffled. Returns each block's positions."""
    columns = []
    # If every fold tests one class only, shuffling within folds changes nothing, so it is done across them.
    if rows.groupby("fold")["label"].nunique().max() > 1:
        columns.append("fold")
    if by_subject:
        columns.append("subject")
    if not columns:
        return [np.arange(len(rows))]
    return list(rows.groupby(columns).indices.values())


def _excess_and_variance(contributions: np.ndarray, labels: np.ndarray) -> tuple[float, float]:
    """How far a block's sum lies above its mean over all shuffles of `labels`, and its variance over them.

    `contributions` (trials, classes) is what each trial would add to the score if it were of each class. The
    sum takes each trial's entry for its label.
    """
    n_trials, n_classes = contributions.shape
    class_shares = np.bincount(labels, minlength=n_classes) / n_trials
    # Hoeffding's formula subtracts each class's mean over trials, and then each trial's mean over labels.
    centred = contributions - contributions.mean(axis=0)
    centred -= (centred @ class_shares)[:, None]
    excess = centred[np.arange(n_trials), labels].sum()
    variance = (centred**2 @ class_shares).sum() * n_trials / max(1, n_trials - 1)  # 0 for a single trial
    return excess, variance


def folds_p_value(predictions: pd.DataFrame, metric: str) -> float:
    """Test by Student's t whether the folds' scores lie above chance. Folds of one class are left out.

    It is used only with the option `shuffle_labels=true`, where each fold's model is a random rule that may
    happen to follow a true difference between the classes. `evaluation/summarising.py` then takes the larger
    of this p-value and that of `p_value_against_chance`. So where this test cannot be made, because fewer
    than two folds remain or all lie equally far from chance, it returns 0, and the other decides.
    """
    from scipy.special import stdtr

    folds = [rows for _, rows in predictions.groupby("fold") if rows["label"].nunique() > 1]
    margins = np.array([pooled_score(rows, metric) - chance_level(rows["label"], metric) for rows in folds])
    if len(margins) < 2 or margins.min() == margins.max():
        return 0.0
    t_statistic = margins.mean() * len(margins) ** 0.5 / margins.std(ddof=1)
    return float(stdtr(len(margins) - 1, -t_statistic))  # stdtr is the t distribution's lower tail
