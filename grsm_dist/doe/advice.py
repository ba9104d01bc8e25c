"""Says in words what an analysis leaves out, and what to do next."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.special import fdtrc

from grsm_dist.doe.model import Model
from grsm_dist.stats.anova import Anova
from grsm_dist.stats.polynomials import model_terms

ALPHA = 0.05
_HIGH_INFLATION = 100


def omissions(model: Model, anova: Anova) -> Iterator[str]:
    """Why a statistic is missing, or should be doubted."""
    if seeds := model.experiment.seeds:
        yield (
            f"Every point was run on the same {seeds:,} seeds, so standard errors and tests come from how the fit "
            "differs between the seeds, and not from the residuals. A term that is the same on all has no error."
        )
    elif not anova.residual.freedom:
        yield (
            "There are as many coefficients as runs, so the fit is exact whatever the data: there are no standard "
            "errors and no tests. Add runs."
        )
    elif not anova.residual.squares:
        yield "The model fits every run exactly, so there is no noise for standard errors or tests."
    elif not anova.pure_error.freedom:
        within = ", beyond those that measure the blocks" if "blocks" in anova.terms else ""
        yield f"Lack of fit cannot be tested: there are no replicates{within}. Repeat a point, such as the centre."
    elif not anova.lack_of_fit.freedom:
        yield "Lack of fit cannot be tested: the model has a coefficient for each distinct point. Add other points."
    elif not anova.pure_error.squares:
        yield (
            "Lack of fit cannot be tested: the replicates agree exactly, so there is no pure error. If they are "
            "copies of one run, remove them, as they make the standard errors too small."
        )
    fit = model.fit
    if fit.order == 2 and not fit.surface().curvature.any():
        yield "The fitted surface has no curvature, and so no stationary point."
    terms = model_terms(fit.points, fit.order, fit.block_terms)
    inflation = fit.unscaled_covariance.diagonal() * terms.var(axis=0) * len(terms)
    if inflation.max() > _HIGH_INFLATION:
        yield (
            f"The design is nearly singular: {model.term_names[np.argmax(inflation)]} moves with other terms, which "
            f"multiplies its variance by {inflation.max():.3g}. Single coefficients and the paths are unreliable."
        )


def next_steps(summary: dict[str, Any], p: float | None) -> list[str]:
    """What the tests, at the level `ALPHA`, and the shape of the surface suggest. `p` is of all the inputs' terms."""
    response, lack_of_fit = summary["response"], summary["lack_of_fit"]["p"]
    if lack_of_fit is not None and lack_of_fit < ALPHA:
        mend = (
            "Fit a second-order model, adding axial runs if the design has none"
            if summary["order"] == 1
            else "Repeat the experiment in a smaller region, or transform the response"
        )
        return [f"The model lacks fit (p = {lack_of_fit:.2g}), so do not rely on its predictions. {mend}."]
    if summary["paths"] is None:
        return [f"The fitted {response} is the same everywhere, so there is no path to follow. Try wider ranges."]
    if p is not None and p >= ALPHA:
        return [
            f"The effect of the inputs on {response} cannot be told from noise (p = {p:.2g}), and so neither can the "
            "paths. Add replicates, or widen the ranges."
        ]
    if summary["canonical"] is None:
        return [
            f"Make runs along the path of steepest ascent or descent until {response} stops improving. Centre the "
            "next experiment on the best of them."
        ]
    return list(_at_curvature(response, summary["canonical"]))


def p_of_inputs(anova: dict[str, Any]) -> float | None:
    """The F test of all the inputs' terms. That of the whole regression would give them credit for the blocks."""
    lines = [anova[kind] for kind in ("linear", "interactions", "squares") if kind in anova]
    residual, freedom = anova["residual"], sum(line["df"] for line in lines)
    if not residual["ms"]:
        return None
    return float(fdtrc(freedom, residual["df"], sum(line["ss"] for line in lines) / freedom / residual["ms"]))


def _at_curvature(response: str, canonical: dict[str, Any]) -> Iterator[str]:
    nature = canonical["nature"]
    follow = "Make runs along the ridge path, and centre the next experiment on the best of them."
    if nature == "ridge":
        yield f"The surface is a ridge, with no single stationary point. {follow}"
    elif nature == "saddle":
        yield f"The stationary point is a saddle: {response} rises from it one way and falls another. {follow}"
    elif canonical["stationary"]["inside"]:
        aim, other = ("raise", "lower") if nature == "maximum" else ("lower", "raise")
        yield (
            f"The {nature} lies inside the region of the experiment. To {aim} {response}, confirm it with new runs "
            f"there. To {other} it, follow the ridge path."
        )
    else:
        yield f"The {nature} lies outside the region of the experiment, where the model is untested. {follow}"
    if nature != "ridge" and any((axis["eigenvalue"]["p"] or 0) >= ALPHA for axis in canonical["axes"]):
        yield f"An eigenvalue cannot be told from zero, so the surface may be a ridge rather than a {nature}."
