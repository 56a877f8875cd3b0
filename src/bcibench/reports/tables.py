"""Writing a table as plain text in aligned columns, as Markdown, or as LaTeX.

A table is a `header` with the title of each column, and `rows` of cells, which are written with `str`.
Cells often hold the user's own words, such as the names of classes and files. For Markdown and LaTeX they are
escaped, so that a character such as | or & appears as itself and cannot break the table.
"""

import re
import unicodedata
from collections.abc import Sequence

from bcibench.metrics.formatting import format_score

Rows = Sequence[Sequence[object]]
"""The body of a table: its rows, each with a cell for every column."""

# In plain text, the dashes under a column's title stop at this width, however wide the column is.
_MAX_RULE_WIDTH = 40

# What Markdown may read as markup. An underscore inside a word, as in left_hand, is safe as it is.
_MARKDOWN_MARKUP = r"([\\`*|<>\[\]&$~]|(?<!\w)_|_(?!\w))"

_GREEK_COMMANDS = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon "
    "phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega"
)
# For each of Unicode's combining accents that LaTeX's default font has, the command that sets it on a letter.
_LATEX_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327",
        "`'^~=u.\"rHvc",
        strict=True,
    )
)
_LATEX_ESCAPES = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "±": r"$\pm$",
    "µ": r"$\mu$",
    "−": "$-$",
    "×": r"$\times$",
    "–": "--",
    "—": "---",
    "†": r"\dag{}",
    "‡": r"\ddag{}",
    "°": r"$^\circ$",
    "≤": r"$\leq$",
    "≥": r"$\geq$",
    "→": r"$\to$",
    '"': "''",
    # Letters that are not an ASCII letter with an accent.
    **{
        letter: f"\\{command}{{}}"
        for letter, command in zip("ßæÆœŒøØłŁı", "ss ae AE oe OE o O l L i".split(), strict=True)
    },
    **{
        letter: f"$\\{command}$"
        for letter, command in zip("αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ", _GREEK_COMMANDS.split(), strict=True)
    },
    # These go into braces, or else the \\ that ends the row before could read them as its options.
    **{character: "{" + character + "}" for character in "[]*"},
    # These only need a backslash before them.
    **{character: "\\" + character for character in "&%$#_{}"},
}


def format_percent(value: float | None, spread: float | None = None, sign: str = "") -> str:
    """Write a fraction as a percentage without its unit, such as "81.3" or "81.3 ± 2.0". None gives "".

    `spread` is the fraction to show after the ±. `sign="+"` puts a plus before a positive number.
    """
    if value is None:
        return ""
    text = f"{100 * value:{sign}.1f}"
    if spread is not None:
        text += f" ± {100 * spread:.1f}"
    return text


def hide_zero_spread(metric: str, spread: float | None) -> float | None:
    """Give None for a spread over seeds that would be shown as ± 0.0, as for a model that draws nothing."""
    return None if format_score(metric, spread) == format_score(metric, 0) else spread


def format_plain_table(header: Sequence[str], rows: Rows) -> str:
    """Write a table for a terminal: its columns are aligned to the left, with dashes under their titles."""
    text_rows = []
    for row in [header, *rows]:
        text_rows.append([_to_single_line(cell) for cell in row])
    widths = [max(len(cell) for cell in column) for column in zip(*text_rows, strict=True)]
    rule = ["-" * min(width, _MAX_RULE_WIDTH) for width in widths]
    text_rows.insert(1, rule)
    lines = []
    for cells in text_rows:
        padded_cells = [cell.ljust(width) for cell, width in zip(cells, widths, strict=True)]
        lines.append("  ".join(padded_cells).rstrip())
    return "\n".join(lines)


def escape_markdown(value: object) -> str:
    """Write a value on one line, with a backslash before anything that Markdown would read as markup."""
    return re.sub(_MARKDOWN_MARKUP, r"\\\1", _to_single_line(value))


def format_markdown_table(header: Sequence[str], rows: Rows) -> str:
    """Write a table in Markdown."""
    rule = "|---" * len(header) + "|"
    body = [_format_markdown_row(row) for row in rows]
    return "\n".join([_format_markdown_row(header), rule, *body])


def _format_markdown_row(cells: Sequence[object]) -> str:
    return "| " + " | ".join(escape_markdown(cell) for cell in cells) + " |"


def escape_latex(value: object) -> str:
    """Write a value on one line and in ASCII, so that pdflatex prints it without any further package.

    Accented and Greek letters become commands. A character that LaTeX's default fonts lack, such as a
    Cyrillic or Chinese one, is printed as its Unicode number.
    """
    text = unicodedata.normalize("NFC", _to_single_line(value))
    return "".join(_escape_latex_character(character) for character in text)


def _escape_latex_character(character: str) -> str:
    if character in _LATEX_ESCAPES or character.isascii():
        return _LATEX_ESCAPES.get(character, character)
    letter, *accents = list(unicodedata.normalize("NFKD", character))
    if letter.isascii() and all(accent in _LATEX_ACCENTS for accent in accents):
        text = _escape_latex_character(letter)
        for accent in accents:
            text = f"\\{_LATEX_ACCENTS[accent]}{{{text}}}"
        return text
    return f"{{[}}U+{ord(character):04X}{{]}}"


def format_latex_table(header: Sequence[str], rows: Rows, caption: str, notes: Sequence[str]) -> str:
    """Write a LaTeX `table` environment, with the `caption` above it and the `notes` in small print below."""
    column_alignments = "l" * len(header)
    lines = [
        r"\begin{table}",
        r"\caption{" + escape_latex(caption) + "}",
        r"\begin{tabular}{" + column_alignments + "}",
        r"\hline",
        _format_latex_row(header),
        r"\hline",
        *(_format_latex_row(row) for row in rows),
        r"\hline",
        r"\end{tabular}",
        *(r"\par{\footnotesize " + escape_latex(note) + "}" for note in notes),
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"


def _format_latex_row(cells: Sequence[object]) -> str:
    return " & ".join(escape_latex(cell) for cell in cells) + r" \\"


def _to_single_line(value: object) -> str:
    """Write a value as text, with a space in place of any line breaks, tabs and other control characters."""
    return re.sub(r"[\x00-\x1f\x7f]+", " ", str(value))
