"""A search as ask and tell."""

import logging
import random

import pytest

from grsm_dist.driver.ledger import Ledger
from grsm_dist.driver.search import SearchRunner
from grsm_dist.methods.grsm import Grsm
from grsm_dist.simulators.outcome import Outcome, read_returned
from tests.methods.stepping import plan_of, solve
from tests.support.studies import grsm_here, write_study

PLAN = plan_of({name: {"low": -3, "high": 4} for name in "ab"}, 30, postreplicates=3)


def bowl(x, seed):
    return sum(value**2 for value in x.values()) + random.Random(seed).gauss(0, 0.1)


def outcome_of(trial):
    return Outcome(read_returned(bowl(PLAN.space.named(trial.x), trial.seed), ("objective",)), 0.0, 0.0, "")


@pytest.mark.parametrize("seed", range(3))
def test_the_order_of_telling_changes_nothing(seed):
    rows, rng = [], random.Random(seed)
    runner = SearchRunner(PLAN, Ledger(0), rows.append)
    while trials := runner.ask():
        trial = rng.choice(trials)
        runner.tell(trial, outcome_of(trial))
        assert list(runner.pending.values()) == [other for other in trials if other != trial]
    assert rows[-1] == solve(bowl, PLAN)[0]


def test_a_trial_is_told_only_once():
    runner = SearchRunner(PLAN, Ledger(0), [].append)
    trial = runner.ask()[0]
    runner.tell(trial, outcome_of(trial))
    with pytest.raises(ValueError, match="is not pending"):
        runner.tell(trial, outcome_of(trial))


@pytest.mark.parametrize("verbose", [False, True])
def test_an_error_in_a_method_keeps_its_traceback(tmp_path, monkeypatch, caplog, verbose):
    def faulty_iteration(self, state, search):
        yield 1 / 0

    monkeypatch.setattr(Grsm, "iterate", faulty_iteration)
    monkeypatch.setattr(logging.getLogger("grsm_dist"), "handlers", [logging.NullHandler()])
    flags = ["--inline", *["--verbose"] * verbose]
    shown = grsm_here("run", write_study(tmp_path), "--out", tmp_path / "out", *flags, expect=1).stderr
    assert "our bug: ZeroDivisionError" in shown
    assert ("in faulty_iteration" in shown) == verbose
    assert any("in faulty_iteration" in r.getMessage() for r in caplog.records if r.name == "grsm_dist.methods")
