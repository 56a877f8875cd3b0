"""Testing whether methods differ: within each dataset, and over all datasets together.

The input is a table of scores (subjects, methods) for each dataset, in which a subject's seeds are already
averaged. A dataset may lack some methods. Within a dataset, two methods are compared by a test that is paired
by subject (see `statistics.py`). Over datasets, those tests are combined as in MOABB (Jayaram and Barachant
2018): the one-sided p-values by Stouffer's method, and the effect sizes by their mean, each dataset being
weighted by the square root of its number of subjects.

Holm's correction is applied to two families: all tests within datasets, and all combined tests.
"""

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any, TypedDict

import numpy as np
import pandas as pd
from scipy import stats

from bcibench.metrics.statistics import (
    PERMUTATIONS,
    PairedTestName,
    apply_holm_correction,
    compare_paired_scores,
    compute_one_sided_p_values,
    subtract_scores,
)

SIGNIFICANT_BELOW = 0.05
"""A difference is called significant if its corrected p-value is below this."""

_Z_OF_95_PERCENT = stats.norm.ppf(0.975)


class MethodPair(TypedDict):
    """The test between two methods. What could not be tested, as with one subject, is None."""

    a: str
    """The first method."""
    b: str
    """The second method."""
    n_subjects: int
    """The number of subjects that the test is based on."""
    effect_size: float | None
    """Cohen's d of a's scores less b's. It is None if all subjects' differences are the same, but not 0."""
    effect_low: float | None
    """The lower end of its approximate 95% interval, which is not corrected for the number of tests."""
    effect_high: float | None
    """The upper end of that interval."""
    p: float | None
    """The two-sided p-value, not corrected."""
    p_a_better: float | None
    """The one-sided p-value for a being better, which is what MOABB reports."""
    p_b_better: float | None
    """The one-sided p-value for b being better."""
    p_holm: float | None
    """`p` after Holm's correction."""
    better: str | None
    """The method that the test favours, if `p_holm` is significant. Every mark and verdict follows this."""


class DatasetPair(MethodPair):
    """The test between two methods on one dataset."""

    dataset: str
    difference: float
    """The mean over subjects of a's score less b's."""
    low: float | None
    """The lower end of that mean's 95% interval."""
    high: float | None
    """The upper end of that interval."""


class OverallPair(MethodPair):
    """The test between two methods over all datasets that have both, and at least two subjects."""

    datasets: list[str]
    """The names of those datasets."""


def list_pairs(methods: Sequence[str], reference: str | None) -> list[tuple[str, str]]:
    """List the pairs to test: all, or only those that include the `reference`."""
    return [pair for pair in combinations(methods, 2) if reference is None or reference in pair]


def compare_within_datasets(
    scores: Mapping[str, pd.DataFrame], test: PairedTestName, reference: str | None = None
) -> list[DatasetPair]:
    """Test the pairs of methods on each dataset, and correct for all those tests together.

    `scores` has a table (subjects, methods) for each dataset's name. Of a pair, `a` is the earlier column.
    """
    pairs = []
    for dataset, table in scores.items():
        for a, b in list_pairs(list(table.columns), reference):
            pairs.append(_compare_on_dataset(dataset, table, a, b, test))
    _correct_and_judge(pairs)
    return pairs


def _compare_on_dataset(
    dataset: str, table: pd.DataFrame, a: str, b: str, test: PairedTestName
) -> DatasetPair:
    """Test two columns of one dataset's table. The correction is left to the caller."""
    scores_a, scores_b = table[a].to_numpy(), table[b].to_numpy()
    comparison = compare_paired_scores(scores_a, scores_b, test)
    pair: DatasetPair = {
        "dataset": dataset,
        "a": a,
        "b": b,
        "n_subjects": len(table),
        **comparison,
        "effect_low": None,
        "effect_high": None,
        "p_a_better": None,
        "p_b_better": None,
        "p_holm": None,
        "better": None,
    }
    if comparison["low"] is None or comparison["high"] is None:  # there is only one subject
        return pair
    differences = subtract_scores(scores_a, scores_b)
    pair["p_a_better"], pair["p_b_better"] = _compute_p_values_to_combine(differences, test)
    effect = comparison["effect_size"]
    if effect is not None:
        standard_error = np.sqrt(_estimate_variance_of_effect(effect, len(table)))
        half_width = float(stats.t.ppf(0.975, len(table) - 1) * standard_error)
        pair["effect_low"], pair["effect_high"] = effect - half_width, effect + half_width
    return pair


def _estimate_variance_of_effect(effect: Any, n_subjects: Any) -> Any:
    """Estimate the variance of a paired Cohen's d, by the formula for large samples. It takes arrays too."""
    return (1 + effect**2 / 2) / n_subjects


def _compute_p_values_to_combine(differences: np.ndarray, test: PairedTestName) -> tuple[float, float]:
    """Compute the one-sided p-values for "above 0" and "below 0", in the form in which MOABB combines them.

    Neither may be 1, which Stouffer's method would turn into infinite evidence.
    """
    above, below = compute_one_sided_p_values(differences, test)
    if not differences.any():
        return 0.5, 0.5
    if test == "permutation":
        largest = 1 - max(0.5 ** len(differences), 1 / (PERMUTATIONS + 1))  # one flip fewer than were tried
        return min(above, largest), min(below, largest)
    smaller = min(above, below, 0.5)
    larger = min(1 - smaller, float(np.nextafter(1, 0)))
    return (smaller, larger) if above < below else (larger, smaller)


def combine_over_datasets(
    pairs: Sequence[DatasetPair], methods: Sequence[str], reference: str | None = None
) -> list[OverallPair]:
    """Combine the datasets' tests into one for each pair of `methods`, and correct for the number of pairs.

    `methods` must be in the order of the columns that `pairs` were computed from.
    """
    overall = []
    for a, b in list_pairs(methods, reference):
        tested = [pair for pair in pairs if (pair["a"], pair["b"]) == (a, b) and pair["p"] is not None]
        overall.append(_combine_pair(a, b, tested))
    _correct_and_judge(overall)
    return overall


def _combine_pair(a: str, b: str, tested: Sequence[DatasetPair]) -> OverallPair:
    """Combine the tests of one pair of methods on several datasets."""
    combined: OverallPair = {
        "a": a,
        "b": b,
        "datasets": [pair["dataset"] for pair in tested],
        "n_subjects": sum(pair["n_subjects"] for pair in tested),
        "effect_size": None,
        "effect_low": None,
        "effect_high": None,
        "p": None,
        "p_a_better": None,
        "p_b_better": None,
        "p_holm": None,
        "better": None,
    }
    if not tested:
        return combined
    n_subjects = np.array([pair["n_subjects"] for pair in tested])
    weights = np.sqrt(n_subjects) / np.sqrt(n_subjects).sum()
    p_a_better = _combine_by_stouffer([pair["p_a_better"] for pair in tested], weights)
    p_b_better = _combine_by_stouffer([pair["p_b_better"] for pair in tested], weights)
    combined["p_a_better"], combined["p_b_better"] = p_a_better, p_b_better
    combined["p"] = min(1.0, 2 * min(p_a_better, p_b_better))

    # Two methods with the very same scores have no Cohen's d, but their effect is 0. As a float, None is NaN.
    effects = np.array([pair["effect_size"] if pair["difference"] else 0 for pair in tested], float)
    if not np.isnan(effects).any():
        effect = float(weights @ effects)
        variance = weights**2 @ _estimate_variance_of_effect(effects, n_subjects)
        half_width = float(_Z_OF_95_PERCENT * np.sqrt(variance))
        combined["effect_size"] = effect
        combined["effect_low"], combined["effect_high"] = effect - half_width, effect + half_width
    return combined


def _combine_by_stouffer(p_values: Sequence[float | None], weights: np.ndarray) -> float:
    """Combine one-sided p-values by the weighted sum of their z-scores (Stouffer et al. 1949)."""
    z_scores = stats.norm.isf(np.array(p_values, float))
    return float(stats.norm.sf(weights @ z_scores / np.linalg.norm(weights)))


def _correct_and_judge(family: Sequence[MethodPair]) -> None:
    """Fill in `p_holm` and `better` for a family of tests. Pairs without a p-value do not count."""
    tested = [pair for pair in family if pair["p"] is not None]
    p_values = np.array([pair["p"] for pair in tested], float)
    for pair, corrected in zip(tested, apply_holm_correction(p_values.tolist()), strict=True):
        pair["p_holm"] = corrected
        if corrected < SIGNIFICANT_BELOW:
            favours_a = (pair["p_a_better"] or 0) < (pair["p_b_better"] or 0)
            pair["better"] = pair["a"] if favours_a else pair["b"]


def compute_mean_ranks(scores: Mapping[str, pd.DataFrame], methods: Sequence[str]) -> pd.Series:
    """Rank the methods by their mean score on each dataset, from 1, and average each method's ranks.

    Only the datasets that have all `methods` count. If there is none, the result is empty.
    """
    complete_tables = [table for table in scores.values() if len(table.columns) == len(methods)]
    if not complete_tables:
        return pd.Series(dtype=float)
    ranks = [table.mean().round(12).rank(ascending=False) for table in complete_tables]
    return pd.concat(ranks, axis=1).mean(axis=1).reindex(methods)


def find_undistinguished_groups(methods: Sequence[str], pairs: Sequence[MethodPair]) -> list[list[str]]:
    """Find the largest groups of methods within which every pair was tested, and none differs significantly.

    These are the bars of a critical-difference diagram. A method may be in several groups.
    """
    alike: dict[str, set[str]] = {method: set() for method in methods}
    for pair in pairs:
        if pair["p"] is not None and pair["better"] is None:
            alike[pair["a"]].add(pair["b"])
            alike[pair["b"]].add(pair["a"])

    groups: list[set[str]] = []
    for method in methods:
        # The method joins, of each group so far, the members that it is like.
        extended = [(group & alike[method]) | {method} for group in groups] or [{method}]
        candidates = {frozenset(group) for group in [*groups, *extended]}
        groups = [set(group) for group in candidates if not any(group < other for other in candidates)]
    positions = sorted(
        sorted(methods.index(method) for method in group) for group in groups if len(group) > 1
    )
    return [[methods[position] for position in group] for group in positions]
