"""Proposing a dataset's pattern from the paths of its recordings."""

import re
from collections.abc import Sequence

from bcibench.data.pattern import compile_pattern

_WORDS = {
    "subject": r"subject|subj|sub|participant|user|[sp]",
    "session": r"session|sess|ses|day",
    "run": r"run|block|r",
}
_MOST_LABELS = 7


def propose_pattern(paths: Sequence[str], suffix: str, by_name: bool, numbered_runs: bool) -> str:
    """A pattern that matches all `paths`, which end in `suffix`.

    With `by_name`, a word that varies in the files' names is their {label}. With `numbered_runs`, the
    number in a file's name is its {run}, whatever the letter before it.
    """
    anywhere, split = f"**/*{suffix}", [path.split("/") for path in paths]
    if len({len(parts) for parts in split}) > 1:
        return anywhere
    *folders, names = zip(*split, strict=True)
    parts = [_template(level, False) for level in folders]
    stems = [name[: len(name) - len(suffix)] for name in names]
    parts.append(("s{run}" if numbered_runs else _template(stems, by_name)) + suffix)
    for field in ("{subject}", "{session}"):  # folders that no word explains
        unnamed = [level for level, part in enumerate(parts[:-1]) if "*" in part and "{" not in part]
        if unnamed and field not in "".join(parts):
            parts[unnamed[0]] = field
    for pattern in ("/".join(parts), "/".join([*parts[:-1], f"*{suffix}"])):
        if not re.search(r"\}\*?\{", pattern) and all(map(compile_pattern(pattern).fullmatch, paths)):
            return pattern
    return anywhere


def _template(names: Sequence[str], by_name: bool) -> str:
    """What some names have in common, with a field or a * wherever they differ."""
    tokens = [re.findall(r"\d+|[^\W\d_]+|.", name) for name in names]
    alike = len({len(each) for each in tokens}) == 1
    parts: list[str] = []
    for column in zip(*tokens, strict=False):
        word = next((part for part in reversed(parts) if part not in "-_ "), "").lower()
        field = next((f"{{{name}}}" for name, words in _WORDS.items() if re.fullmatch(words, word)), None)
        varies = len(set(column)) > 1
        if field and field not in parts and all(map(str.isdecimal, column)) and (varies or len(word) > 1):
            parts.append(field)
        elif not varies:
            parts.append("?" if column[0] in "{}*" else column[0])
        elif (
            by_name
            and "{label}" not in parts
            and all(map(str.isalpha, column))
            and len(set(column)) <= _MOST_LABELS
        ):
            parts.append("{label}")
        else:
            parts.append("*")
            if not alike:
                break
    text = "".join(parts) + ("" if alike or parts[-1:] == ["*"] else "*")
    return re.sub(r"(?:\d+[-._:]+)*\*[^{}]*\*", "*", text)  # such as a date
