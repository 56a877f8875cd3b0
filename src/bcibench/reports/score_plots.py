"""Plots of a run's test score by subject, by fold and by class, each score with its 95% interval.

`predictions` is the table of predictions.csv, `chance` is the score of guessing, and `title_suffix` ends the
title, as in " (synthetic data)". The interval of a single score is over its trials: Wilson's for accuracy,
and for other metrics a jackknife's.
"""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from bcibench.data.identifiers import sort_identifiers
from bcibench.metrics.formatting import axis_title, display_scale, metric_title
from bcibench.metrics.registry import compute_score, get_metric
from bcibench.metrics.scoring import (
    TRIAL_COLUMNS,
    accuracy_by,
    labels_and_probabilities,
    score_by,
)
from bcibench.metrics.statistics import compute_t_interval
from bcibench.reports.figures import BLUE, GREY, ORANGE, PAGE_WIDTH, open_figure

_HEIGHT = 3
_NARROWEST = 4.2  # inches, which the title and the legend need
# With more subjects than this they are sorted by score, and with more folds, those are drawn by subject.
_MAX_IN_OWN_ORDER = 30
_MAX_TICK_LABELS = 50
_MAX_LABEL_LENGTH = 20
_MAX_HORIZONTAL_LABEL_CHARACTERS = 50
_FEWEST_SUBJECTS_FOR_BAND = 3
_JACKKNIFE_PARTS = 10


def plot_by_subject(
    predictions: pd.DataFrame, metric: str, chance: float, path: Path, title_suffix: str
) -> None:
    """Plot each subject's score, over a band for the mean of the subjects and its interval."""
    intervals = _compute_intervals(predictions, "subject", metric)
    intervals = intervals.reindex(sort_identifiers(intervals.index))
    label = "subject"
    if len(intervals) > _MAX_IN_OWN_ORDER:
        intervals = intervals.sort_values("score", kind="stable")
        label = f"{len(intervals)} subjects, sorted by score"
    scores = display_scale(metric) * intervals["score"].dropna().to_numpy()
    with open_figure(path, _choose_width(len(intervals)), _HEIGHT) as axes:
        _draw_intervals(axes, intervals, metric)
        if len(scores) >= _FEWEST_SUBJECTS_FOR_BAND:
            axes.axhline(scores.mean(), color=BLUE, linewidth=0.8, zorder=1)
            band = compute_t_interval(scores)
            axes.axhspan(*band, color=BLUE, alpha=0.15, linewidth=0, label="mean of subjects")
        _finish(axes, metric, chance, label, f"Test {metric_title(metric)} by subject{title_suffix}")


def plot_by_fold(
    predictions: pd.DataFrame, metric: str, chance: float, path: Path, title_suffix: str
) -> None:
    """Plot each fold's score. Many folds that test one subject each get a column for each subject."""
    subjects_of_folds = predictions.groupby("fold")["subject"]
    has_many_folds = subjects_of_folds.ngroups > _MAX_IN_OWN_ORDER
    title = f"Test {metric_title(metric)} by fold{title_suffix}"
    n_subjects = predictions["subject"].nunique()
    if has_many_folds and subjects_of_folds.nunique().max() == 1 and subjects_of_folds.ngroups > n_subjects:
        with open_figure(path, _choose_width(n_subjects), _HEIGHT) as axes:
            _draw_folds_by_subject(axes, predictions, metric)
            _finish(axes, metric, chance, f"{n_subjects} subjects, sorted by score", title)
        return
    intervals = _compute_intervals(predictions, "fold", metric)
    with open_figure(path, _choose_width(len(intervals)), _HEIGHT) as axes:
        _draw_intervals(axes, intervals, metric)
        _finish(axes, metric, chance, "fold", title)


def plot_by_class(predictions: pd.DataFrame, classes: Sequence[str], path: Path, title_suffix: str) -> None:
    """Plot the share of each class's trials that were recognised."""
    intervals = _compute_intervals(predictions, "label", "accuracy").reindex(classes)
    with open_figure(path, _choose_width(len(intervals)), _HEIGHT) as axes:
        _draw_intervals(axes, intervals, "accuracy")
        _finish(axes, "accuracy", 1 / len(classes), "class", f"Test accuracy by class{title_suffix}")


def _compute_intervals(predictions: pd.DataFrame, column: str, metric: str) -> pd.DataFrame:
    """Compute the `score`, `low` and `high` for each value of a column. They are NaN where not defined."""
    if metric == "accuracy":
        scores = accuracy_by(predictions, column)
        # A trial that was scored several times, as in pieces, is still one observation.
        n_trials = predictions.drop_duplicates([column, *TRIAL_COLUMNS]).groupby(column).size()[scores.index]
        z_squared = stats.norm.ppf(0.975) ** 2
        centres = (n_trials * scores + z_squared / 2) / (n_trials + z_squared)
        half_widths = np.sqrt(z_squared * (n_trials * scores * (1 - scores) + z_squared / 4))
        half_widths /= n_trials + z_squared
    else:
        scores = centres = score_by(predictions, column, metric)
        groups = predictions.groupby(column, sort=False)
        half_widths = pd.Series({name: _estimate_half_width(rows, metric) for name, rows in groups})
    lows = (centres - half_widths).clip(lower=get_metric(metric).lowest)
    return pd.DataFrame({"score": scores, "low": lows, "high": (centres + half_widths).clip(upper=1)})


def _estimate_half_width(rows: pd.DataFrame, metric: str) -> float:
    """Estimate half the width of a score's interval, by leaving out a part of the trials at a time."""
    labels, probabilities = labels_and_probabilities(rows, metric)
    trial_numbers = rows.groupby(["label", *TRIAL_COLUMNS]).ngroup().to_numpy()
    n_parts = min(_JACKKNIFE_PARTS, trial_numbers.max() + 1)
    if n_parts < 2:
        return math.nan
    kept_rows = [trial_numbers % n_parts != left_out for left_out in range(n_parts)]
    scores = [compute_score(metric, labels[kept], probabilities[kept]) for kept in kept_rows]
    return float(stats.t.ppf(0.975, n_parts - 1) * np.sqrt((n_parts - 1) * np.var(scores)))


def _choose_width(n_points: int) -> float:
    """The width of a plot in inches, which grows with its points up to that of a page."""
    return min(PAGE_WIDTH, _NARROWEST + n_points / 10)


def _draw_intervals(axes: Any, intervals: pd.DataFrame, metric: str) -> None:
    """Draw a point for each row's score, on a line for its interval."""
    shown = display_scale(metric) * intervals
    positions = np.arange(len(shown))
    is_crowded = len(shown) > _MAX_IN_OWN_ORDER
    axes.vlines(
        positions,
        shown["low"],
        shown["high"],
        color=GREY,
        linewidth=0.6 if is_crowded else 1,
        label="95% interval",
    )
    axes.plot(positions, shown["score"], "o", color=BLUE, markersize=2.5 if is_crowded else 5)
    _name_positions(axes, intervals.index)


def _draw_folds_by_subject(axes: Any, predictions: pd.DataFrame, metric: str) -> None:
    """Draw a column for each subject, with a small point for each fold and a large one for the mean."""
    fold_scores = display_scale(metric) * score_by(predictions, "fold", metric)
    subject_of_fold = predictions.groupby("fold")["subject"].first()[fold_scores.index]
    means = fold_scores.groupby(subject_of_fold).mean().sort_values(kind="stable")
    positions = means.index.get_indexer(subject_of_fold)
    axes.plot(positions, fold_scores, ".", color=GREY, alpha=0.5, markersize=3, label="a fold")
    axes.plot(np.arange(len(means)), means, "o", color=BLUE, markersize=3, label="mean of a subject's folds")
    _name_positions(axes, means.index)


def _name_positions(axes: Any, names: pd.Index) -> None:
    """Write the names at 0, 1, ... on the x axis. Of many, only as many as can be read are written."""
    stride = math.ceil(len(names) / _MAX_TICK_LABELS)
    labels = [str(name)[-_MAX_LABEL_LENGTH:] for name in names[::stride]]
    ticks = np.arange(0, len(names), stride)
    if sum(len(label) for label in labels) > _MAX_HORIZONTAL_LABEL_CHARACTERS:
        axes.set_xticks(ticks, labels, rotation=90, fontsize=7)
    else:
        axes.set_xticks(ticks, labels)
    margin = 0.5 + len(names) / 100
    axes.set_xlim(-margin, len(names) - 1 + margin)


def _finish(axes: Any, metric: str, chance: float, x_label: str, title: str) -> None:
    """Add the line of chance, the labels and the legend."""
    scale = display_scale(metric)
    axes.axhline(scale * chance, color=ORANGE, linestyle="--", linewidth=1, label="chance")
    lowest = min(0, axes.get_ylim()[0]) if get_metric(metric).lowest < 0 else 0
    axes.set(
        ylim=(lowest - 0.03 * scale, 1.03 * scale), xlabel=x_label, ylabel=axis_title(metric), title=title
    )
    axes.figure.legend(loc="outside lower center", ncols=3)
