"""One search on many slots, on a simulated clock. Run it with `python -m benchmarks.methods.slots`.

Run times are lognormal, and time is counted in median runs. The method's own arithmetic takes none.
"""

import argparse
import heapq
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.methods.cases import PUBLISHED, Case
from benchmarks.methods.constrained import CONFIDENCE
from grsm_dist.driver.ledger import Ledger
from grsm_dist.driver.search import SearchRunner
from grsm_dist.simulators.outcome import Outcome, read_returned
from grsm_dist.stats.arrays import one_blas_thread
from tests.methods.stepping import plan_of

SLOTS, SIGMA = 64, 0.5
ROWS = {name: PUBLISHED[name] for name in ("rosenbrock", "powell", "gaussian", "hs29")}
ROWS |= {name: CONFIDENCE[name] for name in ("cantilever", "tandem")}
WAYS = {
    "default": (384, {}),
    "batch": (384, {"batch": SLOTS}),
    "asynchronous": (384, {"asynchronous": True}),
    "asynchronous-more": (832, {"asynchronous": True}),
}


def on_the_clock(
    case: Case,
    budget: int,
    method: dict[str, Any],
    search: int,
    seed: int,
    slowness: Callable[..., float] | None = None,
) -> dict[str, Any]:
    """`slowness` multiplies a run's time by a function of its outputs."""
    plan = plan_of(case.inputs, budget, case.objective, case.constraints, {"name": "auto", **method}, seed=seed)
    rows, going, spans, now, rng = [], [], [], 0.0, np.random.default_rng([seed, search])
    runner, waiting = SearchRunner(plan, Ledger(search), rows.append), []
    runner.slots = SLOTS
    while (waiting := waiting + runner.more()) or going:
        while waiting and len(going) < SLOTS:
            trial = waiting.pop(0)
            outputs = case.simulate(dict(zip(case.inputs, trial.x, strict=True)), trial.seed)
            spans.append((now, now + rng.lognormal(0, SIGMA) * (slowness(outputs) if slowness else 1)))
            heapq.heappush(going, (spans[-1][1], trial, outputs))
        now, trial, outputs = heapq.heappop(going)
        runner.tell(trial, Outcome(read_returned(outputs, plan.spec.objective.outputs), 0.0, 0.0, ""))
    starts, ends = np.array(spans).T
    score, feasible = case.judge(dict(zip(case.inputs, rows[-1].x, strict=True)))
    busy = (np.minimum(ends, starts.max()) - starts).sum() / SLOTS / starts.max()
    return {"score": score, "feasible": feasible, "time": now, "busy": busy, "rounds": len(runner.ledger.iterations)}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.methods.slots", description=__doc__)
    parser.add_argument("--searches", type=int, default=20)
    parser.add_argument("--seed", type=int, default=2004, help="tune on another one")
    parser.add_argument("--ways", nargs="+", choices=WAYS, default=list(WAYS))
    parser.add_argument(
        "--out", type=Path, default=Path("runs/bench-slots"), help="searches stored here are not redone"
    )
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    print("| row | way | runs | time | slots busy | median score | feasible |\n|" + " --- |" * 7)
    for name, case in ROWS.items():
        for way in options.ways:
            file, (budget, method) = options.out / f"{name}-{way}-{options.seed}.jsonl", WAYS[way]
            results = list(map(json.loads, file.read_text().splitlines())) if file.exists() else []
            for search in range(len(results), options.searches):
                results.append(on_the_clock(case, budget, method, search, options.seed))
                with file.open("a") as lines:
                    lines.write(json.dumps(results[-1]) + "\n")
            time, busy, score = (np.median([each[key] for each in results]) for key in ("time", "busy", "score"))
            feasible = f"{np.mean([each['feasible'] for each in results]):.0%}" if case.constraints else ""
            print(f"| {name} | {way} | {budget} | {time:.1f} | {busy:.0%} | {score:.3g} | {feasible} |", flush=True)


if __name__ == "__main__":
    with one_blas_thread():
        main()
