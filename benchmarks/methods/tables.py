"""Prints the stored results as the tables of the manual."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from benchmarks.methods.ablation import MECHANISMS, SEARCHES
from benchmarks.methods.cases import Case

Results = dict[tuple[str, str], dict[int, dict[str, Any]]]
"""By row and solver, then by search."""


def print_rows(cases: Mapping[str, Case], results: Results) -> None:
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


def print_confidence(cases: Mapping[str, Case], results: Results) -> None:
    print("\n| row | inputs | runs | stated | truly feasible | standard errors over | median score |\n|" + " --- |" * 7)
    pooled: dict[float, list[bool]] = {}
    for name, case in cases.items():
        level = case.settings.get("confidence", 0.95)
        if ours := list(results[name, "auto"].values()):
            feasible, score = [each["feasible"] for each in ours], np.median([each["score"] for each in ours])
            pooled.setdefault(level, []).extend(feasible)
            print(f"| {name} | {len(case.inputs)} | {case.budget} | {_against(level, feasible)} | {score:.3g} |")
    for level, feasible in sorted(pooled.items()):
        print(f"| pooled | | | {_against(level, feasible)} | |")


def print_ablation(cases: Mapping[str, Case], results: Results) -> None:
    print("\n| mechanism | row | with | without | upper decile, with | without |\n|" + " --- |" * 6)
    for mechanism, about in MECHANISMS.items():
        for name in about.rows:
            both = [
                [each for n, each in results[name, solver].items() if n < SEARCHES] for solver in ("auto", mechanism)
            ]
            if all(both):
                tails = [np.quantile(_scores(each), 0.9, method="lower") for each in both]
                cells = [*(_cell(cases[name], each) for each in both), *(f"{tail:.3g}" for tail in tails)]
                print(f"| {mechanism} | {name} | {' | '.join(cells)} |")


def _against(level: float, feasible: list[bool]) -> str:
    share, count = float(np.mean(feasible)), len(feasible)
    return f"{level:.0%} | {share:.1%} ({count}) | {(share - level) / math.sqrt(level * (1 - level) / count):+.1f}"


def _scores(results: list[dict[str, Any]]) -> list[float]:
    return [math.inf if math.isnan(result["score"]) else result["score"] for result in results]


def _cell(case: Case, results: list[dict[str, Any]]) -> str:
    """The median score, the share that is feasible, and the number of searches."""
    if not results:
        return "not run"
    median, feasible = np.median(_scores(results)), np.mean([result["feasible"] for result in results])
    share = f", {feasible:.0%}" if case.constraints or feasible < 1 else ""
    return f"{median:.{3 if abs(median) < 100 else 4}g}{share} ({len(results)})"
