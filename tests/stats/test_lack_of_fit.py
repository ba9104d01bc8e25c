import numpy as np
import pytest
from scipy import stats
from statsmodels.multivariate.manova import MANOVA

from grsm_dist.stats.anova import analysis_of_variance
from grsm_dist.stats.designs import full_factorial
from grsm_dist.stats.lack_of_fit import lack_of_fit, noisy_outputs
from grsm_dist.stats.regression import fit_polynomial
from tests.methods.examining import THESIS_NOISE

SQUARE = np.vstack([full_factorial(2), [0, 0]])


def planes(replicates, seed=0, columns=(0, 1, 2)):
    points = np.repeat(SQUARE, replicates, axis=0)
    noise = np.random.default_rng(seed).standard_normal((len(points), 3)) @ THESIS_NOISE.T
    return fit_polynomial(points, (points @ [[1, 2, 3], [4, 5, 6]] + noise)[:, columns], 1)


def every(fit, test):
    return lack_of_fit(fit, noisy_outputs(fit), test)


@pytest.mark.parametrize("test", ["roy", "bonferroni"])
def test_one_output_gives_the_classic_f_test(test):
    fit = planes(4, columns=[0])
    classic = analysis_of_variance(fit_polynomial(fit.points, fit.outputs[:, 0], 1)).lack_of_fit
    assert every(fit, test).p == pytest.approx(classic.p, abs=1e-5)


def test_the_largest_root_is_that_of_statsmodels():
    fit = planes(4)
    saturated = np.column_stack([fit.terms(fit.points), fit.points.prod(axis=1), fit.points[:, 0] ** 2])
    table = MANOVA(fit.outputs, saturated).mv_test([("misfit", np.eye(5)[3:])]).results["misfit"]["stat"]
    assert every(fit, "roy").statistic == pytest.approx(table.loc["Roy's greatest root", "Value"])


def test_both_hold_their_level_on_the_thesiss_design_where_the_printed_forms_do_not():
    fits = [planes(100, seed) for seed in range(1000)]
    roy = [lack_of_fit(fit, np.ones(3, bool), "roy") for fit in fits]
    assert 0.07 <= np.mean([result.p <= 0.1 for result in roy]) <= 0.13
    assert 0.07 <= np.mean([lack_of_fit(fit, np.ones(3, bool), "bonferroni").p <= 0.1 for fit in fits]) <= 0.13
    roots, critical = np.array([result.statistic for result in roy]), stats.f.isf(0.1, 2, 495)
    assert not (roots >= critical).any()
    assert np.mean(roots * 495 / 2 >= critical) == pytest.approx(0.47, abs=0.05)


def test_an_output_given_twice_counts_once():
    assert every(planes(4, columns=[0, 1, 1]), "roy").p == pytest.approx(every(planes(4, columns=[0, 1]), "roy").p)


def test_too_few_replicates_for_roy_give_bonferroni_and_none_give_no_test():
    assert every(planes([1, 1, 1, 1, 3]), "roy").test == "bonferroni"
    assert every(planes(1), "roy") is None
