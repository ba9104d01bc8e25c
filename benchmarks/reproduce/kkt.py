"""Angün (2004): Tables 4.1 to 4.3 for problem 4.22, and the size and power of the tests in a wider local area."""

import functools
import json
from collections import Counter
from pathlib import Path

import numpy as np

import grsm_dist
from benchmarks.reproduce.common import table
from grsm_dist.problems import angun_kkt
from grsm_dist.problems.noise import normals

ALPHA = 0.1
CONSTRAINTS = ["f1 <= 4", "f2 <= 9"]
OPTIMUM, FAR, NEAR = (2.5328, -1.9892), (1, -1), (2, -2.352)
BINDING = {OPTIMUM: 1, FAR: 0, NEAR: 1}
VERDICTS = ("consistent", "not_optimal", "inconclusive", "lack_of_fit", "infeasible")

# For each noise: the factor on the variances, the correlations and the replicates.
NOISES = {"low": (1, (-0.3, 0.4, 0.6), 100), "high": (2, (-0.2, 0.7, -0.8), 250)}
ROWS = [(0.005, "low"), (0.01, "low"), (0.005, "high"), (0.01, "high")]
# For each table: the point, the low variances, and the printed counts of each row.
TABLES = {
    "4.1": (OPTIMUM, (3, 1, 1.5), [(93, 84, 3), (93, 84, 13), (92, 89, 10), (92, 89, 15)]),
    "4.2": (FAR, (0.25, 0.1, 0.05), [(91, 82, 69), (91, 82, 82), (92, 85, 60), (92, 85, 79)]),
    "4.3": (NEAR, (0.6, 0.35, 0.45), [(93, 84, 56), (93, 84, 78), (92, 89, 47), (92, 89, 79)]),
}


def main(out: Path) -> str:
    return "\n".join([*(_thesis_table(out, number) for number in TABLES), _size_and_power(out)])


def simulate(x, seed, variances, correlations):
    """Problem 4.22 with any noise."""
    errors = _mixing(*variances, *correlations) @ normals(3, seed, (), common=True)
    return {name: mean + e for (name, mean), e in zip(angun_kkt(x, 0, noise=0).items(), errors.tolist(), strict=True)}


@functools.cache
def _mixing(v0, v1, v2, r01, r02, r12):
    return np.sqrt([v0, v1, v2])[:, None] * np.linalg.cholesky([[1, r01, r02], [r01, 1, r12], [r02, r12, 1]])


def _findings(out: Path, simulator, point, steps, count: int, kkt: dict, **params) -> list[dict]:
    inputs = {name: {"start": x, "step": step} for name, x, step in zip(("d1", "d2"), point, steps, strict=True)}
    solutions = grsm_dist.minimize(
        simulator,
        inputs,
        objective="f0",
        constraints=CONSTRAINTS,
        budget=1,
        macroreplicates=count,
        postreplicates=0,
        params=params,
        method="none",
        kkt={"alpha": ALPHA, **kkt},
        out=out,
        inline=True,
        progress=False,
    ).solutions
    return [{"verdict": row.verdict, **json.loads(row.kkt)} for row in solutions.itertuples()]


def _reached(findings: list[dict], point) -> list[dict]:
    """Those in which the right constraint alone was found to bind, and the polynomial fitted."""
    wanted = [CONSTRAINTS[BINDING[point]]]
    return [finding for finding in findings if [row["constraint"] for row in finding["multipliers"]] == wanted]


def _rejected(stages: list[dict | None]) -> str:
    p = [stage["p"] for stage in stages if stage]
    return _share(sum(value <= ALPHA for value in p), len(p))


def _share(count: int, total: int) -> str:
    return f"{count}/{total} = {count / total:.1%}"


def _thesis_table(out: Path, number: str) -> str:
    point, variances, printed = TABLES[number]
    rows = []
    for (size, noise), (fitted, active, rejected) in zip(ROWS, printed, strict=True):
        factor, correlations, replicates = NOISES[noise]
        findings = _findings(
            out / f"table-{number}-{size}-{noise}",
            simulate,
            point,
            [abs(x) * size / 2 for x in point],
            100,
            {"test": "wald", "order": 1, "replicates": replicates},
            variances=[factor * variance for variance in variances],
            correlations=list(correlations),
        )
        reached = _reached(findings, point)
        label = f"{size:.1%}, {noise}, {replicates}"
        shares = _share(100 - fitted, 100), _share(fitted - active, fitted), _share(rejected, active)
        rows.append([label, "printed", *shares, ""])
        rows.append(
            [
                "",
                "ours",
                _rejected([finding["lack_of_fit"] for finding in findings]),
                _rejected([finding["binding"][BINDING[point]] for finding in findings]),
                _rejected([finding["optimality"] for finding in reached]),
                sum(finding["verdict"] == "inconclusive" for finding in reached),
            ]
        )
    header = ["area, noise, replicates", "", "lack of fit", "binding rejected", "Wald rejects", "inconclusive"]
    return table(f"Thesis, Table {number}: the point {point}", header, rows)


def _size_and_power(out: Path) -> str:
    stages, verdicts = [], []
    for point, step in [(OPTIMUM, 0.25), (NEAR, 0.25), (FAR, 0.25), (OPTIMUM, 0.01)]:
        for test, fit in [("wald", "roy"), ("bootstrap", "bonferroni")]:
            folder = out / f"{test}-{point[0]}-{step}"
            findings = _findings(folder, angun_kkt, point, [step] * 2, 1000, {"test": test, "lack_of_fit": fit})
            stages.append(
                [
                    point,
                    step,
                    f"{fit}, {test}",
                    _rejected([finding["binding"][BINDING[point]] for finding in findings]),
                    _rejected([finding["lack_of_fit"] for finding in findings]),
                    _rejected([finding["optimality"] for finding in _reached(findings, point)]),
                ]
            )
            counts = Counter(finding["verdict"] for finding in findings)
            verdicts.append([point, step, test, *(counts[verdict] for verdict in VERDICTS)])
    return "\n".join(
        [
            table(
                "Problem 4.22, 10 replicates: rejections at each stage",
                ["point", "step", "tests", "binding", "lack of fit", "optimality"],
                stages,
            ),
            table("The verdicts of those 1,000 tests", ["point", "step", "test", *VERDICTS], verdicts),
        ]
    )
