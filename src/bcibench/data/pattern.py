"""Path patterns such as 'subject{subject}/session{session}/*.csv'."""

import os
import re
from collections.abc import Iterator
from pathlib import Path

from bcibench.errors import InputError, suggest

MAX_FILES = 200_000
_FIELDS = ("subject", "session", "run", "label")
FOLDER_FORMATS = (".mff", ".ds", ".mefd")  # recordings that are folders
_TOKEN = re.compile(r"(\{[^{}]*\}|\*\*/|\*+|\?)")
_WILDCARDS = {"**/": "(?:[^/]+/)*", "?": "[^/]"}


def compile_pattern(pattern: str) -> re.Pattern[str]:
    """Fields, `*` and `?` stay within one folder; `**/` spans any. Letter case is ignored."""
    parts: list[str] = []
    seen: set[str] = set()
    open_ended = False
    for token in filter(None, _TOKEN.split(pattern.replace("\\", "/").removeprefix("./"))):
        if not token.startswith("{"):
            wild = "[^/]*" if set(token) == {"*"} else _WILDCARDS.get(token)
            parts.append(wild or re.escape(token))
            open_ended = False
            continue
        name, _, width = token[1:-1].partition(":")
        if name not in _FIELDS or (width and not width.rstrip("d").isdecimal()):
            raise InputError(f"dataset.pattern: {token} is not a field. {suggest(name, _FIELDS)}")
        if open_ended and not width:
            raise InputError(
                f"dataset.pattern: nothing says where {token} begins. "
                f"Give its width in characters, as in {{{name}:2}}."
            )
        size = f"{{{int(width.rstrip('d'))}}}" if width else "+?"
        parts.append(f"(?P={name})" if name in seen else f"(?P<{name}>[^/]{size})")
        seen.add(name)
        open_ended = not width
    return re.compile("".join(parts), re.IGNORECASE)


def walk(root: Path) -> Iterator[str]:
    """Every file under `root`, relative to it. Follows links, and skips hidden names."""
    visited: set[Path] = set()
    count = 0
    for folder, folders, names in os.walk(root, followlinks=True):
        visited.add(Path(folder).resolve())
        whole = [name for name in folders if name.lower().endswith(FOLDER_FORMATS)]
        names += whole
        folders[:] = [
            name
            for name in folders
            if not name.startswith(".") and name not in whole and Path(folder, name).resolve() not in visited
        ]
        count += len(names)
        if count > MAX_FILES:
            raise InputError(f"dataset.root: {root} holds over {MAX_FILES:,} files. Give a narrower folder.")
        inside = Path(folder).relative_to(root)
        yield from ((inside / name).as_posix() for name in names if not name.startswith("."))
