"""Writing the result of `bcibench audit` as one HTML page, with its plots embedded.

An audit trains the user's model again under several control experiments, such as with only the electrodes
beside the eyes, to find out what the model uses. The control named "full" is the unchanged experiment. This
file draws up to three plots, and fills in the template audit_page.html, which holds the page's text.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from bcibench.audit.controls import CONTROL_DESCRIPTIONS
from bcibench.audit.findings import ControlScore
from bcibench.metrics.formatting import axis_title, display_scale, metric_title
from bcibench.reports.explain_plots import draw_relevance_map
from bcibench.reports.figures import BLUE, GREY, ORANGE, open_figure
from bcibench.reports.self_contained_page import discard_plots, write_page


def write_audit_page(
    title: str, controls: Mapping[str, ControlScore], result: Mapping[str, Any], out: Path
) -> Path:
    """Write audit.html into the folder `out`, and its plots into `out`/plots. Returns the page's path.

    `controls` has the scores of the controls that ran, by name, with "full" first. `result` is the content
    of the audit's result.json, whose keys `AuditSummary` in `workflows/audit.py` explains.
    """
    paths = {name: out / "plots" / f"{name}.png" for name in ("controls", "scalp", "over_time")}
    discard_plots(paths.values())
    _plot_control_scores(controls, paths["controls"])
    if result["relevance"]:
        with open_figure(paths["scalp"], width=4.5, height=4.5) as axes:
            draw_relevance_map(axes, result["relevance"])
    if result["accuracy_over_time"]:  # despite the key's name, these scores are in the audit's metric
        _plot_score_over_time(result["accuracy_over_time"], controls["full"], paths["over_time"])

    page_path = out / "audit.html"
    write_page(
        page_path,
        "audit_page.html",
        [path for path in paths.values() if path.exists()],
        title=title,
        controls=controls,
        result=result,
        descriptions=CONTROL_DESCRIPTIONS,
        metric_title=metric_title(controls["full"].interval.metric),
    )
    return page_path


def _plot_control_scores(controls: Mapping[str, ControlScore], path: Path) -> None:
    """Plot each control's mean score with its 95% confidence interval, one below the other."""
    metric = controls["full"].interval.metric
    scale = display_scale(metric)
    intervals = [control.interval for control in controls.values()]
    means = scale * np.array([interval.mean for interval in intervals])
    lows = scale * np.array([interval.low for interval in intervals])
    highs = scale * np.array([interval.high for interval in intervals])
    with open_figure(path, width=8, height=1.1 + 0.36 * len(controls)) as axes:
        error_bars = np.abs([means - lows, highs - means])  # Matplotlib refuses even a tiny negative length
        axes.errorbar(means, list(controls), xerr=error_bars, fmt="o", color=BLUE, capsize=4)
        axes.axvline(scale * controls["full"].chance, color=ORANGE, linestyle="--")
        axes.axvline(means[0], color=GREY, linewidth=0.6)  # the full experiment, which comes first
        axes.set(
            xlabel=f"{axis_title(metric)} with its 95% interval; the dashed line is chance",
            ylim=(len(controls) - 0.5, -0.5),  # reversed, to put the first control at the top
        )


def _plot_score_over_time(curves: Mapping[str, list[list[float]]], full: ControlScore, path: Path) -> None:
    """Plot how well a short window can be decoded, with a curve for each kind of feature.

    A curve is a list of [the window's end in seconds from the cue, score]. `full` gives metric and chance.
    """
    metric = full.interval.metric
    scale = display_scale(metric)
    with open_figure(path, width=8, height=3.2) as axes:
        for name, curve in curves.items():
            times, scores = np.array(curve).T
            axes.plot(times, scale * scores, ".-", label=name)
        axes.axhline(scale * full.chance, color=GREY, linestyle="--")
        axes.axvline(0, color=GREY, linewidth=0.6)
        axes.set(xlabel="end of the window, in seconds from the cue", ylabel=axis_title(metric))
        axes.legend()
