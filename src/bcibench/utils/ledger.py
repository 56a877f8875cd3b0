"""Keeping track of which files in an output folder bcibench wrote, so that it never overwrites any other.

An output folder, the `out=` of a command, holds a hidden text file, its "ledger". After a first line with the
format's version, the ledger has a line `["relative/path", "checksum"]` for each file that bcibench wrote
there. A file that has no such line, or has been edited since, is the user's. When a later command needs its
name, it is renamed, as from result.json to result.kept-1.json.

`files.py` calls `make_room` before each write, and `record` after it. Outside an output folder, and within
the cache, both do nothing.
"""

import json
import logging
from contextlib import suppress
from pathlib import Path

from bcibench.utils.cache import get_cache_root
from bcibench.utils.digests import digest_file

log = logging.getLogger(__name__)

_LEDGER_NAME = ".bcibench-files"
_FORMAT_VERSION = 1


def mark_as_output_folder(folder: Path) -> None:
    """Make an existing folder an output folder, by giving it an empty ledger unless it has one."""
    with suppress(FileExistsError), (folder / _LEDGER_NAME).open("x", encoding="utf-8") as file:
        file.write(json.dumps({"format_version": _FORMAT_VERSION}) + "\n")


def make_room(path: Path) -> None:
    """Rename `path`, with a warning, if it is a file of the user's or a folder that holds one.

    Call this before replacing `path`. What bcibench wrote itself stays where it is, to be replaced.
    """
    if not path.exists():
        return
    ledgers = _find_ledgers(path)
    if not ledgers or _is_as_bcibench_wrote_it(path, ledgers):
        return
    kept_path = path.rename(_first_free_kept_path(path))
    log.warning("%s was made or edited outside bcibench, so it is kept as %s.", path, kept_path.name)


def record(path: Path) -> None:
    """Note in the nearest ledger that bcibench has just written the file `path`, or all in that folder."""
    ledgers = _find_ledgers(path)
    if not ledgers:
        return
    nearest_ledger = ledgers[0]
    with nearest_ledger.open("a", encoding="utf-8") as ledger_file:
        lines = [f"{_ledger_line(file, nearest_ledger)}\n" for file in _files_at(path)]
        ledger_file.write("".join(lines))


def discard(path: Path) -> None:
    """Delete a file that an earlier command left, if it exists. A user's file is renamed instead.

    This is for files such as plots, which the present command may not write, and which would then be
    taken for its results. A plot is a PNG file and a PDF of the same name, so naming the PNG removes both.
    """
    make_room(path)
    path.unlink(missing_ok=True)
    if path.suffix == ".png":
        discard(path.with_suffix(".pdf"))


def _find_ledgers(path: Path) -> list[Path]:
    """The ledgers of the output folders that contain `path`, the nearest first.

    There can be several: in a grid of runs (`run -m`), each run has an output folder within the grid's. A
    path in the cache has none.
    """
    path = path.absolute()
    if path.is_relative_to(get_cache_root()):
        return []
    candidates = [folder / _LEDGER_NAME for folder in path.parents]
    return [ledger for ledger in candidates if ledger.is_file()]


def _is_as_bcibench_wrote_it(path: Path, ledgers: list[Path]) -> bool:
    """Whether every file at `path` is in one of the ledgers, with its present checksum."""
    recorded_lines = {ledger: set(ledger.read_text("utf-8", "replace").splitlines()) for ledger in ledgers}
    for file in _files_at(path):
        is_recorded = any(_ledger_line(file, ledger) in recorded_lines[ledger] for ledger in ledgers)
        if not is_recorded:
            return False
    return True


def _first_free_kept_path(path: Path) -> Path:
    """The first of NAME.kept-1.SUFFIX, NAME.kept-2.SUFFIX, ... that does not exist."""
    number = 1
    while True:
        kept_path = path.with_name(f"{path.stem}.kept-{number}{path.suffix}")
        if not kept_path.exists():
            return kept_path
        number += 1


def _files_at(path: Path) -> list[Path]:
    """All files in a folder, at any depth; or for a file, just that file."""
    if path.is_dir():
        return [child for child in path.rglob("*") if child.is_file()]
    return [path]


def _ledger_line(file: Path, ledger: Path) -> str:
    """The line that stands for a file, with its present content, in this ledger."""
    relative_path = file.absolute().relative_to(ledger.parent).as_posix()
    return json.dumps([relative_path, digest_file(file)])
