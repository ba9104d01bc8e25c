"""The `[method]` keys of `rsm`."""

from typing import Annotated, Any, Literal

from pydantic import Field, StrictBool, ValidationInfo, field_validator

from grsm_dist.spec.values import Probability, Real, Table, Whole


class Settings(Table):
    algorithm: Annotated[Whole, Field(ge=1, le=8)] = 3
    """A row of Nicolai and Dekker's Table 1."""
    fu: StrictBool = False
    """Whether a pass ends at its first adequate second-order model."""
    direction: Literal["steepest", "adapted", "sized"] = "steepest"
    step_alpha: Annotated[Real, Field(gt=0, lt=0.5)] = 0.2
    """The level of the confidence limit that sizes an `adapted` or `sized` step."""
    alpha: Probability = 0.05
    design: Literal["fractional", "full", "one_at_a_time"] = "fractional"
    centre_runs: Annotated[Whole, Field(ge=2, le=10_000)] = 5
    improve: Annotated[Whole, Field(ge=0)] = 10
    """IMPROVE: new centres in a row with no significant change. For all three rules, 0 is off."""
    converge: Annotated[Real, Field(ge=0, lt=1)] = 0.001
    """CONVERGE: epsilon, as a share of each input's `step`."""
    maxeval: Annotated[Whole, Field(ge=0)] = 0
    """MAXEVAL: the most runs of one pass."""
    restarts: Annotated[Whole, Field(ge=0)] = 1
    finalists: Annotated[Whole, Field(ge=1, le=100)] = 10
    final_runs: Annotated[Whole, Field(ge=2, le=1_000_000)] = 20

    @field_validator("step_alpha")
    @classmethod
    def _has_an_effect(cls, value: Any, info: ValidationInfo) -> Any:
        if info.data.get("direction") == "steepest" and value != cls.model_fields["step_alpha"].default:
            raise ValueError('has no effect with direction = "steepest". Remove it, or choose "adapted" or "sized"')
        return value

    @property
    def myers_khuri(self) -> bool:
        """Whether a line search ends by Myers and Khuri's rule, and not by three rises in a row."""
        return self.algorithm >= 5

    @property
    def shrink_at_minimum(self) -> float:
        """What is left of the region once a minimum is found inside it."""
        return 0.5 if self.algorithm in (1, 2, 5, 6) else 0.9

    @property
    def reduces_noise(self) -> bool:
        """Whether a second-order model that does not fit is met with more runs, and not with a smaller region."""
        return self.algorithm % 2 == 1
