"""Ranking runs that were tested on the same trials."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from bcibench.errors import InputError, listing
from bcibench.metrics.formatting import metric_title
from bcibench.metrics.registry import MetricOrAuto, choose_metric
from bcibench.metrics.scoring import score_by
from bcibench.metrics.statistics import Test, accuracy_interval, holm, paired, score_interval


@dataclass(frozen=True)
class ScoredRun:
    name: str
    run_id: str | None
    settings: dict[str, Any]
    """Its config, flattened."""
    predictions: pd.DataFrame
    metric: MetricOrAuto = "auto"
    synthetic: bool = False

    def trials(self) -> set[tuple[Any, ...]]:
        rows = self.predictions.assign(onset=self.predictions["onset"].round(3))
        return set(rows[["subject", "session", "run", "onset", "label"]].itertuples(index=False, name=None))


def _repeats(runs: Sequence[ScoredRun]) -> list[list[ScoredRun]]:
    """Group the runs that differ in their seed alone. Two with the same seed stay apart."""
    groups: list[list[ScoredRun]] = []
    for run in runs:
        for group in groups:
            alike = {**group[0].settings, "seed": 0} == {**run.settings, "seed": 0}
            if alike and all(other.settings.get("seed") != run.settings.get("seed") for other in group):
                group.append(run)
                break
        else:
            groups.append([run])
    return [sorted(group, key=lambda run: run.settings.get("seed", 0)) for group in groups]


def _as_one(repeats: Sequence[ScoredRun]) -> ScoredRun:
    if len(repeats) == 1:
        return repeats[0]
    seeds = [run.settings["seed"] for run in repeats]
    names = dict.fromkeys(re.sub(r",? ?\bseed[= ]-?\d+", "", run.name).strip() for run in repeats)
    predictions = [run.predictions.assign(seed=seed) for run, seed in zip(repeats, seeds, strict=True)]
    return replace(
        repeats[0],
        name=listing(names, 3) or "all seeds",
        settings={**repeats[0].settings, "seed": seeds},
        predictions=pd.concat(predictions, ignore_index=True),
    )


def _check_paired(groups: Sequence[Sequence[ScoredRun]]) -> None:
    """Where the seed draws the test trials, each configuration must have the same draws."""
    first, *others = ({frozenset(run.trials()) for run in group} for group in groups)
    for group, draws in zip(groups[1:], others, strict=True):
        if draws != first:
            one, other = frozenset().union(*first), frozenset().union(*draws)
            raise InputError(
                f"'{groups[0][0].name}' and '{group[0].name}' were tested on different trials ({len(one)} "
                f"and {len(other)}, of which {len(one & other)} are shared), so they cannot be paired. "
                "Run them with the same subjects, classes, protocol and, for random splits, seeds."
            )


def rank(runs: Sequence[ScoredRun], test: Test = "wilcoxon", metric: MetricOrAuto = "auto") -> dict[str, Any]:
    """The content of `compare`'s result.json. Configurations are numbered from 1 in order of rank.

    Runs that differ only in their seed are one configuration, in which each subject has their mean score.
    """
    groups = _repeats(runs)
    _check_paired(groups)
    measure, why = choose_metric(metric, runs[0].predictions["label"])
    if (
        metric == "auto"
        and len({run.metric for run in runs}) == 1
        and runs[0].metric not in ("auto", measure)
    ):
        measure, why = (
            choose_metric(runs[0].metric, runs[0].predictions["label"])[0],
            "all these runs were scored by it",
        )
    scored = [
        (score_interval(run.predictions, measure), run, group) for group in groups for run in [_as_one(group)]
    ]
    scored.sort(key=lambda entry: -entry[0].mean)
    runs = [run for _, run, _ in scored]
    by_subject = pd.concat([score_by(run.predictions, "subject", measure) for run in runs], axis=1).dropna()
    if by_subject.empty:
        raise InputError(
            f"No subject has the two classes that {metric_title(measure)} needs. Give metric=accuracy."
        )
    values = by_subject.to_numpy()
    pairs = [
        {"a": a + 1, "b": b + 1, **paired(values[:, a], values[:, b], test)}
        for a, b in combinations(range(len(runs)), 2)
    ]
    corrected = holm([pair["p"] or 0 for pair in pairs]) if pairs and len(values) > 1 else [None] * len(pairs)
    keys = dict.fromkeys(key for run in runs for key in run.settings)
    settings = {key: [run.settings.get(key, "-") for run in runs] for key in keys}
    rows = []
    for number, (score, run, group) in enumerate(scored, 1):
        plain = accuracy_interval(run.predictions)
        row = {"accuracy": plain.mean, "rank": number, "name": run.name, "run_id": run.run_id}
        row |= {"low": plain.low, "high": plain.high, "over": score.over}
        row |= {"score": score.mean, "score_low": score.low, "score_high": score.high}
        spread = (
            np.std([score_interval(each.predictions, measure).mean for each in group], ddof=1)
            if group[1:]
            else None
        )
        rows.append(
            row | {"n_seeds": len(group), "seed_std": spread, "run_ids": [each.run_id for each in group]}
        )
    return {
        "test": test,
        "metric": measure,
        "metric_reason": why,
        "rows": rows,
        "pairs": [{**pair, "p_holm": p} for pair, p in zip(pairs, corrected, strict=True)],
        "differing_settings": {
            key: found for key, found in settings.items() if any(v != found[0] for v in found)
        },
        "by_subject": dict(zip(by_subject.index, values.tolist(), strict=True)),
    }
