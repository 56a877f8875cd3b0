"""Decoding the bytes of a user's text file, such as a CSV or YAML file, whose encoding may be unknown.

Spreadsheets and editors on Windows often save UTF-16 or the code page Windows-1252 instead of UTF-8.
"""

import codecs
from typing import NamedTuple

# A byte order mark at the start of a file tells its encoding. UTF-32 comes first, because its
# little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
]
# How much of a file is examined to recognise UTF-16 without such a mark.
_SAMPLE_BYTES = 1000
# What Python puts in place of bytes that it cannot decode.
_REPLACEMENT_CHARACTER = "\ufffd"


class DecodedText(NamedTuple):
    """A file's text, and whether some of its characters may be wrong."""

    text: str
    is_guess: bool
    """True if the bytes were not valid UTF-8 and `_decode_by_guessing` read them, so that characters outside
    ASCII may be wrong. It is False for UTF-16, even if that was only recognised by its zero bytes."""


def decode_text(content: bytes, encoding: str | None = None) -> DecodedText:
    """Decode the content of a text file.

    The encoding is the first of these that applies: the one that a byte order mark names, `encoding`,
    UTF-16 if the bytes look like it, and UTF-8. If one of the first three does not fit the bytes, this
    raises UnicodeDecodeError. If UTF-8 does not fit, this guesses between damaged UTF-8 and Windows-1252, and
    sets `is_guess`.
    """
    encoding = _encoding_from_mark(content) or encoding
    if encoding is None:
        encoding = _detect_utf16(content)
    try:
        return DecodedText(content.decode(encoding or "utf-8"), is_guess=False)
    except UnicodeDecodeError:
        if encoding:
            raise
    return DecodedText(_decode_by_guessing(content), is_guess=True)


def _encoding_from_mark(content: bytes) -> str | None:
    """The encoding that the byte order mark names, or None if the content begins with no such mark."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return encoding
    return None


def _detect_utf16(content: bytes) -> str | None:
    """Recognise UTF-16 by its zero bytes, and return the encoding's name. Returns None for other content.

    UTF-16 stores an ASCII character as two bytes, one of them zero: the second in little-endian order, and
    the first in big-endian. So about half of the bytes of such a file are zero, whereas other text has none.
    The content is taken for UTF-16 if over a third of its first bytes are zero.
    """
    sample = content[:_SAMPLE_BYTES]
    if sample.count(0) <= len(sample) / 3:
        return None
    n_zeros_first = sample[::2].count(0)
    n_zeros_second = sample[1::2].count(0)
    return "utf-16-le" if n_zeros_second > n_zeros_first else "utf-16-be"


def _decode_by_guessing(content: bytes) -> str:
    """Decode bytes that are not valid UTF-8: as UTF-8 with a few stray bytes, or else as Windows-1252.

    It counts as UTF-8 if, read that way, less than a third of its characters outside ASCII are unreadable.
    """
    as_utf8 = content.decode("utf-8", errors="replace")
    n_unreadable = as_utf8.count(_REPLACEMENT_CHARACTER)
    n_outside_ascii = len(as_utf8) - len(as_utf8.encode("ascii", errors="ignore"))
    if n_outside_ascii > 3 * n_unreadable:
        return as_utf8
    return content.decode("cp1252", errors="replace")
