"""What must hold of every stored run, whether or not a decision rests on it."""

import itertools
import math
from collections.abc import Iterator

from grsm_dist.driver.ledger import Ledger
from grsm_dist.driver.plan import Plan
from grsm_dist.driver.seeds import SEARCH, STREAMS, Seeds
from grsm_dist.store.rows import CHECKPOINT, CONFIRMATION, KKT, OK, POSTREPLICATE


def faults_of_runs(plan: Plan, ledger: Ledger) -> Iterator[str]:
    seeds = Seeds(plan.spec.study.seed, ledger.macroreplicate)
    bounds, outputs = [given.bounds for given in plan.spec.inputs.values()], plan.spec.objective.outputs
    for run, attempts in ledger.attempts.items():
        last = attempts[-1]
        kind = SEARCH if last.in_budget else last.purpose
        if not last.in_budget and kind not in (POSTREPLICATE, CONFIRMATION, CHECKPOINT, KKT):
            yield f"run {run} is marked as outside the budget, and its purpose is {kind}"
        elif not 0 <= last.stream < STREAMS or last.seed != seeds.of(kind, last.stream):
            yield f"run {run} has the seed {last.seed}, which the study's seed does not give it"
        if not all(low <= value <= high for value, (low, high) in zip(last.x, bounds, strict=True)):
            yield f"run {run} lies outside the bounds"
        if last.status == OK and not all(math.isfinite(last.y.get(name, math.nan)) for name in outputs):
            yield f"run {run} is marked {OK}, and lacks an output"
        for earlier, later in itertools.pairwise(attempts):
            if earlier.attempt == later.attempt or earlier.status == OK:
                yield f"run {run} is stored twice"
            elif (earlier.x, earlier.seed) != (later.x, later.seed):
                yield f"the attempts of run {run} differ in their point or seed"
