"""Fits the objective. Only its ranking of points matters, so it can take liberties that a slack's level rules out."""

import numpy as np
from numpy.typing import NDArray

from grsm_dist.methods.auto import settings
from grsm_dist.methods.auto.failure_model import fit_failure_model
from grsm_dist.methods.auto.surface import Surface, fit_surface
from grsm_dist.stats.arrays import Array
from grsm_dist.stats.local_regression import Layout


def fit_objective(
    layout: Layout, values: Array, parameters: Array | None, logged: bool, rounds: int, noise_limits: Array
) -> tuple[Surface, int]:
    """The surface, and 0 if it is of the values themselves. Else their sign s: it is of s log(s value).

    The logarithm is taken where the likelihood prefers it (Box and Cox 1964). `parameters` are of it if `logged`.
    """
    least, most = noise_limits
    if not least and (outliers := _outliers(layout, values)).any():
        layout, values = layout.without(outliers), values[~outliers]
    sign = int(np.sign(values[0])) if (np.sign(values) == np.sign(values[0])).all() else 0
    logs = np.log(sign * values) if sign and not least else np.zeros(len(values))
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


def _outliers(layout: Layout, values: Array) -> NDArray[np.bool_]:
    """Rare rows that dwarf their neighbours, unless place predicts them.

    Those that strike anywhere add about the same to every mean, and would only drown the rest. Those that do not are
    a wall or a risk, which the surface has to show.
    """
    from scipy.spatial import KDTree

    none, count = np.zeros(len(values), bool), 2 * layout.points.shape[1] + settings.NEIGHBOURS
    if len(values) <= count:
        return none
    around = values[KDTree(layout.points).query(layout.points, count)[1]] / 2
    medians = np.median(around, axis=1)
    departures, spreads = values / 2 - medians, np.quantile(np.abs(around - medians[:, None]), 0.75, axis=1)
    outliers = np.asarray((spreads > 0) & (np.abs(departures) / settings.OUTLIER > spreads))
    # To overlook a risk costs far more than to heed a false one, so costly outliers count on the least suspicion.
    level = settings.SUSPICION if (departures[outliers] > 0).all() else settings.FAILURE_LEVEL
    if outliers.mean() > settings.MOST_OUTLIERS or fit_failure_model(
        layout.points, 1.0 * ~outliers, 1.0 * outliers, level
    ):
        return none
    return outliers
