"""Angün (2004): Table 3.2 for problem 3.14, with the other two forms beside it, and the inventory problem."""

from pathlib import Path

import numpy as np

import grsm_dist
from benchmarks.reproduce.common import EXAMPLES, points, table
from grsm_dist.problems import CATALOGUE, angun

QUANTILES = (0.1, 0.25, 0.5, 0.75, 0.9)
PRINTED = {
    "gap": (0.0448, 0.0555, 0.1019, 0.1858, 0.1798),
    "slack of f1": (0.0264, 0.1185, 0.2529, 0.4348, 0.6147),
    "slack of f2": (0.0315, 0.1453, 0.2970, 0.4921, 0.5009),
}


def main(out: Path) -> str:
    return "\n".join([_table_3_2(out), _forms(out), _inventory(out)])


def _solutions(example: str, out: Path, searches: int, postreplicates: int = 0, **more):
    changes = {"study.macroreplicates": searches, "study.postreplicates": postreplicates, **more}
    return grsm_dist.run(EXAMPLES / f"{example}.toml", out, set=changes, inline=True, progress=False).solutions


def _true_measures(solutions) -> np.ndarray:
    """The relative gap and the two relative slacks, without noise: one row each."""
    f0, f1, f2 = np.array([list(angun(x, 0, noise=0).values()) for x in points(solutions)]).T
    return np.array([f0 / CATALOGUE["angun"].best_value - 1, 1 - f1 / 4, 1 - f2 / 9])


def _table_3_2(out: Path) -> str:
    rows = []
    for (name, printed), ours in zip(
        PRINTED.items(), _true_measures(_solutions("angun", out / "angun", 1000)), strict=True
    ):
        rows.append([name, "printed", *(f"{value:.3f}" for value in printed)])
        rows.append(["", "ours", *(f"{value:.3f}" for value in np.quantile(ours, QUANTILES))])
    return table("Thesis, Table 3.2", ["relative", "", *(f"{level:.0%}" for level in QUANTILES)], rows)


def _forms(out: Path) -> str:
    rows = []
    for form, folder, example, searches, changes in [
        ("monte_carlo", "angun", "angun", 1000, {}),
        ("monte_carlo", "angun-100", "angun", 1000, {"study.budget": 100}),
        ("t", "t", "angun_t", 1000, {}),
        ("deterministic, without noise", "deterministic", "angun_deterministic", 1, {}),
    ]:
        solutions = _solutions(example, out / folder, searches, **changes)
        gap, *slacks = _true_measures(solutions)
        feasible = (np.array(slacks) >= 0).all(axis=0).mean()
        rows.append([form, searches, f"{solutions.spent.mean():.0f}", f"{np.median(gap):.3f}", f"{feasible:.1%}"])
    return table("The three forms on problem 3.14", ["form", "searches", "mean runs", "median gap", "feasible"], rows)


def _inventory(out: Path) -> str:
    rows = []
    for step in (100, 50, 20):
        changes = {"method.name": "grsm", "study.budget": 60, "study.verify": 0}
        changes |= {"inputs.s.step": step, "inputs.Q.step": step}
        solutions = _solutions("inventory", out / f"inventory-{step}", 200, 100, **changes)
        cost, feasible = solutions.y_cost.median(), (solutions.y_fill_rate >= 0.9).mean()
        rows.append([step, len(solutions), f"{solutions.spent.mean():.0f}", f"{cost:.0f}", f"{feasible:.0%}"])
    return table("The inventory problem", ["`step`", "searches", "mean runs", "median cost", "feasible"], rows)
