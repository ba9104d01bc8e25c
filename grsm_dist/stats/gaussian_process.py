"""Gaussian process regression with a Matérn 5/2 kernel and a length for each input (Rasmussen and Williams 2006)."""

from dataclasses import dataclass

import numpy as np

from grsm_dist.stats.arrays import Array, as_solved

_PRIOR_LOG_LENGTH, _PRIOR_LOG_NOISE = (-1.3, 0.7), (-3.0, 2.0)
"""Means and deviations. The length's mean grows with the root of the inputs."""
_TOLERANCE = 1e-8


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

    def predict(self, points: Array) -> tuple[Array, Array]:
        """The mean at these points, and its covariance between them."""
        across = self.variance * _matern(points / self.lengths, self.points / self.lengths)[0]
        own = self.variance * _matern(points / self.lengths, points / self.lengths)[0]
        return self.mean + across @ self.weights, own - across @ self.inverse @ across.T


def fit_gaussian_process(points: Array, values: Array) -> GaussianProcess:
    """At the mode of the posterior of its lengths, variance and noise. The values have a spread of about 1."""
    from scipy.optimize import minimize

    count, inputs = points.shape
    mean, squares = float(values.mean()), (points[:, None] - points) ** 2
    length = _PRIOR_LOG_LENGTH[0] + np.log(inputs) / 2, _PRIOR_LOG_LENGTH[1]
    centres, deviations = np.array([length] * inputs + [(0.0, 1.0), _PRIOR_LOG_NOISE]).T

    def solved(logs: Array) -> tuple[Array, Array, Array, float]:
        kernel, slope = _matern(points / np.exp(logs[:-2]), points / np.exp(logs[:-2]))
        covariance = np.exp(logs[-2]) * kernel + np.exp(logs[-1]) * np.eye(count)
        return kernel, slope, np.linalg.inv(covariance), float(np.linalg.slogdet(covariance)[1])

    def loss(logs: Array) -> tuple[float, Array]:
        kernel, slope, inverse, size = solved(logs)
        weights, off = inverse @ (values - mean), (logs - centres) / deviations
        pull = inverse - np.outer(weights, weights)
        by_length = np.einsum("ij,ijk->k", pull * slope, squares) * np.exp(logs[-2] - 2 * logs[:-2])
        slopes = np.append(by_length, np.exp(logs[-2:]) * [(pull * kernel).sum(), np.trace(pull)])
        return float(size + weights @ (values - mean) + off @ off) / 2, slopes / 2 + off / deviations

    bounds = [(-4, 5)] * inputs + [(-4, 5), (-12, 2)]
    logs = minimize(loss, centres, jac=True, method="L-BFGS-B", bounds=bounds, options={"ftol": _TOLERANCE}).x
    logs = as_solved(logs, np.sqrt(_TOLERANCE))
    inverse, (variance, noise) = solved(logs)[2], np.exp(logs[-2:]).tolist()
    return GaussianProcess(points, np.exp(logs[:-2]), mean, variance, noise, inverse @ (values - mean), inverse)


def _matern(first: Array, second: Array) -> tuple[Array, Array]:
    """The correlations, and their derivatives by minus half the squared distance."""
    from scipy.spatial.distance import cdist

    distance = np.sqrt(5) * cdist(first, second)
    decay = np.exp(-distance)
    return (1 + distance + distance**2 / 3) * decay, 5 / 3 * (1 + distance) * decay
