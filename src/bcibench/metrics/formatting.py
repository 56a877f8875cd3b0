"""Writing scores and the names of metrics for people to read.

`metric` is a name in `METRICS` of `registry.py`, such as "roc_auc". Scores are passed as fractions, and the
two accuracies are shown in percent. `summary` is the content of a command's result.json, or a part of it
that has the same keys for its score, such as `final`.
"""

import math
from collections.abc import Mapping
from typing import Any

from bcibench.metrics.registry import get_metric


def metric_title(metric: str) -> str:
    """The metric's name in the middle of a sentence, such as "balanced accuracy"."""
    return get_metric(metric).title


def capitalised_title(metric: str) -> str:
    """The metric's name at the start of a sentence, such as "Balanced accuracy"."""
    title = metric_title(metric)
    return title[0].upper() + title[1:]


def axis_title(metric: str) -> str:
    """The metric's name on an axis or above a column, with its unit, such as "accuracy %"."""
    if get_metric(metric).in_percent:
        return f"{metric_title(metric)} %"
    return metric_title(metric)


def display_scale(metric: str) -> int:
    """The factor from a stored score to the number that is shown: 100 for a percentage, or else 1."""
    return 100 if get_metric(metric).in_percent else 1


def format_score(
    metric: str, score: float | None, spread: float | None = None, sign: str = "", unit: str = ""
) -> str:
    """Write a score, such as "81.3 ± 2.0" or "0.935 ± 0.021". A missing score gives an empty string.

    `spread` is the number after the ±, such as a standard deviation, on the same scale as `score`.
    `sign="+"` puts a plus before a positive number. `unit`, such as " %", is added only after a percentage.
    """
    if score is None or math.isnan(score):
        return ""
    in_percent = get_metric(metric).in_percent
    scale = display_scale(metric)
    digits = 1 if in_percent else 3
    text = f"{scale * score:{sign}.{digits}f}"
    if spread is not None:
        text += f" ± {scale * spread:.{digits}f}"
    if in_percent:
        text += unit
    return text


def headline_score(summary: Mapping[str, Any], unit: str = " %") -> tuple[str, str]:
    """The title and the formatted score of the metric by which a result was judged: ("accuracy", "81.3 %").

    A result without the keys `metric` and `score`, as from the first release, was judged by accuracy.
    """
    metric = summary.get("metric", "accuracy")
    score = summary.get("score", summary["accuracy"])
    return metric_title(metric), format_score(metric, score, unit=unit)


def explain_metric_choice(summary: Mapping[str, Any]) -> list[str]:
    """List the lines for a report on which metric a result uses and why: none for accuracy, or else one."""
    metric = summary.get("metric", "accuracy")
    if metric == "accuracy":
        return []
    return [f"The metric is {metric_title(metric)}, since {summary['metric_reason']}."]
