"""Bounds and linear input constraints as walls, for `grsm`, `rsm` and the optimality tests.

A constraint that is linear in an input on a log scale is curved for a method, so a wall is its tangent at one point.
"""

import math
from dataclasses import dataclass

import numpy as np

from grsm_dist.errors import InputError
from grsm_dist.spec.input_constraints import KEY, InputConstraint
from grsm_dist.spec.space import Space
from grsm_dist.stats.arrays import Array
from grsm_dist.stats.projection import project

_CLEARANCE = 0.05
"""The share of its own reach by which a design that is moved stays off the walls."""
_FARTHEST = 3.0
"""A design is moved by at most this many times its first reach. If that is not enough it is shrunk."""
_HALVINGS, _TANGENTS = 20, 6


@dataclass(frozen=True)
class Walls:
    """A move `m` from the point, in the units that were given, is allowed while `gaps + normals @ m >= 0`."""

    texts: list[str]
    gaps: Array
    normals: Array
    """Rows of length one."""
    units: Array
    """The slack, in the user's units, that a gap of one stands for."""


def walls_at(space: Space, point: Array, unit: Array, bounds: bool = False) -> Walls:
    """Those of the input constraints; with `bounds`, after those of the bounds."""
    values = {name: float(column[0]) for name, column in space.values(point).items() if name in space.coordinates}
    rates = unit * np.where(space.logged, math.log(10) * np.array(list(values.values())), 1.0)
    rows = []
    for i, name in enumerate(space.coordinates if bounds else ()):
        sides = zip((1, -1), (">=", "<="), space.inputs[name].bounds, (space.low[i], space.high[i]), strict=True)
        for sign, relation, bound, end in sides:
            if math.isfinite(end):
                normal = sign * (np.arange(len(point)) == i)
                rows.append((f"{name} {relation} {bound:.12g}", sign * (point[i] - end) / unit[i], normal, rates[i]))
    for constraint in _on_free_inputs(space):
        assert constraint.linear
        factors = [constraint.linear.coefficients.get(name, 0.0) for name in values]
        slack = math.fsum([constraint.linear.constant, *np.multiply(factors, list(values.values()))])
        if length := math.hypot(*(slopes := factors * rates)):
            rows.append((constraint.test.text, slack / length, slopes / length, length))
    texts, gaps, normals, units = zip(*rows, strict=True) if rows else ((),) * 4
    return Walls(list(texts), np.array(gaps), np.array(normals, dtype=float).reshape(-1, len(point)), np.array(units))


def design_inside(space: Space, centre: Array, offsets: Array) -> tuple[Array, float] | None:
    """The nearest centre, and the largest share of `offsets`, with which a design is allowed. It keeps its shape."""
    if _allowed(space, centre + offsets):
        return centre, 1.0
    reach = np.abs(offsets).max(axis=0)
    for share in 0.5 ** np.arange(_HALVINGS):
        moved, unit = centre, share * reach
        for _ in range(_TANGENTS):
            walls = walls_at(space, moved, unit, bounds=True)
            points = np.clip(moved + share * offsets, space.low, space.high)
            lacking = -walls.gaps - (offsets / reach @ walls.normals.T).min(axis=0)
            if space.logged.any():
                lacking = np.maximum(lacking, _worst_breaches(space, points, walls))
            if (shift := project(0 * unit, walls.normals, lacking + _CLEARANCE)) is None:
                break
            moved = np.clip(moved + shift * unit, space.low, space.high)
            if (np.abs(moved - centre) > _FARTHEST * reach).any():
                break
            if _allowed(space, moved + share * offsets):
                return moved, float(share)
    return None


def moved_inside(space: Space, points: Array, anchor: Array) -> Array:
    """A design that is within the bounds, where the input constraints allow it. `anchor` is an allowed point nearby."""
    if space.constraints:
        centre = points.min(axis=0) / 2 + points.max(axis=0) / 2
        if np.ptp(points, axis=0).all() and (found := design_inside(space, centre, points - centre)):
            points = points if found[0] is centre else found[0] + found[1] * (points - centre)
    return space.nearest(points, anchor)


def check_walls(space: Space, who: str, mend: str = 'Set method.name to "auto", which does') -> None:
    """Raises `InputError` unless the free inputs are real numbers, and the constraints on them linear inequalities."""
    for name, given in space.inputs.items():
        if not given.fixed and not given.continuous:
            raise InputError(f"inputs.{name}: {who} takes no {'choices' if given.choices else 'whole numbers'}. {mend}")
    for constraint in _on_free_inputs(space):
        if constraint.equality or not constraint.linear:
            kind = "equality" if constraint.equality else "constraint that is not a linear inequality"
            raise InputError(f"{KEY}: {who} takes no {kind}, such as {constraint.test.text!r}. {mend}")
    axes = np.diag(space.step)
    if space.constraints and not design_inside(space, space.start, np.vstack([axes, -axes])):
        walls = walls_at(space, space.start, space.step)
        tight = " and ".join(dict.fromkeys(repr(walls.texts[i]) for i in np.argsort(walls.gaps, kind="stable")[:2]))
        raise InputError(f"{KEY}: {who} takes no region that is too thin for a design, as that of {tight} is. {mend}")


def _on_free_inputs(space: Space) -> list[InputConstraint]:
    return [each for each in space.constraints if not each.test.names <= space.constants.keys()]


def _allowed(space: Space, points: Array) -> bool:
    inside = np.clip(points, space.low, space.high)
    return bool((np.abs(inside - points) <= 1e-9 * space.step).all() and space.allowed(space.rounded(inside)).all())


def _worst_breaches(space: Space, points: Array, walls: Walls) -> Array:
    """How far the points lie beyond each wall itself, which may bend away from its tangent."""
    values, slacks = space.values(points), []
    for linear in (each.linear for each in _on_free_inputs(space) if each.linear):
        if any(linear.coefficients.values()):
            slacks.append(np.min(linear.constant + sum(c * values[name] for name, c in linear.coefficients.items())))
    return np.asarray(-np.append(np.full(len(walls.gaps) - len(slacks), np.inf), slacks) / walls.units)
