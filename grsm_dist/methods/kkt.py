"""Tests of the Karush-Kuhn-Tucker conditions at one point: Angün (2004), chapter 4, and Kleijnen (2008), section 4."""

import math
from dataclasses import asdict, dataclass
from typing import Annotated, Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from grsm_dist.methods.base import Asking, Batch, Problem
from grsm_dist.methods.walls import check_walls, design_inside, walls_at
from grsm_dist.spec.values import Positive, Probability, Table, Whole
from grsm_dist.stats.arrays import Array
from grsm_dist.stats.binding import Slacks, binding_test
from grsm_dist.stats.designs import area_inside, central_composite, place, plackett_burman, plackett_burman_runs
from grsm_dist.stats.gradients import (
    Gradients,
    falling_curvature_p,
    gradients_at,
    least_mean_curvature,
    output_covariance,
    slopes_at,
)
from grsm_dist.stats.lack_of_fit import FitTest, lack_of_fit, noisy_outputs
from grsm_dist.stats.optimality import Balance, bootstrap_test, independent_slacks, unexplained_limit, wald_test
from grsm_dist.stats.regression import Fit, fit_polynomial

Verdict = Literal["consistent", "not_optimal", "infeasible", "lack_of_fit", "inconclusive"]

_MOST_COMPOSITE_INPUTS = 30
_FULLY_REPLICATED = 8
"""A design with more points than this is repeated less often, as it is the number of runs that sharpens a slope."""
_TOUCHING = 0.01
"""Half widths within which a bound, an input constraint or a constraint without noise, binds."""
_ROUNDING = 1e-6
_MOST_UNEXPLAINED = 0.5
"""`consistent` must rule out that this share of the objective's gradient is unexplained: an angle of 30 degrees."""


@dataclass(frozen=True)
class Finding:
    verdict: Verdict
    reason: str
    """For the user."""
    details: dict[str, Any]
    """Plain JSON, in the user's units. A stage that was not reached is None."""


@dataclass(frozen=True)
class _Local:
    """The fitted local experiment."""

    fit: Fit
    point: Array
    """The point under test, coded. It is the centre unless a bound is near."""
    half_width: Array
    units: Array
    """Of the fitted outputs. They are near one, so that no square overflows."""


class Kkt(Table):
    """The `[kkt]` table."""

    test: Literal["bootstrap", "wald"] = "bootstrap"
    replicates: Annotated[Whole, Field(ge=2, le=1_000_000)] = 10
    alpha: Probability = 0.1
    """The level of each stage."""
    lack_of_fit: FitTest = "roy"
    order: Annotated[Whole, Field(ge=1, le=2)] = 2
    width: Annotated[Positive, Field(le=1000)] = 1.0
    """Half the width of the local area, in each input's steps."""

    def check(self, problem: Problem) -> None:
        """Raises `InputError` for a space in which there are no gradients to test."""
        check_walls(problem.space, "the optimality test", 'Leave out [kkt]: the method "auto" searches without it')

    def most_runs(self, problem: Problem) -> int:
        """An upper bound on the runs that `examine` asks for."""
        inputs = len(problem.space.start)
        points = len(self._design(inputs)) if self._order(inputs) == 2 else plackett_burman_runs(inputs)
        return self.replicates + (points + 1) * self._repeats(points)

    def examine(self, problem: Problem, point: Array, rng: np.random.Generator) -> Asking[Finding]:
        """Replicates the point; unless it is infeasible, runs a design around it and tests the gradients."""
        details: dict[str, Any] = {"multipliers": [], "binding": None, "lack_of_fit": None, "optimality": None}
        outputs = yield Batch(np.tile(point, (self.replicates, 1)), range(self.replicates), "kkt")
        centre = outputs[~np.isnan(outputs).any(axis=1)]
        if len(centre) < 2:
            failed = f"{self.replicates - len(centre)} of the {self.replicates} runs at the point failed."
            return Finding("inconclusive", failed, details)
        slacks = binding_test(centre[:, 1:], self.alpha)
        details["binding"] = [
            {"constraint": text, "slack": float(mean) + 0.0, "se": float(error), "p": float(p)}
            for text, mean, error, p in zip(problem.constraints, slacks.means, slacks.errors, slacks.p, strict=True)
        ]
        if slacks.violated.any():
            return Finding("infeasible", _violations(problem, slacks, slacks.violated), details)

        local = yield from self._experiment(problem, point, centre)
        if isinstance(local, str):
            return Finding("inconclusive", local, details)
        return Finding(*self._judge(problem, point, slacks, local, rng, details), details)

    def _order(self, inputs: int) -> int:
        return self.order if inputs <= _MOST_COMPOSITE_INPUTS else 1

    def _design(self, inputs: int) -> Array:
        """Without its centre. Axial points at √2 give five levels, so that a cubic term shows as lack of fit."""
        return central_composite(inputs, math.sqrt(2), 0) if self._order(inputs) == 2 else plackett_burman(inputs)

    def _repeats(self, points: int) -> int:
        return min(self.replicates, math.ceil(_FULLY_REPLICATED * self.replicates / points))

    def _experiment(self, problem: Problem, point: Array, at_point: Array) -> Asking[_Local | str]:
        """Runs the design, each run on a stream of its own. Gives the fit, or the reason why there is none."""
        design = self._design(len(point))
        repeats = self._repeats(len(design))
        space = problem.space
        centre, half_width = area_inside(design, point, self.width * space.step, space.low, space.high)
        if space.constraints:
            if (inside := design_inside(space, centre, design * half_width)) is None:
                return "The input constraints leave no room for a design around the point."
            centre, half_width = inside[0], inside[1] * half_width
        if not np.array_equal(centre, point):
            design = np.vstack([design, np.zeros(len(point))])
        points = np.repeat(
            space.nearest(place(design, centre, half_width, space.low, space.high), point), repeats, axis=0
        )
        outputs = yield Batch(points, range(self.replicates, self.replicates + len(points)), "kkt")

        ok = ~np.isnan(outputs).any(axis=1)
        coded = (np.vstack([np.tile(point, (len(at_point), 1)), points[ok]]) - centre) / half_width
        outputs = np.vstack([at_point, outputs[ok]])
        units = np.ldexp(0.5, np.frexp(np.abs(outputs).max(axis=0))[1])
        fit = fit_polynomial(coded, outputs / units, self._order(len(point)))
        if fit is None and ok.all():
            return "The local area is too small for its points to differ. Raise kkt.width."
        if fit is None:
            return f"{np.count_nonzero(~ok)} of the {len(points)} runs of the design failed, too many for a fit."
        if not np.ptp(fit.outputs[:, 0]):
            return "The objective was the same in every run, so it has no gradient to test. Raise kkt.width."
        return _Local(fit, coded[0], half_width, units)

    def _judge(
        self,
        problem: Problem,
        point: Array,
        slacks: Slacks,
        local: _Local,
        rng: np.random.Generator,
        details: dict[str, Any],
    ) -> tuple[Verdict, str]:
        """The stages after the design. Each adds its figures to `details`."""
        fit, noisy = local.fit, noisy_outputs(local.fit)
        # A slack without noise has no scale of its own, so it is judged by its distance from zero.
        per_half_width = np.linalg.norm(slopes_at(fit, local.point)[0][:, 1:], axis=0) * local.units[1:]
        if (violated := ~noisy[1:] & (slacks.means < -_ROUNDING * per_half_width)).any():
            return "infeasible", _violations(problem, slacks, violated)
        binding = np.where(noisy[1:], slacks.binding, slacks.means <= _TOUCHING * per_half_width)
        misfit = lack_of_fit(fit, noisy & np.concatenate([[True], binding]), self.lack_of_fit)
        details["lack_of_fit"] = asdict(misfit) if misfit else None
        if misfit and misfit.p <= self.alpha:
            return "lack_of_fit", (
                f"A polynomial of order {fit.order} does not fit the local area ({_p(misfit.p)}), so its gradients "
                "cannot be trusted. Lower kkt.width."
            )

        walls = walls_at(problem.space, point, local.half_width, bounds=True)
        touched = np.flatnonzero(walls.gaps <= _TOUCHING)
        bounds, normals = [walls.texts[i] for i in touched], walls.normals[touched].T
        units = np.concatenate([local.units[1:], walls.units[touched]])
        covariance = output_covariance(fit, noisy)
        every = gradients_at(fit, covariance, local.point, normals)
        texts = [*problem.constraints, *bounds]
        active = np.flatnonzero([*binding, *[True] * len(bounds)])
        tested, balance = self._test(every, active, rng)
        details["multipliers"] = _multipliers(texts, local.units[0] / units, active, tested, balance)
        gradients = every.of(tested)
        limit, length = unexplained_limit(gradients, self.alpha), float(np.linalg.norm(gradients.columns[:, 0]))
        share = 1.0 if limit >= length else limit / length
        details["optimality"] = {"test": self.test, "p": balance.p, "unexplained": share}
        against = " and ".join(texts[j] for j in active)

        if balance.p <= self.alpha:
            # The binding test drops a true constraint alpha / 2 of the time, which would add to this test's level.
            doubtful = np.flatnonzero(noisy[1:] & ~binding & (slacks.p > self.alpha**2))
            if len(doubtful) and self._test(every, np.union1d(active, doubtful), rng)[1].p > self.alpha:
                unsure = " and ".join(texts[j] for j in doubtful)
                return "inconclusive", f"The answer turns on whether {unsure} binds. Raise kkt.replicates."
            way = f" while keeping {against}" if against else ", and nothing binds"
            return "not_optimal", f"The objective can still improve{way} ({_p(balance.p)})."
        if not len(active) and (p := falling_curvature_p(fit, covariance[0, 0])) <= self.alpha:
            return "not_optimal", f"The objective is level here, but improves to both sides of the point ({_p(p)})."
        # A zero gradient has no direction to explain. Its scale is the change of the gradient over a half width.
        curvature = least_mean_curvature(fit, covariance[0, 0], self.alpha / 2)
        if share > _MOST_UNEXPLAINED and limit * gradients.stretch > curvature:
            return "inconclusive", _why_blurred(fit.order, bool(against), bool(noisy[0] or noisy[1:][binding].any()))
        if against:
            return "consistent", f"No way to improve the objective was found that keeps {against} ({_p(balance.p)})."
        return "consistent", f"The objective is level here, and worsens around the point ({_p(balance.p)})."

    def _test(
        self, gradients: Gradients, active: NDArray[np.intp], rng: np.random.Generator
    ) -> tuple[NDArray[np.intp], Balance]:
        tested = active[independent_slacks(gradients.of(active))]
        test = wald_test if self.test == "wald" else bootstrap_test
        return tested, test(gradients.of(tested), self.alpha, rng)


def _violations(problem: Problem, slacks: Slacks, violated: NDArray[np.bool_]) -> str:
    broken = [f"{problem.constraints[j]} fails by {-slacks.means[j]:.3g}" for j in np.flatnonzero(violated)]
    return f"At the point, {' and '.join(broken)}, which is more than noise explains."


def _why_blurred(order: int, binds: bool, noisy: bool) -> str:
    if order == 1 and not binds:
        return "Nothing binds and no slope shows, but a plane cannot tell an optimum from noise."
    if noisy:
        return "The gradients are too noisy to tell. Raise kkt.replicates or kkt.width."
    return "The polynomial fits too loosely to tell. Lower kkt.width."


def _multipliers(
    texts: list[str], units: Array, active: NDArray[np.intp], tested: NDArray[np.intp], balance: Balance
) -> list[dict[str, Any]]:
    """A constraint that the others make redundant has the value zero, and no limits."""
    rows: dict[int, dict[str, Any]] = {
        j: {"constraint": texts[j], "value": 0.0, "low": None, "high": None} for j in active.tolist()
    }
    for j, value, low, high in zip(tested.tolist(), balance.multipliers, balance.low, balance.high, strict=True):
        rows[j]["value"] = float(value * units[j])
        if math.isfinite(low):
            rows[j].update(low=float(low * units[j]), high=float(high * units[j]))
    return list(rows.values())


def _p(p: float) -> str:
    return "p < 0.001" if p < 0.001 else f"p = {p:.2g}"
