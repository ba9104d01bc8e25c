"""A polynomial fitted around one point, to all runs, each trusted as far as its distance allows.

A row at distance r, the mean of n runs, departs from the polynomial by

    a seed's effect    of variance `seed` / n, shared by the rows of a block (common random numbers),
    noise              of variance (`noise` + `drift` r^2) / n,
    a remainder        of variance `remainder` r^(2 `power`).

Each family of terms has a normal prior, so that it enters as the runs come to support it. Each input has a length, by
which it is divided in r and in the priors above the first order. All these parameters are estimated together, at the
mode of the restricted likelihood times a weak prior.
"""

import functools
from dataclasses import dataclass

import numpy as np

from grsm_dist.methods.auto import settings
from grsm_dist.stats.arrays import Array
from grsm_dist.stats.local_regression import Layout, check_at_centre, scoring_step, solve
from grsm_dist.stats.polynomials import terms_for

# Places among the parameters. All but the power are log variances. The other families' follow, then the log lengths.
_SEED, _NOISE, _DRIFT, _REMAINDER, _POWER, _SLOPES, _FAMILIES = range(7)


@dataclass(frozen=True)
class Surface:
    """One output's fit. All but `origin`, `parameters` and `evidence` is of (output - origin) / unit."""

    origin: float
    unit: float
    coefficients: Array
    covariance: Array
    freedom: float
    """The degrees of freedom of the error at the centre."""
    seed: float
    noise: float
    drift: float
    remainder: float
    power: float
    metric: Array
    """The squared distance of a point is `point**2 @ metric`."""
    parameters: Array
    """For the next fit to start from; in the output's own units."""
    evidence: float
    """The log of the values' density, in their own units, times the prior of the parameters."""

    @property
    def roughness(self) -> float:
        """The part of the drift that is too large to come from a seed's effect changing with the point."""
        return max(self.drift - settings.SEED_DRIFT * self.seed, 0.0)

    def misfit(self, squared_distance: Array) -> Array:
        """The variance of what the polynomial misses."""
        return self.roughness * squared_distance + self.remainder * squared_distance**self.power

    def scatter(self, squared_distance: Array) -> Array:
        """The variance of a run's random error, apart from its seed's effect."""
        return self.noise + (self.drift - self.roughness) * squared_distance


def fit_surface(
    layout: Layout,
    values: Array,
    parameters: Array | None,
    rounds: int,
    least_noise: float = 0.0,
    most_noise: float = np.inf,
    undersmoothing: float | None = None,
) -> Surface:
    """Improves `parameters` by at most `rounds` scoring steps. The limits on the noise are standard deviations.

    A known `least_noise` is that of an output with two values, whose rarer value must not be taken for an outlier.
    Nor is a low value of a slack near the centre: rare bad runs may be just what its constraint is about.
    Only a slack has `undersmoothing`, the multiple of the remainder that is added in the fit for its level.
    """
    (rows, inputs), slack = layout.points.shape, undersmoothing is not None
    origin, unit = _origin_and_unit(layout, values, least_noise)
    scaled = np.clip(values - origin, -1e30 * unit, 1e30 * unit) / unit
    mean, precision, to_terms, sizes = _prior(inputs)
    shift = np.full(len(mean), 2 * np.log(unit))
    shift[_POWER] = shift[-inputs:] = 0
    # Rounding error in the outputs is noise too.
    lowest, highest = _limits(inputs, max(least_noise, 1e-15 * abs(origin)) / unit, min(most_noise, 1e13 * unit) / unit)
    rounds = settings.FRESH_ROUNDS if parameters is None else rounds
    theta = np.clip(mean if parameters is None else parameters - shift, lowest, highest)

    # The derivatives, by each parameter, of the log variances of the rows, the blocks and the terms.
    slopes = np.vstack([np.zeros((rows, len(theta))), np.eye(len(theta))[[_SEED] * len(layout.starts)], to_terms])
    squares, counts = layout.points**2, layout.counts
    inflation, last, damping = np.ones(rows), np.zeros(len(theta)), 1.0
    cutoff = np.inf if least_noise else settings.HUBER + np.sqrt(rows) / settings.HUBER_GROWTH
    for left in range(max(rounds, 1), -1, -1):
        lowest[_REMAINDER] = theta[_NOISE] + np.log(settings.LEAST_REMAINDER)
        # Near an optimum the slopes are small, but a prior that said so would hold the centre where it is.
        lowest[_SLOPES] = max(theta[_FAMILIES], theta[_NOISE] - np.log(counts.sum()))
        theta = np.maximum(theta, lowest)
        (seed, noise, drift, remainder), power = np.exp(theta[:_POWER]), float(theta[_POWER])
        metric = np.exp(-2 * theta[-inputs:]) / inputs
        distance = squares @ metric
        parts = np.array([noise / counts, drift * distance / counts, remainder * distance**power])
        variances = parts.sum(axis=0)
        shares, priors = parts / variances, np.append(settings.FLAT, np.exp(to_terms @ theta) / sizes)
        solution = solve(layout, scaled, variances * inflation, seed, priors)
        if not left:
            break
        # Huber's weights, with a cutoff that grows with the rows so that the fit still tends to the mean.
        surprise = np.sqrt(solution.squares[:rows] * inflation / np.maximum(solution.freedoms[:rows], 0.05))
        surprise[slack & (solution.errors < 0) & (distance < 1)] = 0
        before, inflation = inflation, np.maximum(1, surprise / cutoff)
        slopes[:rows, _NOISE:_POWER] = shares.T
        slopes[:rows, _POWER] = shares[2] * np.log(distance + 1e-300)
        # Far rows have little say in the lengths, or an input would be made short just to discount the path behind.
        pull = (
            -2 * (shares[1] + power * shares[2]) / np.maximum(distance, 1e-300) / (1 + distance / settings.LENGTH_SAY)
        )
        slopes[:rows, -inputs:] = squares * metric * pull[:, None]
        step, gain = scoring_step(solution, slopes, precision, theta - mean, theta <= lowest, theta >= highest)
        if rounds and gain > settings.LEAST_GAIN:
            damping = damping / 2 if step @ last < -0.5 * (last @ last) else min(1.0, 1.5 * damping)
            last = (
                damping
                * step
                / max(1.0, np.abs(step[:-inputs]).max() / settings.LONGEST_STEP, np.abs(step[-inputs:]).max())
            )
            theta = np.clip(theta + last, lowest, highest)
        elif np.abs(np.log(inflation / before)).max() < settings.SETTLED_WEIGHTS:
            break

    excess, skewness, freedom = check_at_centre(solution, shares[0] + shares[1])
    if slack:
        # A long lower tail makes a lower limit too high. This is the Cornish-Fisher term for a limit at 95%.
        excess *= (1 + settings.SKEW_ALLOWANCE * max(-skewness, 0.0)) ** 2
    covariance = excess * solution.root.T @ solution.root
    coefficients = solution.coefficients
    if undersmoothing is not None and rounds:
        # Weights that predict best leave a bias as large as the error. The level comes from a fit that doubts far rows.
        local = solve(layout, scaled, (variances + undersmoothing * parts[2]) * inflation, seed, priors)
        covariance[0, 0] = max(covariance[0, 0], excess * local.root[:, 0] @ local.root[:, 0])
        # The search goes where errors flatter the slack, and each further input gives it more ways to.
        optimism = settings.OPTIMISM * np.sqrt((inputs - 1) * covariance[0, 0])
        coefficients = np.append(local.coefficients[0] - optimism, coefficients[1:])
    evidence = solution.evidence - rows * np.log(unit) - (theta - mean) @ precision @ (theta - mean) / 2
    return Surface(
        origin, unit, coefficients, covariance, freedom,
        seed, noise, drift, remainder, power, metric, theta + shift, float(evidence),
    )  # fmt: skip


def in_new_region(surface: Surface, growth: Array) -> Array:
    """The surface's parameters for a region whose widths are multiplied by `growth`."""
    logs = np.log(growth)
    degrees = [0, 0, 1, surface.power, 0, 1, *(degree for degree, _ in terms_for(len(growth)).families)]
    return np.asarray(surface.parameters + np.append(2 * logs.mean() * np.array(degrees), logs.mean() - logs))


def _origin_and_unit(layout: Layout, values: Array, least: float) -> tuple[float, float]:
    """A typical value near the centre, and a typical departure from it."""
    near = values[layout.nearest]
    origin = float(np.sort(near)[len(near) // 2])
    departures = np.sort(np.abs(near - origin))
    choices = (departures[3 * len(near) // 4], departures[-1], np.abs(values - origin).max(), abs(origin), 1.0)
    return origin, max(least, next(float(choice) for choice in choices if choice > 0))


def _limits(inputs: int, least_noise: float, most_noise: float) -> tuple[Array, Array]:
    count = _FAMILIES + len(terms_for(inputs).families) + inputs
    lowest, highest = (np.full(count, end) for end in settings.LOG_VARIANCES)
    lowest[-inputs:], highest[-inputs:] = settings.LOG_LENGTHS
    lowest[_POWER], highest[_POWER] = settings.POWERS
    lowest[_NOISE] = 2 * np.log(max(least_noise, 1e-7))
    highest[[_SEED, _NOISE]] = 2 * np.log(max(least_noise, most_noise, 1e-5))
    return lowest, highest


@functools.cache
def _prior(inputs: int) -> tuple[Array, Array, Array, Array]:
    """The parameters' prior mean and precision, their map to the terms' log variances, and each term's family's size.

    It is in units of the region and of the output's spread there, so that it is the same for every problem.
    """
    terms = terms_for(inputs)
    count = _FAMILIES + len(terms.families) + inputs
    # Each link says that a parameter is about another one plus an offset, with some deviation.
    links: list[tuple[int, int | None, float, float]] = [
        (_NOISE, None, *settings.NOISE_PRIOR),
        (_SEED, _NOISE, *settings.SEED_PRIOR),
        (_DRIFT, _SEED, *settings.DRIFT_PRIOR),
        (_POWER, None, *settings.POWER_PRIOR),
        (_SLOPES, None, *settings.SLOPES_PRIOR),
    ]
    below = None
    for place, (degree, pure) in enumerate(terms.families, _FAMILIES):
        of_powers = settings.HIGHER_PRIOR if below else settings.SQUARES_PRIOR
        links.append((place, below, *(of_powers if pure else settings.INTERACTIONS_PRIOR)))
        below = place if pure else below
        if pure and degree == min(terms.complete + 1, 4):
            of_rest = settings.HIGHER_PRIOR if degree == terms.complete else settings.LEFT_OUT_PRIOR
            links.append((_REMAINDER, place, *of_rest))
    links += [(place, None, *settings.LENGTH_PRIOR) for place in range(count - inputs, count)]
    contrasts, offsets = np.zeros((count, count)), np.zeros(count)
    for place, other, offset, deviation in links:
        contrasts[place, place], offsets[place] = 1 / deviation, offset / deviation
        if other is not None:
            contrasts[place, other] = -1 / deviation
    family = np.append(np.full(inputs, _SLOPES), _FAMILIES + terms.family)
    to_terms = np.eye(count)[family]
    to_terms[inputs:, -inputs:] = -2 * terms.powers[inputs + 1 :]
    mean = np.linalg.solve(contrasts, offsets).astype(float)
    return mean, contrasts.T @ contrasts, to_terms, np.bincount(family)[family].astype(float)
