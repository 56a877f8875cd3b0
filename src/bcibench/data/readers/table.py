"""Parse a CSV or similar text table, in the forms in which spreadsheets and EEG programs commonly save one.

`read_table` guesses the encoding, the delimiter, the decimal mark and the header row. It skips comments,
empty rows, and titles above the table. It does not know what the columns mean:
`text.py` makes a recording of them, and `event_table.py` makes events.
"""

import csv
import gzip
import io
import re
import warnings
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from bcibench.data.channels import is_electrode
from bcibench.data.readers.options import MAX_CHANNELS
from bcibench.errors import InputError, suggest
from bcibench.utils.text_encoding import decode_text

# Anything that looks like a number, with either decimal mark, and with a hyphen or a true minus sign.
_NUMBER = re.compile(r"[+\-−]?(\d[\d.,]*|[.,]\d+)([eE][+-]?\d+)?|[+-]?(nan|inf)", re.IGNORECASE)
# The start of a line to skip: an empty row, a comment after % or #, or Emotiv's first line ("title:").
# A spreadsheet's error, such as #N/A or #DIV/0!, is not a comment. Delimiters and quotes may come first, and
# `*+` matches them without backtracking.
_SKIPPED_LINE = re.compile(r'[ \t,;|"]*+($|%|title:|#(?!N/A|[A-Z/0]+[!?]))')
# What a cell may hold in place of a missing number.
_MISSING_VALUES = ["", "nan", "NaN", "NAN", "NA", "N/A", "n/a", "#N/A", "null", "NULL"]

# What a row of units below the header may hold, with or without brackets.
_UNIT = re.compile(
    r"[(\[].*[)\]]|[nuµμm]?(v|s|sec)|(micro|milli)?volts?|hz|g|a\.?u\.?|n/?a|none|-+", re.IGNORECASE
)
# Below a title that holds numbers, the header is looked for in this many rows.
_MAX_TITLE_ROWS = 20

# The delimiters in the order in which they are tried. A comma may be a decimal mark, so it comes last.
_DELIMITERS = ("\t", ";", "|", ",")
# As a delimiter, this stands for any run of white space.
_WHITE_SPACE = " "

# The delimiter, decimal mark and header, and whether a column is numeric, are judged from this many lines.
_N_INSPECTED_LINES = 200
# A line is refused if it is longer than `MAX_CHANNELS` columns of this width.
_MAX_CHARACTERS_PER_COLUMN = 40


@dataclass(frozen=True)
class DelimitedText:
    """A parsed text table. Its methods take a column's number, counted from 0."""

    path: Path
    cells: pd.DataFrame
    """The rows of data. The columns are numbered from 0, and the index is the line in the file, from 1."""
    names: list[str] | None
    """The columns' names, or None if the file has no header row."""
    preamble: str
    """All text above the first row of data, including comments and the header."""
    decimal_comma: bool
    """Whether numbers are written as 1,5 rather than 1.5."""
    warnings: list[str]
    """Messages for the user, worded to follow the file's name, as in "is not UTF-8, so ..."."""

    @property
    def column_names(self) -> list[str]:
        """The same as `names`, but an empty list if there is no header row."""
        return self.names or []

    def find(self, name: str, option: str) -> int:
        """Return the number of the column with this name, ignoring upper and lower case.

        `option` is the option in which the user gave the name. The error for an unknown name mentions it.
        """
        lower_case_names = [column_name.casefold() for column_name in self.column_names]
        wanted_name = name.strip().casefold()
        if wanted_name not in lower_case_names:
            raise InputError(
                f"{option}: {self.path} has no column '{name}'. {suggest(name, self.column_names)}"
            )
        return lower_case_names.index(wanted_name)

    def find_matching(self, pattern: str) -> list[int]:
        """Return the numbers of the columns whose whole name matches a regex, ignoring case."""
        return [
            column
            for column, name in enumerate(self.column_names)
            if re.fullmatch(pattern, name, re.IGNORECASE)
        ]

    def texts(self, column: int) -> np.ndarray:
        """Return a column as trimmed strings, of shape (rows,), with '' where a value is missing."""
        cells = self.cells[column]
        filled_cells = cells.astype(object).where(cells.notna(), "")
        return filled_cells.astype(str).str.strip().to_numpy(object)

    def is_numeric(self, column: int) -> bool:
        """Whether most of a column's first values are numbers. One mistyped cell does not make it text.

        Missing values do not count, and an empty column is numeric.
        """
        cells = self.cells[column].dropna().head(_N_INSPECTED_LINES)
        if pd.api.types.is_numeric_dtype(cells):
            return True
        return _compute_numeric_share([str(cell) for cell in cells]) > 0.5

    def numbers(self, column: int) -> np.ndarray:
        """Return a column as floats, of shape (rows,), with NaN where a value is missing.

        Any other cell that is not a plain number raises an error, which gives its line.
        """
        cells = self.cells[column]
        if pd.api.types.is_numeric_dtype(cells):
            return cells.to_numpy(float)
        texts = pd.Series(self.texts(column), cells.index).str.replace("−", "-")
        other_mark = "." if self.decimal_comma else ","  # it could be a thousands separator
        has_other_mark = texts.str.contains(other_mark, regex=False)
        values = pd.to_numeric(texts.str.replace(",", "."), errors="coerce")
        is_invalid = has_other_mark | (values.isna() & ~texts.isin(_MISSING_VALUES))
        if is_invalid.any():
            line = is_invalid.idxmax()  # the index of the first True, which is its line in the file
            name = self.names[column] if self.names else column + 1
            raise InputError(
                f"{self.path}, line {line}: '{texts[line]}' in column {name} is not a plain number. "
                "Use one decimal mark throughout, without thousands separators, units or totals."
            )
        return values.to_numpy(float)


def read_table(path: Path, encoding: str | None = None, numeric_share: float = 0.3) -> DelimitedText:
    """Read a text table, which may be gzipped.

    Without an `encoding`, it is detected. The data begin at the first row in which at least `numeric_share`
    of the filled cells are numbers; the share is low, so a row of data may also hold dates and labels. Rows
    with far fewer filled cells than the others, such as titles, are passed over in that search.
    """
    lines, decoding_warnings = _read_lines(path, encoding)
    content_indices = [index for index, line in enumerate(lines) if not _SKIPPED_LINE.match(line)]
    top_lines = [lines[index] for index in content_indices[:_N_INSPECTED_LINES]]
    if any(len(line) > _MAX_CHARACTERS_PER_COLUMN * MAX_CHANNELS for line in top_lines):
        raise InputError(
            f"{path} has lines far longer than {MAX_CHANNELS:,} channels need. "
            "Save it with one row per sample and one column per channel."
        )
    delimiter = _detect_delimiter(top_lines)
    top_rows = [_split_line(line, delimiter) for line in top_lines]
    names, first_data_row = _find_header_and_data(top_rows, numeric_share, path)
    top_data_rows = top_rows[first_data_row:]
    decimal_comma = _uses_decimal_comma(top_data_rows)
    n_fields = max(len(row) for row in [names or [], *top_data_rows])

    data_indices = content_indices[first_data_row:]
    cells = _parse_rows(lines, data_indices, delimiter, decimal_comma, n_fields, path)
    n_columns = _count_real_columns(cells, names or [])
    if names is not None:
        if len(names) < n_columns:
            raise InputError(
                f"{path}: the header names {len(names)} columns, but the rows have {n_columns}. Name every "
                "column; if commas are decimal marks, separate columns with semicolons."
            )
        names = names[:n_columns]
    preamble = "\n".join(lines[: data_indices[0]])
    return DelimitedText(path, cells.iloc[:, :n_columns], names, preamble, decimal_comma, decoding_warnings)


def _read_lines(path: Path, encoding: str | None) -> tuple[list[str], list[str]]:
    """Return a file's lines, whichever line endings it uses, and any warnings about its encoding."""
    text, decoding_warnings = _read_text(path, encoding)
    if "\0" in text.rstrip("\0"):
        raise InputError(f"{path} is not text: it holds NUL bytes. Check its format.")
    text = text.rstrip("\0\x1a")  # padding, and the end-of-file mark of DOS
    text = text.replace("\xa0", " ")  # non-breaking spaces
    return text.replace("\r\n", "\n").replace("\r", "\n").split("\n"), decoding_warnings


def _read_text(path: Path, encoding: str | None) -> tuple[str, list[str]]:
    """Unpack and decode a file. Return its text, and a warning if its encoding had to be guessed."""
    with gzip.open(path) if path.suffix.lower() == ".gz" else path.open("rb") as file:
        content = file.read()
    try:
        text, is_guessed = decode_text(content, encoding)
    except UnicodeDecodeError as error:
        raise InputError(f"{path} is not valid {error.encoding}. Check the option encoding.") from None
    if not is_guessed:
        return text, []
    return text, [
        "is not UTF-8, so a code page such as Windows-1252 was guessed; give encoding if names look wrong."
    ]


def _detect_delimiter(lines: list[str]) -> str:
    """Return the first delimiter that splits more than half of the lines, or else white space."""
    for delimiter in _DELIMITERS:
        n_split_lines = sum(len(_split_line(line, delimiter)) > 1 for line in lines)
        if n_split_lines > len(lines) / 2:
            return delimiter
    return _WHITE_SPACE


def _split_line(line: str, delimiter: str) -> list[str]:
    """Split a line into trimmed fields. Unless white space is the delimiter, quotes protect a field."""
    if delimiter == _WHITE_SPACE:
        return line.split()
    fields = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    return [field.strip() for field in fields]


def _compute_numeric_share(fields: list[str]) -> float:
    """Return the fraction of the non-empty fields that look like numbers."""
    filled_fields = [field.strip() for field in fields if field.strip()]
    n_numbers = sum(_NUMBER.fullmatch(field) is not None for field in filled_fields)
    return n_numbers / max(1, len(filled_fields))


def _find_header_and_data(
    rows: list[list[str]], min_numeric_share: float, path: Path
) -> tuple[list[str] | None, int]:
    """Return the header's names, or None if there is no header, and the index of the first row of data.

    Only "full" rows count, which leaves out short titles. A full row has at least half as many filled cells
    as is usual in the table, and at least two unless the table has just one column. The header is the row
    above the data that names the most electrodes, or else the fullest. Of equal rows it is the last that is
    not a row of units, since titles stand above a header and units below it.
    """
    filled_counts = [sum(field != "" for field in row) for row in rows]
    usual_count = Counter(filled_counts).most_common(1)[0][0] if rows else 0
    min_count = max(usual_count / 2, min(usual_count, 2))
    full_rows = [index for index, count in enumerate(filled_counts) if count >= min_count]

    text_rows = {index for index in full_rows if _compute_numeric_share(rows[index]) < min_numeric_share}
    # A title may hold numbers too. But unlike data, it is followed by a row of text and then by numbers.
    top_rows = full_rows[:_MAX_TITLE_ROWS]
    first_text_row = next((index for index in top_rows if index in text_rows), 0)
    first_shares = [_compute_numeric_share(rows[index]) for index in top_rows if index < first_text_row]
    later_shares = [_compute_numeric_share(rows[index]) for index in full_rows if index > first_text_row]
    is_below_title = bool(first_shares and later_shares) and max(first_shares) < np.median(later_shares)
    earliest_row = first_text_row if is_below_title else 0
    data_rows = (index for index in full_rows if index >= earliest_row and index not in text_rows)
    first_data_row = next(data_rows, None)
    if first_data_row is None:
        raise InputError(f"{path} holds no rows of numbers. Check that it is the right file.")
    rows_above = [index for index in full_rows if index < first_data_row and index in text_rows]
    if not rows_above:
        return None, first_data_row

    def rank_as_header(index: int) -> tuple[int, int, int]:
        position = -index if _is_row_of_units(rows[index]) else index
        return _count_electrodes(rows[index]), filled_counts[index], position

    return rows[max(rows_above, key=rank_as_header)], first_data_row


def _count_electrodes(row: list[str]) -> int:
    """Count the different electrodes that a row names, as C3 or as C3 (uV)."""
    names = {re.split(r"\s*[(\[]", field)[0] for field in row}
    return sum(is_electrode(name) for name in names)


def _is_row_of_units(row: list[str]) -> bool:
    """Whether a row seems to give its columns' units or types: half of it is units, or repeats itself."""
    fields = [field for field in row if field]
    n_units = sum(_UNIT.fullmatch(field) is not None for field in fields)
    n_repeated = sum(count for count in Counter(fields).values() if count > 1)
    return max(n_units, n_repeated) >= len(fields) / 2


def _uses_decimal_comma(rows: list[list[str]]) -> bool:
    """Whether more fields look like 1,5 than like 1.5. Any one character, such as a sign, may come first."""
    n_commas = 0
    n_points = 0
    for row in rows:
        for field in row:
            if re.fullmatch(r"\S?\d*,\d+", field):
                n_commas += 1
            if re.fullmatch(r"\S?\d*\.\d+", field):
                n_points += 1
    return n_commas > n_points


def _parse_rows(
    lines: list[str], data_indices: list[int], delimiter: str, decimal_comma: bool, n_fields: int, path: Path
) -> pd.DataFrame:
    """Parse the lines at `data_indices` with pandas, and index the rows by their line numbers from 1."""
    data_lines = [lines[index] for index in data_indices]
    try:
        # A column of both text and numbers is no problem yet: `DelimitedText.numbers` reports it if need be.
        with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
            cells = pd.read_csv(
                io.BytesIO("\n".join(data_lines).encode()),
                sep=r"\s+" if delimiter == _WHITE_SPACE else delimiter,
                decimal="," if decimal_comma and delimiter != "," else ".",
                names=range(n_fields),
                skipinitialspace=True,
                na_values=_MISSING_VALUES,
                keep_default_na=False,
            )
    except pd.errors.ParserError as error:
        problem = str(error)
        line_match = re.search(r"in line (\d+)", problem)
        if line_match:  # pandas counts only the lines that it was given
            line = data_indices[int(line_match[1]) - 1] + 1
            problem = f"line {line} has more than {n_fields} fields"
        raise InputError(f"{path}: {problem}. Mend or remove that line.") from None
    if len(cells) != len(data_indices):
        raise InputError(f"{path}: a quoted field runs over several lines. Check its quotation marks.")
    return cells.set_axis(np.array(data_indices) + 1)


def _count_real_columns(cells: pd.DataFrame, names: list[str]) -> int:
    """Count the columns, without the empty and nameless ones that a delimiter at each line's end makes."""
    n_columns = cells.shape[1]
    while n_columns > 1:
        last_column = n_columns - 1
        has_name = last_column < len(names) and names[last_column] != ""
        if has_name or cells[last_column].notna().any():
            break
        n_columns -= 1
    return n_columns
