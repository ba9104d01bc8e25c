"""Gaussian process regression with a Matérn 5/2 kernel and a length for each input (Rasmussen and Williams 2006)."""

from dataclasses import dataclass

import numpy as np

from grsm_dist.stats.arrays import Array, as_solved

_PRIOR_LOG_LENGTH, _PRIOR_LOG_NOISE = (-1.3, 0.7), (-3.0, 2.0)
"""Means and deviations. The length's mean grows with the root of the inputs."""
_ROUGH_DEVIATION = 1.0
_SHORTER, _QUIET = (-0.8, -1.6), -4.0
"""The other starts of a rough fit: what they add to the prior's log lengths, and their log noise."""
_TOLERANCE = 1e-8
_FURTHER_STEPS = 4


@dataclass(frozen=True)
class GaussianProcess:
    """Its points lie in the unit cube."""

    points: Array
    lengths: Array
    mean: float
    variance: float
    noise: float
    weights: Array
    inverse: Array

    @property
    def parameters(self) -> Array:
        """For another fit to start from."""
        return np.asarray(np.log(np.append(self.lengths, [self.variance, self.noise])))

    def predict_each(self, points: Array) -> tuple[Array, Array]:
        """The mean at each point, and its standard error."""
        across = self.variance * _matern(points / self.lengths, self.points / self.lengths)[0]
        variances = self.variance - (across @ self.inverse * across).sum(axis=1)
        return self.mean + across @ self.weights, np.sqrt(np.maximum(variances, 1e-12))

    def predict(self, points: Array) -> tuple[Array, Array]:
        """The mean at these points, and its covariance between them."""
        across = self.variance * _matern(points / self.lengths, self.points / self.lengths)[0]
        own = self.variance * _matern(points / self.lengths, points / self.lengths)[0]
        return self.mean + across @ self.weights, own - across @ self.inverse @ across.T


def fit_gaussian_process(
    points: Array, values: Array, counts: Array, start: Array | None = None, rough: bool = False
) -> GaussianProcess:
    """At the mode of the posterior of its lengths, variance and noise; or, from a `start`, a few steps nearer to it.

    The values have a spread of about 1, and each is the mean of `counts` runs. Few runs of a `rough` function look like
    a smooth one with much noise, and no slope leads away from that mode. So the fit then also tries shorter lengths.
    """
    from scipy.linalg.lapack import dpotri
    from scipy.optimize import minimize

    inputs = points.shape[1]
    mean, squares = float(values.mean()), ((points[:, None] - points) ** 2).reshape(-1, inputs)
    length = _PRIOR_LOG_LENGTH[0] + np.log(inputs) / 2, _PRIOR_LOG_LENGTH[1]
    length = length[0], _ROUGH_DEVIATION if rough else length[1]
    centres, deviations = np.array([length] * inputs + [(0.0, 1.0), _PRIOR_LOG_NOISE]).T

    def solved(logs: Array) -> tuple[Array, Array, Array, float]:
        kernel, slope = _matern(points / np.exp(logs[:-2]), points / np.exp(logs[:-2]))
        covariance = np.exp(logs[-2]) * kernel + np.diag(np.exp(logs[-1]) / counts)
        root = np.linalg.cholesky(covariance)
        lower = dpotri(root, lower=True)[0]
        return kernel, slope, lower + np.tril(lower, -1).T, 2 * float(np.log(root.diagonal()).sum())

    def loss(logs: Array) -> tuple[float, Array]:
        kernel, slope, inverse, size = solved(logs)
        weights, off = inverse @ (values - mean), (logs - centres) / deviations
        pull = inverse - np.outer(weights, weights)
        by_length = (pull * slope).ravel() @ squares * np.exp(logs[-2] - 2 * logs[:-2])
        slopes = np.append(by_length, np.exp(logs[-2:]) * [(pull * kernel).sum(), (pull.diagonal() / counts).sum()])
        return float(size + weights @ (values - mean) + off @ off) / 2, slopes / 2 + off / deviations

    bounds = [(-4, 5)] * inputs + [(-4, 5), (-12, 2)]
    options = {"ftol": _TOLERANCE} | ({} if start is None else {"maxiter": _FURTHER_STEPS})
    first = centres if start is None else start
    if rough:
        others = (np.append(centres[:-2] + shorter, [0, _QUIET]) for shorter in _SHORTER)
        first = min(first, *others, key=lambda logs: loss(logs)[0])
    logs = minimize(loss, first, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x
    logs = as_solved(logs, np.sqrt(_TOLERANCE))
    inverse, (variance, noise) = solved(logs)[2], np.exp(logs[-2:]).tolist()
    return GaussianProcess(points, np.exp(logs[:-2]), mean, variance, noise, inverse @ (values - mean), inverse)


def _matern(first: Array, second: Array) -> tuple[Array, Array]:
    """The correlations, and their derivatives by minus half the squared distance."""
    from scipy.spatial.distance import cdist

    distance = np.sqrt(5) * cdist(first, second)
    decay = np.exp(-distance)
    return (1 + distance + distance**2 / 3) * decay, 5 / 3 * (1 + distance) * decay
