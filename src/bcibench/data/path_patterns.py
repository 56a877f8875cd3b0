"""Finding a user's files by a path pattern, such as 'subject{subject}/session{session}/*.csv'.

The pattern is the option `dataset.pattern`. It selects files under `dataset.root`, and its fields in braces
read facts about each file from its path. There are four: `{subject}`, `{session}`, `{run}`, and `{label}` for
the class of a file that is all of one class. `walk_files` lists the files, and `compile_pattern` makes the
regular expression that they are matched against.
"""

import os
import re
from collections.abc import Iterator
from pathlib import Path

from bcibench.errors import InputError, suggest

MAX_FILES = 200_000
"""A `dataset.root` with more files than this is refused, since it is probably the wrong folder."""
FOLDER_FORMATS = (".mff", ".ds", ".mefd")
"""The suffixes of the formats in which one recording is a whole folder."""

_FIELDS = ("subject", "session", "run", "label")
# It matches a field in braces, `**/`, any number of `*`, or `?`. Splitting a pattern at it gives those, and
# the plain text between them.
_FIELD_OR_WILDCARD = re.compile(r"(\{[^{}]*\}|\*\*/|\*+|\?)")
# These match anywhere but within a number, within a word, and between a word and its number.
_NOT_IN_NUMBER = r"(?!(?<=\d)\d)"
_NOT_IN_WORD = r"(?!(?<=[^\W\d_])[^\W\d_])"
_NOT_BEFORE_NUMBER_OF_WORD = r"(?!(?<=[^\W\d_])\d)"


def compile_pattern(pattern: str) -> re.Pattern[str]:
    """Translate a path pattern into a regular expression that has a named group for each field.

    Callers apply it with `fullmatch` to a path relative to the root, so the whole path must fit.

    A field such as `{subject}` matches one or more characters, as few as it can, and `{subject:2}` or
    `{subject:02d}` exactly two. A field that occurs again must match the same text again. `*` matches any
    characters and `?` a single one. None of these matches a slash, but `**/` matches any number of folders.
    Case is ignored.

    Beside a `*`, a field takes a whole number or word, and not just one character of it. So `{subject}*`
    finds 12 in "12_rest" and P12 in "P12_rest", and `{label}*` finds left in "left2".
    """
    posix_pattern = pattern.replace("\\", "/").removeprefix("./")
    tokens = [token for token in _FIELD_OR_WILDCARD.split(posix_pattern) if token]
    regex_parts: list[str] = []
    seen_fields: set[str] = set()
    follows_field_without_width = False
    for position, token in enumerate(tokens):
        if not token.startswith("{"):
            regex_parts.append(_translate_wildcard_or_text(token))
            follows_field_without_width = False
            continue
        name, width = _parse_field(token)
        if follows_field_without_width and width is None:  # as in {subject}{run}
            raise InputError(
                f"dataset.pattern: nothing says where {token} begins. "
                f"Give its width in characters, as in {{{name}:2}}."
            )
        if name in seen_fields:
            regex_parts.append(f"(?P={name})")
        elif width is None:
            is_after_star = position > 0 and _is_star(tokens[position - 1])
            is_before_star = position + 1 < len(tokens) and _is_star(tokens[position + 1])
            regex_parts.append(_translate_field(name, is_after_star, is_before_star))
        else:
            regex_parts.append(f"(?P<{name}>[^/]{{{width}}})")
        seen_fields.add(name)
        follows_field_without_width = width is None
    return re.compile("".join(regex_parts), re.IGNORECASE)


def _is_star(token: str) -> bool:
    return set(token) == {"*"}


def _translate_field(name: str, is_after_star: bool, is_before_star: bool) -> str:
    """Return the regular expression for a field without a width."""
    regex = f"(?P<{name}>[^/]+?)"
    if is_after_star:
        regex = _NOT_IN_NUMBER + _NOT_IN_WORD + regex
    if is_before_star:
        regex += _NOT_IN_NUMBER + _NOT_IN_WORD
        if name != "label":
            regex += _NOT_BEFORE_NUMBER_OF_WORD
    return regex


def _translate_wildcard_or_text(token: str) -> str:
    """Return the regular expression for a part of a pattern that is not a field."""
    if token == "**/":
        return "(?:[^/]+/)*"
    if _is_star(token):
        return "[^/]*"
    if token == "?":
        return "[^/]"
    return re.escape(token)


def _parse_field(token: str) -> tuple[str, int | None]:
    """Read the name and the width, if it has one, of a field such as `{run}` or `{run:02d}`."""
    name, _, width_text = token[1:-1].partition(":")
    digits = width_text.rstrip("d")  # the d of Python's format for integers
    if name not in _FIELDS or (width_text and not digits.isdecimal()):
        raise InputError(f"dataset.pattern: {token} is not a field. {suggest(name, _FIELDS)}")
    width = int(digits) if width_text else None
    return name, width


def walk_files(root: Path) -> Iterator[str]:
    """Yield the path of every file under `root`, relative to it and with forward slashes.

    Links are followed, and names that start with a dot are skipped. A folder that is one recording (see
    `FOLDER_FORMATS`) is yielded as if it were a file.
    """
    visited_folders: set[Path] = set()  # so that a link back to one of them makes no endless loop
    n_files = 0
    for folder, subfolders, file_names in os.walk(root, followlinks=True):
        visited_folders.add(Path(folder).resolve())
        recording_folders = [name for name in subfolders if name.lower().endswith(FOLDER_FORMATS)]
        # os.walk goes on into only those subfolders that are left in its list.
        subfolders[:] = [
            name
            for name in subfolders
            if not name.startswith(".")
            and name not in recording_folders
            and Path(folder, name).resolve() not in visited_folders
        ]
        names = file_names + recording_folders
        n_files += len(names)
        if n_files > MAX_FILES:
            raise InputError(f"dataset.root: {root} holds over {MAX_FILES:,} files. Give a narrower folder.")
        relative_folder = Path(folder).relative_to(root)
        for name in names:
            if not name.startswith("."):
                yield (relative_folder / name).as_posix()
