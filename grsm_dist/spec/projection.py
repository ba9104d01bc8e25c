"""Finds allowed points near given ones. A search needs hundreds at a time, so quick ways are tried before sure ones."""

from typing import TYPE_CHECKING

import numpy as np

from grsm_dist.spec.coordinates import Vector

if TYPE_CHECKING:
    from grsm_dist.spec.space import Space

_SWEEPS = 30
_TRIES = 48
_WALKS, _LONGEST_WALK, _SHRINKINGS = 8, 200, 8
"""Moves in each coordinate, moves in all, and tries at one move."""
_INSIDE = 1e-9
"""How far, in first steps, a point is put inside a constraint, so that rounding cannot take it out."""


def allowed_near(space: "Space", vectors: Vector, anchor: Vector) -> Vector:
    found = space.rounded(vectors)
    if not space.constraints:
        return found
    left = np.flatnonzero(~space.allowed(found))
    if len(left):
        vectors = vectors.copy()
        vectors[left] = onto_margins(space, np.clip(vectors[left], space.low, space.high), np.ones(len(anchor), bool))
    for way in (_rounded, _rounded_otherwise):
        if len(left):
            found[left] = way(space, vectors[left])
            left = left[~space.allowed(found[left])]
    if len(left):
        found[left] = _towards(space, vectors[left], anchor)
    return found


def wander(space: "Space", count: int, low: Vector, high: Vector, rng: np.random.Generator) -> Vector:
    """Allowed points in a box of which too little is allowed to draw and reject.

    Each walks from the start, one coordinate at a time, by slice sampling with shrinkage (Neal 2003).
    """
    points = np.tile(space.start, (count, 1))
    for place in np.resize(rng.permutation(len(low)), min(_WALKS * len(low), _LONGEST_WALK) if count else 0):
        ends, left = np.tile([low[place], high[place]], (count, 1)), np.arange(count)
        for _ in range(_SHRINKINGS):
            tried = points[left]
            drawn = tried[:, place] = rng.uniform(*ends[left].T)
            allowed = space.allowed(tried := space.rounded(tried))
            ends[left, 1 * (drawn > points[left, place])] = drawn
            points[left[allowed]] = tried[allowed]
            if not len(left := left[~allowed]):
                break
    return points


def margin_slopes(space: "Space", vectors: Vector) -> tuple[Vector, Vector]:
    """The margins at each vector, and their derivatives, indexed by vector, margin and coordinate."""
    count, size = vectors.shape
    shifts = np.where(vectors + 1e-6 * space.step > space.high, -1e-6, 1e-6) * space.step
    around = vectors[:, None] + np.eye(size + 1, size, -1) * shifts[:, None]
    margins = space.margins(around.reshape(-1, size))
    margins = margins.reshape(count, size + 1, margins.shape[1])
    slopes = (margins[:, 1:] - margins[:, :1]) / shifts[:, :, None]
    return margins[:, 0], np.nan_to_num(slopes.transpose(0, 2, 1), posinf=0, neginf=0)


def onto_margins(space: "Space", vectors: Vector, movable: np.ndarray[tuple[int], np.dtype[np.bool_]]) -> Vector:
    """Projects each vector on the tangent of the constraint that it breaks most, in turn (Kaczmarz's method)."""
    vectors, left = vectors.copy(), np.arange(len(vectors))
    for _ in range(_SWEEPS if movable.any() else 0):
        left = left[(space.margins(vectors[left]) < 0).any(axis=1)]
        if not len(left):
            break
        at = vectors[left]
        margins, slopes = margin_slopes(space, at)
        blocked = np.where(slopes > 0, at[:, None] >= space.high, at[:, None] <= space.low) | ~movable
        slopes = np.where(blocked, 0, slopes * space.step)
        lengths = np.linalg.norm(slopes, axis=2)
        ways = np.where((lengths > 0) & (margins < 0), -margins / np.where(lengths > 0, lengths, 1), 0)
        worst = np.arange(len(left)), ways.argmax(axis=1)
        moves = slopes[worst] * ((ways[worst] * (1 + 1e-6) + _INSIDE) / (lengths[worst] + 1e-300))[:, None]
        vectors[left] = np.clip(at + moves * space.step, space.low, space.high)
        left = left[ways[worst] > 0]
    return vectors


def _rounded(space: "Space", vectors: Vector) -> Vector:
    """Rounds, and lets the real numbers make up for it."""
    return space.rounded(onto_margins(space, space.rounded(vectors), ~space.discrete))


def _rounded_otherwise(space: "Space", vectors: Vector) -> Vector:
    """The nearest allowed one of some points around each: all rounded down or up, and random ones ever further off."""
    rng, size = np.random.default_rng(0), vectors.shape[1]
    offsets = rng.uniform(-1, 1, (_TRIES, size)) * np.geomspace(0.5, 4, _TRIES)[:, None]
    offsets *= (rng.random(offsets.shape) < 0.7) | (size == 1)
    offsets[:6] = np.array([-0.15, 0.15, -0.3, 0.3, -0.4999, 0.4999])[:, None]
    units = np.where(space.discrete, space.spacing(vectors), space.step / 4)
    around = space.rounded((vectors[:, None] + offsets * units[:, None]).reshape(-1, size))
    allowed, around = space.allowed(around).reshape(-1, _TRIES), around.reshape(-1, _TRIES, size)
    distances = np.where(allowed, (((around - vectors[:, None]) / units[:, None]) ** 2).sum(axis=2), np.inf)
    return np.asarray(around[np.arange(len(vectors)), distances.argmin(axis=1)])


def _towards(space: "Space", vectors: Vector, anchor: Vector) -> Vector:
    """The first allowed point of some on the way to the anchor, which is the last of them."""
    kept = np.concatenate([1 - np.geomspace(1e-6, 0.05, 8), np.linspace(0.9, 0, 19)])
    line = space.rounded((anchor + kept[:, None] * (vectors[:, None] - anchor)).reshape(-1, len(anchor)))
    allowed, line = space.allowed(line).reshape(-1, len(kept)), line.reshape(-1, len(kept), len(anchor))
    allowed[:, -1], line[:, -1] = True, anchor
    return np.asarray(line[np.arange(len(vectors)), allowed.argmax(axis=1)])
