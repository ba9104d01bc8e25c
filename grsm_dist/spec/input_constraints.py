"""Constraints on the inputs, which are known without a run. An equality is solved for one of its inputs."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from grsm_dist.errors import InputError
from grsm_dist.spec.formulas import Call, Chain, Formula, FormulaError, Linear, parse_formula
from grsm_dist.spec.inputs import Input
from grsm_dist.spec.suggestions import nearest

KEY = "objective.input_constraints"
EQUAL = 1e-12
"""An equality holds to this share of its terms."""


@dataclass(frozen=True)
class InputConstraint:
    """One comparison, or a whole constraint that is none, such as `a <= 1 or b <= 1`."""

    test: Formula
    """1 where it holds. Its text is that of the whole entry."""
    margin: Formula | None
    """How far a comparison's sides are apart, positive where it holds."""
    linear: Linear | None
    """The margin, if it is linear in the inputs."""
    equality: bool = False
    strict: bool = False

    def holds(self, values: Mapping[str, Any]) -> bool:
        if self.equality and self.linear:
            terms = [self.linear.constant, *(each * values[name] for name, each in self.linear.coefficients.items())]
            if all(isinstance(term, int) for term in terms):
                return sum(terms) == 0
            return abs(math.fsum(terms)) <= EQUAL * max(map(abs, terms))
        try:
            return self.test.evaluate(values) == 1
        except FormulaError:
            return False


def parse_input_constraints(
    texts: Sequence[str], inputs: Mapping[str, Input], params: Mapping[str, Any]
) -> tuple[InputConstraint, ...]:
    constants = constants_of(inputs, params)
    starts = constants | {name: given.start for name, given in inputs.items()}
    found: list[InputConstraint] = []
    for text in texts:
        try:
            formula = parse_formula(text)
        except InputError as error:
            raise InputError(f"{KEY}: {error}") from None
        for name in sorted(formula.names - starts.keys()):
            outputs = "A constraint on an output belongs in objective.constraints"
            raise InputError(f"{KEY}: in {text!r}, {name} is no input. {nearest(name, inputs)} ({outputs})")
        try:
            formula.evaluate_arrays(starts)
        except (FormulaError, TypeError):
            raise InputError(f"{KEY}: {text!r} uses a word as a number. Compare it, as in rule == 'a'") from None
        found += _parts(formula, inputs, constants)
    return tuple(found)


def constants_of(inputs: Mapping[str, Input], params: Mapping[str, Any]) -> dict[str, Any]:
    """The parameters and fixed inputs that a formula can name."""
    plain = {name: value for name, value in params.items() if isinstance(value, int | float | str)}
    plain = {name: value for name, value in plain.items() if name not in inputs}
    return plain | {name: given.start for name, given in inputs.items() if given.fixed}


def _parts(formula: Formula, inputs: Mapping[str, Input], constants: Mapping[str, Any]) -> list[InputConstraint]:
    text, tree = formula.text, formula.tree
    if not (comparisons := formula.comparisons()):
        is_flag = all(name in inputs and isinstance(inputs[name].start, bool) for name in formula.names)
        if not (isinstance(tree, Call) and tree.function in ("and", "or", "not")) and not is_flag:
            raise InputError(f"{KEY}: {text!r} compares nothing. Write a constraint such as a + b <= 20")
        return [InputConstraint(Formula(text, Call("not", (Call("not", (tree,)),))), None, None)]
    parts = []
    for left, sign, right in comparisons:
        test = Formula(text, Chain((sign,), (left.tree, right.tree)))
        starts = [inputs[name].start if name in inputs else constants[name] for name in test.names]
        if sign == "!=" or any(isinstance(start, str) for start in starts):
            parts.append(InputConstraint(test, None, None))
            continue
        margin = Formula(text, Chain(("-",), (right.tree, left.tree) if "<" in sign else (left.tree, right.tree)))
        linear = margin.linear(constants)
        if sign == "==" and linear is None:
            raise InputError(f"{KEY}: the equality {text!r} is not linear. Work one input out in the simulator")
        parts.append(InputConstraint(test, margin, linear, sign == "==", sign in ("<", ">")))
    return parts


def solve_equalities(constraints: Sequence[InputConstraint], inputs: Mapping[str, Input]) -> dict[str, Linear]:
    """The inputs that the equalities decide, each in terms of those that stay free, by exact elimination."""
    solved: dict[str, dict[str, Fraction]] = {}

    def without(row: dict[str, Fraction], name: str) -> dict[str, Fraction]:
        factor, terms = row.get(name, Fraction()), solved[name]
        row = {key: row.get(key, 0) + factor * terms.get(key, 0) for key in row | terms if key != name}
        return {key: value for key, value in row.items() if value}

    for linear in (each.linear for each in constraints if each.equality and each.linear):
        terms = {"": linear.constant, **linear.coefficients}
        row = {name: Fraction(repr(value)) for name, value in terms.items() if value}
        for name in solved:
            row = without(row, name)
        if names := [name for name in row if name]:
            pivot = min(reversed(names), key=lambda name: _awkwardness(name, row, inputs[name]))
            solved[pivot] = {name: -value / row[pivot] for name, value in row.items() if name != pivot}
            solved |= {name: without(terms, pivot) for name, terms in solved.items() if name != pivot}
    return {
        name: Linear({key: float(value) for key, value in terms.items() if key}, float(terms.get("", 0)))
        for name, terms in solved.items()
    }


def _awkwardness(name: str, row: Mapping[str, Fraction], given: Input) -> tuple[bool, bool, bool, bool, float]:
    """An input is best solved for if it can take whatever value the others leave it, over a wide range."""
    divides = given.continuous or all((value / row[name]).denominator == 1 for value in row.values())
    low, high = given.bounds
    return not given.continuous, bool(given.choices), not divides, given.logged, -abs(row[name]) * (high - low)
