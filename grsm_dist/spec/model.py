"""The tables and keys of a study file."""

from functools import cached_property
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PrivateAttr, field_validator, model_validator

from grsm_dist.errors import InputError
from grsm_dist.spec.constraints import MAX_OUTPUTS, Constraint, parse_constraint
from grsm_dist.spec.formulas import Formula
from grsm_dist.spec.inputs import Input
from grsm_dist.spec.outputs import Output, Source, known_without_a_run, ordered_formulas
from grsm_dist.spec.simulator import SimulatorSettings
from grsm_dist.spec.values import Seconds, Table, Text, Texts, Whole

MAX_INPUTS = 200
MAX_RUNS = 100_000_000


class StudySettings(Table):
    seed: Annotated[Whole, Field(ge=0, lt=2**64)] = 1
    budget: Annotated[Whole, Field(ge=1, le=MAX_RUNS)]
    macroreplicates: Annotated[Whole, Field(ge=1, le=MAX_RUNS)] = 1
    postreplicates: Annotated[Whole, Field(ge=0, le=1_000_000)] = 10
    checkpoints: Annotated[Whole, Field(ge=0, le=1000)] = 0
    verify: Annotated[Whole, Field(ge=0, le=MAX_RUNS)] = 0
    time_limit: Seconds | None = None
    reuse: Annotated[Texts, Field(max_length=1000)] = ()
    dispatch: Literal["auto", "runs", "macroreplicates"] = "auto"

    @model_validator(mode="after")
    def _checkpoints_have_runs(self) -> Self:
        if self.checkpoints and not self.postreplicates:
            raise ValueError("each of the checkpoints gets `postreplicates` runs, so that must be above 0")
        return self


class Objective(Table):
    minimize: Text | None = None
    maximize: Text | None = None
    constraints: Annotated[Texts, Field(max_length=MAX_OUTPUTS)] = ()
    input_constraints: Annotated[Texts, Field(max_length=MAX_INPUTS)] = ()

    @field_validator("constraints")
    @classmethod
    def _can_be_met(cls, constraints: tuple[str, ...]) -> tuple[str, ...]:
        try:
            bounds = [bound for text in constraints for bound in parse_constraint(text)]
        except InputError as error:
            raise ValueError(str(error)) from None
        highest = {lower.output: lower for lower in sorted(bounds, key=lambda bound: bound.bound) if lower.sign > 0}
        for upper in bounds:
            if upper.sign < 0 and (lower := highest.get(upper.output)) and upper.bound <= lower.bound:
                raise ValueError(f"{lower} and {upper} leave no room between them. Widen the range")
        return constraints

    @model_validator(mode="after")
    def _one_sense(self) -> Self:
        if (self.minimize is None) == (self.maximize is None):
            raise ValueError('needs either minimize = "output" or maximize = "output"')
        if len(self.outputs) > MAX_OUTPUTS:
            raise ValueError(f"names {len(self.outputs)} outputs, and the limit is {MAX_OUTPUTS}")
        return self

    @property
    def output(self) -> str:
        return self.minimize or self.maximize or ""

    @property
    def sense(self) -> str:
        return "minimize" if self.minimize else "maximize"

    @property
    def sign(self) -> int:
        """What the output is multiplied by to make it a quantity to minimise."""
        return 1 if self.minimize else -1

    @cached_property
    def bounds(self) -> tuple[Constraint, ...]:
        return tuple(dict.fromkeys(bound for text in self.constraints for bound in parse_constraint(text)))

    @property
    def outputs(self) -> tuple[str, ...]:
        """The outputs that every run must return, the objective first."""
        return tuple(dict.fromkeys([self.output, *(bound.output for bound in self.bounds)]))


class Spec(Table):
    """A whole study. The methods themselves check what `method` and `kkt` hold."""

    study: StudySettings
    simulator: SimulatorSettings
    inputs: Annotated[dict[Text, Input], Field(min_length=1, max_length=MAX_INPUTS)]
    outputs: Annotated[dict[Text, Output], Field(max_length=MAX_OUTPUTS)] = Field(default_factory=dict)
    objective: Objective
    method: dict[str, Any] = Field(default_factory=dict)
    kkt: dict[str, Any] | None = None
    _earlier_budget: int = PrivateAttr(0)

    @model_validator(mode="after")
    def _placeholders_differ(self) -> Self:
        names = ["seed", *self.inputs, *self.simulator.params]
        for name in self.inputs if self.simulator.command else ():
            if names.count(name) > 1:
                raise ValueError(f"inputs.{name}: in a command, {{{name}}} would stand for two things. Rename one")
        if self.simulator.command and "seed" in self.simulator.params:
            raise ValueError("simulator.params.seed: in a command, {seed} is the run's own seed. Rename the parameter")
        return self

    @model_validator(mode="after")
    def _outputs_can_be_had(self) -> Self:
        params = self.simulator.params
        for name, output in self.outputs.items():
            if name in self.inputs or name in params:
                raise ValueError(f"outputs.{name}: an input or a parameter has that name too. Rename one")
            if isinstance(output, Source) and self.simulator.function and not output.file:
                raise ValueError(f"outputs.{name}: what a function prints is not read. Name a `file` that it writes")
        for name, formula in self.formulas.items():
            for used in sorted(formula.names & params.keys()):
                if used in self.inputs:
                    raise ValueError(f"outputs.{name}: {used} is both an input and a parameter. Rename one")
                if not isinstance(params[used], int | float | str):
                    raise ValueError(f"outputs.{name}: the parameter {used} is not one number or word")
        return self

    @model_validator(mode="after")
    def _start_is_allowed(self) -> Self:
        if texts := self.objective.input_constraints:
            from grsm_dist.spec.start import with_allowed_start

            try:
                self.inputs.update(with_allowed_start(self.inputs, texts, self.simulator.params))
            except InputError as error:
                raise ValueError(str(error)) from None
        return self

    @property
    def highest_budget(self) -> int:
        """The highest that the study has had. It is above `study.budget` if that was lowered."""
        return max(self.study.budget, self._earlier_budget)

    def after_budget(self, earlier: int) -> Self:
        spec = self.model_copy()
        spec._earlier_budget = earlier
        return spec

    @cached_property
    def formulas(self) -> dict[str, Formula]:
        """The outputs that are formulas, each after those that it uses."""
        return ordered_formulas(self.outputs)

    @property
    def exact_outputs(self) -> dict[str, Formula]:
        """The `formulas` that need no run: they use only inputs, params, and those before them here."""
        return known_without_a_run(self.formulas, [*self.inputs, *self.simulator.params])

    @property
    def named_outputs(self) -> tuple[str, ...]:
        """Every output that the objective or `[outputs]` names, also within a formula."""
        used = {name for formula in self.formulas.values() for name in formula.names}
        used -= {*self.inputs, *self.simulator.params}
        return tuple(dict.fromkeys([*self.objective.outputs, *self.outputs, *sorted(used)]))

    @property
    def measured_outputs(self) -> tuple[str, ...]:
        """The outputs that the objective and the constraints rest on, other than formulas."""
        names = dict.fromkeys(self.objective.outputs)
        for name, formula in reversed(self.formulas.items()):
            if name in names:
                names |= dict.fromkeys(sorted(formula.names))
        return tuple(name for name in names if name in self.named_outputs and name not in self.formulas)

    def reusing(self, names: tuple[str, ...]) -> Self:
        return self.model_copy(update={"study": self.study.model_copy(update={"reuse": names})})

    def to_tables(self) -> dict[str, Any]:
        """The study as plain data, with every default filled in."""
        return self.model_dump()
