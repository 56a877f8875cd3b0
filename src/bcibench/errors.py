"""The error that users are meant to read, and help with wording it."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """Something the user can mend. The message names the file or key, the cause and the remedy."""


class MissingDataError(InputError):
    """Recordings that were asked for are not on this machine."""


class LeakageError(InputError):
    """A fold would let held-out data reach training."""


def listing(items: Iterable[object], limit: int = 12) -> str:
    """Join items with commas, cutting a long list short."""
    texts = [str(item) for item in items]
    more = f" and {len(texts) - limit} more" if len(texts) > limit else ""
    return ", ".join(texts[:limit]) + more if texts else "none"


def suggest(word: str, options: Iterable[str]) -> str:
    """A sentence or two that offer the nearest option and list the rest."""
    by_lower = {option.lower(): option for option in options}
    close = difflib.get_close_matches(word.lower(), by_lower, n=1)
    nearest = f"Did you mean '{by_lower[close[0]]}'? " if close else ""
    return f"{nearest}Choose from: {listing(by_lower.values(), 30)}."
