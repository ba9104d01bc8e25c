"""Kleijnen, den Hertog and Angün (2002), Tables 1 and 2: the angle between an estimated and the true way up."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.reproduce.common import table
from grsm_dist.stats.ascent import adapted_ascent
from grsm_dist.stats.regression import fit_planes

REPEATS = 20_000


class Case(NamedTuple):
    response: Callable[[np.ndarray, np.ndarray], np.ndarray]
    design: list[tuple[float, float]]
    top: tuple[float, float]


def _interacting(a, b):
    return -2 * a**2 - b**2 + 2 * a * b


STRETCHED = Case(lambda a, b: -(a**2) - (1000 * b + 1) ** 2, [(1, 0), (1, 0), (1, -0.0002), (0.8, 0)], (0, -0.001))
INTERACTING = Case(_interacting, [(0.8, -1), (0.8, -1), (1, -1), (0.8, -0.8)], (0, 0))
MIRRORED = Case(_interacting, [(1, -1), (1, -1), (0.8, -1), (1, -0.8)], (0, 0))

# Mean, standard deviation, median and 95% quantile: for the adapted direction, then the plain one.
PRINTED_1 = {
    0.10: [(1.83, 17.89, 0.03, 0.13), (89.87, 0.04, 89.88, 89.91)],
    0.25: [(19.83, 56.45, 0.06, 179.81), (89.84, 0.19, 89.89, 89.99)],
}
PRINTED_2 = {
    0.10: [(9.72, 3.30, 9.68, 15.66), (16.01, 6.23, 16.02, 27.05)],
    0.25: [(10.14, 7.69, 8.99, 24.78), (17.33, 12.88, 14.94, 41.55)],
}


def angle_errors(case: Case, noise: float) -> np.ndarray:
    """Equation 17 in degrees, for each repeat: one row for the adapted direction and one for the plain one."""
    design = np.array(case.design, dtype=float)
    errors = noise * np.random.default_rng(1).standard_normal((len(design), REPEATS))
    slopes = fit_planes(design, case.response(*design.T)[:, None] + errors).slopes
    # The direction is linear in the slopes, so those of the two unit slopes give every repeat's.
    units = [adapted_ascent(design, unit, noise, 0.2) for unit in np.eye(2)]
    directions = np.array([slopes @ [ascent.direction for ascent in units], slopes])
    true = case.top - units[0].origin
    cosines = directions @ true / np.linalg.norm(directions, axis=2) / np.linalg.norm(true)
    return np.degrees(np.arccos(np.clip(cosines, -1, 1)))


def main(out: Path) -> str:
    """These experiments fit one plane and make no search, so there is no study to store."""
    return "\n".join(
        [
            _table("Table 1: one input stretched 1,000 times", STRETCHED, PRINTED_1),
            _table("Table 2: interacting inputs", INTERACTING, PRINTED_2),
            _table("Table 2 with the design mirrored", MIRRORED, {0.10: [None, None]}),
        ]
    )


def _table(title: str, case: Case, printed: dict) -> str:
    rows = []
    for noise, theirs in printed.items():
        for name, angles, figures in zip(("adapted", "plain"), angle_errors(case, noise), theirs, strict=True):
            ours = [f"{value:.2f}" for value in (angles.mean(), angles.std(ddof=1), *np.quantile(angles, [0.5, 0.95]))]
            if figures:
                ours = [f"{cell} [{figure:.2f}]" for cell, figure in zip(ours, figures, strict=True)]
            rows.append([f"{noise:.2f}", name, *ours])
    return table(title, ["noise", "direction", "mean", "deviation", "median", "95% quantile"], rows)
