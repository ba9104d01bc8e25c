"""Cliffs and rare costs, as a user meets them."""

import math
import random

import numpy as np
import pytest
from scipy.special import ndtr

from grsm_dist import minimize
from tests.methods.auto.test_auto import named, noise, search

BOX = {name: {"start": -2, "low": -5, "high": 5} for name in "ab"}


def towards_the_cliff(x):
    """Where a + b <= 3, the least is 4.5."""
    return (x["a"] - 3) ** 2 + (x["b"] - 3) ** 2


@pytest.mark.parametrize(("seed", "penalty"), [(1, 1e3), (2, 1e6), (3, 1e6), (4, 1e300)])
def test_the_answer_stays_on_this_side_of_a_penalty(tmp_path, seed, penalty):
    def simulate(x, seed):
        return penalty if x["a"] + x["b"] > 3 else towards_the_cliff(x) + random.Random(seed).gauss(0, 0.1)

    best = minimize(simulate, BOX, budget=100, seed=seed, out=tmp_path, inline=True, progress=False).best
    assert sum(best.x.values()) <= 3
    assert towards_the_cliff(best.x) < 5.5


@pytest.mark.parametrize("number", range(2))
@pytest.mark.parametrize("beyond", [{"f": 1e300, "g": 1e300}, {"f": 1e6, "g": 0.0}, {"f": 0.0, "g": 1e6}])
def test_outputs_beyond_a_cliff_do_not_bend_the_other_surfaces(beyond, number):
    """With g = a <= 1, the least is 5, at (1, 2), on the edge."""

    def simulate(x, seed):
        error = 0.05 * noise(x, seed)
        return beyond if x["a"] + x["b"] > 3 else {"f": towards_the_cliff(x) + error, "g": x["a"] - error}

    last, _ = search(simulate, BOX, 120, ["g <= 1"], number)
    assert sum(last.x) <= 3
    assert last.x[0] < 1.02
    assert towards_the_cliff(named(last)) < 7


def test_a_rare_cost_counts_by_its_mean():
    """The mean is a + 1000 P(Z > a), which is 7 at the start and least, 3.73, at 3.46."""

    def simulate(x, seed):
        return {"f": x["a"] + 0.1 * noise(x, seed) + 1000 * (noise(x, seed + 1) > x["a"])}

    ends = np.array(
        [search(simulate, {"a": {"start": 7, "low": -2, "high": 10}}, 150, number=n)[0].x[0] for n in range(7)]
    )
    assert np.median(ends + 1000 * ndtr(-ends)) < 6


def test_a_cost_that_strikes_anywhere_is_part_of_the_estimate():
    def simulate(x, seed):
        return {"f": math.hypot(1, x["a"]) + 0.05 * noise(x, seed) + 1000 * (noise(x, seed + 1) > 1.2816)}

    # One run in ten costs 1000. The share in 400 runs has a standard error of 0.015.
    assert search(simulate, {"a": {"start": 3, "low": -5, "high": 5}}, 400)[0].y["f"] == pytest.approx(101, abs=50)
