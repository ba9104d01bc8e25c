"""A search's path, and polynomials fitted to the stored runs around it. They are for drawing only."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from grsm_dist.spec.space import Space
from grsm_dist.stats.arrays import Array, at_most
from grsm_dist.stats.intervals import binary_unit
from grsm_dist.stats.polynomials import term_count
from grsm_dist.stats.regression import Fit, fit_polynomial
from grsm_dist.store.columns import numbers
from grsm_dist.store.reader import Snapshot
from grsm_dist.store.rows import OK

_MOST_RUNS, _MOST_FITTED = 200_000, 10_000
_MOST_CURVED_INPUTS = 20
_CLOSE_UP_SHARES = 0.25, 0.35, 0.5
"""Of the whole view's width. The first that holds enough points is taken."""


@dataclass(frozen=True)
class View:
    """A box of inputs, the good runs in it, and the polynomials fitted to them."""

    low: Array
    high: Array
    x: Array
    y: Array
    """A column for the objective and for each constrained output."""
    fit: Fit | None
    """None if the runs do not determine even a plane."""

    def predict(self, points: Array) -> Array:
        assert self.fit is not None
        return self.fit.predict(_coded(points, self.low, self.high))

    @property
    def explained(self) -> Array:
        """R squared for each output; NaN for one that is constant."""
        assert self.fit is not None
        units = np.array([binary_unit(column) for column in self.y.T])
        with np.errstate(all="ignore"):
            return np.asarray(1 - (self.fit.residuals / units).var(axis=0) / (self.y / units).var(axis=0))


def steps_of(study: Snapshot, macroreplicate: int) -> pa.Table:
    own = study.iterations.filter(pc.equal(study.iterations["macroreplicate"], macroreplicate))
    return own.sort_by("iteration")


def points_in(study: Snapshot, table: pa.Table) -> Array:
    return np.column_stack([numbers(table, f"x_{name}") for name in study.spec.inputs])


def path_of(study: Snapshot, macroreplicate: int) -> Array:
    """The start, and then each point that the search moved to."""
    points = np.vstack([Space.of(study.spec).start, points_in(study, steps_of(study, macroreplicate))])
    return np.asarray(points[np.append(True, (np.diff(points, axis=0) != 0).any(axis=1))])


def views_of(study: Snapshot, path: Array) -> list[View]:
    """The whole path and, if there are runs enough, a close-up of its end with a fit of its own."""
    space, outputs = Space.of(study.spec), study.spec.objective.outputs
    margin = np.maximum(0.2 * np.ptp(path, axis=0), 1.25 * space.step)
    x, y = _good_runs(study, outputs)
    whole = _view(x, y, space.nearest(path.min(axis=0) - margin), space.nearest(path.max(axis=0) + margin))
    terms = term_count(len(space.names), 2)
    for share in _CLOSE_UP_SHARES:
        reach = share * (whole.high - whole.low) / 2
        close = _view(x, y, space.nearest(path[-1] - reach), space.nearest(path[-1] + reach))
        if close.fit is not None and len(np.unique(close.x, axis=0)) >= 2 * terms:
            return [whole, close]
    return [whole]


def _good_runs(study: Snapshot, outputs: Sequence[str]) -> tuple[Array, Array]:
    good = np.flatnonzero(pc.equal(study.runs["status"], OK).to_numpy())
    # Rows are stored as they end. In the order asked, the sample is the same whatever the workers did.
    good = good[np.lexsort((numbers(study.runs, "run")[good], numbers(study.runs, "macroreplicate")[good]))]
    columns = [*(f"x_{name}" for name in study.spec.inputs), *(f"y_{name}" for name in outputs)]
    runs = study.runs.select(columns).take(good[at_most(_MOST_RUNS, len(good))])
    return points_in(study, runs), np.column_stack([numbers(runs, f"y_{name}") for name in outputs])


def _view(x: Array, y: Array, low: Array, high: Array) -> View:
    inside = np.flatnonzero(((x >= low) & (x <= high)).all(axis=1))
    inside = inside[at_most(_MOST_FITTED, len(inside))]
    x, y = x[inside], y[inside]
    distinct = len(np.unique(x, axis=0))
    for order in (2, 1) if len(low) <= _MOST_CURVED_INPUTS else (1,):
        with np.errstate(all="ignore"):
            fit = fit_polynomial(_coded(x, low, high), y, order)
        # A polynomial that has as many terms as there are points goes through them all, and shows only noise.
        if fit is not None and distinct > len(fit.coefficients) and np.isfinite(fit.coefficients).all():
            return View(low, high, x, y, fit)
    return View(low, high, x, y, None)


def _coded(points: Array, low: Array, high: Array) -> Array:
    return 2 * (points - low) / (high - low) - 1
