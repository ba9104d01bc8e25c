"""The subproblem of each iteration: the best point that the surrogate can vouch for, found by SLSQP (Kraft 1988)."""

import functools
import warnings
from dataclasses import dataclass, replace

import numpy as np

from grsm_dist.methods.auto import settings
from grsm_dist.methods.auto.surrogate import Model
from grsm_dist.stats.arrays import Array, as_solved
from grsm_dist.stats.intervals import student_quantile


@dataclass(frozen=True)
class Optimum:
    coded: Array
    multipliers: Array
    """1 for the objective, then the Lagrange multipliers, for the coded outputs."""


def relaxed_optimum(model: Model, low: Array, high: Array, risk: float, doubt: float, guess: Array | None) -> Optimum:
    """Minimises the objective in a coded box, with at most `risk` that any constraint fails. Steps are ignored.

    Each slack must exceed some multiple of its standard error times `doubt`. The multiples are variables too, so the
    risk goes to the constraints where a margin costs most. If no point will do, this finds the one that comes nearest.
    """
    from scipy.optimize import minimize

    program = _Program(model, risk, doubt)
    inputs, slacks = len(model.centre), len(model.surfaces) - 1
    start = np.clip(0.0 if guess is None else guess, low, high)
    bounds = list(zip(low, high, strict=True))
    if slacks:
        start = np.concatenate([start, -student_quantile(risk / slacks, program.freedoms), np.zeros(slacks)])
        start[-slacks:] = np.maximum(0, -program.values(start)[1 : slacks + 1])
        least = -student_quantile(risk, program.freedoms)
        bounds += [(margin, margin + settings.WIDEST_MARGIN) for margin in least] + [(0, np.inf)] * slacks
    limits = {"type": "ineq", "fun": lambda at: program.values(at)[1:], "jac": lambda at: program.slopes(at)[1:]}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Values in x were outside bounds")
        found = minimize(
            lambda at: program.values(at)[0],
            start,
            jac=lambda at: program.slopes(at)[0].copy(),
            method="SLSQP",
            bounds=bounds,
            constraints=[limits] if len(program.values(start)) > 1 else [],
            options={"maxiter": settings.SOLVER_STEPS, "ftol": settings.SOLVER_TOLERANCE},
        ).x
    if not np.isfinite(found).all() or program.merit(found) > program.merit(start):
        found = start
    lowest, highest = np.array(bounds).T
    found = as_solved(found, np.sqrt(settings.SOLVER_TOLERANCE) * ((found > lowest + 1e-7) & (found < highest - 1e-7)))
    coded = np.clip(found[:inputs], low, high)
    return Optimum(coded, program.multipliers(found, (coded > low + 1e-7) & (coded < high - 1e-7)))


class _Program:
    """The variables are the coded point, each slack's multiple, and each slack's shortfall.

    The functions are the objective, each slack less its margin, the risk to spare, the room before runs fail, and the
    margins of the input constraints.
    """

    def __init__(self, model: Model, risk: float, doubt: float) -> None:
        from scipy.special import betaln

        self._model, self._risk, self._doubt = model, risk, doubt
        surfaces, inputs = model.surfaces, len(model.centre)
        self.freedoms = np.array([surface.freedom for surface in surfaces[1:]])
        self._peaks = np.exp(-betaln(self.freedoms / 2, 0.5)) / np.sqrt(self.freedoms)
        self._metrics = np.array([surface.metric for surface in surfaces])
        self._roughness, self._remainders = np.array([(each.roughness, each.remainder) for each in surfaces]).T
        self._powers = np.array([surface.power for surface in surfaces])
        variances = np.einsum("oii->oi", model.covariances)[:, 1 : inputs + 1].sum(axis=1)
        self._scales = np.sqrt((model.coefficients[:, 1:] ** 2).sum(axis=1) + variances) + 1e-12
        self._cost = model.rare_cost
        if self._cost:
            most = 1e30 * float(model.units[0])
            self._cost = replace(self._cost, size=float(np.clip(self._cost.size, -most, most) / model.units[0]))
            self._scales[0] += np.linalg.norm(self._cost.slope(np.zeros(inputs)))
        # The error of a change has a kink at no change, which would hold the centre still. This floor rounds it off.
        self._floors = np.full(len(surfaces), 1e-300)
        self._floors[0] += variances[0] / inputs / 4
        self._at = b""
        if model.space.constraints:
            self._margin_scales = (
                np.linalg.norm(model.with_slopes(model.space.margins, np.zeros(inputs))[1], axis=1) + 1e-300
            )

    def values(self, at: Array) -> Array:
        self._evaluate(at)
        return self._values

    def slopes(self, at: Array) -> Array:
        self._evaluate(at)
        return self._slopes

    def merit(self, at: Array) -> float:
        values = self.values(at)
        return float(values[0] - settings.PENALTY * np.minimum(values[1:], 0).sum())

    def multipliers(self, at: Array, free: np.ndarray[tuple[int], np.dtype[np.bool_]]) -> Array:
        """The multipliers that best cancel the objective's slope in the inputs that are not at a limit."""
        from scipy.optimize import nnls

        outputs, inputs = len(self._scales), len(free)
        multipliers = np.zeros(outputs)
        binding = 1 + np.flatnonzero(self.values(at)[1:outputs] < settings.BINDING)
        if len(binding):
            slopes = self.slopes(at)[:, :inputs][:, free if free.any() else ~free]
            # Input constraints that bind take their part of the slope.
            first = 1 + outputs + bool(self._model.failure_model)
            walls = np.append(binding, first + np.flatnonzero(self.values(at)[first:] < settings.BINDING))
            ridge = 1e-4 * np.eye(len(walls))
            target = np.concatenate([slopes[0], np.zeros(len(walls))])
            multipliers[binding] = np.clip(
                nnls(np.vstack([slopes[walls].T, ridge]), target)[0][: len(binding)],
                settings.LEAST_MULTIPLIER,
                settings.PENALTY,
            )
            multipliers[1:][at[inputs + outputs - 1 :] > 1e-4] = settings.PENALTY
        multipliers[0] = 1
        return np.asarray(multipliers * self._scales[0] / self._scales)

    def _evaluate(self, at: Array) -> None:
        if at.tobytes() == self._at:
            return
        model, inputs, slacks = self._model, len(self._model.centre), len(self.freedoms)
        coded, multiples, shortfalls = at[:inputs], at[inputs : inputs + slacks], at[inputs + slacks :]
        terms, term_slopes = model.terms.values_and_slopes(coded)
        # Of the objective only the change from the centre matters.
        spread = model.covariances @ terms
        spread[0] -= model.covariances[0, 0]
        means, variances = model.coefficients @ terms, spread @ terms
        means[0] -= model.coefficients[0, 0]
        variances[0] -= spread[0, 0]
        distance, power = self._metrics @ coded**2, self._powers
        far = self._remainders * distance ** (power - 1)
        errors = np.sqrt(np.abs(variances) + (self._roughness + far) * distance + self._floors)
        error_slopes = spread @ term_slopes + (self._roughness + power * far)[:, None] * self._metrics * coded
        margins = np.concatenate([[settings.CAUTION], -self._doubt * multiples])

        point_slopes = model.coefficients @ term_slopes + (margins / errors)[:, None] * error_slopes
        for output in model.axes.problem.exact:
            value, point_slopes[output] = model.with_slopes(functools.partial(model.exactly, output), coded)
            means[output], errors[output] = value - (0 if output else model.exactly(0, model.centre[None])[0]), 1e-9

        count = 1 + slacks + bool(slacks) + bool(model.failure_model)
        values, slopes = np.zeros(count), np.zeros((count, len(at)))
        values[: slacks + 1] = (means + margins * errors) / self._scales
        slopes[: slacks + 1, :inputs] = point_slopes / self._scales[:, None]
        if self._cost:
            values[0] += (self._cost.mean(coded) - self._cost.mean(0 * coded)) / self._scales[0]
            slopes[0, :inputs] += self._cost.slope(coded) / self._scales[0]
        if slacks:
            from scipy.special import stdtr

            each = np.arange(slacks)
            values[0] += settings.PENALTY * shortfalls.sum()
            values[1 : slacks + 1] += shortfalls
            slopes[0, inputs + slacks :] = settings.PENALTY
            slopes[1 + each, inputs + each] = -self._doubt * errors[1:] / self._scales[1:]
            slopes[1 + each, inputs + slacks + each] = 1
            risk = stdtr(self.freedoms, -multiples).sum() + 1e-300
            densities = self._peaks * (1 + multiples**2 / self.freedoms) ** (-(self.freedoms + 1) / 2)
            values[slacks + 1] = np.log(self._risk / risk)
            slopes[slacks + 1, inputs : inputs + slacks] = densities / risk
        if model.failure_model:
            values[-1], slopes[-1, :inputs] = model.failure_model.room(coded), model.failure_model.slope(coded)
        if model.space.constraints:
            rooms, room_slopes = model.with_slopes(model.space.margins, coded)
            values = np.append(values, np.nan_to_num(rooms / self._margin_scales, nan=-1.0))
            slopes = np.vstack(
                [slopes, np.pad(np.nan_to_num(room_slopes) / self._margin_scales[:, None], ((0, 0), (0, 2 * slacks)))]
            )
        self._at, self._values, self._slopes = at.tobytes(), values, slopes
