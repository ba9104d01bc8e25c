import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize
from scipy.stats import t

from grsm_dist.stats.ascent import adapted_ascent, sized_ascent
from grsm_dist.stats.designs import full_factorial
from grsm_dist.stats.regression import fit_planes

ONE_AT_A_TIME = np.array([[-1.0, -1], [-1, -1], [1, -1], [-1, 1]])
# A slope of this design has variance 3/8.
WEAK = np.array([0.3, 0.5]) * math.sqrt(3 / 8)


@pytest.mark.parametrize(
    ("alpha", "point", "sized_step"), [(0.2, (-0.4039, -0.2117), 0.80658), (0.05, (-0.4805, -0.4416), 0.16372)]
)
def test_the_papers_weak_signal_example(alpha, point, sized_step):
    assert adapted_ascent(ONE_AT_A_TIME, WEAK, 1, alpha).point == pytest.approx(point, abs=5e-5)
    assert sized_ascent(ONE_AT_A_TIME, WEAK, 1, alpha).step == pytest.approx(sized_step, abs=5e-6)


@pytest.mark.parametrize("technique", [adapted_ascent, sized_ascent])
def test_both_techniques_give_the_papers_point_on_an_orthogonal_design(technique):
    ascent = technique(full_factorial(2), np.array([5, 0.05]), 1, 0.025)
    assert ascent.point == pytest.approx((1.2758, 0.0128), abs=5e-5)


@pytest.mark.parametrize("technique", [adapted_ascent, sized_ascent])
@pytest.mark.parametrize(("deviation", "alpha"), [(1, 0.2), (1, 0.1), (1, 0.05), (0, 0.001), (1000, 0.9)])
def test_a_strong_signal_or_a_bold_alpha_has_no_finite_step(technique, deviation, alpha):
    ascent = technique(ONE_AT_A_TIME, np.array([6.124, 0.061]), deviation, alpha)
    assert ascent.step == math.inf
    assert ascent.point is None


@pytest.mark.parametrize("technique", [adapted_ascent, sized_ascent])
def test_a_level_plane_stays_at_the_best_predicted_point(technique):
    assert technique(ONE_AT_A_TIME, np.zeros(2), 1, 0.2).point.tolist() == [-0.5, -0.5]


def test_the_adapted_point_maximises_the_lower_confidence_limit():
    points = np.random.default_rng(3).normal(size=(8, 3))
    slopes, terms = np.array([0.3, -0.2, 0.1]), np.column_stack([np.ones(8), points])

    def limit(point):
        x = np.array([1, *point])
        return slopes @ point - t.ppf(0.9, 4) * 1.5 * math.sqrt(x @ np.linalg.solve(terms.T @ terms, x))

    highest = minimize(lambda point: -limit(point), np.zeros(3), tol=1e-10).x
    assert adapted_ascent(points, slopes, 1.5, 0.1).point == pytest.approx(highest, abs=1e-5)


def ascend(technique, points, outputs):
    plane = fit_planes(points, outputs[:, None])
    return technique(points, plane.slopes[0], plane.deviations[0], 0.001)


@settings(derandomize=True, max_examples=30, deadline=None)
@given(st.integers(0, 999), st.lists(st.floats(-2, 2), min_size=3, max_size=3), st.floats(-100, 100))
def test_a_change_of_units_changes_neither_the_adapted_direction_nor_its_step(seed, exponents, shift):
    rng = np.random.default_rng(seed)
    points, outputs, factors = rng.normal(size=(8, 3)), rng.normal(size=8), 10.0 ** np.array(exponents)
    plain, other = ascend(adapted_ascent, points, outputs), ascend(adapted_ascent, (points + shift) * factors, outputs)
    assert other.origin / factors - shift == pytest.approx(plain.origin, abs=1e-8)
    assert other.direction / factors == pytest.approx(plain.direction, rel=1e-6)
    assert other.step == pytest.approx(plain.step, rel=1e-6)
