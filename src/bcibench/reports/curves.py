"""Plots of curves that are averaged over folds: ROC and precision-recall curves, and loss curves.

`bcibench run` draws the first two when its metric is not accuracy (see `run_plots.py`).
`bcibench reproduce`, which runs an experiment for each cell of a published table, draws their loss curves.
"""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bcibench.reports.figures import GREY, open_figure
from bcibench.utils import ledger

# Each fold's curve is read off at these values of its x axis, so that the folds can be averaged.
_X_GRID = np.linspace(0, 1, 201)
_MAX_PANELS_PER_ROW = 3


def plot_roc_and_precision_recall(predictions: pd.DataFrame, folder: Path, title_suffix: str) -> None:
    """Write roc_curve.png and precision_recall.png into `folder`.

    `predictions` has a row for each tested trial, with its `fold`, its true `label`, and a column `p_CLASS`
    for the probability of each class. Each class gets a curve against all the others. Of two classes only
    the rarer does, since that is usually the one to detect, such as a P300 target. `title_suffix` ends both
    titles, as in " (synthetic data)".
    """
    class_shares = predictions["label"].value_counts(normalize=True)  # the commonest class comes first
    plotted_classes = class_shares.index[1:] if len(class_shares) == 2 else class_shares.index
    with (
        open_figure(folder / "roc_curve.png", width=4.6, height=4.4) as roc_axes,
        open_figure(folder / "precision_recall.png", width=4.6, height=4.4) as precision_axes,
    ):
        for name in plotted_classes:
            true_positive_rates, precisions = _compute_mean_curves(predictions, name)
            # The point (0, 0) is put first, since the curve may rise straight up from there.
            (line,) = roc_axes.plot(np.r_[0, _X_GRID], np.r_[0, true_positive_rates], label=f"class {name}")
            precision_axes.plot(_X_GRID, precisions, label=f"class {name}")
            # The precision of guessing is the class's share of the trials.
            precision_axes.axhline(class_shares[name], color=line.get_color(), linestyle="--", linewidth=0.8)
        roc_axes.plot([0, 1], [0, 1], color=GREY, linestyle="--", linewidth=0.8)
        roc_axes.set(xlabel="false positive rate", ylabel="true positive rate")
        precision_axes.set(xlabel="recall", ylabel="precision", ylim=(0, 1.02))
        for axes in (roc_axes, precision_axes):
            axes.set_title(f"Mean over folds; dashed is chance{title_suffix}", fontsize=10)
            axes.legend()


def _compute_mean_curves(predictions: pd.DataFrame, class_name: str) -> tuple[np.ndarray, np.ndarray]:
    """Compute the two curves of one class against the others, as means over the folds.

    Returns the true positive rate at each false positive rate of `_X_GRID`, and the precision at each
    recall of `_X_GRID`.
    """
    from sklearn.metrics import precision_recall_curve, roc_curve

    # A fold has curves only if it tests this class and another. If no fold does, all are taken as one.
    folds = [rows for _, rows in predictions.groupby("fold") if 0 < (rows["label"] == class_name).mean() < 1]
    if not folds:
        folds = [predictions]

    roc_curves = []
    precision_curves = []
    for rows in folds:
        is_class = rows["label"] == class_name
        probabilities = rows[f"p_{class_name}"]
        false_positive_rates, true_positive_rates, _ = roc_curve(is_class, probabilities)
        roc_curves.append(np.interp(_X_GRID, false_positive_rates, true_positive_rates))
        precisions, recalls, _ = precision_recall_curve(is_class, probabilities)
        precision_curves.append(_read_precision_on_grid(precisions, recalls))
    return np.mean(roc_curves, axis=0), np.mean(precision_curves, axis=0)


def _read_precision_on_grid(precisions: np.ndarray, recalls: np.ndarray) -> np.ndarray:
    """For each recall of `_X_GRID`, the precision at the first point of the curve that reaches it."""
    # scikit-learn lists the points by falling recall, and ends with a made-up point at a recall of 0.
    rising_recalls = recalls[:-1][::-1]
    matching_precisions = precisions[:-1][::-1]
    wanted_recalls = _X_GRID.clip(min=1e-9)  # so the curve starts where the first trial of the class is found
    return matching_precisions[np.searchsorted(rising_recalls, wanted_recalls)]


def plot_losses(summaries: Mapping[str, Mapping[str, Any]], path: Path) -> None:
    """Plot the training and test loss by epoch, in a panel for each run that recorded them.

    `summaries` has the content of each run's result.json, by the title of its panel. If no run recorded its
    losses (the option `training.draw_test_loss` asks for that), nothing is drawn, and a plot that an earlier
    command left at `path` is removed.
    """
    losses_by_run: dict[str, dict[str, list[float]]] = {}
    for name, summary in summaries.items():
        losses = summary.get("loss_by_epoch")  # a list under "train" and one under "test"
        # Several cells of a table may come from the same training, which needs only one panel.
        if losses and losses not in losses_by_run.values():
            losses_by_run[name] = losses
    if not losses_by_run:
        ledger.discard(path)
        return

    ncols = min(_MAX_PANELS_PER_ROW, len(losses_by_run))
    nrows = math.ceil(len(losses_by_run) / ncols)
    with open_figure(
        path, width=2 + 3.3 * ncols, height=0.8 + 2.4 * nrows, nrows=nrows, ncols=ncols, squeeze=False
    ) as grid:
        for axes, (name, run_losses) in zip(grid.flat, losses_by_run.items(), strict=False):
            for train_or_test, epoch_losses in run_losses.items():
                axes.plot(np.arange(1, len(epoch_losses) + 1), epoch_losses, label=train_or_test)
            axes.set(title=name, xlabel="epoch", ylabel="loss")
            axes.legend()
        for spare_axes in grid.flat[len(losses_by_run) :]:
            spare_axes.set_visible(False)
        grid[0, 0].figure.suptitle("Means over folds. The test loss does not affect training.", fontsize=10)
