"""`study.json`, and the copy of the simulator that it lists."""

import contextlib
import hashlib
import json
import platform
from collections.abc import Collection, Iterator, Mapping
from datetime import UTC, datetime
from importlib import metadata
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from grsm_dist.errors import InputError, StoreError
from grsm_dist.spec.messages import validate
from grsm_dist.spec.model import Spec
from grsm_dist.store.files import LOCK, Files
from grsm_dist.store.parts import ABANDONED
from grsm_dist.store.rows import TABLES

FORMAT = 2
_NAME = "study.json"
OWN_NAMES = {_NAME, LOCK, *TABLES, "job.json", "simulator", "kept", "damaged", ABANDONED}
"""All that the top of a study folder keeps for itself."""

OUT_OF_TIME = "at the time limit"
"""The detail of the event `finished`, if a later call has searches to go on with."""

StudyState = Literal["running", "waiting", "interrupted", "failed", "finished"]
"""Only a study that goes by ask and tell is ever `waiting`: for the results of its runs."""


class _Record(BaseModel):
    model_config = ConfigDict(frozen=True, defer_build=True)


class Event(_Record):
    """Something that a later reader needs to know: a driver began, a setting changed, a part was set aside."""

    time: str
    kind: str
    detail: str


class CodeRecord(_Record):
    """The simulator as it was copied to `simulator/<digest>/`."""

    digest: str
    entry: str
    hashes: dict[str, str]
    """The SHA-256 of each file."""
    data: list[str]
    executable: list[str]


class FunctionRecord(_Record):
    """A simulator that is a Python object, as hashes of the code and the values that it uses, by name."""

    python: str
    """The kind of bytecode. Hashes of code cannot be compared between kinds."""
    code: dict[str, str]
    values: dict[str, str]


class UnlistedFiles(_Record):
    """The files that a function's runs used by relative paths, although the study does not list them."""

    folder: str | None = None
    """What the paths are relative to, if that was the driver's own working folder."""
    read: dict[str, str] = Field(default_factory=dict)
    """The SHA-256 of each."""
    written: dict[str, bool] = Field(default_factory=dict)
    """Whether runs made the file, as opposed to finding it there."""
    complete: bool = True
    """False in a folder whose earlier runs were made without this record."""

    @property
    def made(self) -> tuple[str, ...]:
        return tuple(name for name, is_new in self.written.items() if is_new)


class ReusedSource(_Record):
    name: str
    location: str | None
    """Where it was then; None for a DataFrame."""
    runs: int
    """How many were copied. They are numbered in the order of the sources."""
    left_out: dict[str, int]
    changes: list[str]
    """How its simulator differs, which the user accepted."""
    digest: str


class ReusedRuns(_Record):
    digest: str
    """Of the seeds, points, statuses and outputs of all that were copied."""
    sources: list[ReusedSource]


class Manifest(_Record):
    format: int = FORMAT
    state: StudyState = "running"
    error: str | None = None
    study: dict[str, Any]
    code: CodeRecord
    function: FunctionRecord | None = None
    unlisted: UnlistedFiles = Field(default_factory=lambda: UnlistedFiles(complete=False))
    revision: int = 0
    """Goes up when the simulator changes or a failed study is tried again. Each gives failed runs new retries."""
    highest_budget: int = 0
    """The highest that the study has had, once its budget has been lowered."""
    reused: ReusedRuns | None = None
    versions: dict[str, str]
    parts: list[str] = Field(default_factory=list)
    """The tables' parts as the last driver left them. Empty while one runs, and after a kill."""
    events: list[Event]

    def spec(self) -> Spec:
        return validate(Spec, self.study).after_budget(self.highest_budget)

    @property
    def is_complete(self) -> bool:
        """Whether it has finished, and not for want of time."""
        return self.state == "finished" and self.events[-1].detail != OUT_OF_TIME

    @property
    def first_revision_of_code(self) -> int:
        """A revision begins with new code, or with the same code tried again."""
        causes = [event.kind for event in self.events if event.kind in ("code", "retry")]
        return max((revision for revision, cause in enumerate(causes, 1) if cause == "code"), default=0)

    def with_event(self, kind: str, detail: str, **changes: Any) -> "Manifest":
        event = Event(time=datetime.now(UTC).isoformat(timespec="seconds"), kind=kind, detail=detail)
        return self.model_copy(update={**changes, "events": [*self.events, event]})


def current_versions() -> dict[str, str]:
    versions = {"python": platform.python_version(), "platform": platform.platform()}
    for package in ("grsm-dist", "ray", "numpy", "scipy", "pyarrow"):
        with contextlib.suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    return versions


@contextlib.contextmanager
def store_errors(files: Files, action: str) -> Iterator[None]:
    """Gives a failed file operation as a message."""
    try:
        yield
    except OSError as error:
        raise StoreError(f"{files.location}: cannot {action} the study folder: {error.strerror or error}") from error


def is_study(names: Collection[str]) -> bool:
    """Whether a folder with these entries is a study's. A lone study.json may be anything."""
    return _NAME in names and len(OWN_NAMES.intersection(names)) > 1


def holds_study(files: Files) -> bool:
    """Whether there is a study in `files`. Raises `InputError` if something else is there."""
    try:
        names = set(files.sizes(""))
    except NotADirectoryError:
        raise InputError(f"{files.location}: is not a folder. Name a new or empty folder for the study") from None
    # A driver that was killed before it wrote study.json has left its lock file.
    if not names & {_NAME, LOCK} and any(not name.startswith(".") for name in names):
        raise InputError(f"{files.location}: holds other files and no study. Name a new or empty folder")
    if _NAME not in names and files.sizes("runs"):
        raise InputError(f"{files.location}: holds runs but no {_NAME}. Restore that file, or name a new folder")
    return _NAME in names


def read_manifest(files: Files) -> Manifest:
    with store_errors(files, "read"):
        try:
            text = files.read(_NAME)
        except (FileNotFoundError, NotADirectoryError):
            raise InputError(f"{files.location}: is not a study folder, since it has no {_NAME}") from None
    try:
        fields = json.loads(text)
        if fields["format"] > FORMAT:
            raise InputError(
                f"{files.location}: has format {fields['format']}, from a newer grsm-dist. Upgrade to open it"
            )
        return Manifest.model_validate(fields)
    except (ValueError, ValidationError, KeyError, TypeError):
        raise StoreError(f"{files.location}: {_NAME} is damaged. Restore it from a copy") from None


def write_manifest(files: Files, manifest: Manifest) -> None:
    """In today's format, whatever it was read in: an older release could not use what this one adds to the folder."""
    with store_errors(files, "write"):
        files.write(_NAME, json.dumps({**manifest.model_dump(), "format": FORMAT}, indent=2).encode() + b"\n")


def write_code(files: Files, code: CodeRecord, contents: Mapping[str, bytes]) -> None:
    with store_errors(files, "write"):
        for name, content in contents.items():
            files.write(f"simulator/{code.digest}/{name}", content)


def read_code(files: Files, code: CodeRecord) -> tuple[dict[str, bytes], list[str]]:
    """The stored simulator's files, and the paths of those that are missing or changed."""
    contents, changed = {}, []
    for name, expected in code.hashes.items():
        path = f"simulator/{code.digest}/{name}"
        if name.startswith("/") or ".." in path.split("/"):
            raise StoreError(f"{files.location}: {_NAME} names a file outside the folder: {name}")
        with store_errors(files, "read"), contextlib.suppress(FileNotFoundError):
            contents[name] = files.read(path)
        if name not in contents or hashlib.sha256(contents[name]).hexdigest() != expected:
            changed.append(path)
    return contents, changed
