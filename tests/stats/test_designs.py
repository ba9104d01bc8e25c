import hashlib
import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from grsm_dist.errors import InputError
from grsm_dist.stats import designs
from grsm_dist.stats.regression import fit_polynomial

ALL_SIZES = range(1, 31)


def products(design, most):
    """The constant, and every product of up to `most` columns."""
    words = (word for size in range(most + 1) for word in itertools.combinations(range(design.shape[1]), size))
    return np.column_stack([design[:, word].prod(axis=1) for word in words])


def orthogonal(columns):
    return np.array_equal(columns.T @ columns, len(columns) * np.eye(columns.shape[1]))


@pytest.mark.parametrize("inputs", [1, 2, 3, 7])
def test_full_factorial_has_every_corner_once(inputs):
    corners = [list(corner[::-1]) for corner in itertools.product([-1, 1], repeat=inputs)]
    assert designs.full_factorial(inputs).tolist() == corners


def test_a_factorial_too_large_to_run_is_refused():
    with pytest.raises(InputError, match="30 inputs needs more than 65,536 runs"):
        designs.full_factorial(30)


@pytest.mark.parametrize("inputs", ALL_SIZES)
def test_fractions_have_their_resolution(inputs):
    three, four, five = (designs.fractional_factorial(inputs, resolution) for resolution in (3, 4, 5))
    assert orthogonal(products(three, 1))
    assert len(three) == 2 ** inputs.bit_length()
    assert np.array_equal(four.T @ products(four, 2) != 0, np.eye(inputs, products(four, 2).shape[1], k=1))
    assert len(four) == 2 ** (2 * inputs - 1).bit_length()
    assert orthogonal(products(five, 2))
    assert len(np.unique(five, axis=0)) == len(five) <= 1024


@pytest.mark.parametrize(("inputs", "runs"), [(4, 16), (5, 16), (6, 32), (8, 64), (11, 128), (17, 256), (30, 1024)])
def test_resolution_five_is_as_small_as_the_known_designs(inputs, runs):
    assert len(designs.fractional_factorial(inputs, 5)) == runs


@pytest.mark.parametrize("inputs", range(1, 48))
def test_plackett_burman_is_orthogonal_in_the_next_multiple_of_four(inputs):
    design = designs.plackett_burman(inputs)
    assert design.shape == (4 * (inputs // 4 + 1) if inputs > 1 else 2, inputs)
    assert orthogonal(products(design, 1))
    assert len(designs.resolution_three(inputs)) == max(len(design), inputs + 2)


def test_plackett_burman_has_the_rows_that_stored_studies_were_made_with():
    """The digest is that of `pbdesign` in pydoe 1.8.0."""
    sizes = [*range(8, 12), *range(16, 28), *range(32, 48)]
    signs = b"".join(designs.plackett_burman(inputs).astype(np.int8).tobytes() for inputs in sizes)
    assert hashlib.sha256(signs).hexdigest()[:16] == "799a7c636c762b94"


def test_one_at_a_time_raises_each_input_alone():
    assert designs.one_at_a_time(2).tolist() == [[-1, -1], [1, -1], [-1, 1]]


@pytest.mark.parametrize("inputs", [1, 2, 3, 5, 9, 18, 30])
@pytest.mark.parametrize("distance", [None, 1.0])
def test_central_composite_determines_a_quadratic(inputs, distance):
    design = designs.central_composite(inputs, distance)
    fit = fit_polynomial(design, (1 + design.sum(axis=1)) ** 2, order=2)
    assert fit.surface().curvature == pytest.approx(np.ones((inputs, inputs)))


def test_central_composite_is_spherical_by_default():
    radii = np.linalg.norm(designs.central_composite(3, centres=2), axis=1)
    assert radii == pytest.approx([3**0.5] * 14 + [0, 0])


@settings(derandomize=True, max_examples=60, deadline=None)
@given(st.integers(1, 12), st.integers(0, 2**32))
def test_a_placed_design_is_inside_the_box_and_keeps_its_shape(inputs, seed):
    rng = np.random.default_rng(seed)
    low = rng.normal(size=inputs)
    high = low + rng.exponential(size=inputs)
    start, step = rng.uniform(low, high), rng.exponential(0.3, size=inputs)
    low[rng.random(inputs) < 0.2] = -np.inf
    design = designs.central_composite(inputs)
    centre, half_width = designs.area_inside(design, start, step, low, high)
    points = designs.place(design, centre, half_width, low, high)
    assert ((low <= points) & (points <= high)).all()
    assert (points - centre) / half_width == pytest.approx(design, abs=1e-8)
    fits = (low <= start - step * inputs**0.5) & (start + step * inputs**0.5 <= high)
    assert np.array_equal(centre[fits], start[fits])
    assert np.array_equal(half_width[fits], step[fits])
