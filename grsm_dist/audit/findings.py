"""What an audit can find."""

from dataclasses import dataclass
from typing import Any

PART = "part"
CODE = "code"
MISSING = "missing"
RUN = "run"
DECISION = "decision"
SOLUTION = "solution"
RERUN = "rerun"


@dataclass(frozen=True)
class Finding:
    kind: str
    text: str
    macroreplicate: int | None = None


def contrast(stored: Any, again: Any) -> str:
    """Two values side by side. Long ones are cut down to where they begin to differ."""
    first, second = repr(stored), repr(again)
    parting = next((index for index, pair in enumerate(zip(first, second, strict=False)) if len(set(pair)) > 1), 0)
    start = max(parting - 40, 0) if max(len(first), len(second)) > 100 else 0
    shown = (
        "..." * bool(start) + text[start : start + 100] + "..." * (len(text) > start + 100) for text in (first, second)
    )
    return "{} is stored, and {} comes out".format(*shown)
