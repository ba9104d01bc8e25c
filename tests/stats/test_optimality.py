import numpy as np
import pytest
from scipy import stats

from grsm_dist.stats.gradients import Gradients
from grsm_dist.stats.optimality import bootstrap_test, independent_slacks, wald_statistic, wald_test

BOTH = pytest.mark.parametrize("test", [wald_test, bootstrap_test])


def gradients(columns, deviations, freedom=10**6):
    return Gradients(np.array(columns, dtype=float).T, np.diag(np.square(deviations, dtype=float)), freedom, 1.0)


def test_with_nothing_binding_wald_is_the_f_test_of_the_slopes():
    result = wald_test(gradients([[3, 4]], [2], freedom=12), 0.1, np.random.default_rng(0))
    assert result.p == pytest.approx(stats.f.sf(25 / 4 / 2, 2, 12))


@BOTH
def test_a_known_gradient_gives_students_interval_and_one_sided_test(test):
    result = test(gradients([[-1.5], [2]], [1, 0], freedom=5), 0.1, np.random.default_rng(0))
    assert result.multipliers == pytest.approx([-0.75])
    assert result.p == pytest.approx(stats.t.sf(1.5, 5), abs=0.02)
    assert [*result.low, *result.high] == pytest.approx(stats.t.interval(0.9, 5, -0.75, 0.5), abs=0.1)


def test_the_statistic_is_the_least_over_a_fine_grid_of_multipliers():
    rng = np.random.default_rng(0)
    angles = np.linspace(0, np.pi / 2, 20_001)
    weights = np.array([np.cos(angles), -np.sin(angles)])
    for _ in range(100):
        columns, mixing = 2 * rng.standard_normal((3, 2)), rng.standard_normal((2, 2))
        least = (((columns @ weights) ** 2).sum(axis=0) / ((mixing @ weights) ** 2).sum(axis=0)).min()
        assert wald_statistic(Gradients(columns, mixing.T @ mixing, 100, 1.0)) == pytest.approx(least, rel=1e-3)


def test_the_residual_has_one_degree_of_freedom_less_for_each_binding_constraint():
    noise = np.random.default_rng(0).standard_normal((1000, 2, 2))
    squares = np.array([wald_statistic(gradients(e + np.array([[40, 20], [20, 10]]), [1, 1])) for e in noise])
    assert 0.07 <= np.mean(squares > stats.chi2.isf(0.1, 1)) <= 0.13
    assert np.mean(squares > stats.chi2.isf(0.1, 2)) == pytest.approx(0.032, abs=0.017)


@BOTH
@pytest.mark.parametrize("signal", [0, 3])
def test_the_level_holds_where_a_constraints_gradient_is_mostly_noise(test, signal):
    rng = np.random.default_rng(0)
    truth = np.outer([10, signal], np.ones(8) / np.sqrt(8))
    samples = truth + rng.standard_normal((200, 2, 8)) * [[0.1], [1]]
    assert np.mean([test(gradients(sample, [0.1, 1]), 0.1, rng).p <= 0.1 for sample in samples]) <= 0.16


@BOTH
def test_a_multiplier_of_a_gradient_that_may_be_zero_has_no_limits(test):
    result = test(gradients([[10, 0], [1, 0]], [1, 1]), 0.1, np.random.default_rng(0))
    assert (result.low[0], result.high[0]) == (-np.inf, np.inf)


def test_the_bootstrap_reaches_a_level_finer_than_its_draws():
    assert bootstrap_test(gradients([[50, 0]], [1]), 1e-6, np.random.default_rng(0)).p < 1e-6


def test_of_dependent_slacks_those_that_explain_the_objective_are_kept():
    opposite_zero_and_same = [[1, 0], [-1, 0], [0, 0], [2, 0], [0, 1]]
    assert independent_slacks(gradients(opposite_zero_and_same, np.ones(5))).tolist() == [2, 3]
