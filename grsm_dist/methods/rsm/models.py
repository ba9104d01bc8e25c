"""Fits a polynomial to the region's runs, and tests it (sections 2.2.3 and 2.2.6)."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from grsm_dist.methods.base import History
from grsm_dist.methods.rsm.region import Region
from grsm_dist.methods.rsm.state import Span
from grsm_dist.stats.anova import analysis_of_variance
from grsm_dist.stats.intervals import binary_unit
from grsm_dist.stats.regression import Fit, fit_polynomial

_NEGLIGIBLE = 0.001
"""Lack of fit below this share of the variation is let pass. With little or no noise the test rejects every model."""


@dataclass(frozen=True)
class Model:
    fit: Fit
    unit: float
    """Of the fitted objective. It is then near one, so that no square overflows."""
    fits: bool
    significant: bool
    """Whether the response changes over the region at all."""
    details: dict[str, Any]


def fit_model(spans: list[Span], order: int, alpha: float, region: Region, history: History) -> Model | None:
    """Gives None if the runs that did not fail are too few."""
    runs = np.concatenate([np.arange(*span) for span in spans])
    runs = runs[~np.isnan(history.outputs[runs, 0])]
    values = history.outputs[runs, 0]
    unit = binary_unit(values)
    fit = fit_polynomial(region.coded(history.points[runs]), values / unit, order) if len(runs) else None
    if fit is None:
        return None
    table = analysis_of_variance(fit)
    lack, regression = table.lack_of_fit, table.regression
    # A test has no p-value where its error is zero, and then whatever is left is real.
    misfit = table.pure_error.freedom > 0 and (lack.p is None or lack.p < alpha)
    details = {
        "centre": region.centre,
        "half_width": region.half_width,
        "order": order,
        "coefficients": fit.coefficients * unit,
        "lack_of_fit": {"f": lack.f, "p": lack.p},
        "regression": {"f": regression.f, "p": regression.p},
    }
    return Model(
        fit,
        unit,
        fits=not misfit or lack.squares <= _NEGLIGIBLE * table.total.squares,
        significant=regression.squares > 0 if regression.p is None else regression.p < alpha,
        details=details,
    )
