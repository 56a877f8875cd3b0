"""What a command hands back: its numbers, its report and its plots, for a terminal or a notebook."""

import base64
import html
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from bcibench.reports.tables import Rows, plain_table


@dataclass(frozen=True)
class TextTable:
    header: Sequence[str]
    rows: Rows


class Preformatted(str):
    """Text whose columns are aligned by spaces."""


Report = list[str | TextTable]
"""Lines of text and tables, in the order in which they are shown."""


def as_text(report: Report) -> str:
    return "\n".join(
        part if isinstance(part, str) else plain_table(part.header, part.rows) for part in report
    )


def _as_html(part: str | TextTable) -> str:
    if isinstance(part, Preformatted):
        return f"<pre>{html.escape(part)}</pre>"
    if isinstance(part, str):
        return f'<p style="white-space: pre-wrap">{html.escape(part.strip())}</p>'

    def line(cells: Sequence[object], tag: str) -> str:
        texts = (f'<{tag} style="text-align: left">{html.escape(str(cell))}</{tag}>' for cell in cells)
        return f"<tr>{''.join(texts)}</tr>"

    body = "".join(line(row, "td") for row in part.rows)
    return f"<table><thead>{line(part.header, 'th')}</thead><tbody>{body}</tbody></table>"


@dataclass(frozen=True, eq=False)
class Result:
    """What a function of bcibench found. Print it for the command's output; a notebook adds the plots.

    Attributes
    ----------
    summary : dict
        The content of `result.json`.
    table : pandas.DataFrame
        The main table as numbers: a row per fold, job, trial of a search, cell or control.
    predictions : pandas.DataFrame or None
        The content of `predictions.csv`, where there is one. Subjects and classes are text.
    plots : dict
        Each plot as the bytes of a PNG file, by name.
    out : pathlib.Path or None
        The folder that holds the files; None if nothing was written.
    passed : bool
        False if a job or a check failed, where the command exits with status 1.

    Examples
    --------
    >>> result = bcibench.run(experiment="demo")
    >>> result.summary["accuracy"]
    >>> result.predictions.groupby("subject").size()
    """

    summary: dict[str, Any]
    table: pd.DataFrame
    _report: Report
    out: Path | None = None
    predictions: pd.DataFrame | None = None
    plots: dict[str, bytes] = field(default_factory=dict)
    passed: bool = True

    def __repr__(self) -> str:
        return as_text(self._report)

    def _repr_html_(self) -> str:
        shown = [_as_html(part) for part in self._report]
        if warnings := self.summary.get("warnings"):
            items = "".join(f"<li>Warning: {html.escape(text)}</li>" for text in warnings[:5])
            more = f"<li>{len(warnings) - 5} more are in the summary.</li>" if len(warnings) > 5 else ""
            shown.append(f"<ul>{items}{more}</ul>")
        for name, png in self.plots.items():
            source = f"data:image/png;base64,{base64.b64encode(png).decode()}"
            style = "display: inline-block; max-width: 100%; max-height: 22em; vertical-align: top"
            shown.append(f'<img alt="{html.escape(name)}" style="{style}" src="{source}">')
        return f"<div>{''.join(shown)}</div>"
