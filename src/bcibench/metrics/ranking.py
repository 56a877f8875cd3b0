"""Ranking runs that were tested on the same trials, for `bcibench compare`. Start with `rank_runs`.

A "run" is one finished execution of `bcibench run`. Runs that differ only in their seed are repeats of one
*configuration*, and are ranked as one. Every pair of configurations is then compared by a test that is
paired by subject (see `pairwise.py`). Scores are fractions, not percentages.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypedDict

import numpy as np
import pandas as pd

from bcibench.errors import InputError, listing
from bcibench.metrics.formatting import metric_title
from bcibench.metrics.pairwise import compare_within_datasets
from bcibench.metrics.registry import MetricOrAuto, choose_metric
from bcibench.metrics.scoring import score_by
from bcibench.metrics.statistics import (
    Interval,
    PairedComparison,
    PairedTestName,
    compute_accuracy_interval,
    compute_score_interval,
)

_SEED_IN_NAME = re.compile(r",? ?\bseed[= ]-?\d+")  # such as ", seed 3" or "seed=3"


@dataclass(frozen=True)
class ScoredRun:
    """What is needed of a finished run in order to rank it."""

    name: str
    run_id: str | None
    """The id of its MLflow run, if it was tracked."""
    settings: dict[str, Any]
    """Its config, with dotted keys such as "training.lr"."""
    predictions: pd.DataFrame
    """Its predictions.csv, whose columns `scoring.py` lists."""
    metric: MetricOrAuto = "auto"
    """The metric by which the run itself was judged."""
    synthetic: bool = False
    """Whether its data is simulated."""
    summary: Mapping[str, Any] = field(default_factory=dict)
    """Its result.json."""
    method: str = ""
    """What a comparison calls its method; empty to use `name`."""

    def trials(self) -> set[tuple[Any, ...]]:
        """The trials that it was tested on, as (subject, session, run, onset to the millisecond, label).

        That `run` is the EEG recording within the session.
        """
        rows = self.predictions.assign(onset=self.predictions["onset"].round(3))
        return set(rows[["subject", "session", "run", "onset", "label"]].itertuples(index=False, name=None))


class RankingRow(TypedDict):
    """One configuration in a ranking."""

    accuracy: float
    """The mean accuracy over subjects; with fewer than three subjects, the accuracy over all trials."""
    rank: int
    """1 for the highest `score`."""
    name: str
    """The run's name. For repeats, it is their names with any mention of the seed removed."""
    run_id: str | None
    """The id of its MLflow run; of repeats, the one with the lowest seed."""
    low: float
    """The lower end of the 95% interval of `accuracy`."""
    high: float
    """The upper end of that interval."""
    over: str
    """What the interval of `score` is taken over, such as "16 subjects" or "240 trials"."""
    score: float
    """Like `accuracy`, but in the ranking's metric."""
    score_low: float
    """The lower end of the 95% interval of `score`."""
    score_high: float
    """The upper end of that interval."""
    n_seeds: int
    """How many runs are repeats of this configuration."""
    seed_std: float | None
    """The standard deviation of the repeats' scores; None for a single run."""
    run_ids: list[str | None]
    """The ids of all repeats, in the order of their seeds."""
    method: str
    """Its name in the table, the figures and scores.csv."""


class RankingPair(PairedComparison):
    """The test between two configurations. Its `difference` is the score of `a` less that of `b`."""

    a: int
    """The rank of the better one."""
    b: int
    """The rank of the other."""
    p_holm: float | None
    """The p-value after Holm's correction over the pairs that were tested; None with one subject."""


class Ranking(TypedDict):
    """The content of `compare`'s result.json, which adds `format_version`, `run_id` and `warnings`."""

    test: PairedTestName
    """The name of the paired test."""
    metric: str
    """The name of the metric by which the configurations are ranked and tested."""
    metric_reason: str
    """Why that metric was chosen."""
    rows: list[RankingRow]
    """The configurations, best first."""
    pairs: list[RankingPair]
    """A test for every pair of configurations, or with a reference for those that it is in."""
    differing_settings: dict[str, list[Any]]
    """For each setting that differs: its values in order of rank, with "-" where a configuration lacks it."""
    by_subject: dict[str, list[float]]
    """For each subject: their scores in order of rank. Subjects whose score is not defined are left out."""


@dataclass(frozen=True)
class _Configuration:
    """The runs that differ only in their seed."""

    repeats: list[ScoredRun]
    merged: ScoredRun
    """The repeats as one run. Its predictions have all their rows, and a score is the mean over the seeds."""
    score: Interval
    """The mean score over subjects, with its confidence interval."""


def rank_runs(
    runs: Sequence[ScoredRun],
    test: PairedTestName = "wilcoxon",
    metric: MetricOrAuto = "auto",
    reference: str | None = None,
) -> Ranking:
    """Rank the runs by their mean score over subjects, and test the difference within every pair.

    Runs that differ only in their seed count as one. Runs that were tested on different trials are refused.
    If `reference` is the `method` of a run, only the pairs with that one are tested.
    """
    groups = group_repeats(runs)
    check_same_trials(groups)
    chosen_metric, metric_reason = choose_common_metric(runs, metric)
    configurations = []
    for repeats in groups:
        merged = merge_repeats(repeats)
        configurations.append(
            _Configuration(repeats, merged, compute_score_interval(merged.predictions, chosen_metric))
        )
    configurations.sort(key=lambda configuration: -configuration.score.mean)

    ranked_runs = [configuration.merged for configuration in configurations]
    subject_scores = score_subjects(ranked_runs, chosen_metric)
    pairs = _test_pairs(subject_scores, [run.method for run in ranked_runs], test, reference)
    rows = [
        _make_row(place, configuration, chosen_metric)
        for place, configuration in enumerate(configurations, 1)
    ]
    return {
        "test": test,
        "metric": chosen_metric,
        "metric_reason": metric_reason,
        "rows": rows,
        "pairs": pairs,
        "differing_settings": _find_differing_settings(ranked_runs),
        "by_subject": dict(zip(subject_scores.index, subject_scores.to_numpy().tolist(), strict=True)),
    }


def group_repeats(runs: Sequence[ScoredRun]) -> list[list[ScoredRun]]:
    """Group the runs that differ only in their seed, and sort each group by seed."""
    groups: list[list[ScoredRun]] = []
    for run in runs:
        for group in groups:
            if _is_another_repeat(run, group):
                group.append(run)
                break
        else:
            groups.append([run])
    return [sorted(group, key=lambda run: run.settings.get("seed", 0)) for group in groups]


def _is_another_repeat(run: ScoredRun, group: list[ScoredRun]) -> bool:
    """Whether a run has the group's settings and data, but a seed that none of the group's runs has."""
    first = group[0]
    # Both get the same seed, so that only the other settings are compared.
    same_apart_from_seed = {**first.settings, "seed": 0} == {**run.settings, "seed": 0}
    # The files may have been replaced between two runs with the same settings.
    same_data = first.summary.get("data_fingerprint") == run.summary.get("data_fingerprint")
    seeds = [repeat.settings.get("seed") for repeat in group]
    is_new_seed = run.settings.get("seed") not in seeds
    return same_apart_from_seed and same_data and first.method == run.method and is_new_seed


def merge_repeats(repeats: Sequence[ScoredRun]) -> ScoredRun:
    """Join repeats into one run, whose predictions have a column `seed` that tells them apart."""
    if len(repeats) == 1:
        return repeats[0]
    seeds = [run.settings["seed"] for run in repeats]
    distinct_names = dict.fromkeys(_SEED_IN_NAME.sub("", run.name).strip() for run in repeats)
    predictions = [run.predictions.assign(seed=seed) for run, seed in zip(repeats, seeds, strict=True)]
    return replace(
        repeats[0],
        name=listing(distinct_names, limit=3) or "all seeds",
        settings={**repeats[0].settings, "seed": seeds},
        predictions=pd.concat(predictions, ignore_index=True),
    )


def list_tested_trials(repeats: Sequence[ScoredRun]) -> set[frozenset[tuple[Any, ...]]]:
    """List the sets of trials that repeats were tested on: one, or with random splits one a seed."""
    return {frozenset(run.trials()) for run in repeats}


def check_same_trials(groups: Sequence[Sequence[ScoredRun]]) -> None:
    """Raise unless every group of repeats was tested on the same trials as the first.

    With random splits, each seed draws other test trials. Then all groups must have the same draws.
    """
    first_group, *other_groups = groups
    first_draws = list_tested_trials(first_group)
    for group in other_groups:
        draws = list_tested_trials(group)
        if draws != first_draws:
            first_trials = frozenset().union(*first_draws)
            trials = frozenset().union(*draws)
            raise InputError(
                f"'{first_group[0].name}' and '{group[0].name}' were tested on different trials "
                f"({len(first_trials)} and {len(trials)}, of which {len(first_trials & trials)} are shared), "
                "so they cannot be paired. "
                "Run them with the same subjects, classes, protocol and, for random splits, seeds."
            )


def choose_common_metric(runs: Sequence[ScoredRun], requested: MetricOrAuto) -> tuple[str, str]:
    """Choose the metric to rank by, and give the reason as a clause that can follow "since".

    `auto` takes the runs' own metric if all have the same. Otherwise it goes by the balance of the classes.
    """
    metric, reason = choose_metric(requested, runs[0].predictions["label"])
    runs_agree = len({run.metric for run in runs}) == 1
    if requested == "auto" and runs_agree and runs[0].metric not in ("auto", metric):
        return runs[0].metric, "all these runs were scored by it"
    return metric, reason


def score_subjects(runs: Sequence[ScoredRun], metric: str) -> pd.DataFrame:
    """Make a table (subjects, runs) of scores, without the subjects for whom the metric is not defined."""
    scores = pd.concat([score_by(run.predictions, "subject", metric) for run in runs], axis=1).dropna()
    if scores.empty:
        raise InputError(
            f"No subject has the two classes that {metric_title(metric)} needs. Give metric=accuracy."
        )
    return scores


def _test_pairs(
    scores: pd.DataFrame, methods: list[str], test: PairedTestName, reference: str | None
) -> list[RankingPair]:
    """Compare the columns of `scores` (subjects, configurations by rank), whose names are `methods`."""
    ranks = [str(rank) for rank in range(1, len(methods) + 1)]  # unlike names, these are always distinct
    reference_rank = ranks[methods.index(reference)] if reference else None
    pairs: list[RankingPair] = []
    for pair in compare_within_datasets({"": scores.set_axis(ranks, axis=1)}, test, reference_rank):
        pairs.append(
            {
                "a": int(pair["a"]),
                "b": int(pair["b"]),
                "difference": pair["difference"],
                "low": pair["low"],
                "high": pair["high"],
                "effect_size": pair["effect_size"],
                "p": pair["p"],
                "p_holm": pair["p_holm"],
            }
        )
    return pairs


def _make_row(place: int, configuration: _Configuration, metric: str) -> RankingRow:
    """Describe the configuration that has this place in the ranking, counted from 1."""
    repeats = configuration.repeats
    accuracy = compute_accuracy_interval(configuration.merged.predictions)
    seed_std = None
    if len(repeats) > 1:
        seed_scores = [compute_score_interval(run.predictions, metric).mean for run in repeats]
        seed_std = float(np.std(seed_scores, ddof=1))
    return {
        "accuracy": accuracy.mean,
        "rank": place,
        "name": configuration.merged.name,
        "run_id": configuration.merged.run_id,
        "low": accuracy.low,
        "high": accuracy.high,
        "over": configuration.score.over,
        "score": configuration.score.mean,
        "score_low": configuration.score.low,
        "score_high": configuration.score.high,
        "n_seeds": len(repeats),
        "seed_std": seed_std,
        "run_ids": [run.run_id for run in repeats],
        "method": configuration.merged.method or configuration.merged.name,
    }


def _find_differing_settings(runs: Sequence[ScoredRun]) -> dict[str, list[Any]]:
    """For each setting that is not the same in all runs, list its value in each run.

    A run that lacks the setting has "-", which `reports/ranking.py` looks for.
    """
    all_keys = dict.fromkeys(key for run in runs for key in run.settings)
    differing = {}
    for key in all_keys:
        values = [run.settings.get(key, "-") for run in runs]
        if any(value != values[0] for value in values):
            differing[key] = values
    return differing
