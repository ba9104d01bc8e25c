"""What one cell of a saved table holds: a name, nothing, or a number in either convention."""

import functools
import re
import unicodedata
from collections.abc import Iterable
from typing import Literal

Cell = str | float
"""Text as typed, or a value that the file itself stores as a number."""
DecimalMark = Literal[".", ","]

_MISSING = {"", "-", "--", ".", "?", "na", "n/a", "#n/a", "n.a.", "<na>", "nan", "null", "none", "missing", "\\n"}
# Full-width forms and dashes. Unicode's own folding goes too far for numbers: it makes 102 of 10².
_TO_ASCII = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | dict.fromkeys([0x2212, 0x2013, 0x2014], ord("-"))


def _number_pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?P<gap>[{thousands} '\u2019])(?:\d{{2,3}}(?P=gap))*\d{{3}})"
    return re.compile(rf"[+-]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?")


_PATTERNS: dict[DecimalMark, re.Pattern[str]] = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}


def tidy(text: str) -> str:
    """`text` on one line, without stray spaces or characters that do not print."""
    text = " ".join(text.split())
    if not text.isprintable():
        # Under an ASCII locale, the accents of a command-line argument arrive as escaped bytes.
        text = text.encode(errors="surrogateescape").decode(errors="replace")
        text = "".join(filter(str.isprintable, text)).strip()
    return unicodedata.normalize("NFC", text)


def name_key(cell: Cell) -> str:
    """Equal for names that differ only in letter case, spaces, underscores or a leading #."""
    return unicodedata.normalize("NFKC", as_text(cell)).casefold().replace(" ", "").replace("_", "").lstrip("#")


def as_text(cell: Cell) -> str:
    return cell if isinstance(cell, str) else f"{cell:.15g}"


def is_missing(cell: Cell) -> bool:
    return isinstance(cell, str) and cell.translate(_TO_ASCII).casefold() in _MISSING


def is_number(cell: Cell) -> bool:
    return bool(readings(cell))


def is_word(cell: Cell) -> bool:
    return not is_missing(cell) and not is_number(cell)


@functools.lru_cache(maxsize=2**16)
def readings(cell: Cell) -> dict[DecimalMark, float]:
    """The cell's value under each decimal mark that can read it: 1.5 has one reading, and 1.500 has two."""
    if not isinstance(cell, str):
        return {".": cell, ",": cell}
    # An apostrophe or ="..." is how a spreadsheet is told to keep a number as typed.
    text = cell.translate(_TO_ASCII).removeprefix("'")
    if text.startswith('="') and text.endswith('"'):
        text = text[2:-1]
    return {
        mark: float((text.replace(match["gap"], "") if match["gap"] else text).replace(",", "."))
        for mark, pattern in _PATTERNS.items()
        if (match := pattern.fullmatch(text))
    }


def marks_shown(cells: Iterable[Cell]) -> set[DecimalMark]:
    """The decimal marks of those cells that can be read in only one way."""
    return {mark for values in map(readings, cells) if len(values) == 1 for mark in values}
