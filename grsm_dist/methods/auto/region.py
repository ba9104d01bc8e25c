"""Sets the half-width of the region, input by input.

Outputs count as they do in the Lagrangian, so that a constraint that does not bind has no say.
"""

import numpy as np
from numpy.typing import NDArray

from grsm_dist.methods.auto import settings
from grsm_dist.methods.auto.axes import Axes
from grsm_dist.methods.auto.surrogate import Model
from grsm_dist.stats.arrays import Array

_GROWTHS = np.geomspace(*settings.WIDTH_FACTORS, 24)
"""What one iteration may multiply a width by."""


def next_width(model: Model, multipliers: Array, move: Array, went_back: bool) -> Array:
    """As wide as the noise calls for, or as keeps pace with the coded `move` if that is wider."""
    multipliers = multipliers / multipliers.max()
    ceiling = _two_valued_ceiling(model, multipliers)
    growth = np.maximum(np.minimum(_for_noise(model, multipliers), ceiling), _for_pace(model, multipliers, move))
    # What happens near a bound often happens on the scale of the distance to it.
    to_bound = np.minimum(move - model.box[0], model.box[1] - move)
    growth = np.minimum(
        growth, np.where(model.is_near(to_bound), model.axes.step / model.width, settings.APPROACH * to_bound)
    )
    growth = np.where(_unseen(model, multipliers), np.maximum(growth, ceiling), growth)
    growth = np.clip(growth, _GROWTHS[0], settings.RETREAT if went_back else _GROWTHS[-1])
    return resized(model, growth)


def resized(model: Model, growth: Array | float) -> Array:
    """The half-widths times `growth`, within their limits."""
    narrowest = np.maximum(
        settings.NARROWEST * model.axes.step, 1e-13 * np.abs(model.centre) / model.axes.stretch(model.centre)
    )
    narrowest = np.maximum(narrowest, model.axes.least(model.centre))
    return np.asarray(np.maximum(np.minimum(model.width * growth, model.axes.widest), narrowest))


def within_a_basin(model: Model, width: Array, lengths: Array, pure_error: float, progress: float) -> Array:
    """Over the `lengths` that the survey has found, outputs change their course, and no polynomial follows them.

    Scatter beyond `pure_error` is from ripples. A wide region sees through them to the trend, and a narrow one finds
    the bottom of one, so the region then narrows as the budget is spent.
    """
    scatter = float(model.deviations[0] * model.units[0])
    rippled = np.clip(np.log(max(scatter / pure_error, 1)) / np.log(settings.RIPPLED), 0, 1) if pure_error else 1
    most = settings.BASIN * settings.NARROWING ** (rippled * progress) * lengths / model.axes.stretch(model.centre)
    return np.asarray(np.minimum(width, np.maximum(most, settings.RETREAT * model.width)))


def widened(axes: Axes, width: Array) -> Array:
    return np.asarray(np.maximum(np.minimum(_GROWTHS[-1] * width, axes.widest), width * axes.problem.space.discrete))


def _for_noise(model: Model, multipliers: Array) -> Array:
    """The growth at which the misfit along each input nearly matches the noise."""
    inputs = len(model.centre)
    misfit, scatter = np.zeros((2, len(_GROWTHS), inputs))
    for surface, price in zip(model.surfaces, multipliers, strict=True):
        distance = _GROWTHS[:, None] ** 2 * surface.metric * inputs
        misfit += price**2 * surface.misfit(distance)
        scatter += price**2 * surface.scatter(distance)
    bends = multipliers @ np.abs(model.coefficients[:, inputs + 1 : 2 * inputs + 1]) * _GROWTHS[:, None] ** 2
    allowed = np.where(model.space.discrete, settings.MISFIT_IN_STEPS, settings.MISFIT)
    fits = (misfit <= allowed * scatter) & (bends <= settings.BEND * np.sqrt(scatter))
    # Width does nothing against noise that grows with it.
    noise, drift = multipliers**2 @ [(surface.noise, surface.drift) for surface in model.surfaces]
    return np.asarray(
        np.minimum((fits * _GROWTHS[:, None]).max(axis=0), np.clip(np.sqrt(noise / drift), 1, settings.STEADY))
    )


def _for_pace(model: Model, multipliers: Array, move: Array) -> Array:
    """The move's length in the surfaces' own metric, spread over the inputs by their lengths."""
    metric = multipliers**2 @ [(each.roughness + each.remainder) * each.metric for each in model.surfaces]
    return np.asarray(settings.PACE * np.maximum(np.sqrt(move**2 @ metric / len(move) / metric), np.abs(move)))


def _unseen(model: Model, multipliers: Array) -> NDArray[np.bool_]:
    """The inputs whose whole effect is lost in noise that a shared seed does not cancel."""
    ratios = (multipliers**2 @ model.coefficients**2) / (
        multipliers**2 @ np.einsum("oii->oi", model.covariances) + 1e-300
    )
    effects = np.sqrt(multipliers**2 @ model.coefficients**2 @ (model.terms.powers > 0))
    clear = (ratios > settings.CLEAR) @ (model.terms.powers > 0)
    noise, seed = multipliers**2 @ [(surface.noise, surface.seed) for surface in model.surfaces]
    return np.asarray((effects**2 < noise) & ~clear & (seed < noise))


def _two_valued_ceiling(model: Model, multipliers: Array) -> float:
    """The mean of a slack with two values levels off as it nears either, and noise would hide that misfit."""
    growths = [
        2 * headroom / (float(np.linalg.norm(slopes)) + 1e-300)
        for headroom, slopes, price in zip(model.headroom, model.slopes, multipliers, strict=True)
        if headroom > 0 and price > 0
    ]
    return min([float(_GROWTHS[-1]), *growths])
