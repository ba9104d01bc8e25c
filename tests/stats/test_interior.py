import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from grsm_dist.stats.interior import affine_scaling_direction, longest_step


def unit(vector):
    return vector / np.linalg.norm(vector)


def random_problem(seed, inputs=3, constraints=2):
    rng = np.random.default_rng(seed)
    slopes = rng.normal(size=(1 + constraints, inputs))
    return slopes[0], slopes[1:], rng.uniform(0.1, 2, constraints), rng.uniform(0.1, 5, (2, inputs))


@pytest.mark.parametrize("constraints", [0, 1, 5])
def test_direction_is_equation_3_7(constraints):
    gradient, slopes, slacks, room = random_problem(1, constraints=constraints)
    matrix = slopes.T @ np.diag(slacks**-2) @ slopes + np.diag(room[0] ** -2 + room[1] ** -2)
    direction = affine_scaling_direction(gradient, slopes, slacks, room)
    assert unit(direction) == pytest.approx(unit(-np.linalg.solve(matrix, gradient)))


@settings(derandomize=True, max_examples=30, deadline=None)
@given(st.integers(0, 999), st.lists(st.floats(-3, 3), min_size=6, max_size=6))
def test_the_move_is_the_same_in_any_units(seed, exponents):
    gradient, slopes, slacks, room = random_problem(seed)
    inputs, objective, outputs = np.split(10.0 ** np.array(exponents), [3, 4])

    def move(gradient, *walls):
        direction = affine_scaling_direction(gradient, *walls)
        return longest_step(direction, *walls) * direction

    rescaled = move(objective * gradient / inputs, outputs[:, None] * slopes / inputs, outputs * slacks, room * inputs)
    assert rescaled / inputs == pytest.approx(move(gradient, slopes, slacks, room), rel=1e-6)


def test_a_bound_is_left_only_inwards():
    room = np.array([[0.0, 0.0, 1.0], [2.0, 2.0, 1.0]])
    direction = affine_scaling_direction(np.array([1.0, -1.0, 1.0]), np.zeros((0, 3)), np.zeros(0), room)
    assert np.sign(direction).tolist() == [0, 1, -1]


def test_a_slack_of_rounding_size_still_gives_a_descent():
    gradient, slopes, _, room = random_problem(2)
    direction = affine_scaling_direction(gradient, slopes, np.array([1e-300, 1.0]), room)
    assert np.isfinite(direction).all()
    assert gradient @ direction < 0


@pytest.mark.parametrize(("direction", "step"), [([1, 0], 1.5), ([-1, 0], 4), ([0, 2], 2.5), ([0, 0], 0)])
def test_the_longest_step_ends_at_the_first_wall_ahead(direction, step):
    room = np.array([[4.0, 1.0], [9.0, 5.0]])
    assert longest_step(np.array(direction, dtype=float), np.array([[-2.0, 0.0]]), np.array([3.0]), room) == step
