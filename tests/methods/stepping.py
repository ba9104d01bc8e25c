"""Runs searches through the driver's own stepping code, in memory: no folder, no Ray."""

from grsm_dist.driver.ledger import Ledger
from grsm_dist.driver.plan import Plan
from grsm_dist.driver.search import SearchRunner
from grsm_dist.simulators.outcome import EXCEPTION, Outcome, failure, read_returned
from grsm_dist.spec.messages import validate
from grsm_dist.spec.model import Spec


def plan_of(
    inputs,
    budget,
    objective="objective",
    constraints=(),
    method=None,
    kkt=None,
    sense="minimize",
    input_constraints=(),
    outputs=None,
    **study,
):
    tables = {
        "study": {"budget": budget, "postreplicates": 0, **study},
        "simulator": {"function": "memory:simulate", "retries": 0},
        "inputs": inputs,
        "objective": {sense: objective, "constraints": constraints, "input_constraints": input_constraints},
        "outputs": outputs or {},
        "method": method or {},
        "kkt": kkt,
    }
    return Plan.of(validate(Spec, tables))


def solve(simulate, plan, macroreplicate=0, ledger=None):
    """The solution row and the ledger (`attempts`, `iterations`). Pass a ledger to go on from its rows."""
    ledger, rows = ledger or Ledger(macroreplicate), []
    _step(simulate, plan, SearchRunner(plan, ledger, rows.append))
    return rows[-1], ledger


def verify(simulate, plan, ledger):
    """Adds the runs that confirm and verify an ended search's point to its ledger."""
    _step(simulate, plan, SearchRunner(plan, ledger, lambda row: None, confirming=True))


def _step(simulate, plan, runner):
    while wanted := runner.ask():
        for trial in wanted:
            while trial:
                try:
                    returned = simulate(dict(zip(plan.spec.inputs, trial.x, strict=True)), trial.seed)
                    result = read_returned(returned, plan.spec.objective.outputs)
                except RuntimeError as error:
                    result = failure(EXCEPTION, str(error))
                trial = runner.tell(trial, Outcome(result, 0.0, 0.0, ""))
