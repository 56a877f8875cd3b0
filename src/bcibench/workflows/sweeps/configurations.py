"""A grid's jobs with their seeds taken as repeats, and its curve if it varies one number."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bcibench.metrics.formatting import axis_title, display_scale
from bcibench.reports.figures import figure, log_axis
from bcibench.utils import ledger


@dataclass(frozen=True)
class Configuration:
    values: dict[str, str]
    """What the grid set, but for the seed."""
    row: dict[str, Any]
    """A job's row, with its scores as means over the seeds that finished."""


def configurations(
    combinations: Sequence[Sequence[str]], rows: Sequence[dict[str, Any]]
) -> list[Configuration]:
    repeats = defaultdict(list)
    for combination, row in zip(combinations, rows, strict=True):
        given = (line.lstrip("+") for line in combination)
        repeats[tuple(line for line in given if not line.startswith("seed="))].append(row)
    found = []
    for lines, jobs in repeats.items():
        table = pd.DataFrame(jobs)[["accuracy", "accuracy_std", "score", "score_std"]].astype(float)
        means = {name: None if np.isnan(mean) else mean for name, mean in table.mean().items()}
        n_seeds = int(table["score"].count())
        first = next((job for job in jobs if job["status"] != "finished"), jobs[0])
        row = first | means | {"n_seeds": n_seeds, "seed_std": table["score"].std() if n_seeds > 1 else None}
        name = (" ".join(lines) or "all seeds") if jobs[1:] else first["name"]
        found.append(Configuration(dict(line.split("=", 1) for line in lines), row | {"name": name}))
    return found


def _number(text: str) -> float | None:
    try:
        return float(text)
    except ValueError:
        return None


def plot_curve(found: Sequence[Configuration], measure: str, synthetic: bool, path: Path) -> None:
    """The score against the one number that was varied, with a line for each choice of the rest.

    A value of null, which stands for no limit, is a dashed level.
    """
    varied = {key: {each.values[key] for each in found} - {"null"} for key in found[0].values}
    numeric = [key for key, texts in varied.items() if len(texts) > 1 and None not in map(_number, texts)]
    lines = defaultdict(list)
    for each in found if len(numeric) == 1 else ():
        if each.row["score"] is not None:
            lines[" ".join(f"{k}={v}" for k, v in each.values.items() if k not in numeric)].append(each)
    if not lines:
        ledger.discard(path)
        return
    key, scale = numeric[0], display_scale(measure)
    over = "seed" if any(each.row["seed_std"] is not None for each in found) else "score"
    ticks = sorted(map(float, varied[key]))
    with figure(path, 7, 4.2) as axes:
        for number, (name, points) in enumerate(lines.items()):
            rows = pd.DataFrame([{**p.row, "x": _number(p.values[key])} for p in points]).sort_values("x")
            x, y, spread = (rows[column].astype(float) for column in ("x", "score", f"{over}_std"))
            axes.errorbar(
                x, scale * y, scale * spread.fillna(0), fmt="o-", capsize=3, color=f"C{number}", label=name
            )
            for level in y[x.isna()]:
                axes.axhline(scale * level, linestyle="--", color=f"C{number}", label=f"{name} null".strip())
        if ticks[0] > 0 and ticks[-1] >= 20 * ticks[0]:
            log_axis(axes.xaxis)
        if len(ticks) <= 12:
            axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
        title = f"Test score ± the standard deviation over {'seeds' if over == 'seed' else 'folds'}"
        axes.set(
            xlabel=key, ylabel=axis_title(measure), title=title + (" (synthetic data)" if synthetic else "")
        )
        if axes.get_legend_handles_labels()[1]:
            axes.legend()
