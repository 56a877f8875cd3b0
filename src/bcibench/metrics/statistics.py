"""Confidence intervals of a run's score, and paired tests between two runs.

A "run" is one finished execution of `bcibench run`. These statistics treat each subject as one observation,
because one person's trials are not independent of each other. Only with fewer than three subjects does a
run's interval fall back on the trials. All intervals are at 95%.

`predictions` is a table as in predictions.csv, whose columns `scoring.py` lists.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, TypedDict

import numpy as np
import pandas as pd
from scipy import stats

from bcibench.metrics.formatting import format_score
from bcibench.metrics.registry import get_metric
from bcibench.metrics.scoring import (
    TRIAL_COLUMNS,
    accuracy_by,
    count_trials,
    is_correct,
    score_by,
    score_predictions,
)

PairedTestName = Literal["wilcoxon", "permutation"]
"""The paired tests: Wilcoxon's signed-rank test, or a permutation test that flips the differences' signs."""
PERMUTATIONS = 20_000
"""How many random flips the permutation test tries. If there are no more ways, it tries them all."""

_UPPER_QUANTILE = 0.975  # of a two-sided 95% interval
_FEWEST_SUBJECTS = 3  # with fewer, an interval over subjects would be too wide to say anything
_JACKKNIFE_PARTS = 20  # the jackknife leaves out one of this many parts at a time, rather than one trial
# Up to this many subjects SciPy, too, finds Wilcoxon's p-value by trying every flip, but takes seconds for
# it.
_MOST_SUBJECTS_FOR_FLIPPING_RANKS = 13
_ROUNDING_ERROR = 1e-10  # two sums of differences that are closer than this count as equal


@dataclass(frozen=True)
class Interval:
    """A score with its 95% confidence interval, all as fractions."""

    mean: float
    low: float
    high: float
    over: str
    """The units whose variation the interval reflects, such as '16 subjects' or '240 trials'."""
    metric: str = "accuracy"
    """The score's name in `METRICS` of `registry.py`."""

    def __str__(self) -> str:
        mean = format_score(self.metric, self.mean, unit="%")
        low = format_score(self.metric, self.low, unit="%")
        high = format_score(self.metric, self.high, unit="%")
        return f"{mean} (95% CI {low} to {high}, over {self.over})"


class PairedComparison(TypedDict):
    """How a run A's scores differ from a run B's. With one subject, all but `difference` are None."""

    difference: float
    """The mean over subjects of A's score less B's."""
    low: float | None
    """The lower end of that mean's 95% interval."""
    high: float | None
    """The upper end of that interval."""
    effect_size: float | None
    """Cohen's d: the differences' mean over their standard deviation. It is None if they are all equal."""
    p: float | None
    """The two-sided p-value, not corrected for multiple comparisons."""


def compute_t_interval(values: np.ndarray) -> tuple[float, float]:
    """Compute the 95% confidence interval of the mean of `values`, from Student's t distribution."""
    half_width = stats.t.ppf(_UPPER_QUANTILE, len(values) - 1) * values.std(ddof=1) / np.sqrt(len(values))
    return float(values.mean() - half_width), float(values.mean() + half_width)


def compute_accuracy_interval(predictions: pd.DataFrame) -> Interval:
    """Compute the mean of the subjects' accuracies, with Student's t interval over the subjects.

    With fewer than three subjects, it is the accuracy over all trials, with Wilson's (1927) interval over
    the trials. That interval holds only for those subjects, and says nothing about other people.
    """
    subject_accuracies = accuracy_by(predictions, "subject").to_numpy()
    n_subjects = len(subject_accuracies)
    if n_subjects >= _FEWEST_SUBJECTS:
        low, high = compute_t_interval(subject_accuracies)
        return Interval(float(subject_accuracies.mean()), max(0, low), min(1, high), f"{n_subjects} subjects")
    n_trials = count_trials(predictions)
    accuracy = float(is_correct(predictions).mean())
    low, high = stats.binomtest(round(accuracy * n_trials), n_trials).proportion_ci(method="wilson")
    return Interval(accuracy, float(low), float(high), f"{n_trials} trials")


def compute_score_interval(predictions: pd.DataFrame, metric: str) -> Interval:
    """Compute the mean of the subjects' scores in any metric, with Student's t interval over the subjects.

    Subjects for whom the metric is not defined are left out. If fewer than three remain, it is the score of
    all trials, with an interval over the trials: Wilson's for accuracy, and a jackknife's for other metrics.
    """
    if metric == "accuracy":
        return compute_accuracy_interval(predictions)
    subject_scores = score_by(predictions, "subject", metric).dropna().to_numpy()
    if len(subject_scores) >= _FEWEST_SUBJECTS:
        mean = float(subject_scores.mean())
        low, high = compute_t_interval(subject_scores)
        over = f"{len(subject_scores)} subjects"
    else:
        # The trials are numbered class by class. If a trial has several rows, they share its number.
        trial_numbers = predictions.groupby(["label", *TRIAL_COLUMNS]).ngroup()
        mean = score_predictions(predictions, metric)
        half_width = _compute_jackknife_half_width(predictions, trial_numbers, metric)
        low = mean - half_width
        high = mean + half_width
        over = f"{trial_numbers.nunique()} trials"
    return Interval(mean, max(get_metric(metric).lowest, low), min(1, high), over, metric)


def _compute_jackknife_half_width(predictions: pd.DataFrame, trial_numbers: pd.Series, metric: str) -> float:
    """Estimate half the width of a score's interval, by leaving out one part of the trials at a time.

    The trials are dealt out to the parts in turn by their numbers, so each part has its share of each class.
    """
    n_parts = min(_JACKKNIFE_PARTS, trial_numbers.nunique())
    scores = [
        score_predictions(predictions[trial_numbers % n_parts != left_out], metric)
        for left_out in range(n_parts)
    ]
    # This is the jackknife's estimate. A score is NaN if leaving out a part leaves the metric undefined.
    standard_error = np.sqrt((n_parts - 1) * np.nanvar(scores))
    return float(stats.t.ppf(_UPPER_QUANTILE, n_parts - 1) * standard_error)


def compare_paired_scores(
    a: np.ndarray, b: np.ndarray, test: PairedTestName = "wilcoxon"
) -> PairedComparison:
    """Test whether two runs differ, from their scores `a` and `b` (subjects,) for the same subjects."""
    differences = subtract_scores(a, b)
    mean_difference = float(differences.mean())
    if len(differences) < 2:
        return {"difference": mean_difference, "low": None, "high": None, "effect_size": None, "p": None}
    p_value = min(1.0, 2 * min(compute_one_sided_p_values(differences, test)))
    low, high = compute_t_interval(differences)
    effect_size = None
    if np.ptp(differences) != 0:  # if they are all equal, their standard deviation is 0
        effect_size = float(differences.mean() / differences.std(ddof=1))
    return {"difference": mean_difference, "low": low, "high": high, "effect_size": effect_size, "p": p_value}


def subtract_scores(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Compute a - b, rounded so that floating-point errors do not give equal differences different ranks."""
    return np.round(a - b, 12)


def compute_one_sided_p_values(differences: np.ndarray, test: PairedTestName) -> tuple[float, float]:
    """Test whether the `differences` (subjects,) lie above 0, and whether they lie below. Give both p-values.

    The null hypothesis is that they are symmetric about 0. The two-sided p-value is twice the smaller one.
    """
    if not differences.any():
        return 1.0, 1.0
    if test == "wilcoxon":
        if len(differences) <= _MOST_SUBJECTS_FOR_FLIPPING_RANKS:
            nonzero = differences[differences != 0]
            return _try_every_flip(np.sign(nonzero) * stats.rankdata(np.abs(nonzero)))
        above = stats.wilcoxon(differences, alternative="greater")
        below = stats.wilcoxon(differences, alternative="less")
        return float(above.pvalue), float(below.pvalue)

    if 2 ** len(differences) <= PERMUTATIONS:
        return _try_every_flip(differences)
    # With a single sample, SciPy's permutation type "samples" flips signs. The seed makes it repeatable.
    result = stats.permutation_test(
        (differences,), np.mean, permutation_type="samples", n_resamples=PERMUTATIONS, rng=0
    )
    # The observed signs count as one more draw, so that a p-value is never 0.
    return _find_tail_shares(np.append(result.null_distribution, result.statistic), result.statistic)


def _try_every_flip(values: np.ndarray) -> tuple[float, float]:
    """Find the shares of all ways to flip the values' signs whose sum is at least, and at most, their own."""
    sums = np.zeros(1)
    for value in values:
        sums = np.concatenate([sums + value, sums - value])
    return _find_tail_shares(sums, values.sum())


def _find_tail_shares(draws: np.ndarray, observed: float) -> tuple[float, float]:
    """Find the shares of the draws that are at least, and at most, the observed value."""
    at_least = draws >= observed - _ROUNDING_ERROR
    at_most = draws <= observed + _ROUNDING_ERROR
    return float(at_least.mean()), float(at_most.mean())


def apply_holm_correction(p_values: Sequence[float]) -> list[float]:
    """Correct p-values for multiple comparisons by Holm's (1979) method, and return them in the same order.

    The smallest of n is multiplied by n, the next by n - 1, and so on. None may end below the one before it.
    """
    order = np.argsort(p_values)
    factors = np.arange(len(order), 0, -1)
    corrected = np.maximum.accumulate(np.array(p_values)[order] * factors).clip(max=1)
    return corrected[np.argsort(order)].tolist()
