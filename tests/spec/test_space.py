import math

import numpy as np
import pytest

from tests.methods.stepping import plan_of

SPACE = plan_of({"a": {"low": -1, "high": 3}, "b": {"start": 5, "low": 0, "step": 1}}, 20).space


def test_points_and_vectors_convert_both_ways():
    points = [(0.1, 2.0), (3.0, 0.0)]
    assert SPACE.to_points(SPACE.to_vectors(points)) == points
    assert SPACE.named(points[0]) == {"a": 0.1, "b": 2.0}


@pytest.mark.parametrize("point", [(-1.001, 1), (0, -1e-300), (0, math.inf), (math.nan, 1)])
def test_a_point_outside_the_bounds_or_not_finite_is_forbidden(point):
    assert not SPACE.allows(point)


def test_nearest_and_random_points_are_allowed():
    assert SPACE.nearest(np.array([[7.0, -2.0], [0.5, 1e9]])).tolist() == [[3, 0], [0.5, 1e9]]
    drawn = SPACE.sample(2000, np.random.default_rng(0))
    assert all(map(SPACE.allows, SPACE.to_points(drawn)))
    assert drawn[:, 0].mean() == pytest.approx(1, abs=4 * 4 / math.sqrt(12 * 2000))
