"""`python -m benchmarks.verification`: a search by `auto`, and then `verify` at twice its budget, many times over.

Each study is stored as it ends, so an interrupted benchmark goes on. After a change of code, name a new folder.
"""

import argparse
import json
import pickle
import statistics
from pathlib import Path

from benchmarks.reproduce.common import table
from benchmarks.verification.problems import PROBLEMS, Problem
from grsm_dist.driver.verification.verifier import Verifier
from grsm_dist.results.verification import verification_of, visits_in
from grsm_dist.stats.arrays import one_blas_thread
from tests.methods.stepping import plan_of, solve, verify


def study(problem: Problem, seed: int, search_file: Path) -> dict:
    """Through the driver's own stepping, in memory. The search is kept in `search_file`."""

    def plan(allowed: int):
        return plan_of(
            problem.inputs, problem.budget, "cost", problem.constraints, seed=seed, postreplicates=10, verify=allowed
        )

    def verified(allowed: int):
        own = plan(allowed)
        verify(problem.simulate, own, ledger)
        verifier = Verifier(own, ledger, ledger.iterations[solution.iterations - 1])
        return verification_of(own.spec, solution, visits_in(own.spec, verifier.background, verifier.stored))

    if not search_file.exists():
        search_file.with_suffix(".part").write_bytes(pickle.dumps(solve(problem.simulate, plan(0))))
        search_file.with_suffix(".part").replace(search_file)
    solution, ledger = pickle.loads(search_file.read_bytes())
    result, visit = verified(2 * problem.budget)
    record = {"searched": solution.x, "x": visit.x if visit else solution.x, **vars(result)}
    if result.runs_needed:
        record["verified_when_raised"] = verified(result.runs_needed)[0].outcome == "verified"
    return record


def row(name: str, kind: str, records: list[dict]) -> list[object]:
    verified = [record for record in records if record["outcome"] == "verified"]
    before, after = (statistics.median(record[key] for record in records) for key in ("error_before", "error"))
    return [
        name,
        kind,
        len(records),
        f"{statistics.mean(record['feasible_before'] for record in records):.0%}",
        f"{len(verified) / len(records):.0%}",
        sum(not record["feasible"] for record in verified),
        f"{statistics.mean(record['moved_from'] is not None for record in records):.0%}",
        f"{statistics.mean(record['runs'] / record['allowed'] for record in records):.0%}",
        f"{after / before:.2f}",
    ]


def judged(problem: Problem, records: list[dict]) -> list[dict]:
    """An error is the distance of the true objective from the best feasible one, in the search's own median errors."""
    best = problem.best()
    unit = statistics.median(abs(problem.means(record["searched"])[0] - best) for record in records)
    for record in records:
        for suffix, x in (("_before", record["searched"]), ("", record["x"])):
            record[f"error{suffix}"] = abs(problem.means(x)[0] - best) / unit
            record[f"feasible{suffix}"] = problem.is_feasible(x)
    return records


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", default=list(PROBLEMS))
    parser.add_argument("--studies", type=int, default=40, help="of each problem")
    parser.add_argument("--out", type=Path, default=Path("runs/bench-verification"))
    parser.add_argument("--searches", type=Path, help="a folder of searches to use again; by default in --out")
    arguments = parser.parse_args()
    searches = arguments.searches or arguments.out / "searches"
    for folder in (arguments.out, searches):
        folder.mkdir(parents=True, exist_ok=True)
    results = {}
    for name in arguments.problems:
        records = []
        for seed in range(1, arguments.studies + 1):
            file = arguments.out / f"{name}-{seed}.json"
            if not file.exists():
                record = study(PROBLEMS[name], seed, searches / f"{name}-{seed}.pickle")
                file.with_suffix(".part").write_text(json.dumps(record))
                file.with_suffix(".part").replace(file)
            records.append(json.loads(file.read_text()))
        results[name] = judged(PROBLEMS[name], records)
    rows = [row(name + " *" * (not PROBLEMS[name].tuned_on), PROBLEMS[name].kind, own) for name, own in results.items()]
    pooled = [record for own in results.values() for record in own]
    header = ["problem", "constraints", "studies", "feasible before", "verified", "wrongly", "stepped back"]
    print(table("Verification", [*header, "runs used", "error ratio"], [*rows, row("all", "", pooled)]))
    raised = [record["verified_when_raised"] for record in pooled if "verified_when_raised" in record]
    print(f"* Never tuned on. Of {len(raised)} studies raised to the runs that they estimated, {sum(raised)} verified.")


if __name__ == "__main__":
    with one_blas_thread():
        main()
