"""`python -m benchmarks.reuse`: answers that reuse runs, beside those that begin from nothing.

Each seed's result is stored as it ends, so an interrupted benchmark goes on. After a change to how runs are reused,
remove the files `reusing-*` and `swept-*` from `--out`.
"""

import argparse
import json
import statistics
from collections.abc import Callable
from pathlib import Path

import numpy as np

from benchmarks.reproduce.common import table
from benchmarks.reuse import studies
from benchmarks.reuse.problems import PROBLEMS
from grsm_dist.stats.arrays import one_blas_thread

_RESAMPLES = 2000


def stored(make: Callable[[str, int, Path], dict], name: str, seeds: range, out: Path) -> list[dict]:
    records = []
    for seed in seeds:
        file = out / f"{make.__name__}-{name}-{seed}.json"
        if not file.exists():
            file.with_suffix(".part").write_text(json.dumps(make(name, seed, out / "first")))
            file.with_suffix(".part").replace(file)
        records.append(json.loads(file.read_text()))
    return records


def cells(shared: list[dict], alone: list[dict], keys: list[str]) -> list[str]:
    """Median errors, their ratio with a 95% bootstrap interval over seeds, and the shares of feasible answers."""
    errors = [np.array([[record[key]["error"] for key in keys] for record in own]) for own in (shared, alone)]
    rng = np.random.default_rng(0)
    drawn = [np.median(own[rng.integers(len(own), size=(_RESAMPLES, len(own)))], axis=(1, 2)) for own in errors]
    low, high = np.quantile(drawn[0] / drawn[1], [0.025, 0.975])
    one, other = map(np.median, errors)
    feasible = (statistics.mean(record[key]["feasible"] for record in own for key in keys) for own in (shared, alone))
    return [
        f"{one:.3g}",
        f"{other:.3g}",
        f"{one / other:.2f} ({low:.2f} to {high:.2f})",
        *(f"{f:.0%}" for f in feasible),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", default=list(PROBLEMS), help=f"of {', '.join(PROBLEMS)}")
    parser.add_argument("--moves", type=int, default=40, help="first studies of each problem")
    parser.add_argument("--sweeps", type=int, default=12, help="of each problem")
    parser.add_argument("--first-seed", type=int, default=1)
    parser.add_argument("--out", type=Path, default=Path("runs/bench-reuse"))
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)

    def of_each(ways: tuple[Callable, ...], name: str, count: int) -> list[list[dict]]:
        seeds = range(arguments.first_seed, arguments.first_seed + count)
        return [stored(way, name, seeds, arguments.out) for way in ways]

    rows = []
    for name in arguments.problems if arguments.moves else ():
        firsts, *records = of_each((studies.first_answer, studies.reusing, studies.from_nothing), name, arguments.moves)
        first = f"{statistics.median(record['error'] for record in firsts):.3g}"
        rows += [[name, move, first, *cells(*records, [move])] for move in studies.MOVES]
    header = [
        "problem",
        "bound",
        "first error",
        "reusing",
        "from nothing",
        "ratio",
        "feasible, reusing",
        "from nothing",
    ]
    print(table(f"{studies.MORE_RUNS} runs after {studies.FIRST_RUNS}", header, rows), flush=True)
    rows = [
        [name, *cells(*of_each((studies.swept, studies.apart), name, arguments.sweeps), list(map(str, studies.SWEPT)))]
        for name in (arguments.problems if arguments.sweeps else ())
    ]
    header = ["problem", "error, sweep", "five studies", "ratio", "feasible, sweep", "five studies"]
    print(table(f"A sweep of {studies.SWEEP_RUNS} runs, and five studies of {studies.RUNS_EACH}", header, rows))


if __name__ == "__main__":
    with one_blas_thread():
        main()
