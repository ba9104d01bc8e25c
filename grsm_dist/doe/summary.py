"""All that is reported on a fitted experiment, as plain values. A statistic that cannot be had is None."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import stdtr

from grsm_dist.doe.advice import next_steps, omissions, p_of_inputs
from grsm_dist.doe.common_seeds import Replicates
from grsm_dist.doe.model import Model
from grsm_dist.stats.anova import Source, analysis_of_variance
from grsm_dist.stats.arrays import Array
from grsm_dist.stats.canonical import Surface, canonical_analysis, ridge_point

Tested = Callable[[Array, Array], list[dict[str, Any]]]
"""Gives estimates their errors and tests. Each is a sum of the coefficients, with one row of weights."""
_DISTANCES = [step / 2 for step in range(11)]
_NEARLY_FLAT = 0.1
"""An eigenvalue within this share of the largest makes the surface all but a ridge."""


def summarise(model: Model) -> dict[str, Any]:
    """The object that `grsm analyze --json` prints. docs/analyze.md lists its keys."""
    experiment, fit = model.experiment, model.fit
    anova = analysis_of_variance(fit)
    variance = anova.residual.mean_square
    replicates = Replicates(fit, experiment.blocks, experiment.seeds) if experiment.seeds else None
    anova = replicates.tested(anova) if replicates else anova

    def tested(estimates: Array, weights: Array) -> list[dict[str, Any]]:
        errors = np.sqrt((variance or 0) * (weights @ fit.unscaled_covariance * weights).sum(axis=1))
        errors, freedom = (replicates.errors(weights), replicates.freedom) if replicates else (errors, fit.freedom)
        return [_tested(*pair, freedom) for pair in zip(estimates.tolist(), errors.tolist(), strict=True)]

    unexplained = anova.residual.squares / anova.total.squares
    canonical = _canonical(model, tested)
    lines = {**anova.terms, "regression": anova.regression, "residual": anova.residual}
    lines |= {"lack_of_fit": anova.lack_of_fit, "pure_error": anova.pure_error, "total": anova.total}
    summary: dict[str, Any] = {
        "response": experiment.response,
        "inputs": {
            name: {"centre": float(centre), "half_width": float(half_width)}
            for name, centre, half_width in zip(experiment.inputs, model.centre, model.half_width, strict=True)
        },
        "block": experiment.block,
        "order": fit.order,
        "runs": len(experiment.values),
        "coefficients": _coefficients(model, tested),
        "r2": 1 - unexplained,
        "adjusted_r2": 1 - unexplained * anova.total.freedom / fit.freedom if fit.freedom else None,
        "residual_sd": None if variance is None else math.sqrt(variance),
        "anova": {name: _line(source) for name, source in lines.items()},
        "lack_of_fit": _line(anova.lack_of_fit),
        "stationary_point": canonical["stationary"]["natural"] if canonical and canonical["stationary"] else None,
        "canonical": canonical,
        "paths": _paths(model),
    }
    notes = [*experiment.notes, *model.notes, *omissions(model, anova)]
    p = replicates.p_of_inputs() if replicates else p_of_inputs(summary["anova"])
    return summary | {"next": next_steps(summary, p), "notes": notes}


def _line(source: Source) -> dict[str, Any]:
    return {"df": source.freedom, "ss": source.squares, "ms": source.mean_square, "f": source.f, "p": source.p}


def _tested(estimate: float, error: float, freedom: int) -> dict[str, Any]:
    if not error:
        return {"estimate": estimate, "se": None, "t": None, "p": None}
    t = estimate / error
    return {"estimate": estimate, "se": error, "t": t, "p": float(2 * stdtr(freedom, -abs(t)))}


def _coefficients(model: Model, tested: Tested) -> list[dict[str, Any]]:
    coefficients, to_natural = model.fit.coefficients, model.to_natural()
    coded, natural = tested(coefficients, np.eye(len(coefficients))), tested(to_natural @ coefficients, to_natural)
    return [
        {"term": name, "coded": coded[term], "natural": natural[term]} for term, name in enumerate(model.term_names)
    ]


def _by_input(model: Model, values: Array) -> dict[str, float]:
    return dict(zip(model.experiment.inputs, (values + 0.0).tolist(), strict=True))


def _located(model: Model, surface: Surface, point: Array) -> dict[str, Any]:
    """A point is inside if each input is within the range tried, and it is no farther out than the farthest run."""
    runs, distance = model.fit.points, float(np.linalg.norm(point))
    in_range = (runs.min(axis=0) - 1e-9 <= point) & (point <= runs.max(axis=0) + 1e-9)
    return {
        "distance": distance,
        "natural": _by_input(model, model.natural(point)),
        "coded": _by_input(model, point),
        "predicted": surface.value(point),
        "inside": bool(in_range.all() and distance <= np.linalg.norm(runs, axis=1).max() + 1e-9),
    }


def _canonical(model: Model, tested: Tested) -> dict[str, Any] | None:
    fit = model.fit
    surface = fit.surface()
    if not surface.curvature.any():
        return None
    exact, near = canonical_analysis(surface), canonical_analysis(surface, _NEARLY_FLAT)
    # An eigenvalue is the coefficient of a square in the rotated inputs, and has that coefficient's standard error
    # (Bisgaard and Ankenman 1996).
    weights = fit.terms(exact.axes.T)
    weights[:, : fit.groups["linear"].stop] = 0.0
    axes = [
        {
            "eigenvalue": eigenvalue,
            # An axis has no sign of its own. The first large entry is made positive, so that machines agree.
            "direction": _by_input(model, axis * np.sign(axis[np.argmax(np.abs(axis) > 0.99 * np.abs(axis).max())])),
        }
        for eigenvalue, axis in zip(tested(exact.eigenvalues, weights), exact.axes.T, strict=True)
    ]
    stationary = None if exact.nature == "ridge" else _located(model, surface, exact.point)
    is_ridge = near.nature == "ridge" and not (stationary and stationary["inside"])
    ridge = _located(model, surface, near.point) if is_ridge else None
    return {"nature": exact.nature, "stationary": stationary, "ridge": ridge, "axes": axes}


def _paths(model: Model) -> dict[str, list[dict[str, Any]]] | None:
    """The highest and the lowest fitted point at each coded distance from the centre."""
    surface = model.fit.surface()
    if not surface.slopes.any() and not surface.curvature.any():
        return None
    return {
        way: [_located(model, surface, ridge_point(lowered, step)) | {"distance": step} for step in _DISTANCES]
        for way, lowered in [("ascent", surface.negated()), ("descent", surface)]
    }
