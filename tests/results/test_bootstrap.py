import numpy as np
import pytest
from scipy import stats

from grsm_dist.results.bootstrap import Estimate, difference_of, mean_of, share_of

TRIALS = 600
"""A coverage of 95% is then seen to within 2.7%, at three standard errors."""


@pytest.mark.parametrize("count", [3, 5, 10, 20])
def test_intervals_of_means_and_differences_cover_95_in_100(count):
    samples = np.random.default_rng(count).normal(size=(TRIALS, 2, count))
    for intervals in ([mean_of(a).interval for a, _ in samples], [difference_of(*pair).interval for pair in samples]):
        assert np.mean([low <= 0 <= high for low, high in intervals]) > 0.923


def test_a_large_sample_agrees_with_scipys_bootstrap():
    values = np.random.default_rng(1).exponential(size=400)
    expected = stats.bootstrap([values], np.mean, method="percentile", random_state=2).confidence_interval
    assert mean_of(values).interval == pytest.approx(tuple(expected), abs=0.2 * stats.sem(values))


@pytest.mark.parametrize(("hits", "count"), [(0, 20), (20, 20), (1, 3), (1, 1), (1500, 3000)])
def test_a_share_that_resampling_cannot_judge_gets_the_exact_interval(hits, count):
    share = share_of((np.arange(count) < hits).astype(float))
    assert share.value == hits / count
    assert share.interval == pytest.approx(tuple(stats.binomtest(hits, count).proportion_ci()))


def test_one_value_has_no_interval_and_none_has_no_mean():
    assert mean_of(np.array([np.nan, 3.0])) == Estimate(3.0, None)
    assert mean_of(np.array([np.nan])) is None
    assert difference_of(np.array([1.0]), np.array([2.0, 4.0])) == Estimate(-2.0, None)
