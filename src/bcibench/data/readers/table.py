"""Delimited text as people save it: the one place that decodes, and finds delimiter and header."""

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

from bcibench.data.readers.options import MAX_CHANNELS
from bcibench.errors import InputError, suggest
from bcibench.utils.text_encoding import decoded

_NUMBER = re.compile(r"[+\-−]?(\d[\d.,]*|[.,]\d+)([eE][+-]?\d+)?|[+-]?(nan|inf)", re.IGNORECASE)
# Empty rows, comments and Emotiv's first line, but not a spreadsheet's error such as #N/A or #DIV/0!
_SKIPPED = re.compile(r'[ \t,;|"]*+($|%|title:|#(?!N/A|[A-Z/0]+[!?]))')
_MISSING = ["", "nan", "NaN", "NAN", "NA", "N/A", "n/a", "#N/A", "null", "NULL"]
_SPACES = " "
_SNIFFED_LINES = 200


@dataclass(frozen=True)
class DelimitedText:
    path: Path
    cells: pd.DataFrame
    """Columns are numbered from 0; the index is the line number in the file."""
    names: list[str] | None
    """None if the file has no header row."""
    preamble: str
    decimal_comma: bool
    warnings: list[str]

    def find(self, name: str, option: str) -> int:
        """The column with this name, whatever its case."""
        known = [found.casefold() for found in self.names or []]
        if name.strip().casefold() not in known:
            raise InputError(
                f"{option}: {self.path} has no column '{name}'. {suggest(name, self.names or [])}"
            )
        return known.index(name.strip().casefold())

    def texts(self, column: int) -> np.ndarray:
        cells = self.cells[column]
        return cells.astype(object).where(cells.notna(), "").astype(str).str.strip().to_numpy(object)

    def is_numeric(self, column: int) -> bool:
        cells = self.cells[column].dropna().head(_SNIFFED_LINES)
        return pd.api.types.is_numeric_dtype(cells) or _numeric_share(list(map(str, cells))) > 0.5

    def numbers(self, column: int) -> np.ndarray:
        """A column as floats, NaN where empty. Anything else that is no number is an error."""
        cells = self.cells[column]
        if pd.api.types.is_numeric_dtype(cells):
            return cells.to_numpy(float)
        texts = pd.Series(self.texts(column), cells.index).str.replace("−", "-")
        unclear = texts.str.contains("." if self.decimal_comma else ",", regex=False)
        values = pd.to_numeric(texts.str.replace(",", "."), errors="coerce")
        wrong = unclear | (values.isna() & ~texts.isin(_MISSING))
        if wrong.any():
            line = wrong.idxmax()
            name = self.names[column] if self.names else column + 1
            raise InputError(
                f"{self.path}, line {line}: '{texts[line]}' in column {name} is not a plain number. "
                "Use one decimal mark throughout, without thousands separators, units or totals."
            )
        return values.to_numpy(float)


def _decode(path: Path, encoding: str | None) -> tuple[str, list[str]]:
    with gzip.open(path) if path.suffix.lower() == ".gz" else path.open("rb") as file:
        content = file.read()
    try:
        text, guessed = decoded(content, encoding)
    except UnicodeDecodeError as error:
        raise InputError(f"{path} is not valid {error.encoding}. Check the option encoding.") from None
    note = "is not UTF-8, so a code page such as Windows-1252 was guessed; give encoding if names look wrong."
    return text, [note] if guessed else []


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == _SPACES:
        return line.split()
    fields = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    return [field.strip() for field in fields]


def _numeric_share(fields: list[str]) -> float:
    filled = [field.strip() for field in fields if field.strip()]
    return sum(_NUMBER.fullmatch(field) is not None for field in filled) / max(1, len(filled))


def _delimiter(lines: list[str]) -> str:
    """The first that splits most lines; a comma may be a decimal mark, so it comes late."""
    for delimiter in "\t;|,":
        if sum(len(_split(line, delimiter)) > 1 for line in lines) > len(lines) / 2:
            return delimiter
    return _SPACES


def read_table(path: Path, encoding: str | None = None, numeric_share: float = 0.3) -> DelimitedText:
    """Read past comments (% or #), titles and empty rows.

    The data begin at the first full row with at least `numeric_share` of numbers.
    """
    text, notes = _decode(path, encoding)
    if "\0" in text.rstrip("\0"):
        raise InputError(f"{path} is not text: it holds NUL bytes. Check its format.")
    lines = text.rstrip("\0\x1a").replace("\xa0", " ").replace("\r\n", "\n").replace("\r", "\n").split("\n")
    del text
    used = [index for index, line in enumerate(lines) if not _SKIPPED.match(line)]
    head = [lines[index] for index in used[:_SNIFFED_LINES]]
    if max(map(len, head), default=0) > 40 * MAX_CHANNELS:
        raise InputError(
            f"{path} has lines far longer than {MAX_CHANNELS:,} channels need. "
            "Save it with one row per sample and one column per channel."
        )
    delimiter = _delimiter(head)
    rows = [_split(line, delimiter) for line in head]
    filled = [sum(map(bool, row)) for row in rows]
    usual = Counter(filled).most_common(1)[0][0] if rows else 0
    wide = [i for i, count in enumerate(filled) if count >= max(usual / 2, min(usual, 2))]
    first = next((i for i in wide if _numeric_share(rows[i]) >= numeric_share), None)
    if first is None:
        raise InputError(f"{path} holds no rows of numbers. Check that it is the right file.")
    above = [i for i in wide if i < first]
    names = rows[max(above, key=lambda i: filled[i])] if above else None
    width = max(len(names or []), *(len(row) for row in rows[first:]))

    body = used[first:]
    fields = [field for row in rows[first:] for field in row]
    commas, points = (sum(bool(re.fullmatch(rf"\S?\d*[{m}]\d+", f)) for f in fields) for m in ",.")
    decimal_comma = commas > points
    cells = _parse([lines[i] for i in body], delimiter, decimal_comma, width, path, body)
    while width > 1 and cells[width - 1].isna().all() and not any((names or [])[width - 1 :]):
        width -= 1  # a delimiter at the end of every line
    if names is not None and len(names) < width:
        raise InputError(
            f"{path}: the header names {len(names)} columns, but the rows have {width}. Name every "
            "column; if commas are decimal marks, separate columns with semicolons."
        )
    preamble = "\n".join(lines[: body[0]])
    return DelimitedText(path, cells.iloc[:, :width], names and names[:width], preamble, decimal_comma, notes)


def _parse(
    lines: list[str], delimiter: str, decimal_comma: bool, width: int, path: Path, at: list[int]
) -> pd.DataFrame:
    try:
        with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
            cells = pd.read_csv(
                io.BytesIO("\n".join(lines).encode()),
                sep=r"\s+" if delimiter == _SPACES else delimiter,
                decimal="," if decimal_comma and delimiter != "," else ".",
                names=range(width),
                skipinitialspace=True,
                na_values=_MISSING,
                keep_default_na=False,
            )
    except pd.errors.ParserError as error:
        found = re.search(r"in line (\d+)", str(error))
        where = f"line {at[int(found[1]) - 1] + 1} has more than {width} fields" if found else error
        raise InputError(f"{path}: {where}. Mend or remove that line.") from None
    if len(cells) != len(at):
        raise InputError(f"{path}: a quoted field runs over several lines. Check its quotation marks.")
    return cells.set_axis(np.array(at) + 1)
