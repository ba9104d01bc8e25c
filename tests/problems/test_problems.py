import numpy as np
import pytest
from scipy import optimize, stats

from grsm_dist import problems
from grsm_dist.problems import CATALOGUE
from grsm_dist.spec.constraints import parse_constraint


@pytest.mark.parametrize("name", CATALOGUE)
def test_an_independent_solver_finds_the_listed_optimum(name):
    entry = CATALOGUE[name]
    assert getattr(problems, name) is entry.simulate

    def outputs(point):
        return entry.simulate(dict(zip(entry.inputs, point, strict=True)), 1, noise=0)

    bounds = [bound for text in entry.constraints for bound in parse_constraint(text)]
    found = optimize.minimize(
        lambda point: outputs(point)[entry.objective],
        [given["start"] for given in entry.inputs.values()],
        method="SLSQP",
        jac="3-point",
        bounds=[(given["low"], given["high"]) for given in entry.inputs.values()],
        constraints=[{"type": "ineq", "fun": lambda p, b=b: b.sign * (outputs(p)[b.output] - b.bound)} for b in bounds],
        options={"ftol": 1e-13, "maxiter": 500},
    )
    assert found.fun == pytest.approx(entry.best_value, abs=1e-4)
    assert found.x == pytest.approx(list(entry.best_x.values()), abs=2e-3)


@pytest.mark.parametrize(
    ("name", "value"), [("rosenbrock", 24.2), ("powell", 215), ("beale", 14.203125), ("wood", 19192), ("hs29", -1)]
)
def test_the_value_at_the_start_is_the_textbook_one(name, value):
    entry = CATALOGUE[name]
    start = {key: given["start"] for key, given in entry.inputs.items()}
    assert entry.simulate(start, 1, noise=0)["f0"] == pytest.approx(value)


@pytest.mark.parametrize("name", CATALOGUE)
@pytest.mark.parametrize("common", [True, False])
def test_a_shared_seed_cancels_only_common_noise(name, common):
    entry = CATALOGUE[name]

    def error(x):
        return entry.simulate(x, 7, common=common)["f0"] - entry.simulate(x, 7, noise=0)["f0"]

    elsewhere = {key: value + 0.1 for key, value in entry.best_x.items()}
    assert (error(entry.best_x) == pytest.approx(error(elsewhere))) == common


def test_noise_is_normal_with_the_deviation_asked_for():
    errors = [problems.rosenbrock({"x1": 1, "x2": 1}, seed, noise=3)["f0"] for seed in range(1, 4001)]
    assert stats.kstest(errors, stats.norm(0, 3).cdf).pvalue > 0.001


@pytest.mark.parametrize(
    ("simulate", "variances", "correlations"),
    [(problems.angun, [1, 0.0225, 0.16], [0.6, 0.3, -0.1]), (problems.angun_kkt, [3, 1, 1.5], [-0.3, 0.4, 0.6])],
)
@pytest.mark.parametrize("common", [True, False])
def test_noise_has_the_covariance_of_the_thesis(simulate, variances, correlations, common):
    runs = np.array([list(simulate({"d1": 1, "d2": 0}, seed, common=common).values()) for seed in range(1, 4001)])
    assert runs.var(axis=0) == pytest.approx(variances, rel=0.1)
    assert np.corrcoef(runs.T)[np.triu_indices(3, 1)] == pytest.approx(correlations, abs=0.06)
