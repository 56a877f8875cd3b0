"""The cache folder: where it is, who may write to an entry, and how it is kept within its size."""

import os
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from bcibench.errors import InputError

_SECTIONS = ("snapshots", "recordings", "trials", "work")
_IN_USE_SECONDS = 24 * 3600


def cache_root() -> Path:
    usual = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "bcibench"
    return Path(os.environ.get("BCIBENCH_CACHE") or usual).expanduser().absolute()


def _lock(section: str, key: str) -> FileLock:
    folder = cache_root() / "locks"
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"The cache {cache_root()} cannot be written ({error.strerror}). "
            "Set BCIBENCH_CACHE to a folder of your own."
        ) from None
    return FileLock(folder / f"{section}-{key}.lock")


@contextmanager
def entry(section: str, key: str) -> Iterator[Path]:
    """Hold an entry's lock and yield its folder, which may not exist yet."""
    folder = cache_root() / section / key
    with _lock(section, key):
        with suppress(OSError):
            os.utime(folder)
        yield folder


def prune() -> None:
    """Past BCIBENCH_CACHE_GB, delete the entries longest unused, sparing those of the last day."""
    setting = os.environ.get("BCIBENCH_CACHE_GB", "20")
    try:
        limit = float(setting) * 1e9
    except ValueError:
        raise InputError(f"BCIBENCH_CACHE_GB must be a number; got {setting!r}.") from None
    entries = []
    for section in _SECTIONS:
        for folder in (cache_root() / section).glob("*"):
            with suppress(OSError):  # another process may be replacing it
                size = sum(path.stat().st_size for path in folder.rglob("*"))
                entries.append((folder.stat().st_mtime, size, folder))
    total = sum(size for _, size, _ in entries)
    for used, size, folder in sorted(entries):
        if total <= limit or time.time() - used < _IN_USE_SECONDS:
            break
        with suppress(Timeout), _lock(folder.parent.name, folder.name).acquire(timeout=0):
            shutil.rmtree(folder, ignore_errors=True)
            total -= size
