"""Atomic writes that lose no file of the user's, and CSV that spreadsheets cannot mistake for formulas."""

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

_FORMULA = re.compile(r"'*[=+\-@\t\r]")
_NUMBER = re.compile(r"[+-]?\d+(\.\d+)?")


def _beside(path: Path) -> Path:
    return path.with_name(f".{uuid.uuid4().hex[:12]}-{path.name}")


def put_in_place(draft: Path, path: Path) -> None:
    ledger.make_room(path)
    draft.replace(path)
    ledger.record(path)


@contextmanager
def atomic_file(path: Path) -> Iterator[Path]:
    """Yield a temporary path that replaces `path` only if the block succeeds."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = _beside(path)
    try:
        yield draft
        put_in_place(draft, path)
    finally:
        draft.unlink(missing_ok=True)


@contextmanager
def atomic_folder(path: Path) -> Iterator[Path]:
    """Yield an empty folder that replaces the folder `path` only if the block succeeds."""
    draft, old = _beside(path), _beside(path)
    draft.mkdir(parents=True)
    try:
        yield draft
        ledger.make_room(path)
        if path.exists():
            path.rename(old)
        draft.rename(path)
        ledger.record(path)
    finally:
        if old.exists() and not path.exists():
            old.rename(path)
        shutil.rmtree(draft, ignore_errors=True)
        shutil.rmtree(old, ignore_errors=True)


def copy_folder(source: Path, target: Path) -> None:
    with atomic_folder(target) as draft:
        shutil.copytree(source, draft, dirs_exist_ok=True)


def write_text(path: Path, text: str) -> None:
    with atomic_file(path) as draft:
        draft.write_text(text, encoding="utf-8", newline="")


def write_json(path: Path, content: Any) -> None:
    """Write strict JSON: NumPy values become plain ones, and NaN becomes null."""
    loose = json.dumps(content, default=_plain)
    strict = json.loads(loose, parse_constant=lambda _: None)
    write_text(path, json.dumps(strict, indent=2, ensure_ascii=False) + "\n")


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else str(value)


def read_json(path: Path) -> dict[str, Any]:
    """Read a JSON object that bcibench wrote."""
    remedy = "Copy it again, or repeat the command that wrote it."
    try:
        content = json.loads(path.read_bytes())
    except (OSError, ValueError) as error:
        raise InputError(f"{path} cannot be read as JSON ({error}). {remedy}") from None
    if not isinstance(content, dict):
        raise InputError(f"{path} does not hold a JSON object. {remedy}")
    return content


def check_format(content: dict[str, Any], newest: int, path: Path | str) -> None:
    """Refuse a stored format that this release does not know."""
    version = content.get("format_version")
    if not isinstance(version, int) or not 1 <= version <= newest:
        raise InputError(
            f"{path} has format version {version!r}, and this bcibench reads 1 to {newest}. "
            "Check that it is the right file, or upgrade bcibench."
        )


def escape_cell(value: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    risky = isinstance(value, str) and _FORMULA.match(value) and not _NUMBER.fullmatch(value)
    return f"'{value}" if risky else value


def unescape_cell(value: str) -> str:
    return value[1:] if value.startswith("'") and _FORMULA.match(value) else value


def write_csv(path: Path, table: "pd.DataFrame") -> None:
    safe = table.rename(columns=escape_cell)
    for column in safe.select_dtypes(exclude=["number", "bool"]):
        safe[column] = safe[column].map(escape_cell)
    write_text(path, safe.to_csv(index=False, lineterminator="\n"))
