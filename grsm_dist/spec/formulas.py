"""Formulas such as `120 * agents + 3 * wait`: one grammar for outputs, decks and input constraints.

A formula is parsed into a tree, and never run as code. From the loosest binding to the tightest:

    or;  and;  not;  < <= > >= == != (these chain);  + -;  * /;  a sign;  **;  a number, name, call or (formula)

An unusual name stands in backticks. A word in quotes may be compared with a name, as in `rule == "fifo"`.
Truth is 1 or 0. Whole numbers stay whole under `+ - *`. NaN is a missing value, and so is whatever depends on it.
NumPy is imported only for arrays, since the simulator's own process uses this module.
"""

import functools
import math
import numbers
import operator
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple, NoReturn

from grsm_dist.errors import InputError

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

MAX_LENGTH = 10_000
MAX_DEPTH = 32

_TOKEN = re.compile(
    r"\s*+(?:(?P<number>(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][+-]?[0-9]++)?)|(?P<name>[^\W\d]\w*+(?:\.[^\W_]\w*+)*+)"
    r"""|`(?P<quoted>[^`]++)`|(?P<word>"[^"]*+"|'[^']*+')|(?P<sign>\*\*|[<>=!]=|\S))"""
)
_ARITHMETIC = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}
_COMPARISONS = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
}
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "abs": abs,
    "min": min,
    "max": max,
    "sqrt": math.sqrt,
    "exp": math.exp,
    "log": math.log,
    "log10": math.log10,
}
_GRAMMAR = f"A formula has numbers, names, + - * / **, comparisons, and, or, not, and {', '.join(_FUNCTIONS)}"
_HINTS = {"^": "Write a power as **", "=": "Write equality as ==", "&": "Write `and`", "|": "Write `or`"}
_LARGEST_WHOLE = 2**63


@dataclass(frozen=True)
class Constant:
    value: int | float | str


@dataclass(frozen=True)
class Name:
    name: str


@dataclass(frozen=True)
class Call:
    function: str
    """A function of the grammar, or `and`, `or`, `not`, `**` or `negative`."""
    operands: tuple["Node", ...]


@dataclass(frozen=True)
class Chain:
    """Operands with an operator between each two, from left to right: a sum, a product, or comparisons."""

    operators: tuple[str, ...]
    operands: tuple["Node", ...]


Node = Constant | Name | Call | Chain


class FormulaError(ArithmeticError):
    """A formula has no value for these names. The message goes on from "it", as in "divides by zero"."""


class Linear(NamedTuple):
    coefficients: dict[str, float]
    constant: float


@dataclass(frozen=True)
class Formula:
    text: str
    """As the user wrote it. A side of a comparison has the text of the whole."""
    tree: Node

    @functools.cached_property
    def names(self) -> frozenset[str]:
        return frozenset(node.name for node in _nodes(self.tree) if isinstance(node, Name))

    def evaluate(self, values: Mapping[str, Any]) -> int | float:
        """The value for one number, boolean or word of each name. Raises `FormulaError` if there is none."""
        try:
            return _number(_scalar(self.tree, values))
        except ZeroDivisionError:
            raise FormulaError("divides by zero") from None
        except OverflowError:
            raise FormulaError("gives too large a number") from None
        except ValueError:
            raise FormulaError("takes a root, power or logarithm that has no real value") from None

    def evaluate_arrays(self, values: Mapping[str, Any]) -> "NDArray[np.float64]":
        """The values for arrays, which broadcast together, unused ones too. NaN where `evaluate` would raise."""
        import numpy as np

        with np.errstate(all="ignore"):
            found = _array(self.tree, values, np)
        return np.broadcast_to(found, np.broadcast_shapes(*map(np.shape, values.values()))).astype(float)

    def comparisons(self) -> list[tuple["Formula", str, "Formula"]]:
        """The left side, operator and right side of each comparison, if it is only those, chained or with `and`."""
        tree = self.tree
        if isinstance(tree, Call) and tree.function == "and":
            parts = [Formula(self.text, operand).comparisons() for operand in tree.operands]
            return [comparison for part in parts for comparison in part] if all(parts) else []
        if not isinstance(tree, Chain) or tree.operators[0] not in _COMPARISONS:
            return []
        sides = [Formula(self.text, operand) for operand in tree.operands]
        return list(zip(sides, tree.operators, sides[1:], strict=False))

    def linear(self, constants: Mapping[str, Any] | None = None) -> Linear | None:
        """It as a linear function of the names that are not among `constants`; None if it is not written as one."""
        try:
            return _linear(self.tree, constants or {})
        except (ArithmeticError, ValueError):
            return None


def parse_formula(text: str) -> Formula:
    """Raises `InputError` for what is not in the grammar, or is too long, too deep or too large."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"the formula has {len(text):,} characters, and the limit is {MAX_LENGTH:,}")
    parser = _Parser(text)
    tree = parser.whole()
    for node in _nodes(tree):
        operands = () if isinstance(node, Constant | Name) else node.operands
        compares = isinstance(node, Chain) and node.operators in (("==",), ("!=",))
        if any(map(_is_word, operands)) and not (compares and any(isinstance(side, Name) for side in operands)):
            parser.refuse("a word in quotes can only be compared with a name. Put an unusual name in `backticks`")
        if operands and not Formula(text, node).names and _overflows(node):
            parser.refuse("it holds too large a number")
    if _is_word(tree):
        parser.refuse("a word in quotes is no number. Put an unusual name in `backticks`")
    return Formula(text, tree)


class _Parser:
    def __init__(self, text: str) -> None:
        self._text, self._depth = text, 0
        plain = text.strip().replace("≤", "<=").replace("≥", ">=").replace("\N{MINUS SIGN}", "-")
        tokens = [(str(match.lastgroup), match[str(match.lastgroup)]) for match in _TOKEN.finditer(plain)]
        tokens = [("sign" if kind == "name" and word in ("and", "or", "not") else kind, word) for kind, word in tokens]
        self._left = [("end", ""), *reversed(tokens)]

    def refuse(self, why: str) -> NoReturn:
        raise InputError(f"cannot read the formula {self._text!r:.200}: {why}")

    def whole(self) -> Node:
        tree = self._either()
        if len(self._left) > 1:
            self._unexpected()
        return tree

    def _unexpected(self) -> NoReturn:
        kind, word = self._left[-1]
        fault = "it ends too soon" if kind == "end" else f"{word!r:.40} is out of place"
        self.refuse(f"{fault}. {_HINTS.get(word, _GRAMMAR)}")

    def _take(self, *signs: str) -> str | None:
        kind, word = self._left[-1]
        return self._left.pop()[1] if kind == "sign" and word in signs else None

    def _deeper(self, parse: Callable[[], Node]) -> Node:
        self._depth += 1
        if self._depth > MAX_DEPTH:
            self.refuse(f"it is nested too deeply. The limit is {MAX_DEPTH} levels")
        node = parse()
        self._depth -= 1
        return node

    def _series(self, parse: Callable[[], Node], *signs: str) -> Node:
        operators, operands = [], [parse()]
        while sign := self._take(*signs):
            operators.append(sign)
            operands.append(parse())
        if not operators:
            return operands[0]
        return Call(signs[0], tuple(operands)) if signs[0].isalpha() else Chain(tuple(operators), tuple(operands))

    def _either(self) -> Node:
        return self._series(lambda: self._series(self._negation, "and"), "or")

    def _negation(self) -> Node:
        if self._take("not"):
            return Call("not", (self._deeper(self._negation),))
        return self._series(lambda: self._series(self._product, "+", "-"), *_COMPARISONS)

    def _product(self) -> Node:
        return self._series(self._signed, "*", "/")

    def _signed(self) -> Node:
        if sign := self._take("+", "-"):
            operand = self._deeper(self._signed)
            return operand if sign == "+" else Call("negative", (operand,))
        base = self._atom()
        return Call("**", (base, self._deeper(self._signed))) if self._take("**") else base

    def _atom(self) -> Node:
        if self._take("("):
            return self._closed(self._deeper(self._either))
        if self._left[-1][0] in ("sign", "end"):
            self._unexpected()
        kind, word = self._left.pop()
        if kind == "number":
            if not math.isfinite(float(word)):
                self.refuse("it holds too large a number")
            return Constant(int(word) if word.isdigit() and len(word) < 19 else float(word))
        if kind == "word":
            return Constant(word[1:-1])
        return self._closed(self._call(word)) if kind == "name" and self._take("(") else Name(word)

    def _call(self, function: str) -> Node:
        if function not in _FUNCTIONS:
            self.refuse(f"there is no function {function:.40}. {_GRAMMAR}")
        operands = [self._deeper(self._either)]
        while self._take(","):
            operands.append(self._deeper(self._either))
        if (len(operands) > 1) != (several := function in ("min", "max")):
            self.refuse(f"{function} takes {'two or more values' if several else 'one value'}")
        return Call(function, tuple(operands))

    def _closed(self, node: Node) -> Node:
        if not self._take(")"):
            self._unexpected()
        return node


def _nodes(node: Node) -> Iterator[Node]:
    pending = [node]
    while pending:
        yield (node := pending.pop())
        if isinstance(node, Call | Chain):
            pending += node.operands


def _is_word(node: Node) -> bool:
    return isinstance(node, Constant) and isinstance(node.value, str)


def _overflows(constant: Node) -> bool:
    try:
        return math.isinf(_scalar(constant, {}))
    except (ArithmeticError, ValueError) as error:
        return isinstance(error, OverflowError)


def _number(value: Any) -> int | float:
    if type(value) is float:
        return value
    if getattr(value, "shape", None) == ():
        value = value.item()
    if not isinstance(value, numbers.Real):
        raise FormulaError(f"needs a number, and is given {value!r:.80}")
    whole = isinstance(value, numbers.Integral) and abs(int(value)) < _LARGEST_WHOLE
    return int(value) if whole else float(value)  # type: ignore[call-overload]


def _scalar(node: Node, values: Mapping[str, Any]) -> Any:
    if isinstance(node, Constant):
        return node.value
    if isinstance(node, Name):
        return values[node.name]
    lazily = (_scalar(operand, values) for operand in node.operands)
    if isinstance(node, Chain):
        left = next(lazily)
        for sign, right in zip(node.operators, lazily, strict=True):
            if sign in _ARITHMETIC:
                left = _ARITHMETIC[sign](_number(left), _number(right))
                continue
            if sign not in ("==", "!=") or not (isinstance(left, str) and isinstance(right, str)):
                left, right = _number(left), _number(right)
            if left != left or right != right:
                return math.nan
            if not _COMPARISONS[sign](left, right):
                return 0
            left = right
        return left if node.operators[0] in _ARITHMETIC else 1
    if node.function in ("and", "or"):
        deciding = node.function == "or"
        for value in map(_number, lazily):
            if value != value or bool(value) == deciding:
                return math.nan if value != value else int(deciding)
        return int(not deciding)
    given = list(map(_number, lazily))
    if any(value != value for value in given):
        return math.nan
    if node.function == "**":
        base, power = given
        found = float(base) ** float(power) if base >= 0 else math.pow(base, power)
        whole = type(base) is type(power) is int and power >= 0 and abs(found) < _LARGEST_WHOLE
        return base**power if whole else found
    if node.function in ("not", "negative"):
        return int(not given[0]) if node.function == "not" else -given[0]
    return _FUNCTIONS[node.function](*given)


def _array(node: Node, values: Mapping[str, Any], np: Any, words: bool = False) -> Any:
    if isinstance(node, Constant | Name):
        found = np.asarray(node.value if isinstance(node, Constant) else values[node.name])
        if found.dtype.kind not in "biuf" and any(isinstance(value, str) for value in found.flat):
            if not words:
                raise FormulaError("needs a number, and is given a word")
            return found
        return found.astype(float)
    words = isinstance(node, Chain) and set(node.operators) <= {"==", "!="}
    given = [_array(operand, values, np, words) for operand in node.operands]

    def in_turn(truths: list[Any], deciding: bool) -> Any:
        found = np.asarray(float(not deciding))
        for truth in reversed(truths):
            found = np.where(np.isnan(truth), np.nan, np.where((truth != 0) == deciding, float(deciding), found))
        return found

    if isinstance(node, Chain) and node.operators[0] in _COMPARISONS:
        pairs = zip(given, node.operators, given[1:], strict=False)
        return in_turn([np.where((a != a) | (b != b), np.nan, _COMPARISONS[s](a, b)) for a, s, b in pairs], False)
    if isinstance(node, Chain):
        found = given[0]
        for sign, right in zip(node.operators, given[1:], strict=True):
            found = _ARITHMETIC[sign](found, np.where(right == 0, np.nan, right) if sign == "/" else right)
        return found
    if node.function in ("and", "or"):
        return in_turn(given, node.function == "or")
    if node.function in ("min", "max"):
        return functools.reduce(np.minimum if node.function == "min" else np.maximum, given)
    found = getattr(np, {"**": "power", "not": "logical_not"}.get(node.function, node.function))(*given)
    first, last = given[0], given[-1]
    no_value = np.isnan(first) | np.isnan(last) | (np.isinf(found) & np.isfinite(first) & np.isfinite(last))
    return np.where(no_value, np.nan, found)


def _linear(node: Node, constants: Mapping[str, Any]) -> Linear | None:
    if Formula("", node).names <= constants.keys():
        return Linear({}, _number(_scalar(node, constants)))
    if isinstance(node, Name):
        return Linear({node.name: 1}, 0)
    if isinstance(node, Call) and node.function == "negative":
        node = Chain(("-",), (Constant(0), *node.operands))
    if not isinstance(node, Chain) or node.operators[0] in _COMPARISONS:
        return None
    total = _linear(node.operands[0], constants)
    for sign, operand in zip(node.operators, node.operands[1:], strict=True):
        term, apply = _linear(operand, constants), _ARITHMETIC[sign]
        if total is None or term is None:
            return None
        if sign == "*" and not total.coefficients:
            total, term = term, total
        ours, theirs = total.coefficients, term.coefficients
        if sign in "+-":
            coefficients = {name: apply(ours.get(name, 0), theirs.get(name, 0)) for name in {**ours, **theirs}}
        elif theirs:
            return None
        else:
            coefficients = {name: apply(value, term.constant) for name, value in ours.items()}
        total = Linear(coefficients, apply(total.constant, term.constant))
    return total
