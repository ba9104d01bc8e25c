import itertools
import math
from collections import Counter

import numpy as np
import pytest

from grsm_dist.errors import InputError
from tests.methods.stepping import plan_of
from tests.support.spaces import meets, random_space


def whole(low, high, **more):
    return {"type": "int", "low": low, "high": high, **more}


def space_of(inputs, *texts):
    return plan_of(inputs, 1, method={"name": "none"}, input_constraints=texts).space


def start_of(inputs, *texts):
    space = space_of(inputs, *texts)
    return space.to_points(space.start)[0]


BOX = space_of({"a": {"low": -1, "high": 3}, "b": {"start": 5, "low": 0, "step": 1}})
SHARE = {"low": 0, "high": 1}
MIXED = {
    "agents": whole(0.5, 40),
    "c": {"low": 1e-12, "high": 3e-4, "scale": "log", "start": 7e-9},
    "pipe": {"choices": [32, 16, 20.5]},
    "rule": {"choices": ["fifo", "spt", "=1+1"]},
    "on": {"choices": [True, False]},
    "hours": {"low": 8, "high": 8},
    "batch": whole(1, 10**6, scale="log"),
}


def test_points_and_vectors_convert_both_ways_and_keep_their_types():
    space = space_of(MIXED)
    points = [(1, 1e-12, 16, "=1+1", False, 8.0, 1), (40, 3e-4, 20.5, "spt", True, 8.0, 999_999)]
    assert repr(space.to_points(space.to_vectors(points))) == repr(points)
    assert repr(start_of(MIXED)) == repr((20, 7e-9, 20.5, "fifo", True, 8.0, 1000))


@pytest.mark.parametrize("point", [(-1.001, 1), (0, -1e-300), (0, math.inf), (math.nan, 1)])
def test_a_point_outside_the_bounds_or_not_finite_is_forbidden(point):
    assert not BOX.allows(point)


@pytest.mark.parametrize(("place", "value"), [(0, 1.5), (0, 0), (1, 0.0), (2, 17), (3, "edd"), (5, 8.1), (6, math.nan)])
def test_a_value_that_its_input_cannot_take_is_forbidden(place, value):
    point = list(start_of(MIXED))
    point[place] = value
    assert not space_of(MIXED).allows(tuple(point))


def test_the_nearest_point_is_the_projection():
    assert BOX.nearest(np.array([[7.0, -2.0], [0.5, 1e9]])).tolist() == [[3, 0], [0.5, 1e9]]
    square = dict.fromkeys("ab", SHARE)
    assert space_of(square, "a + b <= 1").nearest(np.array([0.9, 0.5])) == pytest.approx([0.7, 0.3], abs=1e-5)
    assert space_of(square, "a**2 + b**2 <= 1").nearest(np.array([0.75, 1])) == pytest.approx([0.6, 0.8], abs=1e-4)


def test_random_points_are_drawn_evenly():
    space = space_of({"a": whole(0, 3), "b": whole(0, 3), "c": whole(0, 3)}, "a + b + c == 3")
    counts = Counter(space.to_points(space.sample(3000, np.random.default_rng(0))))
    assert set(counts) == {point for point in itertools.product(range(4), repeat=3) if sum(point) == 3}
    assert all(abs(count - 300) < 4 * math.sqrt(300) for count in counts.values())


def test_a_missing_start_is_an_allowed_point_near_the_middle():
    assert start_of(dict.fromkeys("abcd", SHARE), "a + b + c + d == 1") == pytest.approx([0.25] * 4)
    assert start_of(dict.fromkeys("abc", whole(6, 60)), "a + b + c == 78") == (26, 26, 26)
    assert start_of({"a": {**SHARE, "start": 0.9}, "b": SHARE}, "a + b == 1") == pytest.approx([0.9, 0.1])
    assert start_of(dict.fromkeys("ab", whole(0, 100)), "17 * a + 31 * b == 130") == (4, 2)
    assert start_of(dict.fromkeys("ab", whole(0, 40)), "a + b <= 20") == (10, 10)


@pytest.mark.parametrize(
    ("inputs", "texts", "words"),
    [
        (dict.fromkeys("abc", SHARE), ["c <= 1", "a + b >= 1.5", "a + 2 * b <= 1"], "meet 'a + b >= 1.5' and 'a + 2"),
        (dict.fromkeys("ab", whole(0, 9)), ["2 * a + 4 * b == 7"], "no values that inputs.a, inputs.b can take"),
        (dict.fromkeys("ab", SHARE), ["a + b == 1", "a + b == 0.5"], "meet 'a + b == 1' and 'a + b == 0.5'"),
        (dict.fromkeys("ab", SHARE), ["a * b >= 2"], "were found that meet 'a * b >= 2'"),
        ({"a": {**SHARE, "start": 1}, "b": SHARE}, ["a + b <= 0.5"], "is broken by inputs.a.start = 1.0"),
        ({"a": {"low": 1, "high": 1}, "b": SHARE}, ["a <= 0.5"], "inputs.a can take"),
        ({"a": SHARE}, ["cost <= 1"], "cost is no input"),
        ({"a": SHARE}, ["a + 1"], "compares nothing"),
        (dict.fromkeys("ab", SHARE), ["a * b == 0.1"], "is not linear"),
        ({"a": {"choices": ["x", "y"]}}, ["a <= 1"], "uses a word as a number"),
        ({"a": {"low": 0, "high": 1, "scale": "log"}}, [], "needs a low above zero"),
        ({"a": whole(1.2, 1.8)}, [], "no whole number lies between low (1.2) and high (1.8)"),
        ({"a": whole(1, 3, start=1.5)}, [], "inputs.a.start: must be a whole number"),
        ({"a": {"choices": [1, 2, 1.0]}}, [], "lists 1 and 1.0"),
        ({"a": {"choices": [1, "b"]}}, [], "all numbers, all words"),
        ({"a": {"choices": []}}, [], "must not be empty"),
        ({"a": {"choices": [0, 1], "start": True}}, [], "must be one of the choices"),
        ({"a": {"choices": [1, 2], "low": 0}}, [], "both choices and low"),
        ({"a": {**SHARE, "type": "integer"}}, [], 'Write type = "int"'),
        ({"a": {**SHARE, "log": True}}, [], 'scale = "log"'),
        ({"a": {"values": [1, 2]}}, [], "choices = [...]"),
    ],
)
def test_a_space_with_no_allowed_point_is_refused_by_the_entries_that_clash(inputs, texts, words):
    with pytest.raises(InputError) as refusal:
        space_of(inputs, *texts)
    assert words in str(refusal.value)


@pytest.mark.parametrize("seed", range(40))
def test_in_random_spaces_nearest_and_random_points_are_allowed_and_come_back_from_their_values(seed):
    inputs, texts = random_space(seed)
    space, rng = space_of(inputs, *texts), np.random.default_rng(seed)
    wild = space.start + 30 * space.step * rng.standard_normal((30, len(space.start)))
    vectors = np.vstack([space.start, space.nearest(wild), space.sample(30, rng)])
    points = space.to_points(vectors)
    assert all(space.allows(point) and meets(inputs, texts, space.named(point)) for point in points)
    assert (space.to_vectors(points) == vectors).all()
