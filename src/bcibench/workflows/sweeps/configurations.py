"""Averaging a grid's results over seeds, and plotting the score against an option that the grid varied.

A grid (`bcibench run -m`) runs one job, which is one experiment, for each combination of the listed values.
Jobs that differ only in `seed` are repeats of the same "configuration". `grid.py` ranks the configurations,
and writes them to configurations.csv.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NotRequired, TypedDict, cast

import numpy as np
import pandas as pd

from bcibench.metrics.formatting import axis_title, display_scale
from bcibench.reports.figures import make_axis_logarithmic, open_figure
from bcibench.reports.tables import hide_zero_spread
from bcibench.utils import ledger

# The curve's x axis is logarithmic if its largest value is at least this many times its smallest.
_LOG_AXIS_RATIO = 20
# Up to this many values on the x axis each get a tick. More would overlap.
_MAX_TICKS = 12


class GridRow(TypedDict):
    """One line of a grid's results, for a job or a configuration. Its scores are None if nothing finished."""

    name: str
    """The values that the grid varied, as in "model=svm seed=0"."""
    status: str
    """The `status` of the job's `JobOutcome`: "finished", "failed" or "lost"."""
    accuracy: float | None
    """The mean test accuracy over folds, as a fraction."""
    accuracy_std: float | None
    """Its standard deviation over folds."""
    run_id: str | None
    """The id of the job's MLflow run, if it finished and was tracked."""
    error: str
    """Why the job did not finish; empty if it did."""
    out: str
    """The job's output folder."""
    score: float | None
    """The test score, in the metric by which the grid is ranked."""
    score_std: float | None
    """The standard deviation of the score over folds. It is None with one fold, or if the job's own metric is
    not the grid's."""
    dataset: NotRequired[str]
    """If the grid ran on several datasets: the name of this one. It is empty if no job finished."""
    n_seeds: NotRequired[int]
    """For a configuration: the number of its jobs that have a score."""
    seed_std: NotRequired[float | None]
    """For a configuration: the standard deviation of the score over seeds, if there are several."""


@dataclass(frozen=True)
class Configuration:
    """One combination of a grid's values apart from the seed, with its result over all seeds."""

    values: dict[str, str]
    """The value, as text, of each option that the grid varied, except for `seed`."""
    row: GridRow
    """Its results. The scores are means over the seeds that finished."""


def group_into_configurations(
    combinations: Sequence[Sequence[str]], job_rows: Sequence[GridRow]
) -> list[Configuration]:
    """Group the jobs that differ only in their seed, and average the scores of each group.

    `combinations` holds each job's swept `key=value` overrides, and `job_rows` its results.
    """
    rows_by_overrides = defaultdict(list)
    for combination, job_row in zip(combinations, job_rows, strict=True):
        overrides = [override.lstrip("+") for override in combination]  # Hydra's prefix for adding a key
        without_seed = tuple(override for override in overrides if not override.startswith("seed="))
        rows_by_overrides[without_seed].append(job_row)
    return [_average_over_seeds(overrides, rows) for overrides, rows in rows_by_overrides.items()]


def _average_over_seeds(overrides: Sequence[str], job_rows: list[GridRow]) -> Configuration:
    """Join the rows of the jobs that repeat one configuration with different seeds."""
    scores = pd.DataFrame(job_rows)[["accuracy", "accuracy_std", "score", "score_std"]].astype(float)
    means = {column: None if np.isnan(mean) else mean for column, mean in scores.mean().items()}
    n_seeds = int(scores["score"].count())
    seed_std = scores["score"].std() if n_seeds > 1 else None

    # The status, error, run id and folder are one job's. A job that did not finish is preferred, so that the
    # failure shows.
    unfinished_rows = [job_row for job_row in job_rows if job_row["status"] != "finished"]
    representative = unfinished_rows[0] if unfinished_rows else job_rows[0]
    if len(job_rows) == 1:
        name = representative["name"]
    elif overrides:
        name = " ".join(overrides)
    else:
        name = "all seeds"

    row = {**representative, **means, "n_seeds": n_seeds, "seed_std": seed_std, "name": name}
    if "dataset" in representative:  # a job that failed has an empty one
        row["dataset"] = max(job_row["dataset"] for job_row in job_rows)
    values = dict(override.split("=", 1) for override in overrides)
    return Configuration(values, cast(GridRow, row))


def plot_curve(grid: Sequence[Configuration], metric: str, synthetic: bool, path: Path) -> None:
    """Plot the test score against the one numeric option that the grid varied, as in a learning curve.

    There is a line for each combination of the grid's other options. `grid` is its configurations, so `seed`
    does not count as an option. If the grid varied no numeric option, or several, or has no scores, nothing
    is drawn, and an earlier plot at `path` is removed.
    """
    numeric_options = _find_numeric_options(grid)
    if len(numeric_options) != 1:
        ledger.discard(path)
        return
    [(x_option, x_values)] = numeric_options.items()
    lines = _group_into_lines(grid, x_option)
    if not lines:
        ledger.discard(path)
        return

    if any(hide_zero_spread(metric, configuration.row["seed_std"]) for configuration in grid):
        spread_column = "seed_std"
        title = "Test score ± the standard deviation over seeds"
    else:
        spread_column = "score_std"
        title = "Test score ± the standard deviation over folds"
    if synthetic:
        title += " (synthetic data)"

    scale = display_scale(metric)  # 100 for a metric that is shown in percent
    with open_figure(path, width=7, height=4.2) as axes:
        for line_number, (label, points) in enumerate(lines.items()):
            colour = f"C{line_number}"  # from Matplotlib's cycle of colours
            _draw_line(axes, points, x_option, spread_column, scale, label, colour)
        if x_values[0] > 0 and x_values[-1] >= _LOG_AXIS_RATIO * x_values[0]:
            make_axis_logarithmic(axes.xaxis)
        if len(x_values) <= _MAX_TICKS:
            axes.set_xticks(x_values, [f"{value:g}" for value in x_values])
        axes.set(xlabel=x_option, ylabel=axis_title(metric), title=title)
        _, legend_labels = axes.get_legend_handles_labels()
        if legend_labels:
            axes.legend()


def _find_numeric_options(grid: Sequence[Configuration]) -> dict[str, list[float]]:
    """Find the options whose values are two or more numbers, and perhaps null. Map each to its numbers.

    The numbers are sorted, and null is left out.
    """
    numeric_options = {}
    for option in grid[0].values:
        texts = {configuration.values[option] for configuration in grid} - {"null"}
        if len(texts) > 1 and all(_parse_number(text) is not None for text in texts):
            numeric_options[option] = sorted(float(text) for text in texts)
    return numeric_options


def _group_into_lines(grid: Sequence[Configuration], x_option: str) -> dict[str, list[Configuration]]:
    """Group the configurations that have a score by their other options, whose text labels the line."""
    lines = defaultdict(list)
    for configuration in grid:
        if configuration.row["score"] is None:
            continue
        label = " ".join(f"{key}={value}" for key, value in configuration.values.items() if key != x_option)
        lines[label].append(configuration)
    return lines


def _draw_line(
    axes: Any,
    points: Sequence[Configuration],
    x_option: str,
    spread_column: str,
    scale: float,
    label: str,
    colour: str,
) -> None:
    """Draw one line of the curve, with error bars from `spread_column` of the points' rows."""
    rows = [{**point.row, "x": _parse_number(point.values[x_option])} for point in points]
    table = pd.DataFrame(rows).sort_values("x")
    x = table["x"].astype(float)
    scores = table["score"].astype(float)
    spreads = table[spread_column].astype(float).fillna(0)
    axes.errorbar(x, scale * scores, scale * spreads, fmt="o-", capsize=3, color=colour, label=label)
    # The value null often means "no limit", as in protocol.n_train_subjects=null. It has no place on the x
    # axis, so its score is a dashed horizontal line.
    for score in scores[x.isna()]:
        axes.axhline(scale * score, linestyle="--", color=colour, label=f"{label} null".strip())


def _parse_number(text: str) -> float | None:
    """The number that a text spells, or None if it is not a number."""
    try:
        return float(text)
    except ValueError:
        return None
