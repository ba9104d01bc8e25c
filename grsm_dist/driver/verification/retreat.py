"""Where a verification steps back to: the nearest point at which planes promise the slack that is lacking."""

import itertools
import json
import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from grsm_dist.driver.ledger import Ledger
from grsm_dist.driver.plan import Plan
from grsm_dist.driver.verification.margins import margins_of
from grsm_dist.driver.verification.steps import best_in_steps
from grsm_dist.driver.verification.visits import Visit
from grsm_dist.spec.projection import margin_slopes
from grsm_dist.spec.space import Point
from grsm_dist.stats.arrays import Array
from grsm_dist.stats.intervals import binary_unit
from grsm_dist.stats.projection import project
from grsm_dist.stats.regression import fit_polynomial
from grsm_dist.store.rows import IterationRow

_SLOPE_DOUBT = 0.5
"""The share by which the search's slopes are taken to be off, when the verification's own runs correct them."""
_BEND = 0.1
"""Every slack gets this share of what the move could do to it, for what a plane misses."""
_LONGEST = 3.0
"""The longest move, in first steps or in half-widths of the search's last region, whichever is more."""
_CLEAR = 3.0
"""Standard errors by which fitted slopes must differ from zero before farther runs are left out."""
_GROWTH, _GROWTHS = 1.5, 40
"""A move that rounds to no new point is made this many times longer, this often at most."""
_STRETCHES = 4
"""And this often where inputs go in steps, since the neighbouring values are tried too."""


class Retreat:
    """Moves and slopes are coded: in half-widths of the search's last region, or in first steps if it has none."""

    def __init__(self, plan: Plan, ledger: Ledger, last: IterationRow) -> None:
        self._plan, self._space, self._ledger, self._last = plan, plan.space, ledger, last

    def safer(self, visits: Sequence[Visit], base: Visit, shortfalls: Array) -> Point | None:
        """A new point where each slack is higher by its shortfall than at `base`, if one is in sight."""
        here, (downhill, slopes) = self._vector(base), self._corrected_slopes(visits)
        lengths = _lengths(slopes)
        if (lengths[shortfalls > 0] == 0).any() or not (shortfalls > 0).any():
            return None
        normals = slopes[lengths > 0] / lengths[lengths > 0, None]
        with np.errstate(over="ignore"):
            gaps = np.clip(shortfalls[lengths > 0] / lengths[lengths > 0], -1e100, 1e100)
        # Constraints that face each other may leave no room for the whole shortfall.
        for share in (1.0, 0.5, 0.25):
            wanted = np.where(gaps > 0, share * gaps, gaps)
            if (move := self._project(here, 0 * here, normals, wanted)) is None:
                continue
            # Leaning downhill keeps to the bounds and constraints that the objective presses against.
            length = float(np.linalg.norm(move))
            leaning = self._project(here, length * downhill, normals, wanted + _BEND * length)
            move = move if leaning is None else leaning
            longest = _LONGEST * np.maximum(self._space.step / self._widths, 1.0)
            move = move / max(float(np.abs(move / longest).max()), 1.0)
            if self._space.discrete.any():
                return self._in_steps(visits, here, move, normals, wanted)
            return self._allowed(visits, here, move, normals[gaps > 0])
        return None

    def away_from_trouble(self, visits: Sequence[Visit]) -> Point | None:
        """After a visit with failed runs or beyond a cliff: halfway back, or else away from where runs fail."""
        here = self._vector(visits[-1])
        if sound := [visit for visit in visits if not visit.spoilt]:
            return self._new_point(visits, (here + self._vector(sound[-1])) / 2, here)
        slopes, clear = self._fitted(np.isnan(self._history[1][:, 0]).astype(float))
        if not clear:
            return None
        away = -slopes / np.linalg.norm(slopes)
        if self._space.discrete.any():
            return self._in_steps(visits, here, away / 2, away[None], np.ones(1))
        return self._allowed(visits, here, away / 2, away[None])

    def _project(self, here: Array, start: Array, normals: Array, gaps: Array) -> Array | None:
        space, axes = self._space, np.eye(len(here))
        walls = np.concatenate([space.low - here, here - space.high]) / np.tile(self._widths, 2)
        faces = np.vstack([axes, -axes])
        if space.constraints:
            (margins,), (slopes,) = margin_slopes(space, here[None])
            lengths = _lengths(slopes * self._widths)
            faces = np.vstack([faces, (slopes * self._widths)[lengths > 0] / lengths[lengths > 0, None]])
            walls = np.append(walls, -margins[lengths > 0] / lengths[lengths > 0])
        bounded = np.isfinite(walls)
        return project(start, np.vstack([normals, faces[bounded]]), np.append(gaps, walls[bounded]))

    def _in_steps(self, visits: Sequence[Visit], here: Array, move: Array, normals: Array, gaps: Array) -> Point | None:
        """The new point nearest to `move` that keeps half its gains, and gives up no slack that is needed."""
        space, seen, lacking = self._space, self._space.to_vectors([visit.x for visit in visits]), gaps > 0
        wanted = np.where(lacking, np.minimum(normals @ move, gaps) / 2, gaps)

        def ranks(vectors: Array) -> Array:
            moves = (vectors - here) / self._widths
            missed = np.maximum(wanted - moves @ normals.T, 0).sum(axis=1)
            visited = (vectors[:, None] == seen).all(axis=2).any(axis=1)
            return np.array([np.linalg.norm(moves - move, axis=1), missed, visited])

        line = here + _GROWTH ** np.arange(_STRETCHES)[:, None] * move * self._widths
        best = best_in_steps(space, space.nearest(line, here), ranks)
        gains = normals[lacking] @ ((best - here) / self._widths)
        return self._new_point(visits, best, here) if (gains > 0).all() else None

    def _allowed(self, visits: Sequence[Visit], here: Array, move: Array, normals: Array) -> Point | None:
        """The first new point along `move` that, once made an allowed one, keeps half its gain on each normal."""
        wanted, fallback = normals @ move / 2, None
        for stretch in _GROWTH ** np.arange(_GROWTHS):
            if (point := self._new_point(visits, here + stretch * move * self._widths, here)) is None:
                continue
            gains = normals @ ((self._space.to_vectors([point])[0] - here) / self._widths)
            if (gains >= wanted).all():
                return point
            if fallback is None and (gains > 0).all():
                fallback = point
        return fallback

    def _new_point(self, visits: Sequence[Visit], vector: Array, anchor: Array) -> Point | None:
        nearest = self._space.nearest(vector, anchor)
        if not self._space.allows(self._space.to_points(nearest)[0]):
            return None
        (point,) = self._plan.points(nearest)
        return None if any(visit.x == point for visit in visits) else point

    def _corrected_slopes(self, visits: Sequence[Visit]) -> tuple[Array, Array]:
        """The objective's way down, and the slacks' slopes, each moved towards what the steps so far did to it."""
        steepness, slopes = _lengths(self._slopes), self._slopes[1:].copy()
        for before, after in itertools.pairwise(visit for visit in visits if not visit.spoilt):
            move = (self._vector(after) - self._vector(before)) / self._widths
            length = float(np.linalg.norm(move))
            for row, doubt, *pair in zip(slopes, steepness[1:], margins_of(before), margins_of(after), strict=True):
                noise = math.hypot(*(margin.deviation / math.sqrt(margin.count) for margin in pair))
                if signal := _SLOPE_DOUBT * doubt * length:
                    weight = (signal / math.hypot(signal, noise)) ** 2
                    row += weight * (pair[1].level - pair[0].level - row @ move) / length * (move / length)
        return -self._slopes[0] / (steepness[0] or 1.0), slopes

    def _vector(self, visit: Visit) -> Array:
        return np.asarray(self._space.to_vectors([visit.x])[0])

    @cached_property
    def _answer(self) -> Array:
        return np.asarray(self._space.to_vectors([self._last.x])[0])

    @cached_property
    def _own_words(self) -> list[int]:
        """The coordinates of the answer's words. Each other word's slope is its difference from that one."""
        return [group.start + int(self._answer[group].argmax()) for group in self._space.groups]

    @cached_property
    def _details(self) -> dict[str, Array]:
        """The method's own last model, if it is one of a region around the answer."""
        details, keys = json.loads(self._last.details), ("slopes", "half_widths")
        return {key: np.array(details[key], dtype=float) for key in keys} if set(keys) <= set(details) else {}

    @cached_property
    def _widths(self) -> Array:
        widths = self._details.get("half_widths", self._space.step)
        widths = np.where(widths > 0, widths, np.where(self._space.step > 0, self._space.step, 1.0))
        return np.maximum(widths, self._space.spacing(self._answer))

    @cached_property
    def _slopes(self) -> Array:
        """A row for the objective, and one for each slack."""
        outputs = self._history[1]
        fits = [self._fitted(values) for values in outputs.T]
        planes, clear = np.array([slopes for slopes, _ in fits]), [clear for _, clear in fits]
        if clear == [True, False]:
            # Where a lone constraint holds the objective back, its slack rises the way that the objective does.
            steepness = _lengths(planes)
            planes[1] = planes[0] / steepness[0] * steepness[1]
        if not self._details:
            return planes
        # The method's slopes are the more local. In much noise they can point anywhere, and a plane's are sturdier.
        own = self._details["slopes"].copy()
        for group, word in zip(self._space.groups, self._own_words, strict=True):
            own[:, group] = own[:, group] - own[:, [word]]
        own *= self._widths
        agreeing = (_lengths(own - planes) <= _SLOPE_DOUBT * _lengths(planes)) | ~planes.any(axis=1)
        return np.where((agreeing & np.isfinite(own).all(axis=1))[:, None], own, planes)

    @cached_property
    def _history(self) -> tuple[Array, Array]:
        """The search's coded points and their outputs, nearest to its answer first."""
        runs = [run for run in self._ledger.last_attempts(sorted(self._ledger.attempts)) if run.in_budget]
        coded = (self._space.to_vectors([run.x for run in runs]) - self._answer) / self._widths
        order = np.argsort(np.linalg.norm(coded, axis=1), kind="stable")
        return coded[order], self._plan.canonical(runs)[order]

    def _fitted(self, values: Array) -> tuple[Array, bool]:
        """A plane's slopes, from the fewest near runs that show them clearly or else from all; and which it is."""
        coded, values = self._history[0][~np.isnan(values)], values[~np.isnan(values)]
        slopes, count = np.zeros(coded.shape[1]), 2 * (coded.shape[1] + 1)
        while count // 2 < len(values):
            count *= 2
            varied, unit = np.ptp(coded[:count], axis=0) > 0, binary_unit(values[:count])
            varied[self._own_words] = False
            fit = fit_polynomial(coded[:count, varied], values[:count] / unit, 1)
            if fit is not None:
                own = fit.coefficients[1:]
                slopes[varied] = own * unit
                if fit.freedom and own @ own > _CLEAR**2 * fit.variance * np.trace(fit.unscaled_covariance[1:, 1:]):
                    return slopes, True
        return slopes, False


def _lengths(rows: Array) -> Array:
    """Their squares may overflow."""
    return np.array([math.hypot(*row) for row in rows])
