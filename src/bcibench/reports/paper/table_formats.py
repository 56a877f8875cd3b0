"""Writing a paper's table as LaTeX, in the style of the package booktabs, and as Markdown."""

import re
from collections.abc import Sequence

from bcibench.reports.paper.table import COST_COLUMNS, PaperTable, TableEntry
from bcibench.reports.tables import escape_latex, escape_markdown

# The table is set in a box first. If that is wider than the page, it is set again in a smaller font, and at
# last scaled down, if the document has the package graphicx.
_LATEX_TEMPLATE = r"""% Needs \usepackage{booktabs}. With graphicx too, a very wide table is scaled to fit.
\begin{table*}
\centering
\caption{CAPTION}
\label{tab:bcibench}
\def\results{%
\begin{tabular}{COLUMNS}
\toprule
HEADER
\midrule
BODY
\bottomrule
\end{tabular}}
\setlength{\tabcolsep}{4pt}
\small\sbox0{\results}
\ifdim\wd0>\linewidth\footnotesize\sbox0{\results}\fi
\ifdim\wd0>\linewidth\scriptsize\setlength{\tabcolsep}{3pt}\sbox0{\results}\fi
\ifdim\wd0>\linewidth
  \ifdefined\resizebox\sbox0{\resizebox{\linewidth}{!}{\results}}\else\tiny\sbox0{\results}\fi
\fi
\makebox[\linewidth]{\usebox0}
\par\smallskip
\parbox{\linewidth}{\scriptsize NOTES}
\end{table*}
"""


def format_as_latex(table: PaperTable) -> str:
    """Write the table as a float that spans the page, and shrinks to fit it."""
    caption = table.caption + (" The best is in bold." if len(table.rows) > 1 else "")
    n_scores = len(table.header) - 1 - len(COST_COLUMNS)
    header_lines = [
        _join_latex_cells([escape_latex(text) for text in line]) for line in (table.header, table.units)
    ]
    body_lines = [_join_latex_cells([_format_latex_entry(entry) for entry in row]) for row in table.rows]
    parts = {
        "CAPTION": escape_latex(caption),
        "COLUMNS": "@{}" + "l" * (1 + n_scores) + "r" * len(COST_COLUMNS) + "@{}",
        "HEADER": "\n".join(header_lines),
        "BODY": "\n".join(body_lines),
        "NOTES": escape_latex(" ".join(table.notes)),
    }
    return re.sub("|".join(parts), lambda match: parts[match[0]], _LATEX_TEMPLATE)


def _join_latex_cells(cells: Sequence[str]) -> str:
    return " & ".join(cells) + r" \\"


def _format_latex_entry(entry: TableEntry) -> str:
    text = escape_latex(entry.text)
    if entry.bold:
        text = rf"\textbf{{{text}}}"
    if entry.change:
        text += f" ({escape_latex(entry.change)})"
    if entry.mark:
        superscript = entry.mark.replace("†", r"\dagger").replace("‡", r"\ddagger").replace("*", "{*}")
        text += f"$^{{{superscript}}}$"
    return text


def format_as_markdown(table: PaperTable) -> str:
    """Write the caption, the table and its notes."""
    header = [
        f"{title} ({unit})" if unit else title for title, unit in zip(table.header, table.units, strict=True)
    ]
    lines = [_join_markdown_cells([escape_markdown(text) for text in header]), "|---" * len(header) + "|"]
    lines += [_join_markdown_cells([_format_markdown_entry(entry) for entry in row]) for row in table.rows]
    caption = table.caption + (" The best is in bold." if len(table.rows) > 1 else "")
    notes = "\n".join(f"- {escape_markdown(note)}" for note in table.notes)
    return "\n\n".join([escape_markdown(caption), "\n".join(lines), notes]) + "\n"


def _join_markdown_cells(cells: Sequence[str]) -> str:
    return "| " + " | ".join(cells) + " |"


def _format_markdown_entry(entry: TableEntry) -> str:
    text = escape_markdown(entry.text)
    if entry.bold:
        text = f"**{text}**"
    if entry.change:
        text += f" ({entry.change})"
    return text + escape_markdown(entry.mark)
