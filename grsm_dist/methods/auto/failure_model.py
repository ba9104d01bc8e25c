"""Tells a region where runs fail from runs that fail by chance, and finds that region's edge."""

from dataclasses import dataclass, replace

import numpy as np

from grsm_dist.methods.auto import settings
from grsm_dist.stats.arrays import Array


@dataclass(frozen=True)
class Odds:
    """The log odds of an event at a coded point, as a quadratic without interactions."""

    coefficients: Array
    unit: Array | float
    """What coded points are divided by."""
    overall: float
    """The log odds if place did not matter."""
    deviances: tuple[float, float]
    """Without and with the effect of place."""

    def at(self, coded: Array) -> Array:
        return _terms(coded / self.unit) @ self.coefficients

    def slope(self, coded: Array) -> Array:
        linear, square = self.coefficients[1:].reshape(2, -1)
        return np.asarray(linear + 2 * settings.FAILURE_BEND * square * coded / self.unit) / self.unit

    @property
    def separated(self) -> bool:
        """Whether a surface parts the events from the rest, or nearly so."""
        return self.deviances[1] <= settings.SEPARATED * self.deviances[0]

    def depends_on_place(self, level: float) -> bool:
        """By the likelihood ratio. Events that are separated count even when they are too few for that test."""
        from scipy.special import chdtri

        return self.separated or bool(
            self.deviances[0] - self.deviances[1] >= chdtri(len(self.coefficients) - 1, level)
        )

    def everywhere_alike(self) -> "Odds":
        return replace(self, coefficients=self.overall * np.eye(len(self.coefficients))[0])


def fit_odds(coded: Array, shares: Array, unit: Array | float = 1.0) -> Odds:
    """A logistic regression with a ridge penalty, by Newton's method. Some share is above 0, and some is below 1."""
    from scipy.special import expit

    terms, ridge = _terms(coded / unit), settings.FAILURE_RIDGE

    def loss(coefficients: Array) -> float:
        odds = terms @ coefficients
        return float((np.logaddexp(0, odds) - shares * odds).sum() + ridge * coefficients @ coefficients / 2)

    coefficients = np.zeros(terms.shape[1])
    coefficients[0] = overall = float(np.log(shares.mean() / (1 - shares.mean())))
    by_chance = least = loss(coefficients)
    for _ in range(25):
        fitted = expit(terms @ coefficients)
        information = (terms.T * (fitted * (1 - fitted))) @ terms + ridge * np.eye(len(coefficients))
        step = np.linalg.solve(information, (shares - fitted) @ terms - ridge * coefficients)
        while (trial := loss(coefficients + step)) > least and np.abs(step).max() > 1e-9:
            step /= 2
        coefficients, gain, least = coefficients + step, least - trial, trial
        if gain < 1e-3:
            break
    return Odds(coefficients, unit, overall, (2 * by_chance, 2 * least))


@dataclass(frozen=True)
class FailureModel:
    odds: Odds
    edge: float
    """The highest log odds of a failure that are put up with."""

    def room(self, coded: Array) -> Array:
        """Positive on the safe side."""
        return self.edge - self.odds.at(coded)

    def slope(self, coded: Array) -> Array:
        return -self.odds.slope(coded)


def fit_failure_model(coded: Array, successes: Array, failures: Array, cliff: bool) -> FailureModel | None:
    """From the rows near the centre; None unless they show that place matters, as it does at a `cliff`."""
    ended = successes + failures > 0
    coded, successes, failures = coded[ended], successes[ended], failures[ended]
    distance = np.sqrt((coded**2).mean(axis=1))
    near = distance <= max(settings.FAILURE_RADIUS, np.sort(distance)[: 4 * coded.shape[1] + 8][-1])
    # Repeats of a point say little more about where a region ends, so a row counts once.
    level = 1.0 if cliff else settings.FAILURE_LEVEL
    shares = failures[near] / (successes + failures)[near]
    if shares.mean() in (0, 1) or not (odds := fit_odds(coded[near], shares)).depends_on_place(level):
        return None
    return FailureModel(odds, max(settings.FAILURE_LOG_ODDS, float(np.quantile(odds.at(coded[near]), 0.25))))


def _terms(coded: Array) -> Array:
    coded = np.clip(coded, -100, 100)
    return np.concatenate([np.ones_like(coded[..., :1]), coded, settings.FAILURE_BEND * coded**2], axis=-1)
