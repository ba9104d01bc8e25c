"""A study's successful runs as arrays, for whatever fits a surface to them."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from grsm_dist.spec.space import Space
from grsm_dist.stats.arrays import Array, at_most
from grsm_dist.store.columns import numbers, vectors_in
from grsm_dist.store.reader import Snapshot
from grsm_dist.store.rows import OK

_MOST_RUNS = 200_000
_LEAST_WIDTH = 0.5
"""In first steps. A search with little noise ends in a cloud that is far smaller than what its runs can vouch for."""


@dataclass(frozen=True)
class GoodRuns:
    """Of every search and purpose, in the order of their points."""

    x: Array
    y: Array
    """A column for the objective and for each constrained output."""
    seeds: NDArray[np.int64]
    """Runs whose seed is not known each have a negative one of their own."""
    failed: Array
    """The points at which every attempt failed."""


def good_runs(study: Snapshot) -> GoodRuns:
    space, outputs = Space.of(study.spec), [f"y_{name}" for name in study.spec.objective.outputs]
    # Rows are stored as they end. In the order asked, the sample is the same whatever the workers did.
    order = np.lexsort([numbers(study.runs, name) for name in ("attempt", "run", "macroreplicate")])
    columns = [*(f"x_{name}" for name in space.inputs), *outputs, "seed", "status"]
    runs = _in_space(study.runs.select(columns).take(order[at_most(_MOST_RUNS, len(order))]), space)
    x, y = vectors_in(runs, space), np.column_stack([numbers(runs, name) for name in outputs])
    seeds = runs["seed"].fill_null(-1).to_numpy()
    seeds = np.where(seeds < 0, -1 - np.arange(len(seeds)), seeds)
    ok = pc.equal(runs["status"], OK).to_numpy()
    # A run that several searches reuse, or that was asked for twice, is one run.
    good = np.unique(np.column_stack([x, seeds, y])[ok & np.isfinite(y).all(axis=1)], axis=0)
    size = x.shape[1]
    ran = set(map(tuple, good[:, :size].tolist())) if not ok.all() else set()
    failed = [point for point in np.unique(x[~ok], axis=0).tolist() if tuple(point) not in ran]
    return GoodRuns(
        good[:, :size], good[:, size + 1 :], good[:, size].astype(np.int64), np.reshape(failed, (len(failed), size))
    )


def first_at_each_point(x: Array) -> NDArray[np.bool_]:
    """Equal points are adjacent."""
    return np.append(True, (x[1:] != x[:-1]).any(axis=1))[: len(x)]


def means_between(y: Array, starts: NDArray[np.intp]) -> Array:
    """Of the rows from each start to the next. Equal values keep that value exactly, and no sum overflows."""
    counts = np.diff(starts, append=len(y))
    shares = (y - y[starts].repeat(counts, axis=0)) / counts.repeat(counts)[:, None]
    return np.asarray(y[starts] + np.add.reduceat(shares, starts)) if len(y) else y


def width_around(space: Space, points: Array, centre: Array) -> Array:
    """How far the nearer half of these distinct points reach, in each coordinate."""
    least = np.maximum(_LEAST_WIDTH * space.step, space.spacing(centre))
    width, offsets = np.maximum(space.step, least), points - centre
    for _ in range(2):
        coded = np.clip(offsets / width, -1e100, 1e100)
        near = coded[np.argsort((coded**2).sum(axis=1), kind="stable")[: max(len(coded) // 2, 2 * len(centre) + 2)]]
        # Where a bound binds, most runs lie on it, and only the others say how far the input was tried.
        spread = np.sqrt((near**2).sum(axis=0) / np.maximum((near != 0).sum(axis=0), 1))
        width = np.maximum(1.5 * width * spread, least)
    for group in space.groups:
        width[group] = 1.0
    return np.asarray(width)


def _in_space(runs: pa.Table, space: Space) -> pa.Table:
    """A reused run may have a value that no vector stands for, such as another value of an input that is now fixed."""
    for name, given in space.inputs.items():
        column = runs[f"x_{name}"]
        if listed := given.choices or (given.fixed and [given.start]):
            runs = runs.filter(pc.is_in(column, pa.array(listed, column.type)))
        elif given.logged:
            runs = runs.filter(pc.greater(column, 0))
    for name in space.solved if len(runs) else ():
        stored, due = numbers(runs, f"x_{name}"), space.values(vectors_in(runs, space))[name]
        runs = runs.filter(pa.array(np.abs(stored - due) <= 1e-9 * np.abs(stored).max(initial=0)))
    return runs
