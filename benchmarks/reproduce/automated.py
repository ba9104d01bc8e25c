"""Nicolai and Dekker (2008), Tables 7 to 9: Fu's versions and the eight algorithms, with and without a restart."""

import sys
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import grsm_dist
from benchmarks.reproduce.common import EXAMPLES, points, table
from grsm_dist.problems import CATALOGUE
from workers import screening

SEARCHES = {
    "rosenbrock": 30,
    "powell": 10,
    "gaussian": 30,
    "parabolic": 10,
    "asymmetric": 5,
    "beale": 30,
    "wood": 10,
    "screening": 10,
}
"""The paper makes 100 of each. The dearer a function's searches, the fewer it gets here."""

# Table 7: the least mean error among Fu's versions, and that version's mean runs; then the same with a restart.
PRINTED_7 = {
    "rosenbrock": (9.92, 107, 1.11, 50),
    "powell": (19334, 35, 18287, 37),
    "gaussian": (0.96, 38, 0.24, 23),
    "parabolic": (735, 1187, 0.23, 160),
    "asymmetric": (2.40, 1688, 0.33, 853),
    "beale": (1134, 43, 620, 120),
    "wood": (4026, 207, 2184, 230),
    "screening": (0.094, 28, 0.085, 25),
}
# Tables 8 and 9. Mean error: algorithm 3, the best algorithm, its number, the average of all. Then algorithm 3's
# best tenth. Mean runs: algorithm 3, the number of the algorithm with the fewest, the average of all.
PRINTED_8 = {
    "rosenbrock": (1.16, 1.03, 5, 1.11, 0.826, 405, 4, 658),
    "powell": (0.25, 0.24, 5, 0.65, 0.019, 4239, 4, 3833),
    "gaussian": (0.17, 0.16, 5, 0.17, 0.003, 662, 4, 957),
    "parabolic": (0.22, 0.20, 5, 0.23, 0.037, 4968, 4, 4694),
    "asymmetric": (0.20, 0.18, 7, 0.27, 0.032, 31121, 8, 23262),
    "beale": (0.31, 0.20, 5, 0.32, 0.129, 398, 4, 664),
    "wood": (4.77, 0.81, 5, 14.5, 0.083, 2701, 4, 3916),
    "screening": (0.061, 0.061, 3, 0.081, 0.004, 202, 7, 389),
}
PRINTED_9 = {
    "rosenbrock": (1.11, 1.02, 5, 1.07, 0.805, 275, 4, 410),
    "powell": (0.21, 0.19, 5, 0.28, 0.016, 2688, 4, 2150),
    "gaussian": (0.15, 0.13, 4, 0.15, 0.003, 642, 4, 879),
    "parabolic": (0.21, 0.19, 5, 0.21, 0.037, 4446, 4, 3494),
    "asymmetric": (0.19, 0.14, 7, 0.20, 0.030, 23214, 8, 18581),
    "beale": (0.28, 0.20, 6, 0.23, 0.128, 300, 4, 415),
    "wood": (1.18, 0.41, 5, 2.91, 0.057, 1856, 4, 2154),
    "screening": (0.056, 0.056, 3, 0.07, 0.004, 166, 7, 357),
}


class Function(NamedTuple):
    simulate: Callable
    inputs: dict
    objective: str
    error: Callable[[dict[str, float]], float]


def function(name: str) -> Function:
    if name == "screening":
        inputs = tomllib.loads((EXAMPLES / "screening.toml").read_text(encoding="utf-8"))["inputs"]
        return Function(screening.simulate, inputs, "chi_square", screening.exact)
    entry = CATALOGUE[name]
    # The worked example gives the Gaussian's first region. The others take the default, a tenth of the box.
    inputs = {key: {**given, "step": 40} if name == "gaussian" else given for key, given in entry.inputs.items()}
    return Function(entry.simulate, inputs, "f0", lambda x: entry.simulate(x, 0, noise=0)["f0"] - entry.best_value)


def searched(name: str, algorithm: int, fu: bool, searches: int, out: Path) -> pd.DataFrame:
    """A row for each search. One study serves two tables, since a restart leaves the first pass as it was."""
    problem = function(name)
    maxeval = 250 * 2 ** len(problem.inputs)
    method = {"name": "rsm", "algorithm": algorithm, "fu": fu, "design": "full", "maxeval": maxeval}
    iterations = grsm_dist.minimize(
        problem.simulate,
        problem.inputs,
        objective=problem.objective,
        budget=3 * maxeval,
        macroreplicates=searches,
        postreplicates=0,
        seed=algorithm,
        method=method,
        out=out / f"{name}-{'fu-' * fu}{algorithm}",
        inline=True,
        progress=False,
    ).iterations.sort_values(["macroreplicate", "iteration"])
    by_search = iterations.groupby("macroreplicate")
    first, second, chosen = iterations[iterations.decision == "restart"], by_search.nth(-2), by_search.nth(-1)
    errors = {"first": first, "second": second, "chosen": chosen}
    return pd.DataFrame(
        {
            **{f"error_{key}": [problem.error(x) for x in points(rows)] for key, rows in errors.items()},
            "runs_first": first.spent.to_numpy(),
            "runs_second": second.spent.to_numpy() - first.spent.to_numpy(),
            "algorithm": algorithm,
        }
    )


def main(out: Path, searches: int | None = None) -> str:
    fu, full = {}, {}
    for name, default in SEARCHES.items():
        print(f"automated: {name}", file=sys.stderr)
        fu[name] = pd.concat(searched(name, number, True, searches or default, out) for number in (1, 2, 5, 6))
        full[name] = pd.concat(searched(name, number, False, searches or default, out) for number in range(1, 9))
    return "\n".join(
        [
            _table_7(fu),
            _eight("Table 8: the eight algorithms", full, "first", PRINTED_8),
            _eight("Table 9: after one restart, with the runs that it adds", full, "second", PRINTED_9),
            _final_choice(full),
        ]
    )


def _error(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3f}" if value < 0.1 else f"{value:.2f}"


def _table_7(results: dict[str, pd.DataFrame]) -> str:
    rows = []
    for name, searches in results.items():
        means, row = searches.groupby("algorithm").mean(), [name]
        for stage, (error, runs) in (("first", PRINTED_7[name][:2]), ("second", PRINTED_7[name][2:])):
            best = means.loc[means[f"error_{stage}"].idxmin()]
            row += [f"{_error(best[f'error_{stage}'])} [{_error(error)}]", f"{best[f'runs_{stage}']:,.0f} [{runs:,}]"]
        rows.append(row)
    header = ["function", "error", "runs", "error after a restart", "added runs"]
    return table("Table 7: the best of Fu's four versions", header, rows)


def _eight(title: str, results: dict[str, pd.DataFrame], stage: str, printed: dict) -> str:
    rows = []
    for name, searches in results.items():
        third, best, best_number, average, tenth, third_runs, cheapest, average_runs = printed[name]
        errors, runs = (searches.groupby("algorithm")[f"{what}_{stage}"].mean() for what in ("error", "runs"))
        own = np.sort(searches[searches.algorithm == 3][f"error_{stage}"])
        rows.append(
            [
                name,
                f"{_error(errors[3])} ± {_error(own.std(ddof=1) / len(own) ** 0.5)} [{_error(third)}]",
                f"{_error(errors.min())} by {errors.idxmin()} [{_error(best)} by {best_number}]",
                f"{_error(errors.mean())} [{_error(average)}]",
                f"{_error(own[: max(len(own) // 10, 1)].mean())} [{_error(tenth)}]",
                f"{runs[3]:,.0f} [{third_runs:,}]",
                f"{runs.mean():,.0f} [{average_runs:,}]",
                f"{runs.idxmin()} [{cheapest}]",
            ]
        )
    errors = ["error of 3", "least error", "error of all", "best tenth of 3"]
    return table(title, ["function", *errors, "runs of 3", "runs of all", "fewest runs by"], rows)


def _final_choice(results: dict[str, pd.DataFrame]) -> str:
    rows = []
    for name, searches in results.items():
        change = searches.error_chosen - searches.error_second
        rows.append(
            [name, len(searches), _error(searches.error_chosen.mean()), f"{change.mean():+.3f} ± {change.sem():.3f}"]
        )
    return table(
        "The final choice among the best ten centres", ["function", "searches", "error of all", "change"], rows
    )
