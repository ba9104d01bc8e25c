"""Fits the objective. Only its ranking of points matters, so it can take liberties that a slack's level rules out."""

import numpy as np

from grsm_dist.methods.auto import settings
from grsm_dist.methods.auto.surface import Surface, fit_surface
from grsm_dist.stats.arrays import Array
from grsm_dist.stats.local_regression import Layout


def fit_objective(
    layout: Layout, values: Array, parameters: Array | None, logged: bool, rounds: int, noise_limits: Array, exact: bool
) -> tuple[Surface, int]:
    """The surface, and 0 if it is of the values themselves. Else their sign s: it is of s log(s value).

    The logarithm is taken where the likelihood prefers it (Box and Cox 1964). `parameters` are of it if `logged`.
    """
    least, most = noise_limits
    sign = int(np.sign(values[0])) if (np.sign(values) == np.sign(values[0])).all() else 0
    logs = np.log(sign * values) if sign and not least and not exact else np.zeros(len(values))
    if logged and not rounds and logs.any():
        return fit_surface(layout, sign * logs, parameters, 0), sign
    plain = fit_surface(layout, values, None if logged else parameters, rounds, least, most)
    if not rounds or np.ptp(logs[layout.nearest]) < np.log(
        settings.SPAN_TO_GO_ON if logged else settings.SPAN_TO_BEGIN
    ):
        return plain, 0
    curved = fit_surface(layout, sign * logs, parameters if logged else None, rounds)
    steady = np.sqrt(curved.noise + curved.seed) * curved.unit < settings.MOST_LOG_NOISE
    return (curved, sign) if steady and curved.evidence - logs.sum() > plain.evidence else (plain, 0)
