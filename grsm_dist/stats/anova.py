"""The analysis of variance of a fitted polynomial, with its test for lack of fit."""

from dataclasses import dataclass

import numpy as np

from grsm_dist.stats.arrays import Array
from grsm_dist.stats.regression import Fit, group_numbers


@dataclass(frozen=True)
class Source:
    """One line of the table. `f` and `p` are None if it is not tested, or if there is no error to test it against."""

    freedom: int
    squares: float
    f: float | None = None
    p: float | None = None

    @property
    def mean_square(self) -> float | None:
        return self.squares / self.freedom if self.freedom else None


@dataclass(frozen=True)
class Anova:
    terms: dict[str, Source]
    """Sequential sums of squares for each of `Fit.groups` that has terms."""
    regression: Source
    """Every term but the constant, blocks included."""
    residual: Source
    lack_of_fit: Source
    pure_error: Source
    total: Source


def pure_error(fit: Fit) -> tuple[Array, int]:
    """The residuals from one mean for each distinct point, and the blocks; and their degrees of freedom.

    They have a column for each output if the fit has, and `fit.residuals` less these is the lack of fit.
    """
    # Adding zero makes -0.0 the same point as 0.0.
    groups = group_numbers([point.tobytes() for point in fit.points + 0.0])
    residuals = _within(fit.outputs, groups)
    freedom = len(groups) - int(groups.max()) - 1
    if fit.block_terms.size:
        blocks = _within(fit.block_terms, groups)
        shifts, _, rank, _ = np.linalg.lstsq(blocks, residuals, rcond=1e-10)
        residuals, freedom = residuals - blocks @ shifts, freedom - int(rank)
    return residuals, freedom


def _within(values: Array, groups: np.ndarray) -> Array:
    """Each row less the mean of its group; exactly zero in a group of equal rows."""
    table = values.reshape(len(values), -1)
    counts = np.bincount(groups)
    member = np.empty(len(counts), dtype=np.intp)
    member[groups] = np.arange(len(groups))
    table = table - table[member[groups]]
    sums = np.zeros((len(counts), table.shape[1]))
    np.add.at(sums, groups, table)
    return np.asarray(table - (sums / counts[:, None])[groups]).reshape(values.shape)


def analysis_of_variance(fit: Fit) -> Anova:
    """The table for a fit of one output. A sum of squares of rounding size is given as zero."""
    explained = fit.effects**2
    total = float(explained.sum() + fit.residuals @ fit.residuals)
    rounding = 1e-26 * total + len(fit.outputs) * (4e-16 * float(np.abs(fit.outputs).max())) ** 2

    def source(freedom: int, parts: Array, error: Source | None = None) -> Source:
        squares = float(parts @ parts)
        squares = squares if freedom and squares > rounding else 0.0
        if error is None or not freedom or not error.mean_square:
            return Source(freedom, squares)
        f = squares / freedom / error.mean_square
        return Source(freedom, squares, f, _upper_tail(f, freedom, error.freedom))

    pure_residuals, pure_freedom = pure_error(fit)
    residual, pure = source(fit.freedom, fit.residuals), source(pure_freedom, pure_residuals)
    effects = {kind: fit.effects[where] for kind, where in fit.groups.items()}
    return Anova(
        terms={kind: source(len(parts), parts, residual) for kind, parts in effects.items() if len(parts)},
        regression=source(len(fit.effects) - 1, fit.effects, residual),
        residual=residual,
        lack_of_fit=source(fit.freedom - pure_freedom, fit.residuals - pure_residuals, pure),
        pure_error=pure,
        total=Source(len(fit.outputs) - 1, total),
    )


def _upper_tail(f: float, freedom: int, error_freedom: int) -> float:
    from scipy.special import fdtrc

    return float(fdtrc(freedom, error_freedom, f))
