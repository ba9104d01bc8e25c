"""Whether a candidate is feasible and better than the iterate, in each of the three forms."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from grsm_dist.methods.grsm.settings import Settings
from grsm_dist.stats.arrays import Array
from grsm_dist.stats.intervals import mean_and_error, student_quantile
from grsm_dist.stats.medians import lower_limit_rank, median_lower_limits

Verdict = dict[str, Any]
"""`accepted`, and the figures that decided it."""

Comparison = Callable[[Array, Array], Verdict]
"""Takes the iterate's runs and the candidate's. Row i of each used the same seed."""


def comparison(settings: Settings, deviations: Array, rng: np.random.Generator) -> Comparison:
    """The comparison for one line search. `deviations` come from the latest design."""
    if settings.form == "t":
        return functools.partial(_by_t_tests, settings)
    if settings.form == "deterministic":
        return functools.partial(_exactly, settings)
    # Bonferroni's inequality shares alpha among the constraints. It holds however their tests depend on each other,
    # so one normal sample for each point serves every output, at a fraction of the cost.
    constraints = len(deviations) - 1
    alphas = [settings.alpha_improvement] + [settings.alpha_feasibility / max(constraints, 1)] * constraints
    ranks = [lower_limit_rank(settings.samples, alpha) for alpha in alphas]
    noise = deviations[:, None] * rng.standard_normal((2, 1, settings.samples))
    return functools.partial(_by_monte_carlo, settings, noise, ranks)


def _by_monte_carlo(settings: Settings, noise: Array, ranks: list[int], current: Array, candidate: Array) -> Verdict:
    """Lower limits for the median relative improvement and the median share of each slack kept (Angün 2004, 3.13)."""
    before, after = current.T + noise[0], candidate.T + noise[1]
    after[0] = before[0] - after[0]
    before[0] = np.abs(before[0])
    gain, *kept = median_lower_limits(after, before, ranks)
    verdict = _by_ratios(settings, gain, kept)
    # Equation 3.7 needs positive slacks, and a very noisy ratio can pass the test without them.
    verdict["accepted"] &= all(slack > 0 for slack in candidate[0, 1:].tolist())
    return verdict


def _exactly(settings: Settings, current: Array, candidate: Array) -> Verdict:
    (before, *slacks), (after, *new_slacks) = current[0].tolist(), candidate[0].tolist()
    kept = [new / old for new, old in zip(new_slacks, slacks, strict=True)]
    return _by_ratios(settings, relative_gain(before, after), kept)


def relative_gain(before: float, after: float) -> float:
    """The deterministic form's measure of improvement, which is defined at an objective of zero too."""
    return (before - after) / (abs(before) + 1)


def _by_ratios(settings: Settings, gain: float, kept: list[float]) -> Verdict:
    accepted = gain > settings.delta and all(share > settings.gamma for share in kept)
    return {"accepted": accepted, "improvement": gain, "slack_kept": kept}


def _by_t_tests(settings: Settings, current: Array, candidate: Array) -> Verdict:
    """Lower limits for the paired improvement and for each mean slack (Kleijnen 2008, equations 15 and 16).

    Equation 16 takes feasibility as its null hypothesis, so a few noisy runs would pass a point far outside. Here, as
    in the thesis, the candidate has to show that it is feasible.
    """
    gains = current[:, 0] - candidate[:, 0]
    gains, slacks = gains[~np.isnan(gains)], candidate[~np.isnan(candidate[:, 0]), 1:].T
    if len(gains) < 2:
        return {"accepted": False, "failed": True}
    gain = _lower_limit(gains, settings.alpha_improvement)
    least = [_lower_limit(slack, settings.alpha_feasibility / len(slacks)) for slack in slacks]
    return {"accepted": all(limit > 0 for limit in (gain, *least)), "improvement": gain, "slacks": least}


def _lower_limit(values: Array, alpha: float) -> float:
    mean, error = mean_and_error(values.tolist())
    return mean + error * float(student_quantile(alpha, len(values) - 1))
