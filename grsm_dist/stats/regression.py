"""Least-squares fits of polynomials to simulation outputs."""

from dataclasses import dataclass

import numpy as np

from grsm_dist.stats.arrays import Array


@dataclass(frozen=True)
class Planes:
    """One first-order polynomial for each output (Angün 2004, equations 3.3 and 3.4)."""

    intercepts: Array
    slopes: Array
    """One row for each output."""
    deviations: Array
    """The root of each output's mean squared residual; zero if the runs leave no residual."""


def fit_planes(points: Array, outputs: Array) -> Planes | None:
    """Fits every column of `outputs` on `points`. Gives None if the points do not determine every slope."""
    terms = np.column_stack([np.ones(len(points)), points])
    if len(terms) < terms.shape[1]:
        return None
    coefficients, squares, rank, _ = np.linalg.lstsq(terms, outputs, rcond=1e-10)
    if rank < terms.shape[1]:
        return None
    freedom = len(terms) - rank
    deviations = np.sqrt(squares / freedom) if freedom else np.zeros(outputs.shape[1])
    return Planes(coefficients[0], coefficients[1:].T, deviations)
