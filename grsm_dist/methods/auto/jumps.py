"""Runs whose output dwarfs their neighbours', which no smooth surface can follow.

They are of two kinds. Beyond a *cliff* every run jumps, as when a simulator returns a penalty for inputs that it cannot
solve: those runs count as failed, and the search stays on the near side. A *rare cost* strikes by chance: the
objective's mean is then a surface through the other runs, plus the size of a jump times its probability. To tell them
apart, points that jumped are run again on another seed.
"""

from collections.abc import Callable, Container
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from grsm_dist.methods.auto import settings
from grsm_dist.methods.auto.failure_model import Odds, fit_odds
from grsm_dist.methods.auto.rows import Rows
from grsm_dist.stats.arrays import Array

Places = NDArray[np.intp]


@dataclass(frozen=True)
class RareCost:
    size: float
    """Of a jump, on average, in the objective's own units."""
    odds: Odds

    def mean(self, coded: Array) -> Array:
        from scipy.special import expit

        return np.asarray(self.size * expit(self.odds.at(coded)))

    def slope(self, coded: Array) -> Array:
        from scipy.special import expit

        return np.asarray(self.mean(coded) * expit(-self.odds.at(coded)) * self.odds.slope(coded))


def with_jumps(rows: Rows, coded: Array, misses: Callable[[Places], Array], exact: Container[int]) -> Rows:
    """The rows with those beyond a cliff marked as failed, and with the objective's other jumps.

    `misses` gives how far some rows' objective lies above a surface through all rows.
    """
    ran = np.flatnonzero(rows.counts > 0)
    ran = ran[np.argsort((coded[ran] ** 2).sum(axis=1), kind="stable")]
    beyond, jumps, doubtful = np.zeros(len(coded), bool), np.zeros(len(coded)), None
    for output, values in enumerate(rows.means[ran].T):
        if output in exact or rows.noise_limits[output, 0]:  # Of just two values, the rarer is no jump.
            continue
        worse, confirm = (-values, None) if output else (values, lambda at: misses(ran[at]))
        sizes = _jumps(coded[ran], worse, settings.MOST_COSTS, confirm)
        repeated, not_repeated, untried = _repeats(rows.points[ran], sizes > 0)
        if not not_repeated and repeated < settings.RETRIALS and doubtful is None and len(untried):
            doubtful = untried[0]
        if repeated and not not_repeated:
            beyond[ran] |= sizes > 0
        elif not output:
            jumps[ran], rest = sizes, ran[sizes == 0]
            jumps[rest] = -_windfalls(rows, coded, rest, misses)
    counts = np.where(beyond, 0, rows.counts)
    if not (counts * (jumps == 0)).any():
        return rows
    failures = rows.failures + rows.counts - counts
    return replace(
        rows, counts=counts, failures=failures, jumps=jumps * ~beyond, cliff=bool(beyond.any()), doubtful=doubtful
    )


def _windfalls(rows: Rows, coded: Array, among: Places, misses: Callable[[Places], Array]) -> Array:
    """Jumps for the better that strike anywhere. One that place predicts is a dip, which the surface has to show."""
    coded, values = coded[among], -rows.means[among, 0]
    gains = _jumps(coded, values, settings.MOST_GAINS, lambda at: -misses(among[at]))
    return gains * (gains.any() and not _odds(coded, gains).depends_on_place(settings.FAILURE_LEVEL))


def _repeats(points: Array, jumped: NDArray[np.bool_]) -> tuple[int, int, Array]:
    """How many points that jumped did so in all their rows, how many did not, and those that have only one row."""
    same = (points[jumped, None] == points).all(axis=2)
    rows, jumps = same.sum(axis=1), same @ jumped.astype(int)
    return round(((rows > 1) * (jumps == rows) / rows).sum()), int((jumps < rows).sum()), points[jumped][rows == 1]


def fit_rare_cost(rows: Rows, coded: Array) -> RareCost | None:
    if not rows.jumps.any():
        return None
    jumps = rows.jumps[rows.counts > 0]
    odds = _odds(coded[rows.counts > 0], jumps)
    # To overlook a risk costs far more than to heed a false one, so where all jumps are costly a suspicion is enough.
    level = settings.SUSPICION if (jumps >= 0).all() else settings.FAILURE_LEVEL
    size = float((jumps / np.count_nonzero(jumps)).sum())
    return RareCost(size, odds if odds.depends_on_place(level) else odds.everywhere_alike())


def _odds(coded: Array, jumps: Array) -> Odds:
    """On the scale of all the runs, not the region's: the last jump may be far behind."""
    return fit_odds(coded, 1.0 * (jumps != 0), np.maximum(np.sqrt((coded**2).mean(axis=0)), 1.0))


def _jumps(coded: Array, values: Array, most: float, misses: Callable[[Places], Array] | None) -> Array:
    """How far each row lies above the rest, if it is a jump. At most the share `most` of the rows can be jumps.

    A very wide gap among all the values is a jump. So is a narrower one that a surface `misses`. The rows are in order
    of distance, and the nearer half is searched too, and so on: a jump that is small beside the whole path stands out
    near the centre.
    """
    sizes, fewest = np.zeros(len(values)), coded.shape[1] + settings.FEWEST_ORDINARY

    def above_gap(count: int, least_gap: float) -> tuple[Places, Array]:
        left = np.flatnonzero(sizes[:count] == 0)
        order = left[np.argsort(values[left], kind="stable")]
        cut = _first_gap(coded[order], values[order] / 2, max(fewest, int((1 - most) * count)), least_gap)
        above = order[cut:] if cut else order[:0]
        return above, 2 * np.minimum(values[above] / 2 - values[order[cut // 2 :][:1]] / 2, 8e307)

    count = len(values)
    above, found = above_gap(count, settings.PLAIN_JUMP)
    sizes[above] = found
    while misses and count >= 2 * fewest:
        above, found = above_gap(count, settings.JUMP)
        if len(above) and np.median(misses(above) / found) > settings.UNEXPLAINED:
            sizes[above] = found
        count //= 2
    return sizes


def _first_gap(coded: Array, rising: Array, least: int, least_gap: float) -> int:
    """The number of rows below the lowest gap that smooth growth cannot explain; 0 if there is none."""
    from scipy.spatial.distance import cdist

    cuts = np.arange(least, len(rising))
    base = rising[cuts // 10]
    below, middle = rising[cuts - 1] - base, rising[cuts - 3] - base
    with np.errstate(all="ignore"):
        # Values that are skewed already, as those of an exponential are, may well have a wide gap next.
        ratios = np.where(middle > 0, (rising[cuts] - rising[cuts - 1]) / below / np.maximum(below / middle / 2, 1), 0)
    for cut, ratio in zip(cuts[ratios > least_gap], ratios[ratios > least_gap], strict=True):
        # So may rows that lie far from all the rest.
        extent = float(np.linalg.norm(np.ptp(coded[:cut], axis=0)))
        way = float(cdist(coded[:cut], coded[cut:]).min())
        if min(ratio, 1e300) * min(1.0, extent / (2 * way + 1e-100)) ** 3 > least_gap:
            return int(cut)
    return 0
