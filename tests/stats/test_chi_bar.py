import numpy as np
import pytest
from scipy import stats
from scipy.optimize import nnls

from grsm_dist.stats.chi_bar import chi_bar_tail, chi_bar_weights


@pytest.mark.parametrize("edges", range(6))
def test_the_orthant_has_binomial_weights(edges):
    weights = chi_bar_weights(np.eye(6)[:, :edges], np.random.default_rng(0))
    assert weights == pytest.approx(stats.binom.pmf(range(edges + 1), edges, 0.5), abs=0.03)


@pytest.mark.parametrize("edges", [1, 2, 3])
def test_the_tail_is_that_of_the_distance_to_a_skewed_cone(edges):
    rng = np.random.default_rng(0)
    cone = rng.standard_normal((4, edges)) + 1
    squares = [nnls(cone, z)[1] ** 2 for z in rng.standard_normal((5000, 4))]
    tail = chi_bar_tail(np.quantile(squares, 0.9), chi_bar_weights(cone, rng), 4, 10**6)
    assert tail == pytest.approx(0.1, abs=0.013)


def test_one_sign_alone_is_the_one_sided_t_test():
    assert chi_bar_tail(4.0, np.array([0.5, 0.5]), 1, 7) == pytest.approx(stats.t.sf(2, 7))
