import numpy as np
import pytest
from scipy.stats import ttest_ind

from grsm_dist.stats.intervals import p_higher


@pytest.mark.parametrize("sizes", [(5, 5), (2, 9), (7, 3)])
def test_agrees_with_scipy(sizes):
    rng = np.random.default_rng(0)
    first, second = rng.normal(1, 1, sizes[0]), rng.normal(0, 1, sizes[1])
    assert p_higher(first, second) == pytest.approx(ttest_ind(first, second, alternative="greater").pvalue)


@pytest.mark.parametrize(("first", "p"), [(2.0, 0), (1.0, 0.5), (0.0, 1)])
def test_without_noise_any_difference_is_certain(first, p):
    assert p_higher(np.full(3, first), np.ones(1)) == p
