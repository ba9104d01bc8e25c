"""How to call a simulator, as plain values that its own process can take without pydantic."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from grsm_dist.simulators.bundle import Code, place_of

if TYPE_CHECKING:
    from grsm_dist.spec.model import Spec


@dataclass(frozen=True)
class SimulatorConfig:
    """All that is needed to call a simulator, besides its unpacked files."""

    entry: str
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    """Those that every run must return, the objective first."""
    params: dict[str, Any]
    data: tuple[str, ...]
    env: dict[str, str]
    timeout: float | None
    pickled: bytes | None = None
    """The function itself, if it was handed over as an object. This is shipped and never stored."""
    keep: tuple[str, ...] = ()
    is_command: bool = False
    templates: tuple[str, ...] = ()
    """Those of `data` that are filled in for each run."""
    output_file: str | None = None

    @classmethod
    def of(cls, spec: "Spec", code: Code, pickled: bytes | None = None) -> "SimulatorConfig":
        settings = spec.simulator
        return cls(
            entry=code.entry,
            inputs=tuple(spec.inputs),
            outputs=spec.objective.outputs,
            params=settings.params,
            data=code.data,
            env=settings.env,
            timeout=settings.timeout,
            pickled=pickled,
            keep=settings.keep,
            is_command=settings.command is not None,
            templates=tuple(map(place_of, settings.templates)),
            output_file=settings.output,
        )
