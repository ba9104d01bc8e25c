"""Tells how a file's text is encoded."""

import codecs

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32", "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32", "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16", "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16", "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8-sig", "utf-8"),
]


def unicode_encoding(data: bytes) -> str:
    """The Unicode encoding that `data` shows by its byte-order mark or its zero bytes; failing both, UTF-8."""
    for mark, encoding, _ in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:400]
    if head[1::2].count(0) > len(head) // 4:
        return "utf-16-le"
    return "utf-16-be" if head[::2].count(0) > len(head) // 4 else "utf-8"


def exact_encoding(data: bytes) -> str:
    """An encoding in which `data` can be read and written again with no byte changed, its mark included."""
    encoding = next((exact for mark, _, exact in _MARKS if data.startswith(mark)), unicode_encoding(data))
    try:
        data.decode(encoding)
    except UnicodeDecodeError:
        return "latin-1"
    return encoding
