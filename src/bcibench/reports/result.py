"""`Result`, the outcome of a command such as `run`, and how it is shown in a terminal and in a notebook.

A command's workflow (its code in the package `workflows`) words the outcome once, as a `Report`: a list of
paragraphs and tables. A `Result` prints that as plain text, which is also what the command line shows. In a
notebook it shows the same report as HTML, and adds the warnings and the plots.
"""

import base64
import html
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from bcibench.reports.kept_figures import Figures
from bcibench.reports.tables import Rows, format_plain_table

_MAX_WARNINGS_IN_NOTEBOOK = 5


@dataclass(frozen=True)
class TextTable:
    """A table within a report. Each cell is shown as `str` writes it, so format numbers beforehand."""

    header: Sequence[str]
    rows: Rows


class Preformatted(str):
    """Text within a report whose columns are aligned by spaces. A notebook shows it in a fixed-width font."""


Report = list[str | TextTable]
"""Paragraphs of text and tables, in the order in which they are shown."""


@dataclass(frozen=True, eq=False)
class Result:
    """The outcome of one of bcibench's functions, such as `run`: its scores, predictions and plots.

    Print it to see what the command of the same name would print. A notebook shows the plots as well.

    Attributes
    ----------
    summary : dict
        The content of `result.json`. For `run`, `bcibench.evaluation.RunSummary` lists its keys.
    table : pandas.DataFrame
        The main table, as numbers. What its rows are depends on the function: for example the folds of a
        run, the configurations that a grid or a search tried, or the control experiments of an audit.
    predictions : pandas.DataFrame or None
        The content of `predictions.csv`, if the function writes one. Subjects and classes are strings.
    plots : dict
        Each plot as the bytes of a PNG file, by the file's name without ".png".
    out : pathlib.Path or None
        The folder that holds the files; None if nothing was written.
    passed : bool
        False if a run of a grid or of a published table failed, or if the precision check of `bench` did.
        The command then exits with status 1.
    figures : mapping
        Each plot as a Matplotlib figure, under the same name as in `plots`, to restyle and save anew.

    Examples
    --------
    >>> result = bcibench.run(experiment="demo")
    >>> result.summary["accuracy"]
    >>> result.predictions.groupby("subject").size()
    >>> result.figures["confusion_matrix"].savefig("confusion.svg")
    """

    summary: dict[str, Any]
    table: pd.DataFrame
    _report: Report
    out: Path | None = None
    predictions: pd.DataFrame | None = None
    plots: dict[str, bytes] = field(default_factory=dict)
    passed: bool = True
    figures: Figures = field(default_factory=Figures)

    def __repr__(self) -> str:
        return format_report(self._report)

    def _repr_html_(self) -> str:
        """Write the report, the warnings and the plots as HTML. Jupyter calls this to show the result."""
        elements = [_block_to_html(block) for block in self._report]
        warnings = self.summary.get("warnings")
        if warnings:
            elements.append(_warnings_to_html(warnings))
        for name, png in self.plots.items():
            elements.append(_plot_to_html(name, png))
        return f"<div>{''.join(elements)}</div>"


def format_report(report: Report) -> str:
    """Write a report as plain text, with its tables in aligned columns."""
    texts = []
    for block in report:
        if isinstance(block, str):
            texts.append(block)
        else:
            texts.append(format_plain_table(block.header, block.rows))
    return "\n".join(texts)


def _block_to_html(block: str | TextTable) -> str:
    """Write one paragraph or table of a report as HTML."""
    if isinstance(block, Preformatted):
        return f"<pre>{html.escape(block)}</pre>"
    if isinstance(block, str):
        return f'<p style="white-space: pre-wrap">{html.escape(block.strip())}</p>'
    header = _row_to_html(block.header, "th")
    body = "".join(_row_to_html(row, "td") for row in block.rows)
    return f"<table><thead>{header}</thead><tbody>{body}</tbody></table>"


def _row_to_html(cells: Sequence[object], cell_tag: str) -> str:
    elements = [
        f'<{cell_tag} style="text-align: left">{html.escape(str(cell))}</{cell_tag}>' for cell in cells
    ]
    return f"<tr>{''.join(elements)}</tr>"


def _warnings_to_html(warnings: Sequence[str]) -> str:
    """Write the first few warnings as an HTML list, whose last item counts those that are left out."""
    items = [f"<li>Warning: {html.escape(text)}</li>" for text in warnings[:_MAX_WARNINGS_IN_NOTEBOOK]]
    n_left_out = len(warnings) - _MAX_WARNINGS_IN_NOTEBOOK
    if n_left_out > 0:
        items.append(f"<li>{n_left_out} more are in the summary.</li>")
    return f"<ul>{''.join(items)}</ul>"


def _plot_to_html(name: str, png: bytes) -> str:
    """Embed a PNG file in an HTML image, so that a saved notebook does not need the output folder."""
    source = f"data:image/png;base64,{base64.b64encode(png).decode()}"
    style = "display: inline-block; max-width: 100%; max-height: 22em; vertical-align: top"
    return f'<img alt="{html.escape(name)}" style="{style}" src="{source}">'
