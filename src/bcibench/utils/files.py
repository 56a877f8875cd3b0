"""Writing files, folders, JSON and CSV safely, and reading bcibench's JSON files back.

Every write here is atomic: it goes to a hidden draft beside its place, which is renamed once it is complete.
So a crash, or another process that reads at that moment, never meets half a file. In an output folder (a
command's `out=`), a file that the user made or edited is renamed rather than overwritten; `ledger.py` keeps
track of which those are.
"""

import json
import re
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bcibench.errors import InputError
from bcibench.utils import ledger

if TYPE_CHECKING:
    import pandas as pd

# The start of a CSV cell that a spreadsheet would run as a formula: =, +, -, @, a tab or a carriage return.
# Apostrophes before that match too: such text then gets one more, so that `unescape_cell` can always take
# exactly one away.
_FORMULA_START = re.compile(r"'*[=+\-@\t\r]")
# A number with a sign begins like a formula, but is harmless.
_NUMBER = re.compile(r"[+-]?\d+(\.\d+)?")


def _temporary_path_beside(path: Path) -> Path:
    """A hidden, random name in the same folder, since renaming is atomic only within one file system."""
    return path.with_name(f".{uuid.uuid4().hex[:12]}-{path.name}")


def put_in_place(draft: Path, path: Path) -> None:
    """Rename the finished file `draft` to `path`. A user's file at `path` is first given another name."""
    ledger.make_room(path)
    draft.replace(path)
    ledger.record(path)


@contextmanager
def atomic_file(path: Path) -> Iterator[Path]:
    """Yield a temporary path to write to. That file replaces `path` only if the block succeeds."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = _temporary_path_beside(path)
    try:
        yield draft
        put_in_place(draft, path)
    finally:
        draft.unlink(missing_ok=True)


@contextmanager
def atomic_folder(path: Path) -> Iterator[Path]:
    """Yield an empty folder to fill. It replaces the folder `path` only if the block succeeds."""
    draft = _temporary_path_beside(path)
    backup = _temporary_path_beside(path)
    draft.mkdir(parents=True)
    try:
        yield draft
        ledger.make_room(path)
        if path.exists():
            path.rename(backup)  # a folder cannot be renamed onto one that has files
        draft.rename(path)
        ledger.record(path)
    finally:
        if backup.exists() and not path.exists():  # interrupted between the two renames
            backup.rename(path)
        shutil.rmtree(draft, ignore_errors=True)
        shutil.rmtree(backup, ignore_errors=True)


def copy_folder(source: Path, target: Path) -> None:
    """Replace the folder `target` by a copy of `source`, atomically."""
    with atomic_folder(target) as draft:
        shutil.copytree(source, draft, dirs_exist_ok=True)


def write_text(path: Path, text: str) -> None:
    """Write text atomically, as UTF-8 and with its line endings unchanged."""
    with atomic_file(path) as draft:
        draft.write_text(text, encoding="utf-8", newline="")


def write_json(path: Path, content: Any) -> None:
    """Write JSON that any program can read: NumPy values become plain ones, and NaN and infinity null."""
    # Python writes NaN and Infinity, which JSON does not allow. Reading the text back finds them all.
    text_with_nan = json.dumps(content, default=_to_json_value)
    strict_content = json.loads(text_with_nan, parse_constant=lambda _: None)
    write_text(path, json.dumps(strict_content, indent=2, ensure_ascii=False) + "\n")


def _to_json_value(value: Any) -> Any:
    """Convert what JSON cannot hold: NumPy's values to Python's, and all else, such as a Path, to text."""
    return value.tolist() if hasattr(value, "tolist") else str(value)


def read_json(path: Path) -> dict[str, Any]:
    """Read a JSON object that bcibench wrote. Raises an InputError if the file is missing or damaged."""
    remedy = "Copy it again, or repeat the command that wrote it."
    try:
        content = json.loads(path.read_bytes())
    except (OSError, ValueError) as error:
        raise InputError(f"{path} cannot be read as JSON ({error}). {remedy}") from None
    if not isinstance(content, dict):
        raise InputError(f"{path} does not hold a JSON object. {remedy}")
    return content


def check_format(content: dict[str, Any], newest: int, path: Path | str) -> None:
    """Raise unless the `format_version` in a stored file's content is from 1 to `newest`.

    A higher version was written by a later release. `path` names the file in the message.
    """
    version = content.get("format_version")
    if not isinstance(version, int) or not 1 <= version <= newest:
        raise InputError(
            f"{path} has format version {version!r}, and this bcibench reads 1 to {newest}. "
            "Check that it is the right file, or upgrade bcibench."
        )


def escape_cell(value: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would run as a formula, such as "=A1" or "-left".

    Class labels and subjects' names come from data files, so they may be anything. Other values are left as
    they are.
    """
    if isinstance(value, str) and _FORMULA_START.match(value) and not _NUMBER.fullmatch(value):
        return f"'{value}"
    return value


def unescape_cell(value: str) -> str:
    """Remove the apostrophe that `escape_cell` added, if it added one."""
    if value.startswith("'") and _FORMULA_START.match(value):
        return value[1:]
    return value


def write_csv(path: Path, table: "pd.DataFrame") -> None:
    """Write a table as CSV without its index. Its headings and text cells pass through `escape_cell`."""
    escaped_table = table.rename(columns=escape_cell)
    for column in escaped_table.select_dtypes(exclude=["number", "bool"]):
        escaped_table[column] = escaped_table[column].map(escape_cell)
    write_text(path, escaped_table.to_csv(index=False, lineterminator="\n"))
