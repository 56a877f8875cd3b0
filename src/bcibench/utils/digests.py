"""Computing digests: short fingerprints of files, arrays, settings and code, as hexadecimal text.

A cache key is a digest of everything on which a result depends, so a change in any of that gives another
key, and the work is done again. Digests also serve as checksums of stored files, and to derive random seeds.
The hash is xxHash, which is fast and detects accidental change, but is not secure against forgery.
"""

import functools
import json
import time
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
import xxhash

from bcibench.utils import user_code
from bcibench.utils.own_process import is_process_claimed
from bcibench.utils.pickling import pickle_for_inspection

_PACKAGE = Path(__file__).parents[1]

# The coarsest file systems keep a file's times to 2 seconds. A file that was written less than that ago
# can change again and keep the same times.
_CLOCK_TICK_NS = 2_000_000_000
_READ_BUFFER_BYTES = 1 << 18
_HEX_DIGITS_OF_SEED = 8  # 32 bits, the most that every random generator accepts
_is_remembering = ContextVar("remembering", default=False)


@contextmanager
def remembering_file_digests() -> Iterator[None]:
    """Within such blocks, let `digest_file` reuse its earlier result for a file that looks unchanged.

    The jobs of a grid or search would otherwise each read the same recordings again. A file looks unchanged
    if its inode, size and times are the same. One that changed in the last 2 seconds is always read.
    """
    token = _is_remembering.set(True)
    try:
        yield
    finally:
        _is_remembering.reset(token)


def digest_file(path: Path) -> str:
    """Compute the digest of a file's content. Its name and times play no part."""
    if _is_remembering.get():
        status = path.stat()
        age_ns = time.time_ns() - max(status.st_mtime_ns, status.st_ctime_ns)
        if age_ns > _CLOCK_TICK_NS:
            file_state = (status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
            return _remembered_digest(path.absolute(), file_state)
    return _read_digest(path)


@functools.lru_cache(maxsize=100_000)
def _remembered_digest(path: Path, file_state: tuple[int, ...]) -> str:
    """Read a file's digest once for each `file_state`, which serves only as part of lru_cache's key."""
    return _read_digest(path)


def _read_digest(path: Path) -> str:
    """Hash a file piece by piece, so that a large recording need not fit in memory."""
    hasher = xxhash.xxh3_128()
    buffer = memoryview(bytearray(_READ_BUFFER_BYTES))
    with path.open("rb", buffering=0) as file:
        while n_bytes := file.readinto(buffer):
            hasher.update(buffer[:n_bytes])
    return hasher.hexdigest()


def digest_array(array: np.ndarray) -> str:
    """Compute the digest of an array's bytes, row by row. Its shape plays no part."""
    return xxhash.xxh3_64_hexdigest(np.ascontiguousarray(array).data)


def digest_json(*parts: Any) -> str:
    """Compute one digest of several values, from their JSON. What JSON cannot hold is hashed as its `str`."""
    return xxhash.xxh3_128_hexdigest(json.dumps(parts, default=str).encode())


def is_json_value(value: object) -> bool:
    """Whether a value, with all that it contains, can be written as JSON."""
    try:
        json.dumps(value)
    except (TypeError, ValueError):
        return False
    return True


def derive_seed(*parts: Any) -> int:
    """Derive a 32-bit random seed from some values, such as the user's seed and a fold's number.

    It depends on every one of them and on nothing else, so every process derives the same seed.
    """
    return int(digest_json(*parts)[:_HEX_DIGITS_OF_SEED], 16)


@functools.cache
def digest_bcibench_source(*folders: str) -> str:
    """Compute the digest of bcibench's Python files: those in the named subpackages, or by default all."""
    roots = [_PACKAGE / folder for folder in folders] if folders else [_PACKAGE]
    digests = []
    for root in roots:
        digests += [digest_file(path) for path in sorted(root.rglob("*.py"))]
    return digest_json(digests)


def digest_user_classes(*classes: type) -> str:
    """Compute the digest of those classes that are not bcibench's, with the user's code that they import."""
    user_classes = [cls for cls in classes if not cls.__module__.startswith("bcibench.")]
    return digest_json([digest_object(cls) for cls in user_classes])


def digest_object(value: object) -> str:
    """Compute the digest of any object or class, together with the user's code that it imports.

    The object is pickled with cloudpickle. A class that was defined in a notebook, in the main script or
    inside a function goes into the pickle whole, with the globals that it uses. For any other class the
    pickle only names the module. So the digest also covers the user's files that those modules import, and
    the versions of the libraries, and the files that the object's strings name.

    An object that cannot be pickled gets a random digest, so nothing is ever reused for it.
    """
    pickled = pickle_for_inspection(value)
    if pickled is None:
        return uuid.uuid4().hex
    strings = user_code.find_short_strings(pickled.content)
    # A class or function may come from the user's own installed package, so its file counts even then.
    dependencies = user_code.follow_imports(
        filter(user_code.is_dotted_name, strings), include_installed=callable(value)
    )
    file_states = [
        (digest_file(path), user_code.get_stale_import_token(module_name, path))
        for path, module_name in sorted(dependencies.files.items())
    ]
    pickle_digest = xxhash.xxh3_128_hexdigest(pickled.content)
    return digest_json(
        pickle_digest, file_states, dependencies.library_versions, *_digest_named_files(sorted(strings))
    )


def digest_option_contents(options: Mapping[str, Any]) -> str:
    """Compute the digest of the files, Python objects and code that some options refer to, at any depth.

    The options' JSON would miss them all: the content of a file that an option names, such as "weights.pt", a
    value that JSON cannot hold, and the code behind a `_target_`.
    """
    items = list(_walk_options(options))
    objects = [value for value in options.values() if not is_json_value(value)]
    objects += [value for key, value in items if key == "_target_" or callable(value)]
    file_digests = _digest_named_files(value for _, value in items)
    return digest_json(file_digests, [digest_object(value) for value in objects])


def refers_to_code(options: Mapping[str, Any]) -> bool:
    """Whether any of these options holds a Python object, or names one as a `_target_`."""
    return not is_json_value(options) or any(key == "_target_" for key, _ in _walk_options(options))


def _walk_options(value: object, key: object = None) -> Iterator[tuple[object, object]]:
    """Yield every value within nested dicts, lists and tuples, together with its nearest key."""
    if isinstance(value, dict):
        for inner_key, inner_value in value.items():
            yield from _walk_options(inner_value, inner_key)
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _walk_options(item, key)
    else:
        yield key, value


def _digest_named_files(values: Iterable[object]) -> list[str]:
    """Compute the digest of each file that one of these values names."""
    paths = [user_code.find_named_file(value, Path()) for value in values]
    return [digest_file(path) for path in paths if path]


def make_reuse_token(has_user_code: bool) -> str:
    """Make the part of a cache key that prevents reuse where no digest can be trusted. Otherwise it is "".

    In a script or notebook, a user's code can depend on anything that the process has done, such as setting
    a module's variable. Work with such code gets a random token, so it is neither found in the cache nor ever
    reused. In the command line's own process and its workers, the code is only what its files say.
    """
    if has_user_code and not is_process_claimed():
        return uuid.uuid4().hex
    return ""


def get_installed_versions(libraries: str) -> list[str]:
    """Look up the version of each library in a text such as "numpy scipy", for use in a cache key."""
    return [_installed_version(name) for name in libraries.split()]


@functools.cache
def _installed_version(library: str) -> str:
    return metadata.version(library)
