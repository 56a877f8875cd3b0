"""Merging the warnings that many files give for one cause into one, which counts the files and names a few.

A warning about a file has the form "FILE: problem". Two problems have the same cause if they are worded
alike, apart from their numbers, channels and file names.
"""

import os
import re
from collections import Counter
from collections.abc import Collection, Iterable

from bcibench.errors import listing

_MAX_NAMED_FILES = 3
_MAX_NAMED_CHANNELS = 30
# A word with a digit in it, or a file's name or path. `listing` adds the words "and" and "more".
_DETAIL = re.compile(r".*(\d|[/\\]|\w\.\w).*|and|more")
_PUNCTUATION = ".,:;()[]'\""


def merge_repeated_warnings(
    warnings: Iterable[str], origins: Collection[str] = (), channels: Collection[str] = ()
) -> list[str]:
    """Leave one warning for each cause, at the place of the first. One that no other file gives is unchanged.

    `origins` are the names of the recordings, which are needed for those that are not files. `channels` are
    the names of their channels. A merged warning lists all of those that any of the files mentioned.
    """
    channel_words = {word for name in channels for word in name.split()}
    problems_by_cause: dict[object, dict[str, str]] = {}  # each maps an origin to its problem
    n_alike: Counter[tuple[str, str]] = Counter()
    for warning in dict.fromkeys(warnings):
        origin, _, problem = warning.partition(": ")
        # Path.exists would raise on a text that is too long to be a file's name.
        if not problem or not (origin in origins or os.path.exists(origin)):  # noqa: PTH110
            problems_by_cause[warning] = {"": warning}
            continue
        words = [word.strip(_PUNCTUATION) for word in problem.split()]
        wording = " ".join(
            word for word in words if word not in channel_words and not _DETAIL.fullmatch(word)
        )
        # Two warnings of one file stay apart, however alike they are.
        n_alike[origin, wording] += 1
        problems_by_cause.setdefault((wording, n_alike[origin, wording]), {})[origin] = problem
    return [_format_merged(problems, channels) for problems in problems_by_cause.values()]


def _format_merged(problems: dict[str, str], channels: Collection[str]) -> str:
    """Give the first file's warning in full, and then count the files. `problems` has each file's text."""
    origin, problem = next(iter(problems.items()))
    warning = f"{origin}: {problem}" if origin else problem
    if len(problems) == 1:
        return warning
    warning += f" This concerns {len(problems)} recordings: {listing(problems, _MAX_NAMED_FILES)}."
    in_first = _find_named_channels(problem, channels)
    in_any = _find_named_channels(" ".join(set(problems.values())), channels)
    if in_any != in_first:
        warning += f" Over all of them, the channels are {listing(in_any, _MAX_NAMED_CHANNELS)}."
    return warning


def _find_named_channels(text: str, channels: Collection[str]) -> list[str]:
    """List the channels that a text names. One whose name is a mere number cannot be told from a count."""
    names = [name for name in channels if not name.isdecimal()]
    return [name for name in names if re.search(rf"(?<![\w-]){re.escape(name)}(?![\w-])", text)]
