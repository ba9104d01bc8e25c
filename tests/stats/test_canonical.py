import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from grsm_dist.stats.anova import analysis_of_variance
from grsm_dist.stats.canonical import Surface, canonical_analysis, ridge_point
from grsm_dist.stats.designs import axial_points, full_factorial
from grsm_dist.stats.regression import fit_polynomial

# The worked example of Nicolai and Dekker (2008), section 2.1: corners, five centre runs, then axial points.
DESIGN = np.vstack([full_factorial(2), np.zeros((5, 2)), axial_points(2, 2**0.5)])
OBSERVED = np.array([-2.16, -1.82, -1.72, -6.91, -3.61, -2.96, -2.13, -4.38, -3.68, -1.80, -5.44, -1.06, -5.82])


def test_worked_example_first_order():
    fit = fit_polynomial(DESIGN[:9], OBSERVED[:9], 1)
    anova = analysis_of_variance(fit)
    assert fit.coefficients == pytest.approx([-3.2633, -1.2125, -1.1625], abs=5e-5)
    assert anova.lack_of_fit.f == pytest.approx(5.375, abs=5e-4)
    assert anova.regression.f == pytest.approx(3.19, abs=5e-3)


def test_worked_example_second_order():
    fit = fit_polynomial(DESIGN, OBSERVED, 2)
    assert fit.coefficients == pytest.approx([-3.352, -1.2497, -1.4227, -1.3825, -0.0396, 0.0504], abs=5e-5)
    assert analysis_of_variance(fit).lack_of_fit.f == pytest.approx(0.388, abs=5e-4)


def test_worked_example_has_a_distant_saddle_and_a_ridge_point_at_the_corner():
    surface = fit_polynomial(DESIGN, OBSERVED, 2).surface()
    stationary, lowest = canonical_analysis(surface), ridge_point(surface, 2**0.5)
    assert stationary.nature == "saddle"
    assert 10 + 40 * stationary.point == pytest.approx([-33.6, -23.7], abs=0.05)
    assert stationary.value == pytest.approx(-2.072, abs=5e-4)
    assert lowest == pytest.approx([1, 1], abs=5e-3)
    assert surface.value(lowest) == pytest.approx(-7.396, abs=5e-4)


@pytest.mark.parametrize(
    ("squares", "nature", "point"),
    [
        ([1, 2], "minimum", [-1, -1]),
        ([-1, -2], "maximum", [1, 1]),
        ([1, -2], "saddle", [-1, 1]),
        ([1, 0], "ridge", [-1, 0]),
        ([1e-17, 2e-17], "ridge", [0, 0]),
    ],
)
def test_stationary_point_is_classified(squares, nature, point):
    found = canonical_analysis(Surface(0.0, np.array([2.0, 4.0]), np.diag(squares)))
    assert found.nature == nature
    assert found.point == pytest.approx(point)


@settings(derandomize=True, max_examples=150, deadline=None)
@given(st.integers(1, 6), st.integers(0, 2**32), st.sampled_from([1, 1e-6, 1e-13, 0]), st.sampled_from([1, 1e-9, 0]))
def test_ridge_point_is_the_lowest_on_its_sphere(inputs, seed, lowest_axis_slope, bend):
    """The conditions of Moré and Sorensen (1983), which are sufficient for the global minimum."""
    rng = np.random.default_rng(seed)
    axes = np.linalg.qr(rng.normal(size=(inputs, inputs)))[0]
    eigenvalues, slopes, radius = bend * np.sort(rng.normal(size=inputs)), rng.normal(size=inputs), rng.uniform(0.1, 5)
    slopes[0] *= lowest_axis_slope
    surface = Surface(0.0, axes @ slopes, axes * eigenvalues @ axes.T)
    point = ridge_point(surface, radius)
    multiplier = surface.gradient(point) @ point / (2 * radius**2)
    assert np.linalg.norm(point) == pytest.approx(radius)
    assert surface.gradient(point) == pytest.approx(2 * multiplier * point, abs=1e-9)
    assert multiplier <= eigenvalues[0] + 1e-9


def test_natural_units_give_the_same_values():
    surface = fit_polynomial(DESIGN, OBSERVED, 2).surface()
    centre, half_width = np.array([10.0, -3.0]), np.array([40.0, 0.5])
    natural = surface.in_natural_units(centre, half_width)
    assert [natural.value(centre + half_width * x) for x in DESIGN] == pytest.approx([surface.value(x) for x in DESIGN])
