"""Numbers and users' text, as people read them."""

import math
import re

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def number(value: float, digits: int = 6) -> str:
    return f"{value:.{digits}g}"


def digits_for(value: float, margin: float | None) -> int:
    """Enough significant digits of `value` to show two of its margin of error."""
    if not margin or not value or not math.isfinite(margin):
        return 6
    whole = math.floor(math.log10(abs(value))) + 1
    return min(max(whole - math.floor(math.log10(margin)) + 1, whole if whole <= 9 else 0, 3), 15)


def duration(seconds: float) -> str:
    for unit, length in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.0f} {unit}"
    return f"{seconds:.0f} s" if seconds >= 10 else f"{seconds:.2g} s"


def counted(count: int, noun: str, plural: str | None = None) -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def printable(text: str) -> str:
    """Shows control characters as escapes, so that a name or an error cannot act on the terminal."""
    return _CONTROL.sub(lambda match: f"\\x{ord(match[0]):02x}", text)


def value_text(value: float | str, digits: int = 8) -> str:
    """An input's value as a study file has it. Only a real number is rounded."""
    if isinstance(value, bool):
        return "true" if value else "false"
    return number(value, digits) if isinstance(value, float) else str(value)


def output_text(value: float) -> str:
    return f"{value:.0f}" if 1e4 <= abs(value) < 1e12 else number(value, 5)
