"""How to call a simulator, as plain values that its own process can take without pydantic."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

from grsm_dist.simulators.bundle import Code, place_of
from grsm_dist.simulators.mirror.snapshot import Snapshot
from grsm_dist.spec.formulas import Formula

if TYPE_CHECKING:
    from grsm_dist.spec.model import Spec


class Reading(NamedTuple):
    """Where an output of `[outputs]` stands."""

    file: str | None
    way: str
    """`pattern`, `xpath`, `path` or `column`."""
    where: str
    reduce: str


@dataclass(frozen=True)
class SimulatorConfig:
    """All that is needed to call a simulator, besides its unpacked files."""

    entry: str
    inputs: tuple[str, ...]
    start: tuple[Any, ...]
    words: dict[str, tuple[str, ...]]
    """The choices of each input that is a word."""
    outputs: tuple[str, ...]
    """Those that every run must come to, the objective first."""
    returned: tuple[str, ...]
    """Those that the simulator must give by itself, since `[outputs]` does not say how to get them."""
    readings: dict[str, Reading]
    formulas: dict[str, Formula]
    params: dict[str, Any]
    data: tuple[str, ...]
    env: dict[str, str]
    timeout: float | None
    keep: tuple[str, ...]
    is_command: bool
    templates: tuple[str, ...]
    """Those of `data` that are filled in for each run."""
    fills_formulas: bool
    output_file: str | None
    shares_folder: bool
    pickled: bytes | None = None
    """The function itself, if it was handed over as an object. This is shipped and never stored."""
    snapshot: Snapshot | None = None
    """The caller's folder, if the runs are made on the caller's machine. Elsewhere each process takes its own."""
    hidden: tuple[str, ...] = ()
    """Files of the caller's folder that earlier runs of this study made."""
    delivers: bool = True
    """Whether the files that a function leaves go to the caller's folder."""

    @classmethod
    def of(cls, spec: "Spec", code: Code) -> "SimulatorConfig":
        settings = spec.simulator
        sources = {name: output for name, output in spec.outputs.items() if not isinstance(output, str)}
        return cls(
            entry=code.entry,
            inputs=tuple(spec.inputs),
            start=tuple(given.start for given in spec.inputs.values()),
            words={
                name: own.choices for name, own in spec.inputs.items() if own.choices and isinstance(own.start, str)
            },
            outputs=spec.objective.outputs,
            returned=tuple(name for name in spec.named_outputs if name not in spec.outputs),
            readings={name: Reading(s.file, s.way, getattr(s, s.way), s.reduce) for name, s in sources.items()},
            formulas=spec.formulas,
            params=settings.params,
            data=code.data,
            env=settings.env,
            timeout=settings.timeout,
            keep=settings.keep,
            is_command=settings.command is not None,
            templates=tuple(map(place_of, settings.templates)),
            fills_formulas=settings.placeholders == "formulas",
            output_file=settings.output,
            shares_folder=settings.folder == "shared",
        )

    @property
    def takes_bare_number(self) -> bool:
        """A number with no name can only be the objective, or the output that Python calls that by default."""
        return self.returned in (self.outputs[:1], ("objective",))

    @property
    def mirrors_folder(self) -> bool:
        """Whether runs work in a private likeness of the caller's folder."""
        return not (self.is_command or self.data or self.keep or self.shares_folder)

    @property
    def examples(self) -> dict[str, Any]:
        """A value of the right kind for each placeholder."""
        return self.values(self.start, 1)

    def values(self, point: Sequence[Any], seed: int) -> dict[str, Any]:
        return {"seed": seed, **self.params, **dict(zip(self.inputs, point, strict=True))}
