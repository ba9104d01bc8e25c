"""The regression under `auto`, against the textbook formulas and against known variances."""

import numpy as np
import pytest
from scipy.optimize import approx_fprime
from scipy.stats import multivariate_normal

from grsm_dist.methods.auto.surface import fit_surface
from grsm_dist.stats.local_regression import Layout, solve
from grsm_dist.stats.polynomials import terms_for


@pytest.mark.parametrize("inputs", [1, 3, 7])
def test_slopes_and_hessian_are_the_derivatives_of_the_terms(inputs):
    terms, rng = terms_for(inputs), np.random.default_rng(1)
    point, coefficients = rng.normal(size=inputs), rng.normal(size=len(terms.factors))
    values, slopes = terms.values_and_slopes(point)
    assert values == pytest.approx((point**terms.powers).prod(axis=1))
    assert slopes == pytest.approx(approx_fprime(point, lambda at: terms.values(at[None])[0]), abs=1e-5)
    numeric = approx_fprime(0 * point, lambda at: coefficients @ terms.values_and_slopes(at)[1])
    assert terms.hessian(coefficients) == pytest.approx(numeric.reshape(inputs, inputs), abs=1e-5)


def test_the_solution_is_that_of_generalised_least_squares():
    rng = np.random.default_rng(1)
    blocks = np.repeat(np.arange(6), [1, 4, 2, 7, 1, 5])
    layout = Layout(rng.normal(size=(20, 2)), 1.0 + blocks % 2, blocks)
    values, variances, priors = rng.normal(size=20), rng.uniform(0.1, 2, 20), rng.uniform(0.1, 2, 15)
    solution = solve(layout, values, variances, 3.0, priors)

    matrix = layout.matrix
    errors = np.diag(variances) + (blocks[:, None] == blocks) * 3.0 / layout.counts
    covariance = np.linalg.inv(matrix.T @ np.linalg.solve(errors, matrix) + np.diag(1 / priors))
    assert solution.root.T @ solution.root == pytest.approx(covariance, abs=1e-8)
    assert solution.coefficients == pytest.approx(covariance @ matrix.T @ np.linalg.solve(errors, values), abs=1e-8)
    precision = np.linalg.inv(errors + matrix * priors @ matrix.T)
    assert solution.freedoms[:20] == pytest.approx(variances * precision.diagonal(), abs=1e-8)
    assert solution.squares[:20] == pytest.approx(variances * (precision @ values) ** 2, abs=1e-8)
    assert solution.evidence == pytest.approx(multivariate_normal(cov=np.linalg.inv(precision)).logpdf(values))


@pytest.mark.parametrize(("seed", "noise"), [(3.0, 0.1), (0.0, 1.0)])
def test_a_seeds_effect_is_told_from_noise(seed, noise):
    rng = np.random.default_rng(1)
    points, blocks = rng.uniform(-1, 1, (600, 2)), np.arange(600) // 3
    values = points @ [2, -1] + seed * rng.normal(size=200)[blocks] + noise * rng.normal(size=600)
    surface = fit_surface(Layout(points, np.ones(600), blocks), values, None, 30)
    assert np.sqrt(surface.seed) * surface.unit == pytest.approx(seed, abs=0.45)
    assert np.sqrt(surface.noise) * surface.unit == pytest.approx(noise, rel=0.2)
    assert surface.coefficients[1:3] * surface.unit == pytest.approx([2, -1], abs=0.3 * noise)
