"""A search's path, and polynomials fitted to the stored runs around it. They are for drawing only."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from grsm_dist.spec.space import Space
from grsm_dist.stats.arrays import Array, at_most
from grsm_dist.stats.intervals import binary_unit
from grsm_dist.stats.polynomials import model_terms, term_count
from grsm_dist.stats.regression import Fit, fit_polynomial
from grsm_dist.store.columns import numbers, vectors_in
from grsm_dist.store.reader import Snapshot
from grsm_dist.store.rows import OK

_MOST_RUNS, _MOST_FITTED = 200_000, 10_000
_MOST_CURVED_INPUTS = 20
_CLOSE_UP_SHARES = 0.25, 0.35, 0.5
"""Of the whole view's width. The first that holds enough points is taken."""


@dataclass(frozen=True)
class View:
    """A box of a method's vectors, the good runs in it, and the polynomials fitted to them."""

    low: Array
    high: Array
    x: Array
    y: Array
    """A column for the objective and for each constrained output."""
    fit: Fit | None
    """None if the runs do not determine even a plane."""
    order: int = 1
    terms: tuple[int, ...] = ()
    """The places of those terms of the polynomial that are fitted."""

    def predict(self, points: Array) -> Array:
        assert self.fit is not None
        return self.fit.predict(_terms(points, self.low, self.high, self.order)[:, list(self.terms)])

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


def path_of(study: Snapshot, macroreplicate: int) -> Array:
    """The start, and then each point that the search moved to."""
    space = Space.of(study.spec)
    points = np.vstack([space.start, vectors_in(steps_of(study, macroreplicate), space)])
    return np.asarray(points[np.append(True, (np.diff(points, axis=0) != 0).any(axis=1))])


def views_of(study: Snapshot, path: Array) -> list[View]:
    """The whole path and, if there are runs enough, a close-up of its end with a fit of its own."""
    space, outputs = Space.of(study.spec), study.spec.objective.outputs
    least = space.spacing(path.min(axis=0))
    margin = np.maximum(np.maximum(0.2 * np.ptp(path, axis=0), 1.25 * space.step), 2 * least)
    x, y = _good_runs(study, outputs)
    whole = _view(space, x, y, path.min(axis=0) - margin, path.max(axis=0) + margin)
    terms = term_count(len(space.start), 2)
    for share in _CLOSE_UP_SHARES:
        reach = np.maximum(share * (whole.high - whole.low) / 2, space.spacing(path[-1]))
        close = _view(space, x, y, path[-1] - reach, path[-1] + reach)
        closer = (close.high - close.low < whole.high - whole.low).any()
        if closer and close.fit is not None and len(np.unique(close.x, axis=0)) >= 2 * terms:
            return [whole, close]
    return [whole]


def _good_runs(study: Snapshot, outputs: Sequence[str]) -> tuple[Array, Array]:
    good = np.flatnonzero(pc.equal(study.runs["status"], OK).to_numpy())
    # Rows are stored as they end. In the order asked, the sample is the same whatever the workers did.
    good = good[np.lexsort((numbers(study.runs, "run")[good], numbers(study.runs, "macroreplicate")[good]))]
    columns = [*(f"x_{name}" for name in study.spec.inputs), *(f"y_{name}" for name in outputs)]
    runs = study.runs.select(columns).take(good[at_most(_MOST_RUNS, len(good))])
    return vectors_in(runs, Space.of(study.spec)), np.column_stack([numbers(runs, f"y_{name}") for name in outputs])


def _view(space: Space, x: Array, y: Array, low: Array, high: Array) -> View:
    whole = space.discrete & ~space.logged
    low, high = np.where(whole, np.floor(low), low), np.where(whole, np.ceil(high), high)
    low, high = np.maximum(low, space.low), np.minimum(high, space.high)
    inside = np.flatnonzero(((x >= low) & (x <= high)).all(axis=1))
    inside = inside[at_most(_MOST_FITTED, len(inside))]
    x, y = x[inside], y[inside]
    distinct = len(np.unique(x, axis=0))
    for order in (2, 1) if len(low) <= _MOST_CURVED_INPUTS else (1,):
        with np.errstate(all="ignore"):
            terms = _distinct_terms(space, low, high, order)
            fit = fit_polynomial(_terms(x, low, high, order)[:, terms], y, 1)
        # A polynomial that has as many terms as there are points goes through them all, and shows only noise.
        if fit is not None and distinct > len(fit.coefficients) and np.isfinite(fit.coefficients).all():
            return View(low, high, x, y, fit, order, tuple(terms))
    return View(low, high, x, y, None)


def _distinct_terms(space: Space, low: Array, high: Array, order: int) -> list[int]:
    """All but those that repeat others at any points: the square of a 0/1 input, or the last of an input's words."""
    count = term_count(len(low), order) - 1
    if not space.discrete.any():
        return list(range(count))
    from scipy.linalg import qr

    drawn = space.rounded(np.random.default_rng(0).uniform(low, high, (10 * count + 100, len(low))))
    terms = _terms(drawn, low, high, order)
    triangle, places = qr(terms - terms.mean(axis=0), mode="r", pivoting=True)
    return sorted(places[np.abs(triangle.diagonal()) > 1e-8].tolist())


def _terms(points: Array, low: Array, high: Array, order: int) -> Array:
    """Without the constant."""
    return model_terms(2 * (points - low) / (high - low) - 1, order, np.empty((len(points), 0)))[:, 1:]
