"""Constraints such as `fill_rate >= 0.9`. They are parsed, never evaluated as code."""

import math
import re
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeVar

from grsm_dist.errors import InputError

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

Values = TypeVar("Values", float, "NDArray[np.float64]")

MAX_OUTPUTS = 1000

_TOKEN = re.compile(r"""(?:"[^"]*"|'[^']*'|[^<>≤≥"'])+|[<>]=?|[≤≥]""")
_NUMBER = re.compile(r"[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")
_NAME = re.compile(r"""(?P<bare>[^\W\d][\w.]*(?:[ -][\w.]+)*)|"(?P<double>[^"]+)"|'(?P<single>[^']+)'""")
_FORMS = 'Write an output against a number, such as "wait <= 5" or "0.5 <= load <= 0.9"'


@dataclass(frozen=True)
class Constraint:
    """A bound on the expected value of one output."""

    output: str
    sign: int
    """1 for a lower bound and -1 for an upper one."""
    bound: float

    def slack(self, value: Values) -> Values:
        """By how much the output's value, or each of an array's, meets the bound. Negative if it misses it."""
        return self.sign * (value - self.bound)

    def __str__(self) -> str:
        return f"{self.output} {'>=' if self.sign > 0 else '<='} {self.bound:.12g}"


def parse_constraint(text: str) -> tuple[Constraint, ...]:
    """The one or two bounds that `text` states. `<` and `>` mean the same as `<=` and `>=`."""
    tokens = _TOKEN.findall(text)
    terms, operators = [token.strip() for token in tokens[::2]], tokens[1::2]
    chained = len(tokens) == 5 and not _NUMBER.fullmatch(terms[1])
    if "".join(tokens) != text or not (len(tokens) == 3 or chained) or any(op[0] not in "<>≤≥" for op in operators):
        hint = ". A noisy output never equals a number, so give it a range" if "==" in text else ""
        raise InputError(f"cannot read {text!r:.200}{hint}. {_FORMS}")
    return tuple(_bound(terms[i], operator, terms[i + 1], text) for i, operator in enumerate(operators))


def _bound(left: str, operator: str, right: str, text: str) -> Constraint:
    sign = 1 if operator[0] in ">≥" else -1
    if _NUMBER.fullmatch(left):
        left, right, sign = right, left, -sign
    name = _NAME.fullmatch(left)
    if not name or not _NUMBER.fullmatch(right) or not math.isfinite(float(right)):
        mend = "Do any arithmetic in the simulator, and put an unusual name in quotes"
        raise InputError(f"cannot read {text!r:.200}. {_FORMS}. {mend}")
    return Constraint(name["bare"] or name["double"] or name["single"], sign, float(right))
