"""Runs `auto` and its peers on every row, and prints the table of docs/benchmarks-methods.md.

Each search is stored as it ends, so the command can be stopped and run again. Searches of `auto` are kept apart by a
hash of the method's source, so a changed method is measured afresh.
"""

import argparse
import hashlib
import json
import resource
import sys
import warnings
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

import grsm_dist
from benchmarks.methods import solvers
from benchmarks.methods.awkward import AWKWARD
from benchmarks.methods.cases import PUBLISHED, Case
from benchmarks.methods.library import library_cases, solve_with
from benchmarks.methods.unseen import UNSEEN
from grsm_dist.stats.arrays import one_blas_thread

Results = dict[tuple[str, str], dict[int, dict[str, Any]]]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.methods", description=__doc__)
    parser.add_argument("rows", nargs="*", help="rows, or the groups published, simopt, awkward, unseen; default all")
    parser.add_argument("--solvers", nargs="+", help="default auto and each row's peers")
    parser.add_argument("--searches", type=int, default=100, help="the most for a row; 0 prints what is stored")
    parser.add_argument("--seed", type=int, default=2004, help="tune on another one")
    parser.add_argument("--out", type=Path, default=Path("runs/bench-methods"))
    options = parser.parse_args()
    cases = _chosen(options.rows, parser)
    if unknown := set(options.solvers or ()) - {"auto", *(peer for case in cases.values() for peer in case.peers)}:
        parser.error(f"these rows have no solver {', '.join(unknown)}. Name rows before --solvers")
    options.out.mkdir(parents=True, exist_ok=True)
    files = {True: f"auto-{_source_hash()}-{options.seed}.jsonl", False: f"peers-{options.seed}.jsonl"}
    results = _read([options.out / name for name in files.values()])
    # One search of every row at a time, so that a run cut short still covers them all.
    for search in range(options.searches):
        for name, case in cases.items():
            for solver in ("auto", *case.peers):
                wanted = search < case.searches and solver in (options.solvers or [solver])
                if wanted and search not in results[name, solver]:
                    result = results[name, solver][search] = _measure(name, case, solver, search, options.seed)
                    with (options.out / files[solver == "auto"]).open("a") as file:
                        file.write(json.dumps(result) + "\n")
        print(f"search {search + 1} done", file=sys.stderr)
    _print_table(cases, results)


def _chosen(rows: list[str], parser: argparse.ArgumentParser) -> dict[str, Case]:
    groups = {"published": PUBLISHED, "simopt": {}, "awkward": AWKWARD, "unseen": UNSEEN}
    if not rows or set(rows) - {"published", "awkward", "unseen", *PUBLISHED, *AWKWARD, *UNSEEN}:
        groups["simopt"] = library_cases()
    every = {name: case for group in groups.values() for name, case in group.items()}
    if unknown := set(rows) - {*groups, *every}:
        parser.error(f"no row {', '.join(unknown)}. The rows are {', '.join(every)}")
    return {name: every[name] for row in rows or groups for name in groups.get(row, [row])}


def _source_hash() -> str:
    package = Path(grsm_dist.__file__).parent
    files = [*package.glob("methods/auto/*.py"), *package.glob("stats/local_*.py"), package / "stats/polynomials.py"]
    return hashlib.sha256(b"".join(file.read_bytes() for file in sorted(files))).hexdigest()[:8]


def _read(files: list[Path]) -> Results:
    results: Results = defaultdict(dict)
    for file in filter(Path.exists, files):
        for result in map(json.loads, file.read_text().splitlines()):
            results[result["row"], result["solver"]][result["search"]] = result
    return results


def _measure(name: str, case: Case, solver: str, search: int, seed: int) -> dict[str, Any]:
    result: dict[str, Any] = {"row": name, "solver": solver, "search": search}
    if solver == "auto":
        x, seconds = solvers.auto(case, search, seed)
        result["ms_per_run"] = 1000 * seconds / case.budget
        result["peak_mib"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    else:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            peer = solvers.PEERS.get(solver)
            x = peer(case, search, seed) if peer else solve_with(solver, name, search)
    result["score"], result["feasible"] = case.judge(x)
    return {**result, "x": list(x.values())}


def _print_table(cases: dict[str, Case], results: Results) -> None:
    print("| row | runs | `auto` | target | ms a run | peers |\n| --- | --- | --- | --- | --- | --- |")
    peak = 0.0
    for name, case in cases.items():
        ours = list(results[name, "auto"].values())
        peak = max([peak, *(result["peak_mib"] for result in ours)])
        target = "" if case.target is None else f"{case.target:.4g}"
        target += f", {case.target_feasible:.0%}" if case.target_feasible else ""
        cost = f"{np.median([result['ms_per_run'] for result in ours]):.2g}" if ours else ""
        peers = "; ".join(
            f"{peer} {_cell(case, list(results[name, peer].values()))}" for peer in case.peers if results[name, peer]
        )
        print(f"| {name} | {case.budget:,} | {_cell(case, ours)} | {target} | {cost} | {peers} |")
    print(f"\nThe process that ran `auto` held at most {peak:.0f} MiB.")


def _cell(case: Case, results: list[dict[str, Any]]) -> str:
    """The median score, the share that is feasible, and the number of searches."""
    if not results:
        return "not run"
    median = np.median(np.nan_to_num([result["score"] for result in results], nan=np.inf))
    feasible = np.mean([result["feasible"] for result in results])
    share = f", {feasible:.0%}" if case.constraints or feasible < 1 else ""
    return f"{median:.{3 if case.best or case.target is None or case.target < 1 else 4}g}{share} ({len(results)})"


if __name__ == "__main__":
    with one_blas_thread():
        main()
