"""Counting things in a message, with the noun in the right number."""


def format_count(count: int, noun: str) -> str:
    """Write a count and its noun, which must be one whose plural ends in an added "s".

    >>> format_count(1, "trial"), format_count(0, "trial")
    ('1 trial', '0 trials')
    """
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"
