"""The bound that a sweep moves, such as `fill_rate=0.85,0.9,0.95`, and the study at each of its values."""

import re
from dataclasses import replace

from grsm_dist.errors import InputError, blaming
from grsm_dist.spec.constraints import Constraint, parse_constraint
from grsm_dist.spec.messages import validate
from grsm_dist.spec.model import Objective
from grsm_dist.spec.suggestions import nearest

MAX_VALUES = 50
_FORM = re.compile(r"\s*(?P<output>.+?)\s*(?P<relation>[<>]=?|=)(?P<values>[^<>=]*)", re.DOTALL)


def parse_sweep(text: str, objective: Objective) -> tuple[Constraint, ...]:
    """The constraint at each value, lowest first. With `=`, its side is that of the study's one bound on the output."""
    with blaming(f"--bound {text:.200}"):
        if not (form := _FORM.fullmatch(text)):
            raise InputError("write an output and the values of its bound, as in fill_rate=0.85,0.9,0.95")
        output, relation = form["output"].strip("\"'"), form["relation"]
        sign = _side(output, objective) if relation == "=" else 1 if relation[0] == ">" else -1
        values = [_value(each) for each in form["values"].split(",")]
        if twice := [value for value in values if values.count(value) > 1]:
            raise InputError(f"has {twice[0]:g} twice. Commas part the values, and the decimal mark is a point")
        if not 2 <= len(values) <= MAX_VALUES:
            raise InputError(f"needs from 2 to {MAX_VALUES} values, with commas between them")
        bounds = tuple(Constraint(output, sign, value) for value in sorted(values))
        for bound in bounds:
            objective_at(objective, bound)
        return bounds


def objective_at(objective: Objective, bound: Constraint) -> Objective:
    """With `bound` in the place of any on that side of its output."""
    moved = [bound if replace(each, bound=bound.bound) == bound else each for each in objective.bounds]
    texts = [_exactly(each) for each in dict.fromkeys([*moved, bound])]
    return validate(Objective, objective.model_dump() | {"constraints": texts}, within=["objective"])


def _side(output: str, objective: Objective) -> int:
    signs = {bound.sign for bound in objective.bounds if bound.output == output}
    forms = f"write '{output}<=...' or '{output}>=...'"
    if len(signs) > 1:
        raise InputError(f"{output} has a lower and an upper bound. To say which moves, {forms}")
    if not signs:
        known = [bound.output for bound in objective.bounds]
        raise InputError(
            f"the study has no constraint on {output}. {f'{nearest(output, known)} ' * bool(known)}To add one, {forms}"
        )
    return signs.pop()


def _value(text: str) -> float:
    try:
        (bound,) = parse_constraint(f"output <= {text}")
    except (InputError, ValueError):
        raise InputError(f"{text.strip()!r:.80} is not a number") from None
    return bound.bound + 0.0


def _exactly(bound: Constraint) -> str:
    quote = "" if bound.output.isidentifier() else "'" if '"' in bound.output else '"'
    return f"{quote}{bound.output}{quote} {'>=' if bound.sign > 0 else '<='} {bound.bound!r}"
