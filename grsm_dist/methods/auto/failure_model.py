"""Tells a region where runs fail from runs that fail by chance, and finds that region's edge."""

from dataclasses import dataclass

import numpy as np

from grsm_dist.methods.auto import settings
from grsm_dist.stats.arrays import Array


@dataclass(frozen=True)
class FailureModel:
    """The log odds of a failure, as a quadratic without interactions, less the most that is put up with."""

    coefficients: Array

    def room(self, coded: Array) -> Array:
        """Positive on the safe side."""
        return -_terms(coded) @ self.coefficients

    def slope(self, coded: Array) -> Array:
        linear, square = self.coefficients[1:].reshape(2, -1)
        return np.asarray(-linear - 2 * settings.FAILURE_BEND * square * coded)


def fit_failure_model(
    coded: Array, successes: Array, failures: Array, level: float = settings.FAILURE_LEVEL
) -> FailureModel | None:
    """A logistic regression on the rows near the centre; None unless it shows at this level that place matters."""
    if not failures.any():
        return None
    from scipy.special import chdtri, expit

    inputs = coded.shape[1]
    distance = np.sqrt((coded**2).mean(axis=1))
    near = distance <= max(settings.FAILURE_RADIUS, np.sort(distance)[: 4 * inputs + 8][-1])
    runs = (successes + failures)[near]
    # Repeats of a point say little more about where a region ends, so a row counts once.
    shares, terms = failures[near] / runs, _terms(np.clip(coded[near], -100, 100))
    overall = shares.mean()
    if overall in (0, 1):
        return None

    def loss(coefficients: Array) -> float:
        odds = terms @ coefficients
        return float(
            (np.logaddexp(0, odds) - shares * odds).sum() + settings.FAILURE_RIDGE * coefficients @ coefficients / 2
        )

    coefficients = np.zeros(terms.shape[1])
    coefficients[0] = np.log(overall / (1 - overall))
    by_chance = least = loss(coefficients)
    for _ in range(25):
        fitted = expit(terms @ coefficients)
        information = (terms.T * (fitted * (1 - fitted))) @ terms + settings.FAILURE_RIDGE * np.eye(len(coefficients))
        step = np.linalg.solve(information, (shares - fitted) @ terms - settings.FAILURE_RIDGE * coefficients)
        while (trial := loss(coefficients + step)) > least and np.abs(step).max() > 1e-9:
            step /= 2
        coefficients, gain, least = coefficients + step, least - trial, trial
        if gain < 1e-3:
            break
    # Failures that a surface separates from the successes count even when they are too few for the test.
    if 2 * (by_chance - least) < chdtri(2 * inputs, level) and least > settings.SEPARATED * by_chance:
        return None
    coefficients[0] -= max(settings.FAILURE_LOG_ODDS, float(np.quantile(terms @ coefficients, 0.25)))
    return FailureModel(coefficients)


def _terms(coded: Array) -> Array:
    return np.concatenate([np.ones_like(coded[..., :1]), coded, settings.FAILURE_BEND * coded**2], axis=-1)
