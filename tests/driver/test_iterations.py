"""What the driver promises a method, and holds it to."""

import dataclasses
from typing import ClassVar

import numpy as np
import pytest

from grsm_dist.driver.ledger import Ledger
from grsm_dist.methods.base import BUDGET, Batch, State, Step
from grsm_dist.methods.version import MethodVersion
from tests.methods.stepping import plan_of, solve

INPUTS = {"a": {"start": 0, "low": 0, "high": 100}}


@dataclasses.dataclass
class Walk:
    """Asks for two runs, one after the other, in each iteration."""

    state_type: ClassVar = State
    version: ClassVar = MethodVersion()
    offset: float = 0
    seen: list = dataclasses.field(default_factory=list)

    def begin(self, problem):
        return State()

    def iterate(self, state, search):
        for _ in range(2):
            yield Batch(np.array([[search.spent + self.offset]]), [search.spent], "walk")
            self.seen.append((search.iteration, search.history.points, search.history.outputs))
        return Step(state, np.zeros(1), None, "move", "", stop=None if search.remaining > 1 else BUDGET)


def walking(method, budget=6):
    plan = plan_of(INPUTS, 20, "gain", ["load <= 10"], {"name": "grsm"}, sense="maximize")
    spec = plan.spec.model_copy(update={"study": plan.spec.study.model_copy(update={"budget": budget})})
    return dataclasses.replace(plan, spec=spec, method=method)


def line(x, seed):
    if x["a"] == 1:
        raise RuntimeError("no")
    return {"gain": 2 * x["a"], "load": x["a"]}


def cut_after(ledger, runs):
    rows = [row for run in range(runs) for row in ledger.attempts[run]]
    return Ledger(0, [*rows, *(row for row in ledger.iterations.values() if row.spent < runs)])


def test_the_history_is_canonical_read_only_and_holds_failed_runs_as_nan():
    method = Walk()
    solve(line, walking(method, budget=4))
    _, points, outputs = method.seen[-1]
    np.testing.assert_array_equal(points[:, 0], [0, 1, 2, 3])
    np.testing.assert_array_equal(outputs, [[0, 10], [np.nan, np.nan], [-4, 8], [-6, 7]])
    with pytest.raises(ValueError, match="read-only"):
        outputs[0, 0] = 1


def test_resume_replays_one_iteration_however_long_the_search_is():
    expected, ledger = solve(line, walking(Walk(), budget=60))
    method = Walk()
    solution, _ = solve(line, walking(method, budget=60), ledger=cut_after(ledger, 59))
    assert solution == expected
    assert [iteration for iteration, *_ in method.seen] == [29, 29]
    assert len(method.seen[-1][1]) == 60


def test_a_replay_that_asks_for_other_runs_keeps_the_stored_ones_and_goes_on():
    _, ledger = solve(line, walking(Walk()))
    method = Walk(offset=0.5)
    solution, ledger = solve(line, walking(method, budget=7), ledger=cut_after(ledger, 3))
    assert [row.decision for row in ledger.iterations.values()] == ["move", "diverged", "move", "move"]
    np.testing.assert_array_equal(method.seen[-1][1][:, 0], [0, 1, 2, 3.5, 4.5, 5.5, 6.5])
    assert solution.spent == 7


@pytest.mark.parametrize(
    ("method", "budget", "runs", "reason"),
    [(Walk(offset=98), 6, 3, "outside the bounds"), (Walk(offset=np.nan), 6, 0, "finite"), (Walk(), 1, 1, "budget")],
)
def test_a_method_cannot_leave_the_bounds_or_exceed_the_budget(method, budget, runs, reason):
    solution, ledger = solve(line, walking(method, budget))
    assert (solution.stop, len(ledger.attempts)) == ("failed", runs)
    assert reason in solution.reason


def test_a_mend_retries_no_failure_that_the_method_has_acted_on():
    def failing_at_first(x, seed):
        return line({"a": x["a"] + 1}, seed)

    _, ledger = solve(failing_at_first, walking(Walk()))
    mended = dataclasses.replace(walking(Walk(), budget=2), revision=1)
    _, acted_on = solve(lambda x, seed: {"gain": 0, "load": 0}, mended, ledger=cut_after(ledger, 2))
    _, not_yet = solve(lambda x, seed: {"gain": 0, "load": 0}, mended, ledger=cut_after(ledger, 1))
    assert [row.status for row in acted_on.attempts[0]] == ["exception"]
    assert [row.status for row in not_yet.attempts[0]] == ["exception", "ok"]
