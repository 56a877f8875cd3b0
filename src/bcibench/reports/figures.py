"""Figures without pyplot, so no window opens and no global state changes."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from bcibench.utils.files import atomic_file

BLUE, ORANGE, GREY = "#0072b2", "#d55e00", "#666666"
COLOURS = [BLUE, ORANGE, "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000"]
_STYLE = {
    "text.parse_math": False,  # class and file names stay text
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 11,
    "legend.frameon": False,
}


@contextmanager
def figure(path: Path, width: float = 7, height: float = 4, **grid: Any) -> Iterator[Any]:
    """Yield axes, and save them as a PNG when the block ends."""
    import warnings

    import matplotlib
    from matplotlib.figure import Figure
    from matplotlib.rcsetup import cycler

    style: Any = {**_STYLE, "axes.prop_cycle": cycler(color=COLOURS)}
    with matplotlib.rc_context(style), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|constrained_layout not applied")
        canvas = Figure((width, height), dpi=110, layout="constrained")
        yield canvas.subplots(**grid)
        with atomic_file(path) as draft:
            canvas.savefig(draft, format="png", pil_kwargs={"compress_level": 3})


def log_axis(axis: Any) -> None:
    """Plain numbers on a logarithmic axis, whose default labels need math text."""
    from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

    getattr(axis.axes, f"set_{axis.axis_name}scale")("log")
    low, high = axis.get_view_interval()
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 200 * low else (1,)))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())
