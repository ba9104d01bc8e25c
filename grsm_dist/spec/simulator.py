"""The `[simulator]` table."""

import json
import re
from pathlib import PurePosixPath
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, JsonValue, field_validator, model_validator

from grsm_dist.spec.values import AnyText, Positive, Real, Table, Text, Texts, Whole, as_number, as_plain

_BYTE_UNITS = {
    "": 1,
    **{prefix: 1000**power for power, prefix in enumerate("kmgt", 1)},
    **{f"{prefix}i": 1024**power for power, prefix in enumerate("kmgt", 1)},
}
_OWN_KEYS = {"CPU": "cpus", "GPU": "gpus", "memory": "memory"}
_MOST_OF_A_RESOURCE = 10**12
"""Ray refuses far larger amounts with an error of its own."""


def _bytes(value: Any) -> Any:
    if not isinstance(value, str):
        return as_number(value)
    size = re.fullmatch(r"([0-9]{1,18}(?:\.[0-9]+)?) ?((?:[kmgt]i?)?)b?", value.strip().lower())
    if not size:
        raise ValueError(f'must be a number of bytes or a size such as "4 GiB", not {value!r:.80}')
    return round(float(size[1]) * _BYTE_UNITS[size[2]])


def _arguments(value: Any) -> Any:
    if isinstance(value, str):
        example = json.dumps(value.encode(errors="replace").decode().split()[:20], ensure_ascii=False)
        raise ValueError(f"must be a list, since no shell splits it. Write {example:.400}")
    return value


def check_inside_run_folder(name: str) -> None:
    path = PurePosixPath(name)
    if path.is_absolute() or ".." in path.parts or not path.parts:
        raise ValueError(f'{name!r} must name a file inside the run\'s own folder, such as "out/result.csv"')


class SimulatorSettings(Table):
    function: Text | None = None
    command: Annotated[tuple[AnyText, ...], BeforeValidator(_arguments)] | None = None
    templates: Texts = ()
    placeholders: Literal["names", "formulas"] = "names"
    output: Text | None = None
    params: Annotated[dict[str, JsonValue], BeforeValidator(as_plain)] = Field(default_factory=dict)
    folder: Literal["private", "shared"] = "private"
    files: Texts = ()
    keep: Texts = ()
    pip: Texts = ()
    env: dict[Annotated[str, Field(pattern=r"^[^=\x00]+$")], AnyText] = Field(default_factory=dict)
    timeout: Positive | None = None
    retries: Annotated[Whole, Field(ge=0, le=1000)] = 2
    cpus: Annotated[Real, Field(ge=0.001, le=_MOST_OF_A_RESOURCE)] = 1.0
    memory: Annotated[int, Field(gt=0, le=2**60), BeforeValidator(_bytes)] | None = None
    gpus: Annotated[Real, Field(ge=0, le=_MOST_OF_A_RESOURCE)] = 0.0
    resources: dict[Text, Annotated[Real, Field(ge=0.001, le=_MOST_OF_A_RESOURCE)]] = Field(default_factory=dict)

    @field_validator("function")
    @classmethod
    def _names_a_function(cls, function: str | None) -> str | None:
        if function is not None and not all(function.rpartition(":")):
            raise ValueError(f'must be "file.py:name" or "package.module:name", not {function!r}')
        return function

    @field_validator("command")
    @classmethod
    def _names_a_program(cls, command: tuple[str, ...] | None) -> tuple[str, ...] | None:
        if command is not None and not (command and command[0]):
            raise ValueError('must begin with the program, as in ["./model", "{seed}"]')
        return command

    @field_validator("output")
    @classmethod
    def _names_a_file(cls, output: str | None) -> str | None:
        if output is not None:
            check_inside_run_folder(output)
        return output

    @field_validator("keep")
    @classmethod
    def _name_files(cls, patterns: tuple[str, ...]) -> tuple[str, ...]:
        for pattern in patterns:
            check_inside_run_folder(pattern)
        return patterns

    @field_validator("cpus", "gpus")
    @classmethod
    def _can_be_shared_out(cls, amount: float) -> float:
        if (amount > 1 and not amount.is_integer()) or 0 < amount < 0.001:
            raise ValueError("must be a whole number, or a fraction from 0.001 to 1")
        return amount

    @field_validator("resources")
    @classmethod
    def _are_custom(cls, resources: dict[str, float]) -> dict[str, float]:
        for name, amount in resources.items():
            if name in _OWN_KEYS:
                raise ValueError(f"{name} has a key of its own. Set simulator.{_OWN_KEYS[name]}")
            if amount > 1 and not amount.is_integer():
                raise ValueError(f"{name} must be a whole number, or a fraction from 0.001 to 1")
        return resources

    @property
    def external(self) -> bool:
        """Whether the user makes the runs, through ask and tell. Both keys are then None, which no TOML can say."""
        return self.function is None and self.command is None and self.model_fields_set >= {"function", "command"}

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if (self.function is None) == (self.command is None) and not self.external:
            raise ValueError('needs either function = "file.py:name" or command = ["./program", "argument"]')
        if self.function and (self.templates or self.output):
            key = "templates" if self.templates else "output"
            raise ValueError(f"{key} goes with a command. A function is given `x` and returns its outputs. Remove it")
        if self.command and self.folder == "shared":
            raise ValueError('folder = "shared" goes with a function. A command always has a folder of its own')
        if self.output and PurePosixPath(self.output) in map(PurePosixPath, self.templates):
            raise ValueError(f"{self.output} is both a template and the output. Give the output another name")
        return self
