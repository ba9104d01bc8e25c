import numpy as np
import pytest
from scipy import stats

from grsm_dist.methods.grsm import Grsm
from grsm_dist.methods.grsm.comparisons import comparison


def compare(current, candidate, deviations=(0, 0), **settings):
    test = comparison(Grsm(**settings), np.array(deviations, dtype=float), np.random.default_rng(0))
    return test(np.array(current, dtype=float, ndmin=2), np.array(candidate, dtype=float, ndmin=2))


@pytest.mark.parametrize("form", ["monte_carlo", "deterministic"])
@pytest.mark.parametrize(
    ("current", "candidate", "accepted"),
    [
        ([100, 1], [97, 0.21], True),
        ([100, 1], [98, 0.21], False),
        ([100, 1], [97, 0.19], False),
        ([-100, 1], [-103, 1], True),
        ([-100, 1], [-97, 1], False),
        ([0, 1], [-1, 1], True),
        ([0, 1], [0, 1], False),
    ],
)
def test_a_move_needs_delta_of_gain_and_gamma_of_each_slack(form, current, candidate, accepted):
    assert compare(current, candidate, form=form)["accepted"] is accepted


def test_the_deterministic_gain_has_one_added_to_its_denominator():
    assert compare([3, 1], [1, 1], form="deterministic")["improvement"] == 0.5


def test_the_monte_carlo_limits_are_the_quantiles_that_equation_3_13_names():
    # With little noise the ratios are nearly normal. The ranks are 487 and, sharing 1% between two, 460 of 1,000.
    settings, rng = Grsm(), np.random.default_rng(0)
    current, candidate = np.array([[1000.0, 1000, 1000]]), np.array([[900.0, 500, 500]])
    verdicts = [comparison(settings, np.ones(3), rng)(current, candidate) for _ in range(500)]
    gain = np.mean([1000 * verdict["improvement"] - 100 for verdict in verdicts]) / np.hypot(1, 0.9)
    kept = np.mean([1000 * verdict["slack_kept"][1] - 500 for verdict in verdicts]) / np.hypot(1, 0.5)
    assert [gain, kept] == pytest.approx(stats.norm.ppf([487 / 1001, 460 / 1001]), abs=0.006)


def test_the_t_limits_are_those_of_a_paired_test_and_of_bonferroni():
    current, candidate = np.random.default_rng(0).normal(size=(2, 5, 3))
    verdict = compare(current, candidate, form="t")
    paired = stats.ttest_rel(current[:, 0], candidate[:, 0], alternative="greater")
    assert verdict["improvement"] == pytest.approx(paired.confidence_interval(0.8).low)
    slacks = stats.ttest_1samp(candidate[:, 1:], 0, alternative="greater")
    assert verdict["slacks"] == pytest.approx(slacks.confidence_interval(0.995).low)


@pytest.mark.parametrize(("candidate", "level"), [([0, 100], 0.2), ([-100, 0], 0.01)])
def test_the_t_tests_hold_their_levels(candidate, level):
    rng = np.random.default_rng(0)
    test = comparison(Grsm(form="t"), np.zeros(2), rng)
    accepted = [test(a, b + candidate)["accepted"] for a, b in rng.normal(size=(4000, 2, 5, 2))]
    assert np.mean(accepted) == pytest.approx(level, abs=3 * np.sqrt(level * (1 - level) / 4000))


def test_the_t_tests_use_the_pairs_that_are_left_and_need_two():
    failed = [np.nan, np.nan]
    assert compare([[5, 1], failed, [6, 1], [7, 1]], [[1, 1], [1, 1], failed, [3, 1]], form="t")["improvement"] == 4
    assert not compare([[5, 1], failed], [[1, 1], [1, 1]], form="t")["accepted"]
