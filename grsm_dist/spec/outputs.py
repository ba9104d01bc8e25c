"""The `[outputs]` table: outputs that are read from a place of their own, or worked out by a formula."""

import graphlib
import re
from collections.abc import Collection, Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, field_validator, model_validator

from grsm_dist.errors import InputError
from grsm_dist.spec.formulas import Formula, parse_formula
from grsm_dist.spec.simulator import check_inside_run_folder
from grsm_dist.spec.values import Table, Text
from grsm_dist.spec.xpaths import parse_xpath

_WAYS = ("pattern", "xpath", "path", "column")


class Source(Table):
    """Where in a run's files, or in what it prints, an output stands."""

    file: Text | None = None
    pattern: Text | None = None
    xpath: Text | None = None
    path: Text | None = None
    column: Text | None = None
    reduce: Literal["last", "first", "mean", "sum", "min", "max", "count"] = "last"

    @field_validator("file")
    @classmethod
    def _names_a_file(cls, file: str | None) -> str | None:
        if file is not None:
            check_inside_run_folder(file)
        return file

    @model_validator(mode="after")
    def _can_be_followed(self) -> Self:
        if sum(getattr(self, way) is not None for way in _WAYS) != 1:
            raise ValueError(f"needs exactly one of {', '.join(_WAYS)}")
        try:
            if self.xpath:
                parse_xpath(self.xpath)
            if self.pattern and re.compile(self.pattern).groups > 1 and self.reduce != "count":
                raise ValueError("its pattern must have one group, round the number. Write the others as (?:...)")
        except (re.error, RecursionError, OverflowError) as error:
            raise ValueError(f"its pattern is not a regular expression: {error}") from None
        except InputError as error:
            raise ValueError(str(error)) from None
        return self

    @property
    def way(self) -> str:
        return next(way for way in _WAYS if getattr(self, way) is not None)


def _as_output(given: Any) -> Any:
    if isinstance(given, Source):
        return given
    if isinstance(given, str):
        try:
            parse_formula(given)
        except InputError as error:
            raise ValueError(str(error)) from None
        return given
    if not isinstance(given, Mapping):
        raise ValueError('must be a formula in quotes, or a table such as { file = "out.csv", column = "load" }')
    return Source.model_validate(given)


Output = Annotated[str | Source, BeforeValidator(_as_output)]


def ordered_formulas(outputs: Mapping[str, str | Source]) -> dict[str, Formula]:
    """The formulas, each after those that it uses. Raises `ValueError` for a circle."""
    formulas = {name: parse_formula(text) for name, text in outputs.items() if isinstance(text, str)}
    uses = {name: sorted(formula.names & formulas.keys()) for name, formula in formulas.items()}
    try:
        return {name: formulas[name] for name in graphlib.TopologicalSorter(uses).static_order()}
    except graphlib.CycleError as error:
        circle = error.args[1][::-1]
        raise ValueError(f"outputs.{circle[0]}: the formula is circular: {' needs '.join(circle):.300}") from None


def known_without_a_run(formulas: Mapping[str, Formula], given: Collection[str]) -> dict[str, Formula]:
    """Those of the ordered `formulas` that need only the `given` names and each other."""
    known, names = {}, set(given)
    for name, formula in formulas.items():
        if formula.names <= names:
            known[name] = formula
            names.add(name)
    return known
