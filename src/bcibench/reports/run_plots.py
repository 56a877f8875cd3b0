"""The plots that `bcibench run` writes into the folder plots/ of its output folder.

`plot_run` always draws the accuracy by fold, by subject and by class (see `score_plots.py`), and a confusion
matrix. Other plots are added where they apply, such as loss curves for a network, and ROC curves if the
metric is not accuracy.

`result` is the finished experiment, an `Evaluation`. Its `summary` has the scores of result.json, whose keys
`evaluation/summary.py` explains, and its `predictions` are the table of predictions.csv. Each of its `folds`
has a `history`, with the scores of each training epoch. `title_suffix` ends every title, and marks synthetic
data.
"""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bcibench.evaluation.summary import EvaluationSummary, score_in
from bcibench.metrics.formatting import axis_title, display_scale
from bcibench.metrics.scoring import confusion_counts
from bcibench.reports.curves import plot_roc_and_precision_recall
from bcibench.reports.figures import BLUE, COLOURS, GREY, ORANGE, open_figure
from bcibench.reports.score_plots import plot_by_class, plot_by_fold, plot_by_subject
from bcibench.utils import ledger

if TYPE_CHECKING:  # it imports PyTorch
    from bcibench.evaluation.runner import Evaluation

# Only some runs draw these, so an earlier run in the same output folder may have left one behind.
_OPTIONAL_SCORE_PLOTS = (
    "score_by_fold",
    "score_by_subject",
    "roc_curve",
    "precision_recall",
    "repetitions",
    "adaptation",
)

# For each set of trials in a training history: the start of its columns' names, its colour and its label.
# The columns "watched_..." are scores on the test trials, which the option training.draw_test_loss asks for.
_HISTORY_LINES = [
    ("train", BLUE, "training"),
    ("valid", ORANGE, "validation"),
    ("watched", COLOURS[2], "test"),
]

# Limits that keep a plot legible.
_MAX_FOLDS_IN_LOSS_PLOT = 50
# A history of fewer epochs than this gets a dot for each, since a line through one point is invisible.
_MIN_EPOCHS_WITHOUT_DOTS = 5
# Beyond this share, a cell of the confusion matrix is so dark that its count must be white.
_DARK_CELL_SHARE = 0.6


def plot_run(result: "Evaluation", folder: Path) -> None:
    """Write every plot that applies to a run into `folder`, and remove an earlier run's that do not."""
    summary = result.summary
    title_suffix = " (synthetic data)" if summary["synthetic"] else ""
    predictions = result.predictions
    chance = summary["chance"]
    plot_by_subject(predictions, "accuracy", chance, folder / "accuracy_by_subject.png", title_suffix)
    plot_by_fold(predictions, "accuracy", chance, folder / "accuracy_by_fold.png", title_suffix)
    plot_by_class(predictions, summary["classes"], folder / "accuracy_by_class.png", title_suffix)

    for name in _OPTIONAL_SCORE_PLOTS:
        ledger.discard(folder / f"{name}.png")  # deletes the file, or renames it if it is the user's
    if summary.get("score_by_trials_seen"):
        _plot_adaptation(summary, folder / "adaptation.png", title_suffix)
    if len(summary.get("repetitions", {})) > 1:
        _plot_repetitions(summary, folder / "repetitions.png", title_suffix)
    if summary["metric"] != "accuracy":
        metric, chance = summary["metric"], summary["score_chance"]
        plot_by_subject(predictions, metric, chance, folder / "score_by_subject.png", title_suffix)
        plot_by_fold(predictions, metric, chance, folder / "score_by_fold.png", title_suffix)
        plot_roc_and_precision_recall(result.predictions, folder, title_suffix)

    _plot_confusion_matrix(result, folder / "confusion_matrix.png", title_suffix)
    if result.folds[0].history:  # a classical model has no epochs, and so no history
        _plot_training_histories(result, folder / "loss_curves.png", title_suffix)
    else:
        ledger.discard(folder / "loss_curves.png")


def _plot_adaptation(summary: EvaluationSummary, path: Path, title_suffix: str) -> None:
    """For a decoder that adapts to a session: plot its score against the number of trials it has seen."""
    metric = summary["metric"]
    scale = display_scale(metric)
    n_trials_seen, scores = np.array(summary["score_by_trials_seen"]).T
    with open_figure(path, width=5.5, height=3.6) as axes:
        axes.plot(n_trials_seen, scale * scores, "o-", color=BLUE)
        axes.axhline(scale * summary["score_chance"], color=GREY, linestyle="--", linewidth=0.8)
        axes.set(
            xlabel="trials seen in the session",
            ylabel=axis_title(metric),
            title=f"Test trials; dashed is chance{title_suffix}",
        )


def _plot_repetitions(summary: EvaluationSummary, path: Path, title_suffix: str) -> None:
    """For evoked responses: plot the score against the number of trials whose predictions are averaged."""
    metric = summary["metric"]
    repetition_counts = list(summary["repetitions"])
    scores = np.array(list(summary["repetitions"].values()))
    with open_figure(path, width=5.5, height=3.6) as axes:
        axes.plot(repetition_counts, display_scale(metric) * scores, "o-", color=BLUE)
        axes.set(xlabel="repetitions averaged", ylabel=axis_title(metric), title=f"Test trials{title_suffix}")


def _plot_confusion_matrix(result: "Evaluation", path: Path, title_suffix: str) -> None:
    """Plot how often each true class (a row) was predicted as each class (a column), over all folds.

    A cell shows its count, and is coloured by its share of its row. The axes give each class's precision
    and recall.
    """
    summary = result.summary
    counts = confusion_counts(result.predictions, summary["classes"])
    row_shares = counts / counts.sum(axis=1, keepdims=True).clip(min=1)  # a class may have no test trial
    height = 2.6 + 0.45 * len(summary["classes"])
    with open_figure(path, width=height + 1, height=height) as axes:
        axes.imshow(row_shares, cmap="Blues", vmin=0, vmax=1)
        for (row, column), count in np.ndenumerate(counts):
            text_colour = "white" if row_shares[row, column] > _DARK_CELL_SHARE else "black"
            axes.text(column, row, count, ha="center", va="center", color=text_colour)
        _label_class_axis(axes.xaxis, "predicted", summary, "precision")
        _label_class_axis(axes.yaxis, "true", summary, "recall")
        axes.set_title(f"Test trials of all folds{title_suffix}")


def _label_class_axis(axis: Any, role: str, summary: EvaluationSummary, score_name: str) -> None:
    """Label the "true" or "predicted" axis (its `role`) with each class and its "recall" or "precision"."""
    class_scores = score_in(summary, score_name)
    tick_labels = [f"{name}\n{score_name}\n{score:.1%}" for name, score in class_scores.items()]
    axis.set_ticks(range(len(summary["classes"])), tick_labels)
    axis.set_label_text(f"{role} class", color=GREY)


def _plot_training_histories(result: "Evaluation", path: Path, title_suffix: str) -> None:
    """Plot a network's loss, and beside it its accuracy, against the epoch, for each of up to 50 folds."""
    histories = [pd.DataFrame(fold.history) for fold in result.folds[:_MAX_FOLDS_IN_LOSS_PLOT]]
    with open_figure(path, height=3, ncols=2) as panels:
        for axes, quantity in zip(panels, ["loss", "accuracy"], strict=True):
            _draw_histories(axes, histories, quantity)
            axes.set(xlabel="epoch", title=f"{quantity.capitalize()} of each fold{title_suffix}")


def _draw_histories(axes: Any, histories: list[pd.DataFrame], quantity: str) -> None:
    """Draw "loss" or "accuracy" from each fold's history, a table with a row for each epoch."""
    for prefix, colour, label in _HISTORY_LINES:
        column = f"{prefix}_{quantity}"
        histories_with_column = [history for history in histories if column in history]
        for index, history in enumerate(histories_with_column):
            axes.plot(
                history["epoch"],
                history[column],
                label=label if index == 0 else None,  # one entry in the legend stands for all folds
                color=colour,
                alpha=0.7,
                linewidth=1,
                marker="." if len(history) < _MIN_EPOCHS_WITHOUT_DOTS else "",
            )
    axes.xaxis.get_major_locator().set_params(integer=True)
    if axes.lines:  # a user's own LightningModule may have no accuracy to draw
        axes.legend()
