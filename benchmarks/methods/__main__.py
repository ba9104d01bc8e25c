"""Runs `auto` and its peers on every row, and prints the tables of docs/benchmarks-methods.md.

Each search is stored as it ends, so the command can be stopped and run again. Searches of `auto` are kept apart by a
hash of the method's source, so a changed method is measured afresh.
"""

import argparse
import contextlib
import hashlib
import json
import resource
import sys
import time
import warnings
from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from typing import Any

import grsm_dist
from benchmarks.methods import coco, mixed, mixed_peers, several, solvers
from benchmarks.methods.ablation import MECHANISMS, SEARCHES
from benchmarks.methods.awkward import AWKWARD
from benchmarks.methods.cases import PUBLISHED, Case
from benchmarks.methods.constrained import CONFIDENCE, TUNED_ON
from benchmarks.methods.library import library_cases, mixed_library_cases, solve_with
from benchmarks.methods.tables import Results, print_ablation, print_confidence, print_rows
from benchmarks.methods.unseen import UNSEEN
from grsm_dist.stats.arrays import one_blas_thread

_GROUPS = {
    "published": PUBLISHED,
    "awkward": AWKWARD,
    "unseen": UNSEEN,
    "confidence": CONFIDENCE,
    "constrained": TUNED_ON,
    "mixed": mixed.TUNED_ON,
    "mixed-unseen": mixed.HELD_OUT,
    "several": several.TUNED_ON,
    "several-unseen": several.HELD_OUT,
    "one-optimum": several.ONE_OPTIMUM,
}
_LIBRARIES = {"simopt": library_cases, "simopt-mixed": mixed_library_cases, "coco": coco.cases}
"""Groups that need an optional package."""


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.methods", description=__doc__)
    parser.add_argument(
        "rows", nargs="*", help=f"rows, or the groups {', '.join([*_GROUPS, *_LIBRARIES])}, ablation; default all"
    )
    parser.add_argument("--solvers", nargs="+", help="default auto and each row's peers")
    parser.add_argument("--searches", type=int, default=100, help="the most for a row; 0 prints what is stored")
    parser.add_argument("--seed", type=int, default=2004, help="tune on another one")
    parser.add_argument("--out", type=Path, default=Path("runs/bench-methods"))
    options = parser.parse_args()
    cases = _chosen(options.rows, parser)
    if unknown := set(options.solvers or ()) - {"auto", *(peer for case in cases.values() for peer in case.peers)}:
        parser.error(f"these rows have no solver {', '.join(unknown)}. Name rows before --solvers")
    ablating = not options.rows or "ablation" in options.rows
    options.out.mkdir(parents=True, exist_ok=True)
    files = {True: f"auto-{_source_hash()}-{options.seed}.jsonl", False: f"peers-{options.seed}.jsonl"}
    results = _read([options.out / name for name in files.values()])
    # One search of every row at a time, so that a run cut short still covers them all.
    for search in range(options.searches):
        for name, case in cases.items():
            without = [key for key, each in MECHANISMS.items() if ablating and name in each.rows and search < SEARCHES]
            named = [solver for solver in ("auto", *case.peers) if solver in (options.solvers or [solver])]
            for solver in [*named, *without] if search < case.searches else []:
                if search < case.peer_searches.get(solver, case.searches) and search not in results[name, solver]:
                    result = results[name, solver][search] = _measure(name, case, solver, search, options.seed)
                    with (options.out / files[solver not in case.peers]).open("a") as file:
                        file.write(json.dumps(result) + "\n")
        print(f"search {search + 1} done", file=sys.stderr)
    print_rows({name: case for name, case in cases.items() if not name.startswith(coco.PREFIX)}, results)
    coco.print_profile(cases, results)
    if calibrated := {name: case for name, case in cases.items() if name in CONFIDENCE}:
        print_confidence(calibrated, results)
    if ablating:
        print_ablation(cases, results)


def _chosen(rows: list[str], parser: argparse.ArgumentParser) -> dict[str, Case]:
    groups = dict(_GROUPS)
    if not rows or set(rows) - {*groups, "ablation", *(name for group in groups.values() for name in group)}:
        groups |= {name: make() for name, make in _LIBRARIES.items()}
    every = {name: case for group in groups.values() for name, case in group.items()}
    ablated = {name: replace(every[name], searches=SEARCHES) for each in MECHANISMS.values() for name in each.rows}
    if rows == ["ablation"]:
        return ablated
    groups["ablation"] = ablated
    if unknown := set(rows) - {*groups, *every}:
        parser.error(f"no row {', '.join(unknown)}. The rows are {', '.join(every)}")
    return {name: every[name] for row in rows or groups for name in groups.get(row, [row])}


def _source_hash() -> str:
    package = Path(grsm_dist.__file__).parent
    files = [*package.glob("methods/auto/*.py"), *package.glob("stats/local_*.py")]
    files += [package / name for name in ("stats/polynomials.py", "stats/gaussian_process.py", "spec/projection.py")]
    return hashlib.sha256(b"".join(file.read_bytes() for file in sorted(files))).hexdigest()[:8]


def _read(files: list[Path]) -> Results:
    results: Results = defaultdict(dict)
    for file in filter(Path.exists, files):
        for result in map(json.loads, file.read_text().splitlines()):
            results[result["row"], result["solver"]][result["search"]] = result
    return results


def _measure(name: str, case: Case, solver: str, search: int, seed: int) -> dict[str, Any]:
    result: dict[str, Any] = {"row": name, "solver": solver, "search": search}
    if solver not in case.peers:
        with MECHANISMS[solver].off() if solver in MECHANISMS else contextlib.nullcontext():
            x, seconds = solvers.auto(case, search, seed)
        result["ms_per_run"] = 1000 * seconds / case.budget
        result["peak_mib"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    else:
        began = time.process_time()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            peer = (solvers.PEERS if case.plain else mixed_peers.PEERS).get(solver)
            x = peer(case, search, seed) if peer else solve_with(solver, name, search)
        result["seconds"] = time.process_time() - began
    result["score"], result["feasible"] = case.judge(x)
    return {**result, "x": list(x.values())}


if __name__ == "__main__":
    with one_blas_thread():
        main()
