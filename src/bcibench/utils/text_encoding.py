"""From the bytes of a text file to its text, however it was saved."""

import codecs

_BOMS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
]


def decoded(content: bytes, encoding: str | None = None) -> tuple[str, bool]:
    """The text, and whether its code page was guessed. Raises UnicodeDecodeError if `encoding` is wrong."""
    encoding = next((name for mark, name in _BOMS if content.startswith(mark)), encoding)
    head = content[:1000]
    if encoding is None and head.count(0) > len(head) / 3:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        return content.decode(encoding or "utf-8"), False
    except UnicodeDecodeError:
        if encoding:
            raise
    lenient = content.decode("utf-8", errors="replace")
    lost = lenient.count("\ufffd")
    if len(lenient) - len(lenient.encode("ascii", errors="ignore")) > 3 * lost:  # UTF-8 with a stray byte
        return lenient, True
    return content.decode("cp1252", errors="replace"), True
