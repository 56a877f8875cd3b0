"""Showing the result of `bcibench compare`, a ranking of runs, as tables and as a plot.

A "run" is one finished execution of `bcibench run`. Runs that differ only in their seed count as one
"configuration". `metrics/ranking.py` computes the ranking and explains all its keys. It is a dict, which the
command stores as result.json. Its main keys are:

- `rows`: an entry for each configuration, best first, with its `rank`, its score and its 95% interval.
- `pairs`: for each two ranks `a` and `b`, a test of their difference that is paired by subject.
- `differing_settings`: for each setting on which the configurations differ, its value in each of them.
- `by_subject`: for each subject, their score in each configuration.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bcibench.errors import listing
from bcibench.metrics.formatting import (
    axis_title,
    capitalised_title,
    display_scale,
    explain_metric_choice,
    format_score,
)
from bcibench.metrics.ranking import Ranking, RankingPair
from bcibench.reports.figures import BLUE, GREY, open_figure
from bcibench.reports.result import Report, TextTable, format_report
from bcibench.reports.tables import escape_markdown, format_markdown_table, hide_zero_spread
from bcibench.utils.files import write_csv, write_text

_HeaderAndRows = tuple[list[str], list[list[str]]]

# In `differing_settings`, this is the value of a setting that a configuration does not have.
_NO_SUCH_SETTING = "-"
_MAX_LISTED_VALUES = 6
_MAX_NAME_LENGTH_IN_PLOT = 45


def describe_ranking(ranking: Ranking) -> str:
    """Write a ranking's tables as plain text, as `bcibench compare` prints them."""
    return format_report(build_ranking_report(ranking))


def build_ranking_report(ranking: Ranking) -> Report:
    """Put the ranking's tables, each under its title, into a report for a terminal or a notebook."""
    report: Report = []
    for title, (header, rows) in build_ranking_tables(ranking).items():
        if not rows:  # the outputs of `predict` have no settings that could differ
            continue
        heading = f"\n{title}" if report else title  # a blank line parts a table from the one before
        report += [heading, TextTable(header, rows)]
    return [*report, *explain_metric_choice(ranking)]


def write_ranking_files(ranking: Ranking, warnings: list[str], synthetic: bool, out: Path) -> list[Path]:
    """Write comparison.md, ranking.csv, pairs.csv and paired.png into `out`. Returns their paths."""
    sections = []
    for title, (header, rows) in build_ranking_tables(ranking).items():
        sections.append(f"## {title}\n\n{format_markdown_table(header, rows)}\n")
    write_text(out / "comparison.md", "\n".join([*sections, *map(escape_markdown, warnings)]))
    ranked = pd.DataFrame(ranking["rows"]).drop(columns="run_ids")
    write_csv(out / "ranking.csv", ranked.assign(synthetic=synthetic))
    write_csv(out / "pairs.csv", pd.DataFrame(ranking["pairs"]).assign(synthetic=synthetic))
    plot_ranking(ranking, out / "paired.png", " (synthetic data)" if synthetic else "")
    return [out / name for name in ("comparison.md", "ranking.csv", "pairs.csv", "paired.png")]


def build_ranking_tables(ranking: Ranking) -> dict[str, _HeaderAndRows]:
    """Build the tables of the scores, of the paired tests, and of the settings that differ.

    Returns each table's header and rows, by its title. If there is only one configuration, there is nothing
    to compare, and only the table of scores is returned.
    """
    metric, configurations = _read_scores(ranking)
    pairs = ranking["pairs"]
    scores_title = _make_scores_title(configurations, metric)
    n_pairs = "1 pair" if len(pairs) == 1 else f"{len(pairs)} pairs"
    pairs_title = f"Paired by subject ({ranking['test']}, two-sided; Holm's correction over {n_pairs})"
    tables = {
        scores_title: _tabulate_scores(configurations, metric),
        pairs_title: _tabulate_pairs(pairs, metric),
        "Settings that differ": _tabulate_settings(ranking["differing_settings"], configurations),
    }
    if len(configurations) > 1:
        return tables
    # With one configuration, the tables of pairs and of settings have no rows, and are left out.
    return {title: (header, rows) for title, (header, rows) in tables.items() if rows}


def _read_scores(ranking: Ranking) -> tuple[str, list[dict[str, Any]]]:
    """The ranking's metric, and its `rows` with the keys `score`, `low` and `high` all in that metric.

    In result.json, a row's `low` and `high` are the interval of the accuracy, whatever the metric. (Those of
    a pair are already in the metric.) A ranking that bcibench's first release stored names no metric, and is
    by accuracy.
    """
    if "metric" not in ranking:
        return "accuracy", [{**row, "score": row["accuracy"]} for row in ranking["rows"]]
    rows = [{**row, "low": row["score_low"], "high": row["score_high"]} for row in ranking["rows"]]
    return ranking["metric"], rows


def _make_scores_title(configurations: list[dict[str, Any]], metric: str) -> str:
    """Say what the scores are a mean over, and what a ± means if any configuration has several seeds."""
    averaged_over = configurations[0]["over"]  # such as "16 subjects"
    title = f"{capitalised_title(metric)} as the mean over {averaged_over}, with its 95% interval"
    repeated_counts = sorted(
        {each["n_seeds"] for each in configurations if hide_zero_spread(metric, each.get("seed_std"))}
    )
    if repeated_counts:
        title += f"; ± is the standard deviation over {listing(repeated_counts, limit=100)} seeds"
    return title


def _tabulate_scores(configurations: list[dict[str, Any]], metric: str) -> _HeaderAndRows:
    """Make a table with a row for each configuration: its rank, name, score, interval and MLflow run id.

    The name is in the column "run". If a configuration has several seeds, the id is that of the lowest.
    """
    header = ["rank", "run", axis_title(metric), "interval", "id"]
    rows = [
        [
            configuration["rank"],
            _get_name(configuration),
            format_score(
                metric, configuration["score"], hide_zero_spread(metric, configuration.get("seed_std"))
            ),
            _format_interval(configuration, metric),
            configuration["run_id"] or "",
        ]
        for configuration in configurations
    ]
    return header, rows


def _get_name(configuration: Mapping[str, Any]) -> str:
    """Get the name of a configuration's method. A ranking of an earlier release has only that of its run."""
    return configuration.get("method", configuration["name"])


def _tabulate_pairs(pairs: list[RankingPair], metric: str) -> _HeaderAndRows:
    """Make a table with a row for each pair of configurations: their difference, and its test."""
    difference_title = "points" if display_scale(metric) == 100 else "difference"  # percentage points
    header = ["ranks", difference_title, "interval", "Cohen's d", "p", "corrected p"]
    rows = [
        [
            f"{pair['a']} - {pair['b']}",
            format_score(metric, pair["difference"], sign="+"),
            _format_interval(pair, metric),
            _format_number(pair["effect_size"], ".2f"),
            _format_number(pair["p"], ".3g"),
            _format_number(pair["p_holm"], ".3g"),
        ]
        for pair in pairs
    ]
    return header, rows


def _tabulate_settings(
    differing_settings: dict[str, list[Any]], configurations: list[dict[str, Any]]
) -> _HeaderAndRows:
    """Make a table with a row for each setting that differs, and a column for each configuration."""
    header = ["setting", *(f"rank {configuration['rank']}" for configuration in configurations)]
    rows = []
    for key, values in differing_settings.items():
        if not _differs_only_by_kind(key, differing_settings):
            rows.append([key, *(_format_setting(value) for value in values)])
    return header, rows


def _differs_only_by_kind(key: str, differing_settings: dict[str, list[Any]]) -> bool:
    """Whether a setting differs only because some runs' model, dataset or protocol has no such option.

    A setting such as `model.kind` holds the name of that part's Python class. If EEGNet is compared with LDA,
    say, then `model.dropout` adds nothing to what `model.kind` says.
    """
    section, _, option = key.partition(".")
    # `name` is always shown, since it says which of braindecode's models or MOABB's datasets this is.
    if f"{section}.kind" not in differing_settings or option in ("kind", "name"):
        return False
    values = {str(value) for value in differing_settings[key]} - {_NO_SUCH_SETTING}
    return len(values) == 1


def _format_interval(entry: Mapping[str, Any], metric: str) -> str:
    """Write the `low` and `high` of a configuration or a pair, such as "71.2 to 80.4"; "" if it has none."""
    if entry["low"] is None:
        return ""
    return f"{format_score(metric, entry['low'])} to {format_score(metric, entry['high'])}"


def _format_number(value: float | None, format_spec: str) -> str:
    return "" if value is None else format(value, format_spec)


def _format_setting(value: Any) -> str:
    return listing(value, _MAX_LISTED_VALUES) if isinstance(value, list) else str(value)


def plot_ranking(ranking: Ranking, path: Path, title_suffix: str = "") -> None:
    """Plot each configuration's mean score and 95% interval, over a grey line for each subject's scores."""
    metric, configurations = _read_scores(ranking)
    scale = display_scale(metric)
    means = scale * np.array([configuration["score"] for configuration in configurations])
    lows = scale * np.array([configuration["low"] for configuration in configurations])
    highs = scale * np.array([configuration["high"] for configuration in configurations])
    subject_scores = scale * np.array(list(ranking["by_subject"].values())).T  # (configurations, subjects)
    tick_labels = [
        f"{configuration['rank']}. {_get_name(configuration)[:_MAX_NAME_LENGTH_IN_PLOT]}"
        for configuration in configurations
    ]
    y_positions = np.arange(len(configurations))
    with open_figure(path, height=1.2 + 0.4 * len(configurations)) as axes:
        axes.plot(subject_scores, y_positions, ".-", color=GREY, alpha=0.35, linewidth=0.7)
        error_bars = np.abs([means - lows, highs - means])  # Matplotlib refuses even a tiny negative length
        axes.errorbar(means, y_positions, xerr=error_bars, fmt="o", color=BLUE, capsize=4, linewidth=2)
        axes.set_yticks(y_positions, tick_labels)
        axes.set(
            xlabel=axis_title(metric),
            ylim=(len(configurations) - 0.6, -0.4),  # reversed, to put the best at the top
            title=f"One line per subject; mean and 95% interval{title_suffix}",
        )
