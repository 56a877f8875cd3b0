"""The plots of one run."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bcibench.data.recording import in_order
from bcibench.evaluation.runner import Evaluation
from bcibench.evaluation.summary import EvaluationSummary, score_in
from bcibench.metrics.formatting import axis_title, display_scale, metric_title
from bcibench.metrics.scoring import accuracy_by, confusion_counts, score_by
from bcibench.reports.curves import plot_curves
from bcibench.reports.figures import BLUE, COLOURS, GREY, ORANGE, figure
from bcibench.utils import ledger


def plot_run(result: Evaluation, folder: Path) -> None:
    summary, predictions = result.summary, result.predictions
    tag = " (synthetic data)" if summary["synthetic"] else ""
    orders = {
        "fold": None,
        "subject": in_order(predictions["subject"]),
        "label": summary["classes"],
    }
    for column, order in orders.items():
        values = accuracy_by(predictions, column)
        name = "class" if column == "label" else column
        with figure(folder / f"accuracy_by_{name}.png", min(14, 5 + len(values) / 8), 3.6) as axes:
            _bars(axes, values.reindex(order) if order else values, summary["chance"], "accuracy")
            axes.set(xlabel=name, title=f"Test accuracy by {name}{tag}")
    _plot_score(result, folder, tag)
    size = 3.6 + 0.5 * len(summary["classes"])
    with figure(folder / "confusion_matrix.png", size + 1, size) as axes:
        _confusion(axes, confusion_counts(predictions, summary["classes"]), summary)
        axes.set_title(f"Test trials of all folds{tag}")
    if result.folds[0].history:
        with figure(folder / "loss_curves.png", 9, 3.6, ncols=2) as pair:
            for axes, measure in zip(pair, ["loss", "accuracy"], strict=True):
                _curves(axes, [pd.DataFrame(fold.history) for fold in result.folds[:50]], measure)
                axes.set(xlabel="epoch", title=f"{measure.capitalize()}, one line per fold{tag}")
    else:
        ledger.discard(folder / "loss_curves.png")


def _plot_score(result: Evaluation, folder: Path, tag: str) -> None:
    """What is added where accuracy does not tell enough, or the trials are evoked responses."""
    summary, predictions = result.summary, result.predictions
    measure, repeated = summary["metric"], summary.get("repetitions", {})
    for name in (
        "score_by_fold",
        "score_by_subject",
        "roc_curve",
        "precision_recall",
        "repetitions",
        "adaptation",
    ):
        ledger.discard(folder / f"{name}.png")
    if seen := summary.get("score_by_trials_seen"):
        with figure(folder / "adaptation.png", 5.5, 3.6) as axes:
            axes.plot(*(np.array(seen) * [1, display_scale(measure)]).T, "o-", color=BLUE)
            axes.axhline(
                display_scale(measure) * summary["score_chance"], color=GREY, linestyle="--", linewidth=0.8
            )
            axes.set(
                xlabel="trials seen in the session",
                ylabel=axis_title(measure),
                title=f"Test trials; dashed is chance{tag}",
            )
    if len(repeated) > 1:
        with figure(folder / "repetitions.png", 5.5, 3.6) as axes:
            axes.plot(
                list(repeated), display_scale(measure) * np.array(list(repeated.values())), "o-", color=BLUE
            )
            axes.set(xlabel="repetitions averaged", ylabel=axis_title(measure), title=f"Test trials{tag}")
    if measure == "accuracy":
        return
    for column in ("fold", "subject"):
        values = score_by(predictions, column, measure)
        with figure(folder / f"score_by_{column}.png", min(14, 5 + len(values) / 8), 3.6) as axes:
            _bars(axes, values, summary["score_chance"], measure)
            axes.set(xlabel=column, title=f"Test {metric_title(measure)} by {column}{tag}")
    plot_curves(predictions, folder, tag)


def _bars(axes: Any, values: pd.Series, chance: float, measure: str) -> None:
    scale, lowest = display_scale(measure), min(0, values.min())
    bars = axes.bar(np.arange(len(values)), scale * values, color=BLUE)
    if len(values) <= 16:
        axes.bar_label(bars, fmt="%.1f" if scale == 100 else "%.2f", fontsize=8)
    every = -(-len(values) // 60)
    names = [str(name) for name in values.index[::every]]
    crowded = sum(map(len, names)) > 50
    axes.set_xticks(
        np.arange(0, len(values), every), names, rotation=90 if crowded else 0, fontsize=8 if crowded else 10
    )
    axes.axhline(scale * chance, color=ORANGE, linestyle="--", label="chance")
    axes.set(
        ylim=(1.15 * scale * lowest, 1.15 * scale),
        yticks=np.linspace(0, scale, 6),
        ylabel=axis_title(measure),
    )
    axes.legend(loc="upper right", borderaxespad=0)


def _confusion(axes: Any, counts: np.ndarray, summary: EvaluationSummary) -> None:
    shares = counts / counts.sum(axis=1, keepdims=True).clip(min=1)
    axes.imshow(shares, cmap="Blues", vmin=0, vmax=1)
    for (row, column), count in np.ndenumerate(counts):
        colour = "white" if shares[row, column] > 0.6 else "black"
        axes.text(column, row, count, ha="center", va="center", color=colour)
    for axis, score, label in [
        (axes.xaxis, "precision", "predicted"),
        (axes.yaxis, "recall", "true"),
    ]:
        names = [f"{name}\n{score}\n{value:.1%}" for name, value in score_in(summary, score).items()]
        axis.set_ticks(range(len(counts)), names, fontsize=9)
        axis.set_label_text(f"{label} class", color=GREY)


def _curves(axes: Any, histories: list[pd.DataFrame], measure: str) -> None:
    sides = [("train", BLUE, "training"), ("valid", ORANGE, "validation"), ("watched", COLOURS[2], "test")]
    for side, colour, label in sides:
        having = [history for history in histories if f"{side}_{measure}" in history]
        for number, history in enumerate(having):
            style = {
                "color": colour,
                "alpha": 0.7,
                "linewidth": 1,
                "marker": "." if len(history) < 5 else "",
            }
            axes.plot(
                history["epoch"],
                history[f"{side}_{measure}"],
                label=None if number else label,
                **style,
            )
    axes.xaxis.get_major_locator().set_params(integer=True)
    axes.legend()
