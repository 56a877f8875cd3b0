"""Writing the result of `bcibench explain` as one HTML page. Its text is in explain_page.html."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from bcibench.audit.patterns import Pattern
from bcibench.audit.relevance import Relevance
from bcibench.audit.responses import ClassResponses
from bcibench.audit.sentences import select_named
from bcibench.metrics.formatting import axis_title, format_score, metric_title
from bcibench.reports import explain_plots
from bcibench.reports.self_contained_page import discard_plots, write_page

_PLOT_NAMES = ("places", "bands_and_times", "evoked", "erd", "patterns", "frequency_responses")
_N_SHOWN_ELECTRODES = 3
_USUAL_ELECTRODES = ("C3", "Cz", "C4")


def write_explain_page(
    result: Mapping[str, Any],
    relevances: Sequence[Relevance],
    patterns: Sequence[Pattern],
    responses: ClassResponses | None,
    out: Path,
) -> tuple[Path, list[Path]]:
    """Write explain.html into the folder `out`, and its plots into `out`/plots. Returns the paths of both.

    `result` is the content of result.json. For a decoder at chance there are no `relevances` or `patterns`,
    and no scalp map is drawn at all.
    """
    paths = {name: out / "plots" / f"{name}.png" for name in _PLOT_NAMES}
    discard_plots(paths.values())
    if relevances:
        explain_plots.plot_places(relevances, paths["places"])
        explain_plots.plot_bands_and_times(relevances, paths["bands_and_times"])
    if responses:
        electrodes = _choose_electrodes(result["electrodes"], responses.channels)
        with_maps = bool(relevances)
        explain_plots.plot_evoked(responses, electrodes, result["window"], with_maps, paths["evoked"])
        explain_plots.plot_power_change(responses, electrodes, result["window"], with_maps, paths["erd"])
    if patterns:
        explain_plots.plot_patterns(patterns, paths["patterns"])
    if patterns and patterns[0].gains is not None:
        explain_plots.plot_frequency_responses(patterns, paths["frequency_responses"])

    plot_paths = [path for path in paths.values() if path.exists()]
    page_path = out / "explain.html"
    write_page(
        page_path,
        "explain_page.html",
        plot_paths,
        result=result,
        responses=responses,
        max_classes=explain_plots.MAX_CLASSES,
        metric_title=metric_title(result["metric"]),
        header=make_table_header(result["metric"]),
        named_rows=make_table_rows(select_named(relevances), result["metric"]),
        all_rows=make_table_rows(relevances, result["metric"]),
    )
    return page_path, plot_paths


def _choose_electrodes(relevance_by_electrode: Mapping[str, float], channels: Sequence[str]) -> list[str]:
    """Choose the electrodes whose time courses are drawn: the most relevant, or else the usual ones."""
    ranked = sorted(
        channels, key=lambda name: (-relevance_by_electrode.get(name, 0), name not in _USUAL_ELECTRODES)
    )
    return ranked[:_N_SHOWN_ELECTRODES]


def make_table_header(metric: str) -> list[str]:
    """Name the columns of `make_table_rows`."""
    score_lost = f"{axis_title(metric)} lost (95% CI)"
    return ["part", "relevance % (95% CI)", score_lost, "lost without the control", "corrected p"]


def make_table_rows(relevances: Sequence[Relevance], metric: str) -> list[list[str]]:
    """Write each part's relevance, the score that is lost when it is replaced, and its p-value as text."""
    format_loss = partial(format_score, metric)
    return [
        [
            item.part.name,
            _format_estimate(item.mean, item.interval, lambda share: f"{100 * share:.1f}"),
            _format_estimate(item.score_lost, item.score_lost_interval, format_loss),
            _format_estimate(item.plain_score_lost, item.plain_score_lost_interval, format_loss),
            f"{item.p:.1g}",
        ]
        for item in relevances
    ]


def _format_estimate(
    value: float, interval: tuple[float, float] | None, format_number: Callable[[float], str]
) -> str:
    """Write a value with its interval, if it has one, as in "12.0 (8.5 to 15.5)"."""
    if interval is None:
        return format_number(value)
    return f"{format_number(value)} ({format_number(interval[0])} to {format_number(interval[1])})"
