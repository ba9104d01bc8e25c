"""A search's runs and iterations, in the shapes that the tests of `grsm` and `rsm` look at."""

import json
from dataclasses import dataclass

import numpy as np

from grsm_dist.driver.ledger import Ledger
from grsm_dist.problems.noise import normals
from grsm_dist.store.rows import SolutionRow
from tests.methods.stepping import plan_of, solve


@dataclass
class Trace:
    solution: SolutionRow
    ledger: Ledger

    @property
    def steps(self):
        return list(self.ledger.iterations.values())

    @property
    def decisions(self):
        return [step.decision for step in self.steps]

    def details(self, iteration):
        return json.loads(self.steps[iteration].details)

    def runs(self, purpose=None, iteration=None):
        runs = self.ledger.last_attempts(sorted(self.ledger.attempts))
        return [run for run in runs if purpose in (None, run.purpose) and iteration in (None, run.iteration)]

    def points(self, purpose=None, iteration=None):
        return np.array([run.x for run in self.runs(purpose, iteration)])


def trace(simulate, inputs, budget, method, macroreplicate=0, ledger=None, **study):
    return Trace(*solve(simulate, plan_of(inputs, budget, method=method, **study), macroreplicate, ledger))


def noise(x, seed):
    """Standard normal, and independent for each seed and point."""
    return normals(1, seed, list(x.values()), common=False)[0]
