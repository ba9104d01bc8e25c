"""Confidence limits for a mean that stay valid however often they are looked at, and whenever sampling stops.

They come from mixtures of likelihood ratios (Robbins 1970). At the true mean such a mixture is a martingale, so the
chance that it ever reaches 1 / `tail` is at most `tail`. Each limit is one-sided.
"""

import functools
import math

import numpy as np

from grsm_dist.stats.arrays import Array
from grsm_dist.stats.intervals import student_quantile

_EFFECT = 0.25
"""The mixture is over shifts of the mean that are half-normal, with this scale in deviations of one run.

It sets where the limits are tightest, here from about fifty to a thousand runs. They are valid with any value.
"""
_SHIFTS = 32
_MOST_WIDENING = 20
"""For skewness. It keeps a limit finite where one or two runs make up the whole tail."""


@functools.lru_cache(maxsize=4096)
def normal_boundary(count: int, tail: float) -> float:
    """How many standard errors the limit lies from the mean of `count` normal runs of known variance."""
    from scipy.optimize import brentq
    from scipy.special import log_ndtr

    ratio = count * _EFFECT**2

    def excess(z: float) -> float:
        shrunk = z * math.sqrt(ratio / (1 + ratio))
        return float(shrunk**2 / 2 + log_ndtr(shrunk) + math.log(2 * tail / math.sqrt(1 + ratio)))

    return float(brentq(excess, 0, 1000))


def reach(count: int, tail: float, skewness: float) -> float:
    """The same with an estimated variance, for an upper limit. For a lower one, negate `skewness`.

    The boundary becomes the quantile of Student's t that has its level. With a long tail on the limit's side, a sample
    that has too low a mean has too low a deviation as well. So the deviation is taken as it would be at the limit, in
    an exponential family of that skewness: it grows by half the skewness for each unit that the mean does. A long tail
    on the other side takes nothing off.
    """
    from scipy.special import ndtr

    z = normal_boundary(count, tail)
    student = -float(student_quantile(float(ndtr(-z)), count - 1))
    return student / max(1 - max(skewness, 0.0) * z / (2 * math.sqrt(count)), 1 / _MOST_WIDENING)


def skewness_of(values: Array) -> float:
    """The usual adjusted estimate; zero for values that are all alike, or fewer than three."""
    count = len(values)
    if count < 3 or values.min() == values.max():
        return 0.0
    centred = values - values[0]
    centred /= np.abs(centred).max()
    centred -= centred.mean()
    return float((centred**3).mean() / centred.std() ** 3 * math.sqrt(count * (count - 1)) / (count - 2))


@functools.lru_cache(maxsize=4096)
def highest_chance(hits: int, count: int, tail: float) -> float:
    """An upper limit for the chance of an event seen in `hits` of `count` runs. It rests on no approximation."""
    from scipy.optimize import brentq
    from scipy.special import ndtri, xlog1py, xlogy

    shifts = _EFFECT * ndtri(0.5 + (np.arange(_SHIFTS) + 0.5) / (2 * _SHIFTS))

    def excess(chance: float) -> float:
        lower = np.maximum(chance - shifts * math.sqrt(chance * (1 - chance)), 0.0)
        ratios = xlogy(hits, lower / chance) + xlog1py(count - hits, (chance - lower) / (1 - chance))
        return max(float(np.logaddexp.reduce(ratios)), -1e6) + math.log(tail / _SHIFTS)

    least, most = max(hits / count, 1e-15), 1 - 1e-15
    return 1.0 if hits == count or excess(most) <= 0 else float(brentq(excess, least, most, xtol=1e-15))
