"""Lagrange multipliers of many small problems at once, each a quadratic objective with quadratic constraints."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from grsm_dist.stats.arrays import Array
from grsm_dist.stats.polynomials import input_pairs

_STEPS, _SETTLED = 12, 1e-3
_LEAST_CURVATURE = 0.02
"""Of the objective's size. It shortens steps where the problem is flat, and does not change where they end."""
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Quadratics:
    """The first axis is the problem, and the second the function: the objective, then slacks that must be 0 or more."""

    values: Array
    slopes: Array
    hessians: Array

    def objectives(self, points: Array) -> Array:
        """Each problem's at its own point."""
        bent = np.einsum("pij,pj->pi", self.hessians[:, 0], points)
        return np.asarray(self.values[:, 0] + np.einsum("pi,pi->p", self.slopes[:, 0] + bent / 2, points))

    def mean(self) -> "Quadratics":
        return Quadratics(*(each.mean(axis=0, keepdims=True) for each in (self.values, self.slopes, self.hessians)))


def expansion(functions: Callable[[Array], Array], point: Array, shifts: Array) -> Quadratics:
    """By central differences. `functions` takes rows of points, and gives values by problem, function and point."""
    size, (first, second), axes = len(point), input_pairs(len(point)), np.diag(shifts)
    ways = np.vstack([axes, axes[first] + axes[second]])
    found = functions(point + np.vstack([np.zeros(size), ways, -ways]))
    values = found[..., 0]
    up, down = np.split(found[..., 1:] - values[..., None], 2, axis=-1)
    bends, hessians = up + down, np.empty((*values.shape, size, size))
    hessians[..., range(size), range(size)] = bends[..., :size]
    mixed = (bends[..., size:] - bends[..., first] - bends[..., second]) / 2
    hessians[..., first, second] = hessians[..., second, first] = mixed
    return Quadratics(values, (up - down)[..., :size] / (2 * shifts), hessians / np.outer(shifts, shifts))


def minimise(problems: Quadratics, low: Array, high: Array) -> tuple[Array, Array]:
    """Each problem's local minimum in a box, and its multipliers: of the slacks, the lower bounds and the upper ones.

    It is sequential quadratic programming from the origin (Nocedal and Wright 2006, chapter 18). Where no point is
    feasible, the multipliers of the constraints that conflict are infinite.
    """
    count, functions, size = problems.slopes.shape
    points, multipliers = np.zeros((count, size)), np.zeros((count, functions - 1 + 2 * size))
    scales = np.abs(problems.slopes[:, 0]).max(axis=1) + np.abs(problems.hessians[:, 0]).max(axis=(1, 2)) + 1e-100
    going, sides = np.arange(count), np.vstack([np.eye(size), -np.eye(size)])
    for number in range(_STEPS):
        x, hessians = points[going], problems.hessians[going]
        bent = np.einsum("pfij,pj->pfi", hessians, x)
        values = problems.values[going] + np.einsum("pfi,pi->pf", problems.slopes[going] + bent / 2, x)
        slopes = problems.slopes[going] + bent
        lagrangian = hessians[:, 0] - np.einsum("pf,pfij->pij", multipliers[going, : functions - 1], hessians[:, 1:])
        curvatures, axes = np.linalg.eigh(lagrangian / scales[going, None, None])
        # The first step has no multipliers to curve it, so it is kept short.
        roots = axes / np.sqrt(np.maximum(np.abs(curvatures), _LEAST_CURVATURE if number else 1.0))[:, None]
        rows = np.concatenate([slopes[:, 1:], np.broadcast_to(sides, (len(x), *sides.shape))], axis=1) @ roots
        pull = np.einsum("pi,pij->pj", slopes[:, 0] / scales[going, None], roots)
        room = np.hstack([values[:, 1:], x - low, high - x]) - np.einsum("pcj,pj->pc", rows, pull)
        nearest, found = _least_distances(rows, room)
        feasible = np.asarray(np.isfinite(found).all(axis=1))
        steps = np.einsum("pij,pj->pi", roots, nearest - pull) * feasible[:, None]
        points[going], multipliers[going] = x + steps, found * scales[going, None]
        going = going[feasible & ((np.abs(steps).max(axis=1) > _SETTLED) | (not number))]
        if not len(going):
            break
    return points, multipliers


def _least_distances(rows: Array, room: Array) -> tuple[Array, Array]:
    """The shortest z with `rows @ z + room >= 0`, and its multipliers (Lawson and Hanson 1974, chapter 23)."""
    from scipy.optimize import nnls

    lengths = np.sqrt((rows**2).sum(axis=2) + room**2) + 1e-100
    systems = np.concatenate([rows, -room[..., None]], axis=2) / lengths[..., None]
    target = np.eye(systems.shape[2])[-1]
    weights = np.array([nnls(system.T, target, maxiter=100 * len(system))[0] for system in systems])
    weights[weights < _ROUNDING] = 0
    misses = np.einsum("pc,pcj->pj", weights, systems) - target
    feasible = -misses[:, -1:] > _ROUNDING
    divisor = np.where(feasible, -misses[:, -1:], 1.0)
    return misses[:, :-1] / divisor, np.where(feasible | (weights == 0), weights / lengths / divisor, np.inf)
