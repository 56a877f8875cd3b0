"""The tests between methods equal SciPy's and MOABB's, and keep their promise about false findings."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from bcibench.metrics.pairwise import (
    combine_over_datasets,
    compare_within_datasets,
    compute_mean_ranks,
    find_undistinguished_groups,
)

METHODS = ["a", "b", "c"]


def draw_scores(rng, sizes, gains=(0, 0, 0), trials=64):
    """Shares of right trials, which tie as real scores do. With 64 trials, their differences are exact."""
    tables = {}
    for index, n_subjects in enumerate(sizes):
        skill = rng.uniform(0.55, 0.8, (n_subjects, 1))
        tables[f"set {index}"] = pd.DataFrame(rng.binomial(trials, skill + gains) / trials, columns=METHODS)
    return tables


@pytest.mark.parametrize("test", ["wilcoxon", "permutation"])
def test_each_datasets_test_and_their_combination_equal_scipys(test):
    sizes = [7, 16, 55] if test == "wilcoxon" else [7, 10, 16]
    tables = draw_scores(np.random.default_rng(0), sizes, gains=(0.05, 0, 0.01))
    pairs = compare_within_datasets(tables, test, reference="a")
    assert len(pairs) == 6
    for pair in pairs:
        a, b = (tables[pair["dataset"]][pair[side]] for side in "ab")
        if test == "wilcoxon":
            expected = stats.wilcoxon(a, b)
        else:
            expected = stats.permutation_test(
                (a - b,), np.mean, permutation_type="samples", n_resamples=20_000, rng=0
            )
        assert pair["p"] == pytest.approx(expected.pvalue)
    assert min(pair["p_holm"] for pair in pairs) == pytest.approx(6 * min(pair["p"] for pair in pairs))

    overall = combine_over_datasets(pairs, METHODS, reference="a")
    one_sided = [pair["p_a_better"] for pair in pairs if pair["b"] == "b"]
    expected = stats.combine_pvalues(one_sided, "stouffer", weights=np.sqrt(sizes)).pvalue
    assert (overall[0]["p"], overall[0]["better"]) == (pytest.approx(2 * expected), "a")
    assert [(pair["a"], pair["b"]) for pair in overall] == [("a", "b"), ("a", "c")]


def test_the_verdict_follows_the_test_where_one_subject_turns_the_mean():
    table = pd.DataFrame({"a": [0.2, *np.linspace(0.71, 0.72, 19)], "b": [0.9, *[0.7] * 19]})
    (pair,) = compare_within_datasets({"set": table}, "wilcoxon")
    assert pair["difference"] < 0 and pair["better"] == "a"


def test_equal_methods_one_subject_and_a_missing_cell_give_no_finding():
    same = pd.DataFrame({"a": [0.6, 0.7, 0.8], "b": [0.6, 0.7, 0.8]})
    tables = {"same": same, "one": pd.DataFrame({"a": [0.9], "b": [0.5], "c": [0.7]})}
    overall = combine_over_datasets(compare_within_datasets(tables, "wilcoxon"), METHODS)
    assert [(pair["datasets"], pair["p_holm"], pair["effect_size"]) for pair in overall] == [
        (["same"], 1, 0),
        ([], None, None),
        ([], None, None),
    ]
    assert compute_mean_ranks(tables, METHODS).to_dict() == {"a": 1, "b": 3, "c": 2}


@given(st.lists(st.booleans(), min_size=10, max_size=10))
def test_two_methods_share_a_bar_exactly_if_they_do_not_differ(differs):
    pairs = [
        {"a": a, "b": b, "p": 0.5, "better": a if differ else None}
        for (a, b), differ in zip(combinations("vwxyz", 2), differs, strict=True)
    ]
    groups = find_undistinguished_groups(list("vwxyz"), pairs)
    for pair in pairs:
        assert any({pair["a"], pair["b"]} <= set(group) for group in groups) == (pair["better"] is None)
    assert not any(set(one) < set(other) for one in groups for other in groups)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("test", "sizes", "trials", "lowest"),
    [
        ("wilcoxon", [9, 20], 40, 0.02),
        ("wilcoxon", [4, 5, 12], 10, 0.005),
        ("permutation", [9, 12], 20, 0.005),
    ],
)
def test_methods_that_do_not_differ_give_a_false_finding_about_one_time_in_twenty(
    test, sizes, trials, lowest
):
    """Ties and few subjects make an exact test more careful than it need be, but never less."""
    rng = np.random.default_rng(1)
    findings = []
    for _ in range(400):
        pairs = compare_within_datasets(draw_scores(rng, sizes, trials=trials), test)
        families = (pairs, combine_over_datasets(pairs, METHODS))
        findings.append([any(pair["better"] for pair in family) for family in families])
    rates = np.mean(findings, axis=0)
    assert (lowest <= rates).all() and (rates <= 0.05 + 2 * np.sqrt(0.05 * 0.95 / 400)).all(), rates
