import numpy as np
import pytest
from scipy import integrate, optimize, stats

from grsm_dist.stats import sequential
from grsm_dist.stats.intervals import highest_chance, ones_among
from grsm_dist.stats.projection import project


@pytest.mark.parametrize("count", [10, 100, 5000])
def test_the_normal_boundary_is_where_the_mixture_reaches_one_over_the_tail(count):
    total = sequential.normal_boundary(count, 0.025) * count**0.5

    def weighted(shift):
        return np.exp(shift * total - count * shift**2 / 2) * stats.halfnorm.pdf(shift, scale=0.25)

    assert integrate.quad(weighted, 0, 5, points=[total / count])[0] == pytest.approx(40)


@pytest.mark.parametrize("chance", [0.02, 0.1, 0.5, 0.9])
def test_an_events_limit_keeps_its_level_when_looked_at_after_every_run(chance):
    """The chance of ever falling under the truth is summed exactly, over every sequence of 300 runs."""
    going, wrong, most = np.array([1.0]), 0.0, 0
    for count in range(1, 301):
        going = np.convolve(going, [1 - chance, chance])
        while sequential.highest_chance(most, count, 0.05) <= chance:
            most += 1
        wrong += going[:most].sum()
        going[:most] = 0
    assert 0.005 < wrong <= 0.05


@pytest.mark.parametrize("nonzero", [1, 0.1])
def test_the_limit_of_a_skewed_mean_keeps_its_level_over_many_looks(nonzero):
    rng = np.random.default_rng(1)
    samples = rng.exponential(1 / nonzero, (300, 200)) * (rng.random((300, 200)) < nonzero)

    def too_low(values):
        reach = sequential.reach(len(values), 0.05, sequential.skewness_of(values))
        return values.any() and values.mean() + reach * values.std(ddof=1) / len(values) ** 0.5 < 1

    assert np.mean([any(too_low(row[:count]) for count in (30, 40, 60, 90, 130, 200)) for row in samples]) <= 0.05


def test_the_fixed_limit_is_clopper_and_pearsons():
    expected = [stats.binomtest(hits, 10).proportion_ci().high for hits in range(11)]
    assert highest_chance(np.arange(11), 10, 0.025) == pytest.approx(expected)


def test_zeros_and_ones_are_known_by_their_moments():
    samples = np.array([[0, 0, 0, 0], [1, 0, 1, 1], [1, 1, 1, 1], [0.5] * 4, [0, 0, 0, 2], [2] * 4])
    found = ones_among(samples.mean(axis=1), stats.sem(samples, axis=1), np.full(6, 4))
    np.testing.assert_array_equal(found, [0, 3, 4, np.nan, np.nan, np.nan])


def test_skewness_is_scipys_at_any_scale():
    values = np.random.default_rng(1).exponential(size=30)
    assert sequential.skewness_of(1e299 * values) == pytest.approx(stats.skew(values, bias=False))


def test_a_projection_agrees_with_a_general_solver_or_finds_no_room():
    rng = np.random.default_rng(1)
    normals, least, point = rng.normal(size=(3, 4)), rng.random(3), rng.normal(size=4)
    normals /= np.linalg.norm(normals, axis=1)[:, None]
    inside = optimize.LinearConstraint(normals, least)
    expected = optimize.minimize(lambda x: ((x - point) ** 2).sum(), point, constraints=inside, tol=1e-12).x
    assert project(point, normals, least) == pytest.approx(expected, abs=1e-5)
    assert project(np.zeros(1), np.array([[1.0], [-1.0]]), np.ones(2)) is None
