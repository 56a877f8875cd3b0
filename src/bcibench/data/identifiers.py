"""Spelling and sorting the identifiers of subjects, sessions and runs.

An identifier is always text, since it may be a name such as 'ann' or 'run2' as well as a number.
"""

import re
from typing import Any


def normalise_identifier(value: object) -> str:
    """Write a subject, session or run as text, so that 7, '7' and '007' all become '7'."""
    text = str(value).strip()
    return str(int(text)) if text.isdecimal() else text


def make_natural_sort_key(text: object) -> list[tuple[int, str]]:
    """Make a key for `sorted` that compares digits as numbers, so that 'run2' comes before 'run10'."""
    pieces = re.findall(r"\d+|\D+", str(text))
    # Python cannot compare a number with text, so every piece becomes a pair of both.
    return [(int(piece), "") if piece.isdecimal() else (-1, piece) for piece in pieces]


def sort_identifiers(identifiers: Any) -> list[str]:
    """Sort an iterable of identifiers, with '2' before '10', and drop the repeated ones."""
    return sorted(set(identifiers), key=make_natural_sort_key)
