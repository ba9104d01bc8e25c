"""What an audit can find."""

from dataclasses import dataclass
from typing import Any

from grsm_dist.spec.coordinates import admits
from grsm_dist.spec.space import Point, Space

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


def forbidden_place(space: Space, point: Point) -> str:
    """Where a forbidden point lies, with the entry that forbids it."""
    values = space.named(point)
    for name, given in space.inputs.items():
        if not admits(given, values[name]):
            where = "outside the bounds" if given.continuous else "at a forbidden point"
            return f"{where}: inputs.{name} cannot be {values[name]!r:.80}"
    broken = next(each.test for each in space.constraints if not each.holds({**space.constants, **values}))
    at = ", ".join(f"{name} = {value!r:.80}" for name, value in values.items() if name in broken.names)
    return f"at a forbidden point: the input constraint {broken.text!r} is broken by {at}"


def contrast(stored: Any, again: Any) -> str:
    """Two values side by side. Long ones are cut down to where they begin to differ."""
    first, second = repr(stored), repr(again)
    parting = next((index for index, pair in enumerate(zip(first, second, strict=False)) if len(set(pair)) > 1), 0)
    start = max(parting - 40, 0) if max(len(first), len(second)) > 100 else 0
    shown = (
        "..." * bool(start) + text[start : start + 100] + "..." * (len(text) > start + 100) for text in (first, second)
    )
    return "{} is stored, and {} comes out".format(*shown)
