import itertools

import pytest

from grsm_dist.driver.selection import choose_row
from grsm_dist.store.rows import SolutionRow
from tests.methods.stepping import plan_of


def solution(number, cost, load, error=0.1, replicates=10):
    y, se = {"cost": cost, "load": load}, {"cost": 1.0, "load": error} if replicates > 1 else {}
    return SolutionRow(number, (0.0,), y, se, replicates, 0, "budget", "", None, None, 1, 0)


# With 3 candidates and 9 degrees of freedom, a slack must be 2.51 standard errors.
@pytest.mark.parametrize(
    ("candidates", "winner"),
    [
        ([(1, 4.76), (2, 4.74), (3, 4.0)], 1),
        ([(1, 5.1), (2, 4.8), (3, 4.9)], 1),
        ([(1, 5.9), (2, 5.5), (3, 5.7)], 1),
        ([(1, 5.01, 0, 0), (2, 5.0, 0, 0), (3, 1.0, 0, 0)], 1),
        ([(1, 7.0, 0, 0), (2, 6.0, 0, 0), (3, 8.0, 0, 0)], 1),
        ([(1, 1.0, 0, 0), (2, 4.9), (3, 5.0)], 1),
        ([(2, 4.0), (2, 4.0), (3, 4.0)], 0),
    ],
)
def test_the_cheapest_point_that_is_feasible_with_confidence_wins_in_any_order(candidates, winner):
    spec = plan_of({"a": {"start": 0}}, 20, "cost", ["load <= 5"], {"name": "none"}, macroreplicates=3).spec
    rows = [solution(number, *values) for number, values in enumerate(candidates)]
    assert {choose_row(spec, order).macroreplicate for order in itertools.permutations(rows)} == {winner}


def winner_among(rule, rows, postreplicates):
    plan = plan_of({"a": {"start": 0}}, 20, "cost", [rule], macroreplicates=2, postreplicates=postreplicates)
    return choose_row(plan.spec, rows).macroreplicate


def test_a_few_zeros_do_not_make_a_point_hold():
    """Five zeros have a chance of 0.33 at the bound. One event in a hundred runs has one of 5e-9."""
    rows = [solution(0, 1, 0.0, 0.0, replicates=5), solution(1, 2, 0.01, 0.01, replicates=100)]
    assert winner_among("load <= 0.2", rows, postreplicates=0) == 1


def test_a_point_does_not_hold_on_its_surviving_runs():
    assert winner_among("load <= 5", [solution(0, 1, 1.5, replicates=6), solution(1, 2, 4.9)], postreplicates=10) == 1
