"""Constraints are parsed, never evaluated."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from grsm_dist.errors import InputError
from grsm_dist.spec.constraints import Constraint, parse_constraint


@pytest.mark.parametrize(
    ("text", "bounds"),
    [
        ("fill_rate >= 0.9", [("fill_rate", 1, 0.9)]),
        ("5>wait", [("wait", -1, 5)]),
        ("durée moyenne ≤ -1e-3", [("durée moyenne", -1, -0.001)]),
        ("'p(a<b)' >= .5", [("p(a<b)", 1, 0.5)]),
        ("0.5 <= load <= 0.9", [("load", 1, 0.5), ("load", -1, 0.9)]),
    ],
)
def test_bounds_are_read(text, bounds):
    assert parse_constraint(text) == tuple(Constraint(*bound) for bound in bounds)


@pytest.mark.parametrize(
    "text",
    [
        "",
        "a",
        "a == 1",
        "a = 1",
        "a <= b",
        "1 <= 2",
        "a + b <= 1",
        "a <= 1e999",
        "a <= nan",
        "a <= 0,9",
        "a <= 1 <= b",
        "a => 1",
        "a <= 1 and b <= 2",
        "__import__('os').getpid() >= 0",
        "'a <= 1",
        "a " * 200_000,
    ],
    ids=lambda text: text[:20],
)
def test_anything_else_is_refused_with_the_forms(text):
    with pytest.raises(InputError, match="Write an output against a number") as refusal:
        parse_constraint(text)
    assert len(str(refusal.value)) < 500


@given(st.floats(allow_nan=False, allow_infinity=False), st.text(min_size=1).filter(lambda name: '"' not in name))
def test_any_name_in_quotes_and_any_bound_come_back(bound, name):
    assert parse_constraint(f'"{name}≤" >= {bound!r}') == (Constraint(f"{name}≤", 1, bound),)


PIECES = ["a", " ", "<", ">", "=", "≤", "1", ".", "e", "-", "'", '"', "\n", "inf"]


@given(st.text() | st.lists(st.sampled_from(PIECES), max_size=12).map("".join))
def test_any_text_gives_bounds_or_our_error(text):
    try:
        bounds = parse_constraint(text)
    except InputError:
        return
    assert len(bounds) in (1, 2)
    assert all(bound.output and math.isfinite(bound.bound) for bound in bounds)
