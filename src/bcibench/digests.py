"""Fingerprints of files, arrays, settings and code. They detect change; they are not secure."""

import functools
import inspect
import json
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import numpy as np
import xxhash

_PACKAGE = Path(__file__).parent
_CLOCK_TICK_NS = 2_000_000_000  # of the coarsest file systems: a younger file may change and keep its times
_remembering = ContextVar("remembering", default=False)


@contextmanager
def remembering_files() -> Iterator[None]:
    """Within such blocks, a process reads a file for its digest only once, unless the file changes."""
    token = _remembering.set(True)
    try:
        yield
    finally:
        _remembering.reset(token)


def file_digest(path: Path) -> str:
    if _remembering.get():
        found = path.stat()
        times = found.st_mtime_ns, found.st_ctime_ns
        if time.time_ns() - max(times) > _CLOCK_TICK_NS:
            return _remembered(path.absolute(), found.st_ino, found.st_size, *times)
    return _read_digest(path)


@functools.lru_cache(maxsize=100_000)
def _remembered(path: Path, *state: int) -> str:
    return _read_digest(path)


def _read_digest(path: Path) -> str:
    digest = xxhash.xxh3_128()
    buffer = memoryview(bytearray(1 << 18))
    with path.open("rb", buffering=0) as file:
        while size := file.readinto(buffer):
            digest.update(buffer[:size])
    return digest.hexdigest()


def array_digest(array: np.ndarray) -> str:
    return xxhash.xxh3_64_hexdigest(np.ascontiguousarray(array).data)


def json_digest(*parts: Any) -> str:
    return xxhash.xxh3_128_hexdigest(json.dumps(parts, default=str).encode())


def derived_seed(*parts: Any) -> int:
    """A 32-bit seed that depends on every part, and on nothing else."""
    return int(json_digest(*parts)[:8], 16)


@functools.cache
def package_digest(*folders: str) -> str:
    """Fingerprint bcibench's source: the named subpackages, or all of it."""
    roots = [_PACKAGE / folder for folder in folders] or [_PACKAGE]
    return json_digest([file_digest(p) for root in roots for p in sorted(root.rglob("*.py"))])


def plugin_digest(*classes: type) -> str:
    """Fingerprint the files that define those of `classes` that are a user's own."""
    digests = []
    for cls in classes:
        if not cls.__module__.startswith("bcibench."):
            try:
                digests.append(file_digest(Path(inspect.getfile(cls))))
            except (OSError, TypeError):  # defined in a notebook: no file can vouch for it
                digests.append(f"{cls.__qualname__}-{id(cls)}")
    return json_digest(digests)
