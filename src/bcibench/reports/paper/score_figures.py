"""The figures of a benchmark's scores: of every subject, of pairs of methods, and against the methods' cost.

Each function saves one figure at `path`. Those that have nothing to draw save none. A method has the same
colour and shape in all of them.
"""

import math
import textwrap
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from bcibench.metrics.benchmark import Benchmark, DatasetScores
from bcibench.metrics.chance import chance_level
from bcibench.metrics.formatting import axis_title, display_scale
from bcibench.metrics.statistics import compute_t_interval
from bcibench.reports.figures import COLOURS, GREY, MARKERS, PAGE_WIDTH, make_axis_logarithmic, open_figure
from bcibench.reports.paper.table import COST_COLUMNS, format_count, label_method, make_stars
from bcibench.reports.paper.verdicts import format_p_value

PRINT_DPI = 300
MAX_PANELS = 12
"""The most pairs of methods that get a panel. With more methods, only the best are drawn."""

_PANELS_PER_ROW = 3
_FEWEST_SUBJECTS_FOR_INTERVAL = 3


def wrap(text: str, width: int) -> str:
    """Break a name into lines of at most `width` characters, and cut it short after three."""
    return textwrap.fill(text, width, max_lines=3, placeholder="…", break_on_hyphens=False)


def get_style(benchmark: Benchmark, method: str) -> dict[str, Any]:
    """Get the colour and the shape of a method's points."""
    index = benchmark.methods.index(method)
    return {"color": COLOURS[index % len(COLOURS)], "marker": MARKERS[index % len(MARKERS)]}


def _choose_columns(n_panels: int) -> int:
    return 2 if n_panels == 4 else min(n_panels, _PANELS_PER_ROW)


@contextmanager
def _open_panels(
    path: Path, n_panels: int, ncols: int, width: float, row_height: float, **grid: Any
) -> Iterator[list[Any]]:
    """Open a figure with panels in rows of `ncols`, and give them as a list."""
    nrows = math.ceil(n_panels / ncols)
    with open_figure(
        path, width, nrows * row_height, dpi=PRINT_DPI, nrows=nrows, ncols=ncols, squeeze=False, **grid
    ) as panels:
        for spare in panels.flat[n_panels:]:
            spare.set_visible(False)
        yield list(panels.flat[:n_panels])


def plot_subjects(benchmark: Benchmark, path: Path) -> None:
    """Plot every subject's score, in a panel for each dataset and a line for each method."""
    methods, n_panels = benchmark.methods, len(benchmark.datasets)
    with _open_panels(
        path, n_panels, _choose_columns(n_panels), PAGE_WIDTH, 1 + 0.4 * len(methods), sharey=True
    ) as panels:
        for axes, dataset in zip(panels, benchmark.datasets, strict=True):
            scale = display_scale(dataset.metric)
            # A subject is at the same height within every method's line.
            offsets = np.random.default_rng(0).permutation(
                np.linspace(-0.25, 0.25, len(dataset.scores) + 2)[1:-1]
            )
            for method in dataset.scores:
                scores, line = scale * dataset.scores[method].to_numpy(), methods.index(method)
                axes.plot(
                    scores,
                    line + offsets,
                    linestyle="",
                    markersize=4,
                    alpha=0.6,
                    markeredgewidth=0,
                    **get_style(benchmark, method),
                )
                if len(scores) >= _FEWEST_SUBJECTS_FOR_INTERVAL:
                    axes.hlines(line, *compute_t_interval(scores), color="black", linewidth=1.3, zorder=3)
                axes.plot(
                    scores.mean(), line, "|", color="black", markersize=12, markeredgewidth=1.5, zorder=3
                )
            _draw_chance(axes, benchmark, dataset)
            axes.set(
                xlabel=axis_title(dataset.metric),
                title=wrap(f"{dataset.name}, n = {len(dataset.scores)}", 26 if len(panels) > 2 else 40),
            )
            axes.set_yticks(
                range(len(methods)), [wrap(label_method(benchmark, each), 24) for each in methods]
            )
            axes.set_ylim(len(methods) - 0.5, -0.5)
        note = "A point is a subject. Black: the mean and its 95% interval. Dashed: chance."
        panels[0].figure.supxlabel(note, fontsize=8, color=GREY)


def _draw_chance(axes: Any, benchmark: Benchmark, dataset: DatasetScores) -> None:
    labels = (
        next(cell for cell in benchmark.cells if cell.dataset == dataset.name).runs[0].predictions["label"]
    )
    axes.axvline(
        display_scale(dataset.metric) * chance_level(labels, dataset.metric),
        color=GREY,
        linestyle="--",
        linewidth=0.8,
    )


def plot_paired_scatter(benchmark: Benchmark, path: Path) -> None:
    """Plot each subject's score under the first method against that under each other method.

    The first method is the reference, or else the best. There is a panel for each dataset and other method.
    """
    first, *others = benchmark.methods
    contents = [
        (dataset, other)
        for dataset in benchmark.datasets
        for other in others[:MAX_PANELS]
        if first in dataset.scores and other in dataset.scores
    ][: 2 * MAX_PANELS]
    if not contents:
        return
    # Where they fit, a dataset's panels make one row.
    n_columns = len(others) if 2 <= len(others) <= 4 else _choose_columns(len(contents))
    width = min(PAGE_WIDTH, max(3, n_columns * PAGE_WIDTH / 3))
    with _open_panels(path, len(contents), n_columns, width, 2.1 if n_columns == 4 else 2.6) as panels:
        for axes, (dataset, other) in zip(panels, contents, strict=True):
            scores = display_scale(dataset.metric) * dataset.scores
            margin = 0.04 * display_scale(dataset.metric)
            limits = (scores.min().min() - margin, scores.max().max() + margin)
            axes.plot(limits, limits, color=GREY, linewidth=0.8)
            axes.plot(
                scores[other],
                scores[first],
                linestyle="",
                markersize=4.5,
                alpha=0.75,
                markeredgewidth=0,
                **get_style(benchmark, other),
            )
            pair = benchmark.find_pair(first, other, dataset.name)
            if pair and pair["p_holm"] is not None:
                text = f"corrected p = {format_p_value(pair['p_holm'])}{make_stars(pair)}"
                axes.text(0.98, 0.02, text, transform=axes.transAxes, ha="right", va="bottom", fontsize=7)
            axes.set(xlim=limits, ylim=limits, aspect="equal")
            axes.set(
                xlabel=wrap(label_method(benchmark, other), 28),
                ylabel=wrap(label_method(benchmark, first), 28),
            )
            axes.set_title(f"{wrap(dataset.name, 30)}\n{axis_title(dataset.metric)}", fontsize=8)


def plot_cost(benchmark: Benchmark, path: Path) -> None:
    """Plot each method's mean score and 95% interval against its costs: a row of panels for each dataset."""
    columns = [
        column for column in COST_COLUMNS if any(getattr(cell.cost, column.field) for cell in benchmark.cells)
    ]
    if not columns:
        return
    n_rows = len(benchmark.datasets)
    legend_rows = math.ceil(len(benchmark.methods) / 4)
    grid = {"nrows": n_rows, "ncols": len(columns), "squeeze": False, "sharey": "row", "sharex": "col"}
    with open_figure(
        path, PAGE_WIDTH, 0.6 + 1.7 * n_rows + 0.25 * legend_rows, dpi=PRINT_DPI, **grid
    ) as panels:
        handles = {}
        for row, dataset in zip(panels, benchmark.datasets, strict=True):
            row[0].set_ylabel(f"{wrap(dataset.name, 24)}\n{axis_title(dataset.metric)}")
            for cell in (cell for cell in benchmark.cells if cell.dataset == dataset.name):
                scores = display_scale(dataset.metric) * dataset.scores[cell.method].to_numpy()
                for axes, column in zip(row, columns, strict=True):
                    value = getattr(cell.cost, column.field)
                    if value:
                        handles[cell.method] = _draw_score_at(
                            axes, column.scale * value, scores, get_style(benchmark, cell.method)
                        )
        for axes, column in zip(panels[-1], columns, strict=True):
            values = [
                column.scale * (getattr(cell.cost, column.field) or math.nan) for cell in benchmark.cells
            ]
            _scale_cost_axis(axes, float(np.nanmin(values)), float(np.nanmax(values)))
            axes.set_xlabel(f"{column.title}\n{column.unit}")
        labels = [
            wrap(f" {label_method(benchmark, method)}", 26) for method in handles
        ]  # Matplotlib hides a label that begins with _
        panels[0, 0].figure.legend(handles.values(), labels, loc="outside upper center", ncols=4)


def _draw_score_at(axes: Any, cost: float, scores: np.ndarray, style: dict[str, Any]) -> Any:
    """Draw the mean of the subjects' scores with its interval, and return the point for the legend."""
    if len(scores) >= _FEWEST_SUBJECTS_FOR_INTERVAL:
        axes.vlines(cost, *compute_t_interval(scores), color=style["color"], linewidth=0.9)
    (point,) = axes.plot(cost, scores.mean(), linestyle="", markersize=5, **style)
    return point


def _scale_cost_axis(axes: Any, lowest: float, highest: float) -> None:
    """Make the x axis logarithmic, with two to four round numbers at its ticks."""
    low, high = lowest / 2.3, highest * 2.3
    axes.set_xlim(low, high)
    make_axis_logarithmic(axes.xaxis)
    decades = [10.0**power for power in range(math.floor(math.log10(low)), math.ceil(math.log10(high)))]
    ticks = [tick for tick in decades if low <= tick <= high]
    if len(ticks) < 2:
        ticks = [step * decade for decade in decades for step in (1, 2, 5) if low <= step * decade <= high]
    ticks = ticks[:: math.ceil(len(ticks) / 4)]
    axes.set_xticks(ticks, [format_count(tick) for tick in ticks])
