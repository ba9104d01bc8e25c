"""A sweep's folder: `sweep.json`, and beside it a study's folder for each of its stages."""

import json

from pydantic import BaseModel, ConfigDict, ValidationError

from grsm_dist.errors import InputError, StoreError
from grsm_dist.store.files import Files, files_at
from grsm_dist.store.manifest import holds_study, store_errors

_NAME = "sweep.json"


class _Record(BaseModel):
    model_config = ConfigDict(frozen=True, defer_build=True)


class Stage(_Record):
    folder: str
    """Its name within the sweep's."""
    bound: float
    final: bool
    """Whether it gives the answer for that bound."""
    share: float
    """Of the budget."""


class SweepRecord(_Record):
    output: str
    sign: int
    budget: int
    stages: list[Stage]
    """In the order in which they are run. Each reuses the one before."""

    @property
    def bounds(self) -> list[float]:
        return sorted({stage.bound for stage in self.stages})


def read_sweep(files: Files) -> SweepRecord | None:
    with store_errors(files, "read"):
        try:
            return SweepRecord.model_validate_json(files.read(_NAME))
        except (FileNotFoundError, NotADirectoryError):
            return None
        except ValidationError:
            raise StoreError(f"{files.location}: {_NAME} is damaged. Restore it from a copy") from None


def begin_sweep(files: Files, record: SweepRecord) -> None:
    with store_errors(files, "write"):
        if holds_study(files):
            raise InputError(
                f"{files.location}: holds a study, not a sweep. Name a new folder, and begin with that study's runs "
                "by --reuse"
            )
        files.write(_NAME, json.dumps(record.model_dump(), indent=2).encode() + b"\n")


def stage_files(files: Files, stage: Stage) -> Files:
    return files_at(f"{files.location.rstrip('/')}/{stage.folder}")


def begun_stages(files: Files, record: SweepRecord) -> list[Stage]:
    with store_errors(files, "read"):
        return [stage for stage in record.stages if holds_study(stage_files(files, stage))]
