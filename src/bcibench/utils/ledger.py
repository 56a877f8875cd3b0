"""Which files in an output folder bcibench wrote, so that it never replaces any other.

An output folder holds a ledger: a line for each file that was written there, with its checksum. A file
that is not in it, or has been edited since, is the user's, and is renamed rather than replaced.
"""

import itertools
import json
import logging
from contextlib import suppress
from pathlib import Path

from bcibench.utils.cache import cache_root
from bcibench.utils.digests import file_digest

_NAME = ".bcibench-files"
_FORMAT_VERSION = 1
log = logging.getLogger(__name__)


def begin(folder: Path) -> None:
    """Make `folder` an output folder."""
    with suppress(FileExistsError), (folder / _NAME).open("x", encoding="utf-8") as file:
        file.write(json.dumps({"format_version": _FORMAT_VERSION}) + "\n")


def make_room(path: Path) -> None:
    """Before `path` is replaced: rename it if it is the user's, or holds a file of theirs."""
    if not path.exists() or not (ledgers := _ledgers(path)):
        return
    written = {
        (ledger.parent, line)
        for ledger in ledgers
        for line in ledger.read_text("utf-8", "replace").splitlines()
    }
    if all(any((each.parent, _line(file, each)) in written for each in ledgers) for file in _files(path)):
        return
    names = (path.with_name(f"{path.stem}.kept-{number}{path.suffix}") for number in itertools.count(1))
    kept = path.rename(next(name for name in names if not name.exists()))
    log.warning("%s was not as bcibench wrote it, so it is kept as %s.", path, kept.name)


def record(path: Path) -> None:
    """After `path` was written."""
    for nearest in _ledgers(path)[:1]:
        with nearest.open("a", encoding="utf-8") as file:
            file.write("".join(f"{_line(each, nearest)}\n" for each in _files(path)))


def _ledgers(path: Path) -> list[Path]:
    """Those of the output folders around `path`, the nearest first."""
    path = path.absolute()
    if path.is_relative_to(cache_root()):
        return []
    return [ledger for folder in path.parents if (ledger := folder / _NAME).is_file()]


def _files(path: Path) -> list[Path]:
    return [each for each in path.rglob("*") if each.is_file()] if path.is_dir() else [path]


def _line(file: Path, ledger: Path) -> str:
    return json.dumps([file.absolute().relative_to(ledger.parent).as_posix(), file_digest(file)])


def discard(path: Path) -> None:
    """Remove a file of an earlier command's, which the present one may not write again."""
    make_room(path)
    path.unlink(missing_ok=True)
