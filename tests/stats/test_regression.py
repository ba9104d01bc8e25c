import numpy as np
import pytest
import statsmodels.api as sm

from grsm_dist.stats.anova import analysis_of_variance, pure_error
from grsm_dist.stats.designs import central_composite, full_factorial
from grsm_dist.stats.polynomials import model_terms
from grsm_dist.stats.regression import first_alias, fit_planes, fit_polynomial


@pytest.fixture(params=range(3))
def blocked(request):
    """An unbalanced experiment in three blocks, with the matrix X and the point indicators written out by hand."""
    rng = np.random.default_rng(request.param)
    which = np.concatenate([np.arange(14), rng.integers(14, size=16)])
    points, blocks = rng.normal(size=(14, 3))[which], np.concatenate([[0, 1, 2], rng.integers(3, size=27)])
    a, b, c = points.T
    terms = np.column_stack([np.ones(30), blocks == 1, blocks == 2, a, b, c, a * b, a * c, b * c, a * a, b * b, c * c])
    fit = fit_polynomial(points, terms @ rng.normal(size=12) + rng.normal(size=30), 2, blocks.tolist())
    return fit, terms, np.eye(14)[which]


def test_fit_agrees_with_statsmodels(blocked):
    fit, terms, _ = blocked
    oracle = sm.OLS(fit.outputs, terms).fit()
    assert fit.coefficients == pytest.approx(oracle.params)
    assert fit.variance * fit.unscaled_covariance == pytest.approx(oracle.cov_params())
    assert fit.freedom == oracle.df_resid
    in_first_block = oracle.fittedvalues - terms[:, 1:3] @ oracle.params[1:3]
    assert fit.predict(fit.points) == pytest.approx(in_first_block)
    assert [fit.surface().value(point) for point in fit.points] == pytest.approx(in_first_block)


def test_analysis_of_variance_agrees_with_statsmodels(blocked):
    fit, terms, each_point = blocked
    anova = analysis_of_variance(fit)
    nested = [sm.OLS(fit.outputs, terms[:, :count]).fit() for count in (1, 3, 6, 9, 12)]
    assert [line.squares for line in anova.terms.values()] == pytest.approx(-np.diff([model.ssr for model in nested]))
    assert (anova.regression.f, anova.regression.p) == pytest.approx((nested[-1].fvalue, nested[-1].f_pvalue))
    means = sm.OLS(fit.outputs, np.column_stack([each_point, terms[:, 1:3]])).fit()
    lack = anova.lack_of_fit
    assert (lack.f, lack.p, lack.freedom) == pytest.approx(means.compare_f_test(nested[-1]))


def test_several_outputs_are_fitted_as_each_alone():
    design = central_composite(2, centres=4)
    outputs = np.random.default_rng(0).normal(size=(12, 3))
    together, alone = fit_polynomial(design, outputs, 2), fit_polynomial(design, outputs[:, 1], 2)
    assert together.coefficients[:, 1] == pytest.approx(alone.coefficients)
    assert together.surface(1).curvature == pytest.approx(alone.surface().curvature)
    assert together.variance[1, 1] == pytest.approx(alone.variance)
    residuals, freedom = pure_error(together)
    assert residuals.T @ residuals / freedom == pytest.approx(np.cov(outputs[8:].T))


def test_planes_agree_with_statsmodels():
    rng = np.random.default_rng(0)
    points, outputs = rng.normal(size=(8, 3)), rng.normal(size=(8, 2))
    planes, oracle = fit_planes(points, outputs), sm.OLS(outputs[:, 1], sm.add_constant(points)).fit()
    assert [planes.intercepts[1], *planes.slopes[1]] == pytest.approx(oracle.params)
    assert planes.deviations[1] ** 2 == pytest.approx(oracle.scale)


def test_a_design_that_does_not_determine_the_terms_gives_no_fit():
    design = np.vstack([full_factorial(2), np.zeros((3, 2))])
    assert fit_polynomial(design, np.arange(7.0), 2) is None
    assert fit_polynomial(design[:2], np.arange(2.0), 1) is None
    assert first_alias(model_terms(design, 2, np.zeros((7, 0)))) == (5, [4])


@pytest.mark.parametrize("slope", [0.0, 0.1])
def test_an_exact_fit_has_no_tests(slope):
    design = central_composite(2, centres=3)
    anova = analysis_of_variance(fit_polynomial(design, 1e6 + 0.1 + slope * design[:, 0], 1))
    assert anova.residual.squares == 0
    assert anova.regression.p is None
    assert anova.lack_of_fit.p is None


def test_a_centre_written_as_minus_zero_is_a_replicate():
    points = np.array([[-1.0], [0.0], [-0.0], [1.0]])
    assert pure_error(fit_polynomial(points, np.array([1.0, 2, 4, 3]), 1))[1] == 1
