import numpy as np
import pytest

from grsm_dist.stats.medians import lower_limit_rank, median_lower_limits


@pytest.mark.parametrize(("samples", "alpha", "rank"), [(1000, 0.2, 487), (1000, 0.005, 460), (10, 1e-300, 1)])
def test_ranks_follow_equation_3_13(samples, alpha, rank):
    assert lower_limit_rank(samples, alpha) == rank


def test_the_limit_lies_above_the_true_median_alpha_of_the_time():
    numerators, denominators = np.random.default_rng(0).standard_normal((2, 2000, 1000))
    limits = median_lower_limits(numerators, denominators, [lower_limit_rank(1000, 0.2)] * 2000)
    assert np.mean(np.array(limits) > 0) == pytest.approx(0.2, abs=0.03)


def test_zero_over_zero_is_no_gain():
    numerators = np.array([[0.0, 0.0], [1.0, 1.0]])
    assert median_lower_limits(numerators, np.zeros((2, 2)), [1, 1]) == [0, np.inf]
