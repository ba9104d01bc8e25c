"""Standard errors and tests for a design whose replicates each had one seed at all its points.

Within a replicate the noise is then shared, and the residuals say little about it. So the model is fitted to each
replicate by itself, and the errors come from how those fits differ.
"""

import dataclasses

import numpy as np

from grsm_dist.stats.anova import Anova, Source, pure_error
from grsm_dist.stats.arrays import Array
from grsm_dist.stats.common_seeds import repeated_measures_test, spread
from grsm_dist.stats.regression import Fit, fit_polynomial


class Replicates:
    def __init__(self, fit: Fit, blocks: list[str] | None, seeds: int) -> None:
        """The runs of `fit` come seed by seed, each time at the same points in the same order."""
        table = fit.outputs.reshape(seeds, -1)
        each = fit_polynomial(fit.points[: table.shape[1]], table.T, fit.order, blocks and blocks[: table.shape[1]])
        assert each is not None
        self._each, self._size = each, float(np.abs(table).max() * np.sqrt(table.shape[1]))
        self.freedom = seeds - 1

    def errors(self, weights: Array) -> Array:
        """The standard error of each of these sums of the coefficients."""
        deviations = weights @ spread(self._each.coefficients.T, self._size).T
        return np.asarray(np.sqrt((deviations**2).sum(axis=1) / (self.freedom * (self.freedom + 1))))

    def p_of_inputs(self) -> float | None:
        effects = self._each.effects[self._each.groups["linear"].start :]
        return repeated_measures_test(effects.T, len(effects), self._size)[1]

    def tested(self, anova: Anova) -> Anova:
        """The same sums of squares, each tested against its own variation between the seeds."""
        each = self._each

        def line(source: Source, parts: Array) -> Source:
            f, p = repeated_measures_test(parts.T, source.freedom, self._size)
            return dataclasses.replace(source, f=f, p=p)

        return dataclasses.replace(
            anova,
            terms={kind: line(source, each.effects[each.groups[kind]]) for kind, source in anova.terms.items()},
            regression=line(anova.regression, each.effects[1:]),
            lack_of_fit=line(anova.lack_of_fit, each.residuals - pure_error(each)[0]),
        )
