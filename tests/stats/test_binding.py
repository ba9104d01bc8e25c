import numpy as np
import pytest
from scipy import stats

from grsm_dist.stats.binding import binding_test


def test_it_is_students_test_of_each_mean():
    slacks = np.random.default_rng(0).normal([0, 5, -5], 1, (10, 3))
    result = binding_test(slacks, 0.01)
    assert result.p == pytest.approx(stats.ttest_1samp(slacks, 0).pvalue)
    assert result.binding.tolist() == [True, False, False]
    assert result.violated.tolist() == [False, False, True]


def test_several_binding_constraints_share_the_level():
    samples = np.random.default_rng(0).normal([0, 0, 0, 0, 0, 9], 1, (1000, 10, 6))
    assert 0.07 <= np.mean([not binding_test(slacks, 0.1).binding[:5].all() for slacks in samples]) <= 0.13


def test_a_slack_without_noise_is_taken_as_it_is_but_for_rounding():
    result = binding_test(np.tile([0.0, -1e-16, 0.1, -0.1], (3, 1)), 0.1)
    assert result.binding.tolist() == [True, True, False, False]
    assert result.violated.tolist() == [False, False, False, True]


def test_the_printed_statistic_never_rejects():
    # Equation 4.9 of the thesis divides the mean by the deviation of one run.
    samples = np.random.default_rng(0).standard_normal((1000, 100))
    assert not (np.abs(samples.mean(axis=1)) / samples.std(axis=1, ddof=1) > stats.t.isf(0.05, 99)).any()
    assert 0.07 <= np.mean([not binding_test(slack[:, None], 0.1).binding[0] for slack in samples]) <= 0.13
