"""Writing the result of `bcibench audit` as one HTML page, with its plots embedded.

An audit trains the user's model again under several control experiments, such as with only the electrodes
beside the eyes, to find out what the model uses. The control named "full" is the unchanged experiment. This
file draws up to three plots, and fills in the template audit_page.html, which holds the page's text.
"""

import base64
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from jinja2 import Environment, StrictUndefined

from bcibench.audit.controls import CONTROL_DESCRIPTIONS
from bcibench.audit.findings import ControlScore
from bcibench.data.channels import locate_electrodes
from bcibench.metrics.formatting import axis_title, display_scale, metric_title
from bcibench.reports.figures import BLUE, GREY, ORANGE, open_figure
from bcibench.utils.files import write_text

_RELIANCE_LABEL = "fall in the true class's probability (points)"
# Beyond this share of the colour scale, a disc is so dark that its label must be white.
_DARK_DISC_SHARE = 0.65


def write_audit_page(
    title: str, controls: Mapping[str, ControlScore], result: Mapping[str, Any], out: Path
) -> Path:
    """Write audit.html into the folder `out`, and its plots into `out`/plots. Returns the page's path.

    `controls` has the scores of the controls that ran, by name, with "full" first. `result` is the content
    of the audit's result.json, whose keys `AuditSummary` in `workflows/audit.py` explains.
    """
    plot_paths = _write_plots(controls, result, out / "plots")
    images = {name: base64.b64encode(path.read_bytes()).decode() for name, path in plot_paths.items()}
    template_text = Path(__file__).with_name("audit_page.html").read_text(encoding="utf-8")
    template = Environment(autoescape=True, undefined=StrictUndefined).from_string(template_text)
    page = template.render(
        title=title,
        controls=controls,
        result=result,
        descriptions=CONTROL_DESCRIPTIONS,
        metric_title=metric_title(controls["full"].interval.metric),
        images=images,
    )
    page_path = out / "audit.html"
    write_text(page_path, page)
    return page_path


def _write_plots(
    controls: Mapping[str, ControlScore], result: Mapping[str, Any], folder: Path
) -> dict[str, Path]:
    """Draw each plot for which the audit has data. Returns their files, by their names in the template."""
    paths = {"controls": folder / "controls.png"}
    _plot_control_scores(controls, paths["controls"])
    if result["reliance"]:
        paths["scalp"] = folder / "scalp.png"
        _plot_reliance(result["reliance"], paths["scalp"])
    if result["accuracy_over_time"]:  # despite the key's name, these scores are in the audit's metric
        paths["over_time"] = folder / "over_time.png"
        _plot_score_over_time(result["accuracy_over_time"], controls["full"], paths["over_time"])
    return paths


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


def _plot_reliance(falls: Mapping[str, float], path: Path) -> None:
    """Plot how much the model relies on each electrode: on a head, or as bars if most have no known place.

    `falls` says, by electrode, how far the true class's probability falls when that electrode's signal is
    shuffled among the trials. It is plotted in percentage points. The head omits electrodes of unknown place.
    """
    sites = locate_electrodes(list(falls))
    if len(sites) < len(falls) / 2:
        with open_figure(path, width=8, height=1.2 + 0.25 * len(falls)) as axes:
            axes.barh(list(falls), [100 * fall for fall in falls.values()])
            axes.set(xlabel=_RELIANCE_LABEL)
    else:
        _plot_scalp_map(falls, sites, path)


def _plot_scalp_map(falls: Mapping[str, float], sites: Mapping[str, np.ndarray], path: Path) -> None:
    """Draw a head from above, with a disc at each electrode that is coloured by its value in `falls`.

    `sites` has each electrode's place, as a unit vector from the head's centre. The map has discs, since an
    interpolated surface would invent values between few electrodes.
    """
    map_x, map_y = _project_onto_map(np.array(list(sites.values())))
    fall_points = 100 * np.array([falls[name] for name in sites])
    # The colour scale spans at least one percentage point, so that tiny falls stay pale.
    darkest = max(fall_points.max(), 1)
    with open_figure(path, width=7.4, height=6) as axes:
        _draw_head(axes)
        discs = axes.scatter(
            map_x,
            map_y,
            s=480,  # a disc's size, in square points
            c=fall_points,
            cmap="Oranges",
            vmin=0,
            vmax=darkest,
            edgecolors=GREY,
            linewidths=0.5,
        )
        for name, x, y, fall in zip(sites, map_x, map_y, fall_points, strict=True):
            text_colour = "white" if fall > _DARK_DISC_SHARE * darkest else "black"
            axes.text(x, y, name, ha="center", va="center", fontsize=7, color=text_colour)
        axes.set(aspect="equal", xlim=(-1.15, 1.15), ylim=(-1.15, 1.15))
        axes.set_axis_off()
        axes.figure.colorbar(discs, shrink=0.7, label=_RELIANCE_LABEL)


def _project_onto_map(unit_vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Flatten places on a spherical head, (electrodes, 3) as right, front and up, to a map's x and y.

    The projection is azimuthal equidistant: the top of the head is the centre, and its equator is the
    unit circle.
    """
    right, front, up = unit_vectors.T
    distance_on_map = np.arccos(up) / (np.pi / 2)
    stretch = distance_on_map / np.hypot(right, front).clip(min=1e-9)  # at the very top, that is 0 / 0
    return right * stretch, front * stretch


def _draw_head(axes: Any) -> None:
    """Draw the unit circle as the outline of a head, with a nose at the top."""
    angles = np.linspace(0, 2 * np.pi, 200)
    axes.plot(np.cos(angles), np.sin(angles), color=GREY, zorder=0)
    axes.plot([-0.1, 0, 0.1], [0.995, 1.1, 0.995], color=GREY, zorder=0)
