import numpy as np
import pytest

from grsm_dist.stats.multipliers import expansion, minimise

BOX = np.full(2, -5.0), np.full(2, 5.0)


def discs(squared_radii):
    """Minimise a + b within each disc. The optimum is -sqrt(2 r²), whose slope by r² is the multiplier."""

    def functions(points):
        return np.array([[points.sum(axis=1), own - (points**2).sum(axis=1)] for own in squared_radii])

    return expansion(functions, np.zeros(2), np.full(2, 0.1))


def test_each_problem_gets_its_own_optimum_and_multiplier():
    squares = np.array([0.5, 2, 8])
    points, multipliers = minimise(discs(squares), *BOX)
    assert discs(squares).objectives(points) == pytest.approx(-np.sqrt(2 * squares), rel=1e-4)
    assert multipliers[:, 0] == pytest.approx(1 / np.sqrt(2 * squares), rel=2e-3)
    assert not multipliers[:, 1:].any()


def test_bounds_that_bind_take_the_slopes():
    points, multipliers = minimise(discs([100]), *BOX)
    assert points[0] == pytest.approx([-5, -5])
    assert multipliers[0] == pytest.approx([0, 1, 1, 0, 0])


def test_a_constraint_that_cannot_be_met_has_an_infinite_multiplier():
    assert minimise(discs([-1]), *BOX)[1][0, 0] == np.inf
