"""The cache folder: finding it, locking an entry of it, and keeping it within its size limit.

The cache holds work that can be done again, such as filtered recordings, cut trials and trained
cross-validation folds, and copies of data that was passed in Python. Each entry is a folder
CACHE/SECTION/KEY. The section says what kind of work it holds, and the key is usually a digest (a hash) of
everything on which that work depends. Several processes may use the cache at once.

The folder also holds lock files, TensorRT engines and the default database of Optuna searches. Those do not
count towards the size limit, and `prune` leaves them alone.
"""

import os
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from filelock import FileLock, Timeout

from bcibench.errors import InputError

# The sections that count towards the size limit. In this order, they hold data that was passed in Python, the
# preprocessed trials of each single recording, those of a whole dataset, and trained folds.
_PRUNED_SECTIONS = ("snapshots", "recordings", "trials", "work")
_DEFAULT_LIMIT_GB = "20"
_BYTES_PER_GB = 1e9
# An entry that was used within this time is never deleted, since a running command may still be reading it.
_IN_USE_SECONDS = 24 * 3600


class _CacheEntry(NamedTuple):
    """An entry's folder with its size. A list of these sorts from the longest unused to the latest."""

    last_used: float
    """In seconds, as from time.time()."""
    n_bytes: int
    folder: Path


def get_cache_root() -> Path:
    """Return the cache folder: $BCIBENCH_CACHE, else $XDG_CACHE_HOME/bcibench, else ~/.cache/bcibench."""
    user_cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    root = Path(os.environ.get("BCIBENCH_CACHE") or user_cache / "bcibench")
    return root.expanduser().absolute()


def _make_lock(section: str, key: str) -> FileLock:
    """Make an entry's lock, without acquiring it. Its file lies outside the entry, which may be replaced."""
    lock_folder = get_cache_root() / "locks"
    try:
        lock_folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"The cache {get_cache_root()} cannot be written ({error.strerror}). "
            "Set BCIBENCH_CACHE to a folder of your own."
        ) from None
    return FileLock(lock_folder / f"{section}-{key}.lock")


@contextmanager
def lock_entry(section: str, key: str) -> Iterator[Path]:
    """Lock an entry for the length of a block, and yield its folder, which may not exist yet.

    Another process that wants the same entry waits, and can then reuse what this one computed.
    """
    folder = get_cache_root() / section / key
    with _make_lock(section, key):
        with suppress(OSError):
            os.utime(folder)  # `prune` takes the folder's modification time for the time of its last use
        yield folder


def prune() -> None:
    """Delete the entries that have been unused longest, until the cache fits in $BCIBENCH_CACHE_GB.

    Entries that are locked or were used in the last day are kept, even if the cache then stays too large.
    `data/loading.py` calls this before it adds a dataset's trials, so the limit can be exceeded in between.
    """
    limit_bytes = _size_limit_in_bytes()
    entries = _list_entries()
    total_bytes = sum(cache_entry.n_bytes for cache_entry in entries)
    for last_used, n_bytes, folder in sorted(entries):
        if total_bytes <= limit_bytes or time.time() - last_used < _IN_USE_SECONDS:
            break
        lock = _make_lock(section=folder.parent.name, key=folder.name)
        with suppress(Timeout), lock.acquire(timeout=0):  # skips an entry that another process holds
            shutil.rmtree(folder, ignore_errors=True)
            total_bytes -= n_bytes


def _size_limit_in_bytes() -> float:
    """Read the size limit from the environment, and refuse one that is not a number."""
    setting = os.environ.get("BCIBENCH_CACHE_GB", _DEFAULT_LIMIT_GB)
    try:
        return float(setting) * _BYTES_PER_GB
    except ValueError:
        raise InputError(f"BCIBENCH_CACHE_GB must be a number; got {setting!r}.") from None


def _list_entries() -> list[_CacheEntry]:
    """Measure every entry that counts towards the size limit."""
    entries = []
    for section in _PRUNED_SECTIONS:
        for folder in (get_cache_root() / section).glob("*"):
            with suppress(OSError):  # another process may be replacing it
                n_bytes = sum(path.stat().st_size for path in folder.rglob("*"))
                entries.append(_CacheEntry(folder.stat().st_mtime, n_bytes, folder))
    return entries
