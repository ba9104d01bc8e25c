"""Codes the inputs of an experiment and fits its polynomial, or says why that cannot be done."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from grsm_dist.doe.columns import Experiment
from grsm_dist.errors import InputError
from grsm_dist.stats.arrays import Array
from grsm_dist.stats.polynomials import input_pairs, model_terms, term_count, term_names
from grsm_dist.stats.regression import Fit, block_indicators, first_alias, fit_polynomial

ORDER_WORDS = {1: "first-order", 2: "second-order"}
_MOST_ENTRIES = 20_000_000


@dataclass(frozen=True)
class Model:
    experiment: Experiment
    centre: Array
    half_width: Array
    fit: Fit
    """In coded units."""
    notes: tuple[str, ...]

    @property
    def term_names(self) -> list[str]:
        return _term_names(self.experiment, self.fit.order)

    def natural(self, point: Array) -> Array:
        return self.centre + self.half_width * point

    def to_natural(self) -> Array:
        """The matrix that turns coded coefficients into those of the polynomial in natural units."""
        matrix, groups = np.eye(len(self.fit.coefficients)), self.fit.groups
        each_term_alone = dataclasses.replace(self.fit, coefficients=matrix.copy())
        for term in range(groups["linear"].start, len(matrix)):
            surface = each_term_alone.surface(term).in_natural_units(self.centre, self.half_width)
            matrix[0, term], matrix[groups["linear"], term] = surface.intercept, surface.slopes
            if self.fit.order == 2:
                matrix[groups["interactions"], term] = 2 * surface.curvature[input_pairs(len(self.centre))]
                matrix[groups["squares"], term] = surface.curvature.diagonal()
        return matrix


def coding(points: Array) -> tuple[Array, Array]:
    """The centre and half width that code each input: its factorial levels become -1 and 1, or else its extremes.

    The factorial runs of a composite design are those in which no input is at its middle level.
    """
    middles = [np.median(np.unique(column)) for column in points.T]
    corners = points[(points != middles).all(axis=1)]
    spanned = corners if all(len(np.unique(column)) == 2 for column in corners.T) else points
    low, high = spanned.min(axis=0), spanned.max(axis=0)
    return (low + high) / 2, (high - low) / 2


def fit_model(experiment: Experiment, order: int | None = None) -> Model:
    """Fits the given order; by default the second, if the design determines it and leaves a residual."""
    if order not in (None, 1, 2):
        raise InputError(f"--order must be 1 or 2, not {order}")
    _refuse_constants(experiment)
    centre, half_width = coding(experiment.points)
    coded = (experiment.points - centre) / half_width
    # The centre is computed, so a run at the centre may miss it by a rounding error.
    coded[np.abs(experiment.points - centre) <= 2 * np.spacing(np.abs(centre) + half_width)] = 0.0
    if order:
        return Model(experiment, centre, half_width, _fit(experiment, coded, order), ())
    try:
        fit = _fit(experiment, coded, 2)
    except InputError:
        reason = "the design does not determine one of second order"
    else:
        if fit.freedom:
            return Model(experiment, centre, half_width, fit, ())
        reason = "one of second order (--order 2) leaves no residual"
    note = f"Fitted a first-order model, because {reason}."
    return Model(experiment, centre, half_width, _fit(experiment, coded, 1), (note,))


def _refuse_constants(experiment: Experiment) -> None:
    if len(experiment.values) == 1:
        raise InputError(f"Too few runs: there is one, and a model needs at least {len(experiment.inputs) + 1}")
    if np.ptp(experiment.values) == 0:
        raise InputError(
            f"The response {experiment.response} is constant: it is {experiment.values[0]:g} in every run, so there "
            "is nothing to fit. Check --response"
        )
    for name, column in zip(experiment.inputs, experiment.points.T, strict=True):
        if np.ptp(column) == 0:
            raise InputError(
                f"The design is singular: the input {name} is constant, at {column[0]:g} in every run. "
                "Leave it out of --inputs"
            )


def _fit(experiment: Experiment, coded: Array, order: int) -> Fit:
    runs, inputs = coded.shape
    terms = len(set(experiment.blocks or [""])) - 1 + term_count(inputs, order)
    fewer_terms = "use --order 1" if order == 2 else "name fewer --inputs"
    if runs < terms:
        with_blocks = ", with its blocks," if len(set(experiment.blocks or ())) > 1 else ""
        raise InputError(
            f"Too few runs: this {ORDER_WORDS[order]} model{with_blocks} has {terms} coefficients, and there are "
            f"{runs} runs. Add runs, or {fewer_terms}"
        )
    if runs * terms > _MOST_ENTRIES:
        raise InputError(f"{runs:,} runs and {terms:,} coefficients are too many to fit. Keep fewer, or {fewer_terms}")
    fit = fit_polynomial(coded, experiment.values, order, experiment.blocks)
    if fit is None:
        raise InputError(f"The design is singular for a {ORDER_WORDS[order]} model: {_alias(experiment, coded, order)}")
    # A coefficient that rounding alone could give is zero. Otherwise a flat surface would seem to have a direction.
    rounding = 1e-15 * np.abs(experiment.values).max() + 1e-13 * np.ptp(experiment.values)
    is_zero = np.abs(fit.coefficients) <= rounding * np.sqrt(fit.unscaled_covariance.diagonal())
    return dataclasses.replace(fit, coefficients=np.where(is_zero, 0.0, fit.coefficients))


def _alias(experiment: Experiment, coded: Array, order: int) -> str:
    alias = first_alias(model_terms(coded, order, block_indicators(experiment.blocks, len(coded))))
    assert alias is not None
    term, others = alias
    names = _term_names(experiment, order)
    cause = f"{names[term]} is zero in every run, in coded units"
    if others:
        cause = f"{names[term]} cannot be told apart from {', '.join(names[other] for other in others)}"
    if term < len(_term_names(experiment, 1)):
        return f"{cause}. Leave one of them out, or add runs that vary them separately"
    if term >= len(names) - coded.shape[1]:
        return f"{cause}. Add axial and centre runs, or use --order 1"
    return f"{cause}. Add factorial runs, or use --order 1"


def _term_names(experiment: Experiment, order: int) -> list[str]:
    later_blocks = list(dict.fromkeys(experiment.blocks or ()))[1:]
    blocks = [f"{experiment.block} {label}" for label in later_blocks]
    return ["intercept", *blocks, *term_names(experiment.inputs, order)]
