"""A step back where inputs go in steps: rounding a move can undo it, or break a constraint that held."""

from collections.abc import Callable

import numpy as np

from grsm_dist.spec.space import Space
from grsm_dist.stats.arrays import Array

_ROUNDS = 20
_LEADING = 6
"""This many of the best single changes are also tried with each other one, since an input constraint may need both."""


def best_in_steps(space: Space, starts: Array, ranks: Callable[[Array], Array]) -> Array:
    """Descends from the best of `starts`, which are allowed. `ranks` gives rows of keys, of which the last decides."""
    best = starts[np.lexsort(ranks(starts))[0]]
    for _ in range(_ROUNDS):
        singles = _neighbours(space, best)
        leading = singles[np.lexsort(ranks(singles))[:_LEADING]]
        near = space.rounded(np.vstack([singles, (leading[:, None] + (singles - best)).reshape(-1, len(best))]))
        near = np.vstack([best, near[space.allowed(near)], space.nearest(leading, best)])
        if not (place := np.lexsort(ranks(near))[0]):
            break
        best = near[place]
    return np.asarray(best)


def _neighbours(space: Space, vector: Array) -> Array:
    """One input at a time at its next value up or down, or at each of its words."""
    moves = np.diag(space.spacing(vector))
    for group in space.groups:
        moves[group, group] -= vector[group]
    return space.rounded(vector + np.vstack([moves[space.discrete], -moves[space.discrete]]))
