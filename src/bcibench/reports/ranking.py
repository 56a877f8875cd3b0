"""A ranking of runs as tables and as a plot."""

from pathlib import Path
from typing import Any

import numpy as np

from bcibench.errors import listing
from bcibench.metrics.formatting import (
    axis_title,
    capitalised_title,
    display_scale,
    explain_metric_choice,
    format_score,
)
from bcibench.reports.figures import BLUE, GREY, figure
from bcibench.reports.result import Report, TextTable, as_text


def _scores(ranking: dict[str, Any]) -> tuple[str, list[dict[str, Any]]]:
    """The measure, and the rows with its `score`, `low` and `high`. If none is named, it is accuracy."""
    if "metric" not in ranking:
        return "accuracy", [row | {"score": row["accuracy"]} for row in ranking["rows"]]
    return ranking["metric"], [r | {"low": r["score_low"], "high": r["score_high"]} for r in ranking["rows"]]


def ranking_tables(ranking: dict[str, Any]) -> dict[str, tuple[list[str], list[list[str]]]]:
    """Header and rows, by title."""

    def number(value: float | None, style: str) -> str:
        return "" if value is None else format(value, style)

    def span(row: dict[str, Any]) -> str:
        return (
            ""
            if row["low"] is None
            else f"{format_score(measure, row['low'])} to {format_score(measure, row['high'])}"
        )

    (measure, rows), pairs = _scores(ranking), ranking["pairs"]
    seeds = listing(sorted({row["n_seeds"] for row in rows if row.get("n_seeds", 1) > 1}), 100)
    spread = "" if seeds == "none" else f"; ± is the standard deviation over {seeds} seeds"
    tables: dict[str, tuple[list[str], list[list[str]]]] = {
        f"{capitalised_title(measure)} as the mean over {rows[0]['over']}, with its 95% interval{spread}": (
            ["rank", "run", axis_title(measure), "interval", "id"],
            [
                [
                    row["rank"],
                    row["name"],
                    format_score(measure, row["score"], row.get("seed_std")),
                    span(row),
                    row["run_id"] or "",
                ]
                for row in rows
            ],
        ),
        f"Paired by subject ({ranking['test']}, two-sided; Holm's correction over {len(pairs)} pairs)": (
            [
                "ranks",
                "points" if display_scale(measure) == 100 else "difference",
                "interval",
                "Cohen's d",
                "p",
                "corrected p",
            ],
            [
                [
                    f"{p['a']} - {p['b']}",
                    format_score(measure, p["difference"], sign="+"),
                    span(p),
                    number(p["effect_size"], ".2f"),
                    number(p["p"], ".3g"),
                    number(p["p_holm"], ".3g"),
                ]
                for p in pairs
            ],
        ),
        "Settings that differ": (
            ["setting", *(f"rank {row['rank']}" for row in rows)],
            [
                [key, *(listing(v, 6) if isinstance(v, list) else str(v) for v in values)]
                for key, values in ranking["differing_settings"].items()
                if not _follows_from_kind(key, ranking["differing_settings"])
            ],
        ),
    }
    return {title: table for title, table in tables.items() if table[1] or len(rows) > 1}


def _follows_from_kind(key: str, differing: dict[str, list[Any]]) -> bool:
    """Whether an option differs only in that some runs' model, dataset or protocol has no such option."""
    section, _, option = key.partition(".")
    values = {str(value) for value in differing[key]} - {"-"}
    return f"{section}.kind" in differing and option not in ("kind", "name") and len(values) == 1


def describe_ranking(ranking: dict[str, Any]) -> str:
    return as_text(ranking_report(ranking))


def ranking_report(ranking: dict[str, Any]) -> Report:
    report: Report = []
    for title, table in ranking_tables(ranking).items():
        report += [f"\n{title}" if report else title, TextTable(*table)]
    return [*report, *explain_metric_choice(ranking)]


def plot_ranking(ranking: dict[str, Any], path: Path) -> None:
    measure, rows = _scores(ranking)
    scale = display_scale(measure)
    places = np.arange(len(rows))
    mean, low, high = (scale * np.array([row[key] for row in rows]) for key in ("score", "low", "high"))
    with figure(path, 9, 1.8 + 0.5 * len(rows)) as axes:
        axes.plot(
            scale * np.array(list(ranking["by_subject"].values())).T,
            places,
            ".-",
            color=GREY,
            alpha=0.35,
            linewidth=0.7,
        )
        axes.errorbar(
            mean,
            places,
            xerr=np.abs([mean - low, high - mean]),
            fmt="o",
            color=BLUE,
            capsize=4,
            linewidth=2,
        )
        axes.set_yticks(places, [f"{row['rank']}. {row['name'][:45]}" for row in rows])
        axes.set(
            xlabel=axis_title(measure),
            ylim=(len(rows) - 0.6, -0.4),
            title="One line per subject; mean and 95% interval",
        )
