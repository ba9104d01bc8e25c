"""What each constraint and bound costs: its Lagrange multiplier, in the user's units and with the user's signs.

A multiplier belongs to the true optimum, and the answer is only near that. So the optimum is found anew for each draw
of the surfaces, and the interval allows for not knowing where it lies, nor which constraints meet there.
"""

import dataclasses
import itertools
import math
from collections import Counter
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from grsm_dist.formatting import value_text
from grsm_dist.results.explain.edges import Failures
from grsm_dist.results.explain.local_fit import LocalFit, estimate_of, sure_of
from grsm_dist.results.explain.records import Estimate, Price, Unknown
from grsm_dist.spec.formulas import Formula
from grsm_dist.spec.space import Space
from grsm_dist.stats.arrays import Array
from grsm_dist.stats.multipliers import Quadratics, expansion, minimise

_REACH = 3.0
"""In widths from the answer: where the optimum is looked for."""
_SHIFT = 0.01
"""In widths, for derivatives."""
_BEYOND = 0.9
"""The share of draws with their optimum at one edge of that region, from which it is taken to lie beyond."""


@dataclass(frozen=True)
class Rule:
    """An input constraint, or a bound of an input that an equality decides."""

    name: str
    margin: Formula | None
    loosens: int
    """1 if a higher bound allows more, and else -1."""
    unknown: Unknown | None = None


@dataclass(frozen=True)
class Prices:
    constraints: dict[str, Price]
    bounds: dict[str, Price]
    unsettled: bool = False
    """Whether better points lie beyond the runs, so that these are only the rates on the way there."""


def rules_of(space: Space) -> list[Rule]:
    """The bound of an input constraint is the side that has no input, or else the right side."""
    rules, totals, seen = [], Counter(each.test.text for each in space.constraints), Counter[str]()
    for each in space.constraints:
        name = each.test.text
        seen[name] += 1
        name += f" (part {seen[name]})" * (totals[name] > 1)
        if each.margin is None or each.equality:
            rules.append(Rule(name, None, 0, "equality" if each.equality else "no_bound"))
        else:
            ((left, operator, _),) = each.test.comparisons()
            loosens = (1 if "<" in operator else -1) * (-1 if left.names <= space.constants.keys() else 1)
            rules.append(Rule(name, each.margin, loosens))
    return rules


def unknown_prices(bounds: tuple[object, ...], space: Space, why: Unknown) -> Prices:
    found = {str(bound): Price(unknown=why) for bound in bounds}
    return Prices(found | {rule.name: Price(unknown=rule.unknown or why) for rule in rules_of(space)}, {})


def prices_of(fit: LocalFit, failures: Failures) -> Prices:
    """Words and booleans stay as they are. Whole and listed numbers may lie between their steps."""
    space = fit.space
    ordered = np.array([own.given.ordered for own in space.coordinates.values() for _ in range(own.size)])
    if not ordered.any():
        return unknown_prices(fit.spec.objective.bounds, space, "not_smooth")
    prices, real = _prices(fit, ordered, failures), ordered & ~space.discrete
    if not real.any() or (real == ordered).all():
        return prices
    # Until the best step changes, only the real inputs can use more room. The intervals allow for that rate too.
    held = _prices(fit, real, failures)
    constraints, bounds = (
        {name: _covering(price, others.get(name)) for name, price in own.items()}
        for own, others in ((prices.constraints, held.constraints), (prices.bounds, held.bounds))
    )
    return Prices(constraints, bounds, prices.unsettled)


def _covering(price: Price, other: Price | None) -> Price:
    if price.low is None or price.high is None or other is None or other.low is None or other.high is None:
        return price
    binds = None if price.binds is False and other.binds is not False else price.binds
    if (relaxed := price.relaxed) and price.relax:
        ends = relaxed.low, relaxed.high, other.low * price.relax + 0.0, other.high * price.relax + 0.0
        relaxed = Estimate(relaxed.estimate, min(ends), max(ends))
    return Price(price.estimate, min(price.low, other.low), max(price.high, other.high), binds, price.relax, relaxed)


@dataclass(frozen=True)
class _Optima:
    """Of the draws, in widths from the point at which they were expanded.

    A row is a constraint on an output, then a margin of the space, then each lower end of the box, then each upper one.
    """

    problems: Quadratics
    point: Array
    low: Array
    high: Array
    steps: Array
    multipliers: Array
    """By draw and row."""

    def span(self, row: int) -> float:
        """How much its slack changes over a width."""
        slopes = self.problems.slopes[:, 1:]
        return float(np.linalg.norm(slopes[:, row].mean(axis=0))) if row < slopes.shape[1] else 1.0

    def falls(self, row: int, slack: float) -> Array:
        """Of each draw's best objective, when that row is given this much more slack."""
        problems, count = self.problems, self.problems.values.shape[1] - 1
        more, lower, higher = np.split(slack * np.eye(self.multipliers.shape[1])[row], [count, count + len(self.low)])
        looser = dataclasses.replace(problems, values=problems.values + np.append(0, more))
        steps, _ = minimise(looser, self.low - lower, self.high + higher)
        falls = np.maximum(problems.objectives(self.steps) - problems.objectives(steps), 0)
        return np.where(np.isinf(self.multipliers[:, row]), np.inf, falls)


def _optima(fit: LocalFit, free: NDArray[np.bool_], low: Array, high: Array) -> _Optima | None:
    """Each draw is taken as a quadratic, about the optimum of their mean. None if a formula has no slope there."""
    space, width = fit.space, fit.width[free]

    def functions(coded: Array) -> Array:
        vectors = _vectors(fit, free, coded)
        values, margins = fit.draws(vectors), space.margins(vectors).T
        margins = np.broadcast_to(margins, (len(values), *margins.shape))
        return np.concatenate([fit.spec.objective.sign * values[:, :1], fit.slacks(values), margins], axis=1)

    # A formula of listed numbers has a corner at each, and none may be worked out beyond a bound.
    listed = np.array([bool(own.given.choices) for own in space.coordinates.values() for _ in range(own.size)])
    shifts = np.minimum(np.where(listed[free], 0.5 / width, _SHIFT), (high - low) / 4)
    point, steps = np.zeros(len(width)), np.zeros((1, len(width)))
    for last in (False, False, True):
        point = np.clip(point + steps[0], low + shifts, high - shifts)
        problems = expansion(functions, point, shifts)
        if not np.isfinite(problems.hessians).all():
            return None
        steps, multipliers = minimise(problems if last else problems.mean(), low - point, high - point)
    return _Optima(problems, point, low - point, high - point, steps, multipliers)


def _vectors(fit: LocalFit, free: NDArray[np.bool_], coded: Array) -> Array:
    vectors = np.tile(fit.centre, (len(coded), 1))
    vectors[:, free] += coded * fit.width[free]
    return vectors


def _prices(fit: LocalFit, free: NDArray[np.bool_], failures: Failures) -> Prices:
    space, objective, width = fit.space, fit.spec.objective, fit.width[free]
    ends = [(end - fit.centre)[free] / width for end in (space.low, space.high)]
    optima = _optima(fit, free, np.maximum(ends[0], -_REACH), np.minimum(ends[1], _REACH))
    if optima is None:
        return unknown_prices(objective.bounds, space, "not_smooth")
    if np.isinf(optima.multipliers).any(axis=1).mean() >= 0.5:
        return unknown_prices(objective.bounds, space, "infeasible")
    if failures.likely_at(_vectors(fit, free, optima.point[None])[0]):
        return unknown_prices(objective.bounds, space, "failures")
    at_edge = optima.multipliers[:, -2 * len(width) :][:, np.abs(np.concatenate(ends)) > _REACH]
    unsettled, rows = bool(((at_edge > 0).mean(axis=0) > _BEYOND).any()), itertools.count()

    def price(loosens: int, unit: float, whole: bool = False, logged_end: float | None = None) -> Price:
        """Of the next row. `unit` is what 1 of its slack is in units of the bound, at the bound."""
        row, to_objective = next(rows), -objective.sign * float(fit.units[0])
        found = estimate_of(optima.multipliers[:, row] * (to_objective * loosens / unit))
        binds = sure_of(optima.multipliers[:, row] > 0)
        if unsettled and not binds:
            return Price(unknown="unsettled")
        room = min(optima.span(row) * unit, logged_end or math.inf) / 2
        relax = loosens * max(10.0 ** math.floor(math.log10(room)), float(whole)) if room > 0 else 0.0
        if not binds or not relax or (logged_end and logged_end + relax <= 0):
            return Price(found.estimate, found.low, found.high, binds)
        slack = abs(logged_end * math.log1p(relax / logged_end) if logged_end else relax) / unit
        relaxed = estimate_of(optima.falls(row, slack) * to_objective)
        return Price(found.estimate, found.low, found.high, binds, relax, relaxed)

    units = dict(zip(objective.outputs, fit.units.tolist(), strict=True))
    constraints = {str(bound): price(-bound.sign, units[bound.output]) for bound in objective.bounds}
    for rule in rules_of(space):
        constraints[rule.name] = price(rule.loosens, 1.0) if rule.margin else Price(unknown=rule.unknown)
    bounds = {}
    for name in space.solved:
        for side, end in zip((-1, 1), space.inputs[name].bounds, strict=True):
            if math.isfinite(end):
                bounds[_named(name, side, end)] = price(side, 1.0, not space.inputs[name].continuous)
    for side, coded_ends in zip((-1, 1), ends, strict=True):
        owners = ((name, own.given) for name, own in space.coordinates.items() if free[own.first])
        for (name, given), coded, own_width in zip(owners, coded_ends.tolist(), width.tolist(), strict=True):
            end = given.bounds[side > 0]
            if abs(coded) > _REACH:
                next(rows)
            elif given.choices:
                # Nothing says how far a further choice would lie, so this takes the last gap.
                gap = abs(end - given.choices[-2 if side > 0 else 1])
                bounds[_named(name, side, end)] = price(side, own_width * gap)
            elif given.logged:
                bounds[_named(name, side, end)] = price(side, own_width * math.log(10) * end, not given.continuous, end)
            else:
                bounds[_named(name, side, end)] = price(side, own_width, not given.continuous)
    return Prices(constraints, {name: price for name, price in bounds.items() if price.estimate}, unsettled)


def _named(name: str, side: int, end: float) -> str:
    return f"{name} {'<=' if side > 0 else '>='} {value_text(float(end), 12)}"
