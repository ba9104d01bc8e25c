"""The scheduler's economy, by counting, against a simulated pool on a virtual clock."""

import pytest

from benchmarks.scale.simulators import run_seconds
from benchmarks.scale.virtual import simulate


def study(macroreplicates, dispatch="auto"):
    return {"study.macroreplicates": macroreplicates, "study.dispatch": dispatch}


@pytest.mark.parametrize("dispatch", ["runs", "macroreplicates", "auto"])
def test_quick_runs_travel_in_groups(dispatch):
    pool, _ = simulate(study(100, dispatch), 2, lambda x, seed: 1e-5)
    assert len(pool.intervals) > 2500
    assert pool.tasks_sent < len(pool.intervals) / 20
    assert (pool.searches_sent >= 90) == (dispatch != "runs")


def test_auto_sends_slow_runs_one_by_one_and_keeps_the_slots_busy():
    pool, _ = simulate(study(100), 8, lambda x, seed: run_seconds(x, seed, 60, 1))
    assert (pool.searches_sent, pool.tasks_sent) == (0, len(pool.intervals))
    assert pool.slot_use() > 0.9


@pytest.mark.parametrize("dispatch", ["runs", "macroreplicates"])
def test_runs_that_turn_slow_do_not_wait_behind_each_other_while_slots_idle(dispatch):
    begun = []

    def jumping(x, seed):
        begun.append(seed)
        return 1e-4 if len(begun) < 1000 else 120

    pool, _ = simulate(study(100, dispatch), 4, jumping)
    assert pool.slot_use() > 0.9


@pytest.mark.parametrize("dispatch", ["runs", "macroreplicates"])
def test_a_million_macroreplicates_are_opened_only_as_they_are_needed(dispatch):
    pool, backlog = simulate(study(10**6, dispatch), 16, lambda x, seed: 1.0, most_runs=1000)
    assert len(pool.intervals) >= 1000
    assert 10**6 - backlog.left < 200
