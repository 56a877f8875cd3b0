"""Fingerprints of files, arrays, settings and code. They detect change; they are not secure."""

import functools
import json
import time
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
import xxhash

from bcibench.utils import user_code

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


def is_json_value(value: object) -> bool:
    """Whether JSON holds all of it."""
    try:
        json.dumps(value)
    except (TypeError, ValueError):
        return False
    return True


def derived_seed(*parts: Any) -> int:
    """A 32-bit seed that depends on every part, and on nothing else."""
    return int(json_digest(*parts)[:8], 16)


@functools.cache
def package_digest(*folders: str) -> str:
    """Fingerprint bcibench's source: the named subpackages, or all of it."""
    roots = [_PACKAGE / folder for folder in folders] or [_PACKAGE]
    return json_digest([file_digest(p) for root in roots for p in sorted(root.rglob("*.py"))])


def plugin_digest(*classes: type) -> str:
    """Fingerprint those of `classes` that are a user's own, with all of the user's code that they import."""
    return json_digest([object_digest(cls) for cls in classes if not cls.__module__.startswith("bcibench.")])


def object_digest(value: object) -> str:
    """Fingerprint an object and the code behind it. What cannot be fingerprinted matches nothing.

    A class of a notebook, a script or a function is pickled whole, with the globals that it uses. For
    any other the pickle names its module, whose files are then read.
    """
    import cloudpickle

    try:
        pickled = cloudpickle.dumps(value)
    except Exception:  # whatever pickling a user's object raises
        return uuid.uuid4().hex
    files, versions = user_code.reachable(user_code.names_in(pickled), own_library=isinstance(value, type))
    code = [(file_digest(path), user_code.import_token(name, path)) for path, name in sorted(files.items())]
    return json_digest(xxhash.xxh3_128_hexdigest(pickled), code, versions)


def options_digest(options: Mapping[str, Any]) -> str:
    """Fingerprint what JSON misses of a user's class's options: objects, and the files that they name."""
    files = (user_code.named_file(value, Path()) for value in options.values())
    objects = [object_digest(value) for value in options.values() if not is_json_value(value)]
    return json_digest([file_digest(path) for path in files if path], objects)


def installed_versions(libraries: str) -> list[str]:
    return [_installed(name) for name in libraries.split()]


@functools.cache
def _installed(library: str) -> str:
    return metadata.version(library)
