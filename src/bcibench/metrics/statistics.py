"""Intervals and paired tests over subjects, since one person's trials are not independent."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
from scipy import stats

from bcibench.metrics.formatting import format_score
from bcibench.metrics.registry import get_metric
from bcibench.metrics.scoring import TRIAL_COLUMNS, accuracy_by, is_correct, score_by, score_predictions

Test = Literal["wilcoxon", "permutation"]
_FEWEST_SUBJECTS = 3
_JACKKNIFE_PARTS = 20


@dataclass(frozen=True)
class Interval:
    mean: float
    low: float
    high: float
    over: str
    """What varied, such as '16 subjects'."""
    metric: str = "accuracy"

    def __str__(self) -> str:
        mean, low, high = (
            format_score(self.metric, value, unit="%") for value in (self.mean, self.low, self.high)
        )
        return f"{mean} (95% CI {low} to {high}, over {self.over})"


def t_interval(values: np.ndarray) -> tuple[float, float]:
    half = stats.t.ppf(0.975, len(values) - 1) * values.std(ddof=1) / np.sqrt(len(values))
    return float(values.mean() - half), float(values.mean() + half)


def accuracy_interval(predictions: pd.DataFrame) -> Interval:
    """Student's t over subjects; with under three, Wilson's over trials, which speaks only for them."""
    each = accuracy_by(predictions, "subject").to_numpy()
    if len(each) >= _FEWEST_SUBJECTS:
        low, high = t_interval(each)
        return Interval(float(each.mean()), max(0, low), min(1, high), f"{len(each)} subjects")
    n, mean = len(predictions.drop_duplicates(TRIAL_COLUMNS)), float(is_correct(predictions).mean())
    low, high = stats.binomtest(round(mean * n), n).proportion_ci(method="wilson")
    return Interval(mean, float(low), float(high), f"{n} trials")


def score_interval(predictions: pd.DataFrame, measure: str) -> Interval:
    """As `accuracy_interval`, for any measure; over trials it is a jackknife's, over interleaved parts."""
    if measure == "accuracy":
        return accuracy_interval(predictions)
    each = score_by(predictions, "subject", measure).dropna().to_numpy()
    if len(each) >= _FEWEST_SUBJECTS:
        mean, (low, high), over = float(each.mean()), t_interval(each), f"{len(each)} subjects"
    else:
        trial = predictions.groupby(["label", *TRIAL_COLUMNS]).ngroup()
        parts = min(_JACKKNIFE_PARTS, trial.nunique())
        mean, over = score_predictions(predictions, measure), f"{trial.nunique()} trials"
        rest = [score_predictions(predictions[trial % parts != part], measure) for part in range(parts)]
        half = float(stats.t.ppf(0.975, parts - 1) * np.sqrt((parts - 1) * np.nanvar(rest)))
        low, high = mean - half, mean + half
    return Interval(mean, max(get_metric(measure).lowest, low), min(1, high), over, measure)


def paired(a: np.ndarray, b: np.ndarray, test: Test = "wilcoxon") -> dict[str, float | None]:
    """Two-sided comparison of scores (subjects,). The effect size is Cohen's d of the differences."""
    differences = np.round(a - b, 12)  # or rounding errors would break ties
    found: dict[str, float | None] = {"difference": float(differences.mean())}
    if len(differences) < 2:
        return found | dict.fromkeys(["low", "high", "effect_size", "p"])
    if not differences.any():
        p = 1.0
    elif test == "wilcoxon":
        p = stats.wilcoxon(differences).pvalue
    else:
        flips = {"permutation_type": "samples", "n_resamples": 20_000, "rng": 0}
        p = stats.permutation_test((differences,), np.mean, **flips).pvalue
    low, high = t_interval(differences)
    effect = float(differences.mean() / differences.std(ddof=1)) if np.ptp(differences) else None
    return found | {"low": low, "high": high, "effect_size": effect, "p": float(p)}


def holm(p_values: Sequence[float]) -> list[float]:
    """Holm's (1979) correction for multiple comparisons."""
    order = np.argsort(p_values)
    scaled = np.maximum.accumulate(np.array(p_values)[order] * np.arange(len(order), 0, -1))
    return scaled.clip(max=1)[np.argsort(order)].tolist()
