"""The colours, the style and the saving that all of bcibench's plots share.

Every plot is saved as a PNG and as a PDF, and kept for `Result.figures` (see `kept_figures.py`). Sizes are
those of print: a figure of 7 inches fills the width of a page, and its text is then 8 to 10 points high.

Figures are made without `matplotlib.pyplot`, so that no window opens, and a user's own Matplotlib settings
and open figures are left as they were. Matplotlib is slow to import, so that waits until a plot is drawn.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from bcibench.reports.kept_figures import keep_figure
from bcibench.utils.files import atomic_file

BLUE = "#0072b2"
ORANGE = "#d55e00"
GREY = "#666666"
COLOURS = [BLUE, ORANGE, "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000"]
"""The colours of successive lines, from Okabe and Ito's palette for people who are colour-blind."""
MARKERS = "osD^vP<X>*"
"""The shapes of successive points, which tell them apart in black and white, and when the colours repeat."""
PAGE_WIDTH = 7
"""The width in inches of a figure that spans both columns of a journal's page."""

_STYLE = {
    "text.parse_math": False,  # a $ in the name of a class or a file must not start a formula
    "font.size": 9,
    "axes.titlesize": 10,
    "figure.titlesize": 10,
    "xtick.labelsize": 8,
    "ytick.labelsize": 8,
    "legend.fontsize": 8,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "image.cmap": "viridis",
    "pdf.fonttype": 42,  # embedded TrueType; many publishers refuse Matplotlib's default, Type 3
}
# A logarithmic axis whose ends differ by less than this factor gets ticks at 2 and 5 too.
_NARROW_LOG_RANGE = 200


@contextmanager
def open_figure(
    path: Path, width: float = PAGE_WIDTH, height: float = 4, *, dpi: int = 200, **grid: Any
) -> Iterator[Any]:
    """Give axes to draw on in a `with` block, and save the figure when the block ends.

    It is saved as a PNG of `dpi` pixels an inch at `path`, and as a PDF of the same name.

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
        canvas = Figure((width, height), dpi=dpi, layout="constrained")
        yield canvas.subplots(**grid)
        with atomic_file(path) as temporary_path:
            # A low level of compression is quicker to write.
            canvas.savefig(temporary_path, format="png", dpi=dpi, pil_kwargs={"compress_level": 3})
        keep_figure(path, canvas)
        canvas.set_layout_engine(None)  # the layout is done, and working it out again would double the time
        with atomic_file(path.with_suffix(".pdf")) as temporary_path:
            # Without a date, the same figure gives the same file.
            canvas.savefig(temporary_path, format="pdf", metadata={"CreationDate": None})


def make_axis_logarithmic(axis: Any) -> None:
    """Make `axes.xaxis` or `axes.yaxis` logarithmic, with plain numbers at its ticks. Call it after drawing.

    Matplotlib's own labels for such an axis are formulas, which the style of these plots turns off.
    """
    from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

    set_scale = getattr(axis.axes, f"set_{axis.axis_name}scale")  # set_xscale or set_yscale
    set_scale("log")
    low, high = axis.get_view_interval()
    ticks_in_decade = (1, 2, 5) if high < _NARROW_LOG_RANGE * low else (1,)
    axis.set_major_locator(LogLocator(subs=ticks_in_decade))
    axis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axis.set_minor_formatter(NullFormatter())
