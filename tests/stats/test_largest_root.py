import numpy as np
import pytest
from scipy import stats

from grsm_dist.stats.largest_root import largest_root_tail


@pytest.mark.parametrize(("freedom", "error_freedom"), [(1, 1), (3, 9), (2, 1245), (600, 9), (3, 8_000_000)])
@pytest.mark.parametrize("p", [0.9, 0.1, 0.001])
def test_one_output_gives_the_f_distribution(freedom, error_freedom, p):
    root = stats.f.isf(p, freedom, error_freedom) * freedom / error_freedom
    assert largest_root_tail(root, 1, freedom, error_freedom) == pytest.approx(p, abs=1e-5)


def test_one_degree_of_freedom_gives_hotellings_distribution():
    outputs, error_freedom = 4, 20
    root = stats.f.isf(0.05, outputs, error_freedom - outputs + 1) * outputs / (error_freedom - outputs + 1)
    assert largest_root_tail(root, outputs, 1, error_freedom) == pytest.approx(0.05, abs=1e-5)


@pytest.mark.parametrize("outputs", [2, 3, 6, 11])
def test_roots_with_a_flat_weight_follow_a_power_law(outputs):
    # With outputs + 1 degrees of freedom on both sides, the density of the angles' squared sines is a Vandermonde
    # determinant, which is homogeneous.
    expected = 1 - 0.98 ** (outputs * (outputs + 1) / 2)
    assert largest_root_tail(0.98 / 0.02, outputs, outputs + 1, outputs + 1) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(("outputs", "freedom", "error_freedom"), [(2, 3, 9), (3, 2, 495), (3, 3, 3), (5, 40, 20)])
def test_the_tail_matches_simulated_wishart_matrices(outputs, freedom, error_freedom):
    rng = np.random.default_rng(0)
    hypothesis = rng.standard_normal((5000, freedom, outputs))
    error = stats.wishart(error_freedom, np.eye(outputs)).rvs(5000, random_state=rng)
    roots = np.linalg.eigvals(np.linalg.solve(error, hypothesis.transpose(0, 2, 1) @ hypothesis)).real.max(axis=1)
    assert largest_root_tail(np.quantile(roots, 0.9), outputs, freedom, error_freedom) == pytest.approx(0.1, abs=0.013)


def test_the_extremes_are_certain():
    assert largest_root_tail(0.0, 3, 2, 50) == 1
    assert largest_root_tail(1e-200, 3, 2, 50) == 1
    assert largest_root_tail(1e200, 3, 2, 50) == 0
