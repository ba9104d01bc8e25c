import math

import numpy as np
import pytest

from workers.screening import SYNTHETIC_TRUTH, WOMEN, exact, expected_counts, simulate, simulated_cases

ELSEWHERE = {"incidence": 0.004, "progression": 1.3, "sensitivity": 0.5}


@pytest.mark.parametrize("x", [SYNTHETIC_TRUTH, ELSEWHERE, {**ELSEWHERE, "sensitivity": 1.0}])
def test_simulated_histories_agree_with_the_analytic_model(x):
    histories = 20_000_000
    expected = expected_counts(x) * histories / WOMEN
    assert len(expected) == 18
    # The counts are Poisson.
    assert np.abs((simulated_cases(x, 1, histories) - expected) / np.sqrt(expected)).max() < 4


def test_the_first_round_finds_the_prevalence_times_the_sensitivity():
    assert expected_counts(SYNTHETIC_TRUTH)[0] == pytest.approx(20_166 * 0.00213 / 0.614 * 0.871)


def test_the_exact_statistic_is_least_at_the_papers_estimates():
    assert exact(SYNTHETIC_TRUTH) == 0
    for name, value in SYNTHETIC_TRUTH.items():
        assert min(exact({**SYNTHETIC_TRUTH, name: value * factor}) for factor in (0.99, 1.01)) > 0


def test_the_seed_decides_a_run():
    assert simulate(ELSEWHERE, 1) == simulate(ELSEWHERE, 1) != simulate(ELSEWHERE, 2)


def test_a_run_without_any_cancer_is_a_poor_fit_and_no_error():
    assert 100 < simulate({**SYNTHETIC_TRUTH, "incidence": 0}, 1)["chi_square"] < math.inf
