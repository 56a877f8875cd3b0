"""The audit as one self-contained HTML page."""

import base64
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from jinja2 import Environment, StrictUndefined

from bcibench.audit.controls import MEANINGS
from bcibench.audit.findings import Control
from bcibench.data.channels import positions
from bcibench.metrics.formatting import axis_title, display_scale, metric_title
from bcibench.reports.figures import BLUE, GREY, ORANGE, figure
from bcibench.utils.files import write_text


def _controls(controls: Mapping[str, Control], path: Path) -> None:
    measure = controls["full"].interval.metric
    mean, low, high = (
        display_scale(measure) * np.array([getattr(c.interval, key) for c in controls.values()])
        for key in ("mean", "low", "high")
    )
    with figure(path, 8, 1.1 + 0.36 * len(controls)) as axes:
        axes.errorbar(
            mean,
            list(controls),
            xerr=np.abs([mean - low, high - mean]),
            fmt="o",
            color=BLUE,
            capsize=4,
        )
        axes.axvline(display_scale(measure) * controls["full"].chance, color=ORANGE, linestyle="--")
        axes.axvline(mean[0], color=GREY, linewidth=0.6)
        axes.set(
            xlabel=f"{axis_title(measure)} with its 95% interval; the dashed line is chance",
            ylim=(len(controls) - 0.5, -0.5),
        )


def _over_time(curves: Mapping[str, list[list[float]]], full: Control, path: Path) -> None:
    measure = full.interval.metric
    with figure(path, 8, 3.2) as axes:
        for name, curve in curves.items():
            times, values = np.array(curve).T
            axes.plot(times, display_scale(measure) * values, ".-", label=name)
        axes.axhline(display_scale(measure) * full.chance, color=GREY, linestyle="--")
        axes.axvline(0, color=GREY, linewidth=0.6)
        axes.set(xlabel="end of the window, in seconds from the cue", ylabel=axis_title(measure))
        axes.legend()


def _scalp(falls: Mapping[str, float], path: Path) -> None:
    """Discs rather than an interpolated surface, which would invent values between few electrodes."""
    sites = positions(list(falls))
    if len(sites) < len(falls) / 2:
        with figure(path, 8, 1.2 + 0.25 * len(falls)) as axes:
            axes.barh(list(falls), [100 * fall for fall in falls.values()])
            axes.set(xlabel="fall in the true class's probability (points)")
        return
    x, y, z = np.array(list(sites.values())).T
    radius = np.arccos(z) / (np.pi / 2) / np.hypot(x, y).clip(min=1e-9)
    values = 100 * np.array([falls[name] for name in sites])
    with figure(path, 7.4, 6) as axes:
        around = np.linspace(0, 2 * np.pi, 200)
        axes.plot(
            np.cos(around),
            np.sin(around),
            [-0.1, 0, 0.1],
            [0.995, 1.1, 0.995],
            color=GREY,
            zorder=0,
        )
        top = max(values.max(), 1)
        discs = axes.scatter(
            x * radius,
            y * radius,
            480,
            values,
            cmap="Oranges",
            vmin=0,
            vmax=top,
            edgecolors=GREY,
            linewidths=0.5,
        )
        for name, left, up, value in zip(sites, x * radius, y * radius, values, strict=True):
            axes.text(
                left,
                up,
                name,
                ha="center",
                va="center",
                fontsize=7,
                color="white" if value > 0.65 * top else "black",
            )
        axes.set(aspect="equal", xlim=(-1.15, 1.15), ylim=(-1.15, 1.15))
        axes.set_axis_off()
        axes.figure.colorbar(discs, shrink=0.7, label="fall in the true class's probability (points)")


def write_audit_page(
    title: str, controls: Mapping[str, Control], result: Mapping[str, Any], out: Path
) -> Path:
    paths = {name: out / "plots" / f"{name}.png" for name in ("controls", "over_time", "scalp")}
    _controls(controls, paths["controls"])
    if result["reliance"]:
        _scalp(result["reliance"], paths["scalp"])
    else:
        del paths["scalp"]
    if result["accuracy_over_time"]:
        _over_time(result["accuracy_over_time"], controls["full"], paths["over_time"])
    else:
        del paths["over_time"]
    images = {name: base64.b64encode(path.read_bytes()).decode() for name, path in paths.items()}
    source = Path(__file__).with_name("audit_page.html").read_text(encoding="utf-8")
    template = Environment(autoescape=True, undefined=StrictUndefined).from_string(source)
    write_text(
        out / "audit.html",
        template.render(
            title=title,
            controls=controls,
            result=result,
            meanings=MEANINGS,
            measure=metric_title(controls["full"].interval.metric),
            images=images,
        ),
    )
    return out / "audit.html"
