"""Writing a paper's table as LaTeX, in the style of the package booktabs, and as Markdown."""

from collections.abc import Sequence

from bcibench.reports.paper.table import COST_COLUMNS, PaperTable, TableEntry
from bcibench.reports.tables import escape_latex, escape_markdown

# \fittable sets a tabular in a box. If that is wider than the page, it is set again in a smaller font, and at
# last scaled down, if the document has the package graphicx.
_LATEX_START = r"""% Needs \usepackage{booktabs}. With graphicx too, a very wide table is scaled to fit.
\begin{table*}
\centering
\long\def\fittable#1{{\small\sbox0{#1}%
  \ifdim\wd0>\linewidth\footnotesize\setlength{\tabcolsep}{4pt}\sbox0{#1}\fi
  \ifdim\wd0>\linewidth\scriptsize\sbox0{#1}\fi
  \ifdim\wd0>\linewidth\ifdefined\resizebox\sbox0{\resizebox{\linewidth}{!}{#1}}\else\tiny\sbox0{#1}\fi\fi
  \smallskip\makebox[\linewidth]{\usebox0}\par\smallskip}}"""


def format_as_latex(table: PaperTable) -> str:
    """Write the table as a float that spans the page. The costs stand below the scores, so that both fit."""
    caption = table.caption + (" The best is in bold." if len(table.rows) > 1 else "")
    first_cost = len(table.header) - len(COST_COLUMNS)
    lines = [
        _LATEX_START,
        rf"\caption{{{escape_latex(caption)}}}",
        r"\label{tab:bcibench}",
        *_format_tabular(table, range(1, first_cost), alignment="l"),
        *_format_tabular(table, range(first_cost, len(table.header)), alignment="r"),
        rf"\parbox{{\linewidth}}{{\footnotesize {escape_latex(' '.join(table.notes))}}}",
        r"\end{table*}",
    ]
    return "\n".join(lines) + "\n"


def _format_tabular(table: PaperTable, columns: range, alignment: str) -> list[str]:
    """Write the lines of a tabular with the methods' names and these columns."""
    shown = [0, *columns]
    return [
        rf"\fittable{{\begin{{tabular}}{{l{alignment * len(columns)}}}",
        r"\toprule",
        _join_latex_cells([escape_latex(table.header[index]) for index in shown]),
        _join_latex_cells([escape_latex(table.units[index]) for index in shown]),
        r"\midrule",
        *(_join_latex_cells([_format_latex_entry(row[index]) for index in shown]) for row in table.rows),
        r"\bottomrule",
        r"\end{tabular}}",
    ]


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
