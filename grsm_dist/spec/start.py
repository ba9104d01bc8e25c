"""Gives a study with input constraints an allowed start, or says which entries leave it none."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from grsm_dist.errors import InputError
from grsm_dist.spec.coordinates import typed
from grsm_dist.spec.input_constraints import KEY, InputConstraint, constants_of, parse_input_constraints
from grsm_dist.spec.inputs import Input
from grsm_dist.spec.space import Point, Space

_RANDOM_TRIES = 50_000


def with_allowed_start(
    inputs: Mapping[str, Input], texts: Sequence[str], params: Mapping[str, Any]
) -> dict[str, Input]:
    """The inputs, with each missing start at an allowed point near the middle. Raises `InputError` if there is none."""
    given = [name for name, each in inputs.items() if each.start_given and not each.fixed]
    if point := _allowed_point(inputs, texts, params, given):
        return {
            name: each.model_copy(update={"start": at}) for (name, each), at in zip(inputs.items(), point, strict=True)
        }
    if not given or not _allowed_point(inputs, texts, params, []):
        given = []
    clash = list(texts)
    for text in texts:
        if not _allowed_point(inputs, rest := [other for other in clash if other != text], params, given):
            clash = rest
    constraints = parse_input_constraints(clash, inputs, params)
    names = [name for name in inputs if any(name in each.test.names for each in constraints)]
    entries = " and ".join(map(repr, clash))
    if given:
        starts = ", ".join(f"inputs.{name}.start = {inputs[name].start!r}" for name in names if name in given)
        raise InputError(f"{KEY}: {entries} is broken by {starts}. Change those starts, or leave them out")
    ranges = ", ".join(f"inputs.{name}" for name in names) or "the inputs"
    if all(each.linear for each in constraints):
        raise InputError(f"{KEY}: no values that {ranges} can take meet {entries}. Widen one of them")
    raise InputError(
        f"{KEY}: no values of {ranges} were found that meet {entries}. If there are any, give them as starts"
    )


def _allowed_point(
    inputs: Mapping[str, Input], texts: Sequence[str], params: Mapping[str, Any], held: Sequence[str]
) -> Point | None:
    """One at which the `held` inputs are at their starts."""
    constraints = parse_input_constraints(texts, inputs, params)
    starts = {name: each.start for name, each in inputs.items()}
    if all(each.holds(constants_of(inputs, params) | starts) for each in constraints):
        return tuple(starts.values())
    only = {name: {"choices": (inputs[name].start,)} for name in held}
    inputs = {name: each.model_copy(update=only.get(name)) for name, each in inputs.items()}
    space = Space.within(inputs, texts, params)
    corner = _linear_program(inputs, space.constraints, 1e-5) or _linear_program(inputs, space.constraints, 0.0)
    if corner is None:
        return None
    anchor = space.to_vectors([corner])
    middle = space.start + _onto_equalities(space)
    found = space.nearest(middle[None], anchor[0]) if len(middle) else anchor
    if len(middle) and not space.allows(space.to_points(found)[0]):
        rng, reach = np.random.default_rng(0), 100 * np.maximum(space.step, space.discrete)
        low, high = (
            np.where(np.isfinite(end), end, middle + way) for end, way in ((space.low, -reach), (space.high, reach))
        )
        drawn = space.rounded(rng.uniform(low, high, (_RANDOM_TRIES, len(middle))))
        drawn = np.vstack([drawn, space.nearest(drawn[:200], anchor[0])])
        drawn = drawn[space.allowed(drawn)]
        found = drawn[np.argsort((((drawn - middle) / space.step) ** 2).sum(axis=1), kind="stable")[:1]]
    return next(filter(space.allows, [*space.to_points(found), corner]), None)


def _onto_equalities(space: Space) -> Any:
    """The least move from the middle that meets the equalities, shared by all their inputs, as a move of the vector."""
    move = np.zeros(len(space.start))
    rows = [each.linear for each in space.constraints if each.equality and each.linear]
    names = [name for name, each in space.inputs.items() if each.ordered and not each.fixed and not each.choices]
    names = [name for name in names if not space.inputs[name].logged]
    if rows and names:
        units = np.array([space.inputs[name].half_width for name in names])
        matrix = np.array([[row.coefficients.get(name, 0) for name in names] for row in rows]) * units
        gaps = [-row.constant - sum(c * space.inputs[k].start for k, c in row.coefficients.items()) for row in rows]
        for name, way in zip(names, np.linalg.lstsq(matrix, gaps, rcond=None)[0] * units, strict=True):
            if name in space.coordinates:
                move[space.coordinates[name].first] = way
    return move


def _linear_program(inputs: Mapping[str, Input], constraints: Sequence[InputConstraint], room: float) -> Point | None:
    """A point that meets the linear constraints, by a mixed-integer program; None if it is proved that none does.

    A strict inequality is met by the share `room` of its terms.
    """
    from scipy.optimize import Bounds, LinearConstraint, milp

    linear = [each for each in constraints if each.linear]
    used = [name for name in inputs if any(name in each.linear.coefficients for each in linear if each.linear)]
    # A number is one variable, in a unit of its own size. A list of choices is a 0 or 1 for each.
    owners, worths, ends, whole = [], [], [], []
    for name in used:
        given = inputs[name]
        unit = abs(given.start) + given.half_width * (not given.logged) if given.continuous else 1.0
        for worth in given.choices or [unit]:
            owners.append(name)
            worths.append(float(worth))
            ends.append((0.0, 1.0) if given.choices else (given.bounds[0] / unit, given.bounds[1] / unit))
            whole.append(not given.continuous)
    limits = [
        LinearConstraint([1.0 * (owner == name) for owner in owners], 1, 1) for name in used if inputs[name].choices
    ]
    for each in linear:
        assert each.linear
        row = np.array([each.linear.coefficients.get(owner, 0) for owner in owners]) * worths
        if not row.any():
            continue
        size = np.abs(row).max()
        least = -each.linear.constant / size + room * each.strict
        limits.append(LinearConstraint(row / size, least, least if each.equality else np.inf))
    point = {name: given.start for name, given in inputs.items()}
    if owners:
        bounds = Bounds(*np.array(ends).T)
        found = milp(
            np.zeros(len(owners)), constraints=limits, integrality=whole, bounds=bounds, options={"node_limit": 20_000}
        )
        if found.x is None:
            return None
        for name in used:
            value = sum(
                (round(x) if is_whole else x) * worth
                for owner, x, worth, is_whole in zip(owners, found.x, worths, whole, strict=True)
                if owner == name
            )
            point[name] = typed(inputs[name], float(np.clip(value, *inputs[name].bounds)))
    return tuple(point.values())
