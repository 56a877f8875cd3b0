"""The colours, the style and the saving that all of bcibench's plots share.

Figures are made without `matplotlib.pyplot`, so that no window opens, and a user's own Matplotlib settings
and open figures are left as they were. Matplotlib is slow to import, so that waits until a plot is drawn.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from bcibench.utils.files import atomic_file

BLUE = "#0072b2"
ORANGE = "#d55e00"
GREY = "#666666"
COLOURS = [BLUE, ORANGE, "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000"]
"""The colours of successive lines, from Okabe and Ito's palette for people who are colour-blind."""

_STYLE = {
    "text.parse_math": False,  # a $ in the name of a class or a file must not start a formula
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 11,
    "legend.frameon": False,
}
# A logarithmic axis whose ends differ by less than this factor gets ticks at 2 and 5 too.
_NARROW_LOG_RANGE = 200


@contextmanager
def open_figure(path: Path, width: float = 7, height: float = 4, **grid: Any) -> Iterator[Any]:
    """Give axes to draw on in a `with` block, and save the figure when the block ends.

    It is saved as a PNG at `path`, and as a PDF of the same name.

    `width` and `height` are in inches. `grid` goes to Matplotlib's `subplots`: with `ncols=2`, say, the
    block gets an array of two axes. Nothing is saved if the block raises an error.
    """
    import warnings

    import matplotlib
    from matplotlib.figure import Figure
    from matplotlib.rcsetup import cycler

    style: Any = {**_STYLE, "axes.prop_cycle": cycler(color=COLOURS)}
    with matplotlib.rc_context(style), warnings.catch_warnings():
        # Users' names may have letters that the font lacks, or be too long to fit. The plot still serves.
        warnings.filterwarnings("ignore", "Glyph .* missing|constrained_layout not applied")
        canvas = Figure((width, height), dpi=110, layout="constrained")
        yield canvas.subplots(**grid)
        with atomic_file(path) as temporary_path:
            # A low level of compression is quicker to write.
            canvas.savefig(temporary_path, format="png", pil_kwargs={"compress_level": 3})
        with atomic_file(path.with_suffix(".pdf")) as temporary_path:
            canvas.savefig(temporary_path, format="pdf")


def make_axis_logarithmic(axis: Any) -> None:
    """Make `axes.xaxis` or `axes.yaxis` logarithmic, with plain numbers at its ticks. Call it after drawing.

    Matplotlib's own labels for such an axis are formulas, which the style of these plots turns off.
    """
    from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

    set_scale = getattr(axis.axes, f"set_{axis.axis_name}scale")  # set_xscale or set_yscale
    set_scale("log")
    low, high = axis.get_view_interval()
    ticks_in_decade = (1, 2, 5) if high < _NARROW_LOG_RANGE * low else (1,)
    axis.set_major_locator(LogLocator(subs=ticks_in_decade))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())
