"""The figures of a benchmark's tests: a forest plot, and a critical-difference diagram.

Both take what is significant from the same tests as the table's stars and the verdicts, and test nothing
themselves. Each function saves one figure at `path`, or none if there is nothing to draw.
"""

import math
from pathlib import Path
from string import ascii_lowercase
from typing import Any

from bcibench.metrics.benchmark import Benchmark
from bcibench.metrics.pairwise import MethodPair, find_undistinguished_groups
from bcibench.reports.figures import GREY, PAGE_WIDTH, open_figure
from bcibench.reports.paper.score_figures import MAX_PANELS, PRINT_DPI, get_style, wrap
from bcibench.reports.paper.table import label_method, make_stars
from bcibench.reports.paper.verdicts import format_p_value

FEWEST_DATASETS_FOR_DIAGRAM = 3
"""With fewer datasets, mean ranks say no more than the table does."""

_LINE_HEIGHT = 0.2  # inches


def plot_forest(benchmark: Benchmark, path: Path) -> None:
    """Plot the effect size of the first method against each other one: on each dataset, and over them all."""
    first, *others = benchmark.methods
    blocks = {}  # for each other method, its tests by the label of their line
    for other in others[:MAX_PANELS]:
        tests = [
            (dataset.name, benchmark.find_pair(first, other, dataset.name)) for dataset in benchmark.datasets
        ]
        tests.append(("all datasets", benchmark.find_pair(first, other)))
        block = [(label, pair) for label, pair in tests if pair and pair["p"] is not None]
        if block:
            blocks[other] = block
    if not blocks:
        return

    n_lines = sum(len(block) + 1.3 for block in blocks.values())
    with open_figure(path, PAGE_WIDTH, 1.1 + _LINE_HEIGHT * n_lines, dpi=PRINT_DPI) as axes:
        line = 0.0
        ticks: list[float] = []
        labels = []
        heading_ticks = []
        for other, block in blocks.items():
            heading_ticks.append(len(ticks))
            ticks.append(line)
            labels.append(_shorten(f"against {label_method(benchmark, other)}"))
            for label, pair in block:
                line += 1
                ticks.append(line)
                labels.append(_shorten(f"{label}, n = {pair['n_subjects']}"))
                _draw_effect(axes, line, pair, get_style(benchmark, other)["color"])
            line += 1.3
        axes.set_yticks(ticks, labels)
        for index in heading_ticks:
            axes.get_yticklabels()[index].set_fontweight("bold")
        axes.axvline(0, color=GREY, linewidth=0.8, zorder=0)
        axes.tick_params(axis="y", length=0)
        axes.spines["left"].set_visible(False)
        axes.annotate("corrected p", (1.02, 0), xycoords=axes.get_yaxis_transform(), va="center", fontsize=8)
        axes.set(ylim=(line - 0.6, -0.6), xlabel="Cohen's d")
        axes.set_title(wrap(f"Right of the line, {label_method(benchmark, first)} is better", 60))
        note = "Filled: significant after Holm's correction. Lines: approximate 95% intervals, not corrected."
        axes.figure.supxlabel(note, fontsize=8, color=GREY)


def _shorten(text: str, length: int = 44) -> str:
    """Cut the middle out of a long label. Its end, which may say that the data is synthetic, is kept."""
    return text if len(text) <= length else f"{text[: length // 2 - 1]}…{text[-length // 2 :]}"


def _draw_effect(axes: Any, line: float, pair: MethodPair, colour: str) -> None:
    """Draw one test: its effect size with the interval, and its p-value beside the axes."""
    text = format_p_value(pair["p_holm"]) + make_stars(pair)
    axes.annotate(text, (1.02, line), xycoords=axes.get_yaxis_transform(), va="center", fontsize=8)
    if pair["effect_size"] is None:
        axes.annotate(" the same difference in every subject", (0, line), va="center", fontsize=7, color=GREY)
        return
    is_overall = "datasets" in pair
    axes.hlines(
        line, pair["effect_low"], pair["effect_high"], color=colour, linewidth=1.8 if is_overall else 1
    )
    axes.plot(
        pair["effect_size"],
        line,
        "D" if is_overall else "o",
        color=colour,
        markerfacecolor=colour if pair["better"] else "white",
        markersize=6 if is_overall else 5,
    )


def plot_critical_difference(benchmark: Benchmark, path: Path) -> None:
    """Plot the methods' mean ranks, with a bar through each group that the overall tests do not tell apart.

    The layout is Demšar's (2006). His bars come from Nemenyi's test on the ranks alone, which could
    contradict the table, since it ignores the subjects. So there is no single critical distance here.
    """
    if len(benchmark.complete_datasets) < FEWEST_DATASETS_FOR_DIAGRAM or len(benchmark.methods) < 2:
        return
    ranks = benchmark.mean_ranks.sort_values(kind="stable")
    methods = list(ranks.index)
    groups = find_undistinguished_groups(methods, benchmark.overall)
    n_on_left = math.ceil(len(methods) / 2)
    first_name_line = 1 + 0.6 * len(groups)
    depth = first_name_line + n_on_left
    with open_figure(path, PAGE_WIDTH, 1.1 + 0.3 * depth, dpi=PRINT_DPI) as axes:
        # Ranks can tie, so a letter also says which bars a method is on.
        letters = [
            ascii_lowercase[index] if index < len(ascii_lowercase) else f"{index}"
            for index in range(len(groups))
        ]
        for index, group in enumerate(groups):
            height = 0.7 + 0.6 * index
            axes.plot(
                ranks[group],
                [height] * len(group),
                "o-",
                color="black",
                linewidth=2.5,
                markersize=5,
                zorder=3,
            )
            axes.annotate(
                letters[index],
                (ranks[group].max(), height),
                (6, 0),
                textcoords="offset points",
                va="center",
                fontsize=8,
            )
        for index, method in enumerate(methods):
            own_letters = "".join(
                letter for letter, group in zip(letters, groups, strict=True) if method in group
            )
            label = f"{wrap(label_method(benchmark, method), 26)} ({ranks[method]:.2f}) {own_letters}".strip()
            is_left = index < n_on_left
            height = first_name_line + (index if is_left else len(methods) - 1 - index)
            edge = 0.9 if is_left else len(methods) + 0.1
            colour = get_style(benchmark, method)["color"]
            axes.plot([ranks[method], ranks[method], edge], [0, height, height], color=colour, linewidth=1.2)
            offset, alignment = (-4, "right") if is_left else (4, "left")
            axes.annotate(
                label,
                (edge, height),
                (offset, 0),
                textcoords="offset points",
                ha=alignment,
                va="center",
                annotation_clip=False,
            )
        _put_rank_axis_on_top(axes, len(methods), depth)
        synthetic = " (synthetic data)" if benchmark.synthetic else ""
        axes.set_xlabel(f"mean rank over {len(benchmark.complete_datasets)} datasets{synthetic}")
        note = "Methods with a dot on the same bar do not differ significantly over the datasets together."
        if benchmark.reference:
            note += f"\nOnly the differences from {_shorten(benchmark.reference)} were tested."
        axes.figure.supxlabel(note, fontsize=8, color=GREY)


def _put_rank_axis_on_top(axes: Any, n_methods: int, depth: float) -> None:
    axes.set(xlim=(0.9, n_methods + 0.1), ylim=(depth - 0.4, 0), yticks=[])
    axes.set_xticks(range(1, n_methods + 1, math.ceil(n_methods / 15)))
    axes.xaxis.tick_top()
    axes.xaxis.set_label_position("top")
    axes.spines[["left", "bottom"]].set_visible(False)
    axes.spines["top"].set_visible(True)
