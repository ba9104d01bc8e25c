"""`python -m benchmarks.explain`: many searches of problems whose truth is known, each explained and judged.

Each search and each judgement is stored as it ends, so an interrupted benchmark goes on. After a change to `explain`,
name a new `--out` and keep the `--searches`.
"""

import argparse
import json
import statistics
from pathlib import Path

from benchmarks.explain.judging import judged
from benchmarks.explain.problems import AWKWARD, REPORTED, TUNED_ON
from benchmarks.explain.searches import searched
from benchmarks.reproduce.common import table
from grsm_dist.stats.arrays import one_blas_thread

PROBLEMS = REPORTED | AWKWARD | TUNED_ON
KINDS = "gain", "relaxed", "moves", "slopes", "limits", "misfit"


def price_rows(name: str, records: list[dict]) -> list[list[object]]:
    """A price that is not given counts as not covered."""
    rows = []
    for constraint, truth in PROBLEMS[name].prices.items():
        prices = [record["prices"][constraint] for record in records]
        given = [price for price in prices if price["estimate"] is not None]
        middle = [
            f"{statistics.median(map(measure, given)):.3g}" if given else ""
            for measure in (
                lambda price: price["estimate"],
                lambda price, truth=truth: abs(price["estimate"] - truth),
                lambda price: (price["high"] - price["low"]) / 2,
            )
        ]
        covered = sum(price["low"] <= truth <= price["high"] for price in given)
        shares = (len(given), covered, sum(price["binds"] is True for price in given))
        rows.append([name, f"`{constraint}`", f"{truth:.3g}", *middle, *(f"{n / len(prices):.1%}" for n in shares)])
    return rows


def other_row(name: str, records: list[dict]) -> list[object]:
    pooled = [[each for record in records for each in record[kind]] for kind in KINDS]
    return [name, *(f"{statistics.mean(own):.1%} of {len(own):,}" if own else "" for own in pooled)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", default=list(REPORTED), help=f"of {', '.join(PROBLEMS)}")
    parser.add_argument("--studies", type=int, default=200, help="of each problem")
    parser.add_argument("--first-seed", type=int, default=1)
    parser.add_argument("--out", type=Path, default=Path("runs/bench-explain"))
    parser.add_argument("--searches", type=Path, help="a folder of searches to use again; by default in --out")
    arguments = parser.parse_args()
    searches = arguments.searches or arguments.out / "searches"
    for folder in (arguments.out, searches):
        folder.mkdir(parents=True, exist_ok=True)
    results: dict[str, list[dict]] = {name: [] for name in arguments.problems}
    for name, records in results.items():
        for seed in range(arguments.first_seed, arguments.first_seed + arguments.studies):
            file = arguments.out / f"{name}-{seed}.json"
            if not file.exists():
                record = judged(PROBLEMS[name], searched(PROBLEMS[name], seed, searches / f"{name}-{seed}.pickle"))
                file.with_suffix(".part").write_text(json.dumps(record))
                file.with_suffix(".part").replace(file)
            records.append(json.loads(file.read_text()))
    header = ["problem", "constraint", "true price", "estimate", "error", "half-width", "given", "covered", "binds"]
    print(table("Prices", header, [row for name, own in results.items() for row in price_rows(name, own)]))
    header = ["problem", *KINDS]
    print(
        table(
            "Coverage of the other intervals, and the share of studies that are cautioned of misfit",
            header,
            [other_row(*pair) for pair in results.items()],
        )
    )


if __name__ == "__main__":
    with one_blas_thread():
        main()
