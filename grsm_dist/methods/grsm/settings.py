"""The `[method]` keys of `grsm`."""

from typing import Annotated, Any, Literal

from pydantic import Field, ValidationInfo, field_validator

from grsm_dist.spec.values import Probability, Real, Table, Whole

_FORMS_THAT_USE = {
    "samples": ("monte_carlo",),
    "replicates": ("t",),
    "alpha_improvement": ("monte_carlo", "t"),
    "alpha_feasibility": ("monte_carlo", "t"),
    "delta": ("monte_carlo", "deterministic"),
    "gamma": ("monte_carlo", "deterministic"),
}


class Settings(Table):
    """The defaults are those of the thesis's section 3.5."""

    form: Literal["monte_carlo", "t", "deterministic"] = "monte_carlo"
    """How two points are compared."""
    line_runs: Annotated[Whole, Field(ge=1, le=50)] = 3
    """The points tried in one line search."""
    samples: Annotated[Whole, Field(ge=10, le=1_000_000)] = 1000
    """K."""
    replicates: Annotated[Whole, Field(ge=2, le=10_000)] = 5
    """The runs at each point that a t test compares, m."""
    alpha_improvement: Probability = 0.2
    alpha_feasibility: Probability = 0.01
    delta: Annotated[Real, Field(ge=0)] = 0.025
    """The smallest relative improvement that counts."""
    gamma: Annotated[Real, Field(ge=0, lt=1)] = 0.2
    """The least share of each slack that a move must keep."""
    step_fraction: Probability = 0.8

    @field_validator(*_FORMS_THAT_USE)
    @classmethod
    def _has_an_effect(cls, value: Any, info: ValidationInfo) -> Any:
        key, form = str(info.field_name), info.data.get("form")
        if form and form not in _FORMS_THAT_USE[key] and value != cls.model_fields[key].default:
            wanted = " or ".join(f'"{name}"' for name in _FORMS_THAT_USE[key])
            raise ValueError(f'has no effect with form = "{form}". Remove it, or set form to {wanted}')
        return value

    @property
    def runs_per_point(self) -> int:
        """How often the iterate and each point of a line search are simulated."""
        return self.replicates if self.form == "t" else 1
