"""ROC, precision-recall and loss curves."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bcibench.reports.figures import GREY, figure
from bcibench.utils import ledger

_STEPS = np.linspace(0, 1, 201)


def plot_curves(predictions: pd.DataFrame, folder: Path, tag: str) -> None:
    """Each class against the rest, as the mean of the folds' curves; of two classes, the rarer."""
    from sklearn.metrics import precision_recall_curve, roc_curve

    shares = predictions["label"].value_counts(normalize=True)
    with (
        figure(folder / "roc_curve.png", 4.6, 4.4) as roc,
        figure(folder / "precision_recall.png", 4.6, 4.4) as recall,
    ):
        for name in shares.index[1:] if len(shares) == 2 else shares.index:
            folds = [
                rows for _, rows in predictions.groupby("fold") if 0 < (rows["label"] == name).mean() < 1
            ]
            hits, precisions = [], []
            for rows in folds or [predictions]:
                truth, scores = rows["label"] == name, rows[f"p_{name}"]
                hits.append(np.interp(_STEPS, *roc_curve(truth, scores)[:2]))
                precise, recalled, _ = precision_recall_curve(truth, scores)
                precisions.append(precise[-2::-1][np.searchsorted(recalled[-2::-1], _STEPS.clip(min=1e-9))])
            (line,) = roc.plot(np.r_[0, _STEPS], np.r_[0, np.mean(hits, axis=0)], label=f"class {name}")
            recall.plot(_STEPS, np.mean(precisions, axis=0), label=f"class {name}")
            recall.axhline(shares[name], color=line.get_color(), linestyle="--", linewidth=0.8)
        roc.plot([0, 1], [0, 1], color=GREY, linestyle="--", linewidth=0.8)
        roc.set(xlabel="false positive rate", ylabel="true positive rate")
        recall.set(xlabel="recall", ylabel="precision", ylim=(0, 1.02))
        for axes in (roc, recall):
            axes.set_title(f"Mean over folds; dashed is chance{tag}", fontsize=10)
            axes.legend()


def plot_losses(summaries: Mapping[str, Mapping[str, Any]], path: Path) -> None:
    """Training and test loss by epoch, a panel for each of a table's runs that has them."""
    panels: dict[str, Any] = {}
    for name, summary in summaries.items():
        if (losses := summary.get("loss_by_epoch")) and losses not in panels.values():
            panels[name] = losses
    if not panels:
        ledger.discard(path)
        return
    across = min(3, len(panels))
    down = -(-len(panels) // across)
    with figure(path, 2 + 3.3 * across, 0.8 + 2.4 * down, nrows=down, ncols=across, squeeze=False) as grid:
        for axes, (name, losses) in zip(grid.flat, panels.items(), strict=False):
            for side, values in losses.items():
                axes.plot(np.arange(1, len(values) + 1), values, label=side)
            axes.set(title=name, xlabel="epoch", ylabel="loss")
            axes.legend()
        for axes in grid.flat[len(panels) :]:
            axes.set_visible(False)
        grid[0, 0].figure.suptitle("Means over folds. The test loss chooses nothing.", fontsize=10)
