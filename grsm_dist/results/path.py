"""A search's path, and polynomials fitted to the stored runs around it. They are for drawing only."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from grsm_dist.results.good_runs import GoodRuns, first_at_each_point, good_runs, means_between, width_around
from grsm_dist.spec.space import Space
from grsm_dist.stats.arrays import Array, at_most
from grsm_dist.stats.intervals import binary_unit
from grsm_dist.stats.polynomials import model_terms, term_count
from grsm_dist.stats.regression import Fit, fit_polynomial
from grsm_dist.store.columns import vectors_in
from grsm_dist.store.reader import Snapshot

_MOST_FITTED = 10_000
_MOST_CURVED_INPUTS = 20
_CLOSE_UP_WIDTHS = 2.0, 3.0, 4.5, 7.0
"""Of the runs around the answer. The first that holds enough points is taken."""
_LEAST_EXPLAINED, _LEVEL = 0.5, 0.001
"""A fit supports a drawing if it has this R squared, and its F test is significant at this level."""
_MOST_NOISE = 2.0
"""A lower R squared will do if the residual variance is within this many times that of the runs at the answer."""
_ALLOWED_MISS = 0.25
"""At the answer, beyond chance, as a share of the standard deviation of the fitted values."""
_ENOUGH_RUNS = 4


@dataclass(frozen=True)
class View:
    """A box of a method's vectors, the good runs in it, and the polynomials fitted to their means at each point."""

    centre: Array
    """The answer, or the end of the path."""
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
        return self.fit.predict(self._terms_at(points))

    def errors(self, points: Array) -> Array:
        """The standard errors of `predict`."""
        assert self.fit is not None
        terms = self.fit.terms(self._terms_at(points))
        leverages = np.abs((terms @ self.fit.unscaled_covariance * terms).sum(axis=1))
        variances = ((self.fit.residuals / self._units) ** 2).sum(axis=0) / self.fit.freedom
        return np.asarray(np.sqrt(np.outer(leverages, variances)) * self._units)

    @cached_property
    def explained(self) -> Array:
        """R squared for each output; NaN for one that is constant."""
        assert self.fit is not None
        residuals, means = self.fit.residuals / self._units, self.fit.outputs / self._units
        with np.errstate(all="ignore"):
            return np.asarray(
                np.where(np.ptp(means, axis=0) > 0, 1 - residuals.var(axis=0) / means.var(axis=0), np.nan)
            )

    @cached_property
    def supported(self) -> NDArray[np.bool_]:
        """For each output, whether its polynomial follows the runs well enough to be drawn, at the centre too."""
        from scipy.special import betainc

        if self.fit is None:
            return np.zeros(self.y.shape[1], bool)
        explained = np.clip(np.nan_to_num(self.explained), 0, 1)
        found = betainc(self.fit.freedom / 2, len(self.terms) / 2, 1 - explained) < _LEVEL
        follows = explained >= _LEAST_EXPLAINED
        if len(here := self.y[(self.x == self.centre).all(axis=1)] / self._units) >= _ENOUGH_RUNS:
            (fitted,), (errors,) = (each(self.centre[None]) / self._units for each in (self.predict, self.errors))
            chance = 3 * np.hypot(here.std(axis=0, ddof=1) / np.sqrt(len(here)), errors)
            spread = ((self.fit.outputs - self.fit.residuals) / self._units).std(axis=0)
            found &= np.abs(fitted - here.mean(axis=0)) <= chance + _ALLOWED_MISS * spread
            # Runs that hug a boundary leave little but noise to explain, so there a good fit has a low R squared.
            counts = np.diff(np.flatnonzero(first_at_each_point(self.x)), append=len(self.x))
            left = ((self.fit.residuals / self._units) ** 2).sum(axis=0) / self.fit.freedom
            follows |= left <= _MOST_NOISE * here.var(axis=0, ddof=1) * (1 / counts).mean()
        return np.asarray(found & follows)

    @cached_property
    def _units(self) -> Array:
        return np.array([binary_unit(column) for column in self.y.T])

    def _terms_at(self, points: Array) -> Array:
        return _terms(points, self.low, self.high, self.order)[:, list(self.terms)]


def steps_of(study: Snapshot, macroreplicate: int) -> pa.Table:
    own = study.iterations.filter(pc.equal(study.iterations["macroreplicate"], macroreplicate))
    return own.sort_by("iteration")


def path_of(study: Snapshot, macroreplicate: int) -> Array:
    """The start, and then each point that the search moved to."""
    space = Space.of(study.spec)
    points = np.vstack([space.start, vectors_in(steps_of(study, macroreplicate), space)])
    return np.asarray(points[np.append(True, (np.diff(points, axis=0) != 0).any(axis=1))])


def views_of(study: Snapshot, path: Array, centre: Array) -> list[View]:
    """A view around `centre`, as far as the bounds allow; and one of the whole path, if that lies partly outside it."""
    space, runs = Space.of(study.spec), good_runs(study)
    width = width_around(space, runs.x[first_at_each_point(runs.x)], centre)
    for widths in _CLOSE_UP_WIDTHS:
        close = _view(space, runs, centre, centre - widths * width, centre + widths * width)
        if close.fit is not None and close.fit.freedom >= len(close.terms):
            break
    if ((path >= close.low) & (path <= close.high)).all():
        return [close]
    path = np.vstack([path, centre])
    least = space.spacing(path.min(axis=0))
    margin = np.maximum(np.maximum(0.2 * np.ptp(path, axis=0), 1.25 * space.step), 2 * least)
    return [close, _view(space, runs, centre, path.min(axis=0) - margin, path.max(axis=0) + margin)]


def _view(space: Space, runs: GoodRuns, centre: Array, low: Array, high: Array) -> View:
    whole = space.discrete & ~space.logged
    low, high = np.where(whole, np.floor(low), low), np.where(whole, np.ceil(high), high)
    low, high = np.maximum(low, space.low), np.minimum(high, space.high)
    inside = np.flatnonzero(((runs.x >= low) & (runs.x <= high)).all(axis=1))
    inside = inside[at_most(_MOST_FITTED, len(inside))]
    x, y = runs.x[inside], runs.y[inside]
    # Each point counts once, or the many fresh runs at the answer would be most of what there is to explain.
    starts = np.flatnonzero(first_at_each_point(x))
    for order in (2, 1) if len(low) <= _MOST_CURVED_INPUTS else (1,):
        with np.errstate(all="ignore"):
            terms = _distinct_terms(space, low, high, order)
            fit = fit_polynomial(_terms(x[starts], low, high, order)[:, terms], means_between(y, starts), 1)
        # A polynomial that has as many terms as there are points goes through them all, and shows only noise.
        if fit is not None and fit.freedom and np.isfinite(fit.coefficients).all():
            return View(centre, low, high, x, y, fit, order, tuple(terms))
    return View(centre, low, high, x, y, None)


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
