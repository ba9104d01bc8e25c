"""Whether a simulator is still the one that its study began with.

Beside its stored copy, that goes by the code and values behind a function object, and the files that runs read without
the study listing them.
"""

import hashlib
import math
import os
import sys
from collections.abc import Callable, Iterable, Mapping

import pyarrow as pa
import pyarrow.compute as pc

from grsm_dist.driver.request import StudyRequest
from grsm_dist.errors import InputError
from grsm_dist.simulators.bundle import SOURCE
from grsm_dist.simulators.outcome import FileUse, Result, differing_outputs
from grsm_dist.spec.changes import Change
from grsm_dist.store.columns import to_rows
from grsm_dist.store.files import Files
from grsm_dist.store.manifest import CodeRecord, FunctionRecord, Manifest, UnlistedFiles, write_manifest
from grsm_dist.store.reader import read_table
from grsm_dist.store.rows import EARLIER, OK, RunRow

Repeat = Callable[[RunRow, tuple[str, ...]], Result]
"""Makes a stored run again, with these files of the working folder hidden."""
MEND = "Add --accept-changes to `grsm run` (in Python, accept_changes=True) to go on with it, or name a new folder"
_IN_THE_DIGEST = {"simulator.function", "simulator.files"}
"""These may be written another way, say from another folder, as long as they come to the same code."""
_MOST_WRITTEN = 1000
_MOST_NAMED = 10


def code_record(request: StudyRequest) -> CodeRecord:
    code = request.code
    return CodeRecord(
        digest=code.digest, entry=code.entry, hashes=code.hashes, data=list(code.data), executable=list(code.executable)
    )


def changed_simulator(stored: Manifest, request: StudyRequest, changes: Iterable[Change]) -> list[str]:
    """All that shows without a run. `changes` are those of the settings."""
    function = function_record(request)
    # Bytecode says better than the source whether a function has changed: a lambda's source is its whole line.
    by_bytecode = bool(function and stored.function and function.python == stored.function.python)
    found = _changed_code(stored.function, function) + _changed_copy(stored.code, code_record(request), by_bytecode)
    found += changed_files(stored.unlisted, os.getcwd()) if request.config.mirrors_folder else []
    found += [str(change) for change in changes if change.kind == "code" and change.key not in _IN_THE_DIGEST]
    return found


def _changed_copy(old: CodeRecord, new: CodeRecord, by_bytecode: bool) -> list[str]:
    names = sorted(name for name in {*old.hashes, *new.hashes} if old.hashes.get(name) != new.hashes.get(name))
    if old.digest == new.digest or (by_bytecode and names == [SOURCE] and old.entry == new.entry):
        return []
    found = [f"{name} has changed" for name in names[:10]] + [f"so have {len(names) - 10} more"] * (len(names) > 10)
    return [*found, f"the copy was simulator/{old.digest} ({old.entry}) and is now {new.digest} ({new.entry})"]


def function_record(request: StudyRequest) -> FunctionRecord | None:
    found, python = request.fingerprint, str(sys.implementation.cache_tag)
    return found and FunctionRecord(python=python, code=found.code, values=found.values)


def _changed_code(old: FunctionRecord | None, new: FunctionRecord | None) -> list[str]:
    if old is None or new is None or old.python != new.python:
        return []
    names = [name for name, digest in new.code.items() if old.code.get(name, digest) != digest]
    return [f"the code of {_listed(names)} has changed"] if names else []


def changed_results(
    stored: Manifest, request: StudyRequest, runs: pa.Table, repeat: Repeat, warn: Callable[[str], None]
) -> list[str]:
    """Repeats the latest good run, if the function uses other values than it did, or if that is not known."""
    old, new = stored.function, function_record(request)
    if new is None or old == new:
        return []
    if old is None or old.python != new.python:
        found = _repeated(stored, request, runs, repeat, warn)
        return [f"something that it uses has changed, and {found}"] if found else []
    before, after = old.code | old.values, new.code | new.values
    cause = _listed(name for name in before | after if before.get(name) != after.get(name))
    found = _repeated(stored, request, runs, repeat, None)
    return [f"{cause} has changed, and {found}"] if found else []


def _repeated(
    stored: Manifest, request: StudyRequest, runs: pa.Table, repeat: Repeat, warn: Callable[[str], None] | None
) -> str | None:
    """How the latest good run comes out otherwise, if it does.

    With `warn`, nothing is known to have changed, and a simulator that never repeats a run gets the benefit of that.
    """
    good = runs.drop_columns("extra").filter(pc.equal(runs["status"], OK))
    good = good.filter(pc.greater_equal(good["revision"], stored.first_revision_of_code))
    if not len(good):
        return None
    (row,) = to_rows("runs", good.slice(len(good) - 1).append_column("extra", pa.nulls(1)), request.plan.spec.inputs)
    names, again = _deciding_outputs(request), repeat(row, stored.unlisted.made)
    if again.status != OK:
        return f"run {row.run} now fails:\n{again.error}\n"
    if not (differing := _differing(names, row.y, again.outputs)):
        return None
    if warn and _differing(names, again.outputs, repeat(row, stored.unlisted.made).outputs):
        warn("The simulator does not repeat its runs, so a change to what it uses could go unnoticed.")
        return None
    was, now = row.y.get(differing[0], math.nan), again.outputs.get(differing[0], math.nan)
    return f"run {row.run} now gives {differing[0]} = {now!r}, where it gave {was!r}"


def _differing(names: Iterable[str], first: Mapping[str, float], second: Mapping[str, float]) -> list[str]:
    """Beyond rounding: another machine, or another order of a set, moves the last bits of a sum."""
    unequal = differing_outputs(first, second)
    return [n for n in names if n in unequal and not math.isclose(first.get(n, math.nan), second.get(n, math.nan))]


def _deciding_outputs(request: StudyRequest) -> list[str]:
    """The objective's outputs, and those that they are worked out from. Others may be timings."""
    spec = request.plan.spec
    names = dict.fromkeys(spec.objective.outputs)
    for name, formula in reversed(spec.formulas.items()):
        if name in names:
            names |= dict.fromkeys(sorted(formula.names))
    return list(names)


def _listed(names: Iterable[str]) -> str:
    names = list(names)
    return ", ".join(names[:_MOST_NAMED]) + f" and {len(names) - _MOST_NAMED} more" * (len(names) > _MOST_NAMED)


def changed_files(unlisted: UnlistedFiles, folder: str) -> list[str]:
    """Of the files that runs on the driver's machine have read, those that are otherwise in `folder`."""
    found = []
    for name, digest in unlisted.read.items() if unlisted.folder else ():
        try:
            with open(os.path.join(folder, name), "rb") as file:
                fault = hashlib.file_digest(file, "sha256").hexdigest() != digest and "has changed"
        except OSError:
            fault = "is missing"
        if fault:
            where = "" if folder == unlisted.folder else f" (runs read it from {unlisted.folder}, so go on from there)"
            found.append(f"the file {name} {fault}{where}")
    return found[:_MOST_NAMED]


class FileRecorder:
    """Puts the unlisted files that runs use into `study.json`, before those runs are stored."""

    def __init__(
        self, files: Files, manifest: Manifest, request: StudyRequest, repeat: Repeat, warn: Callable[[str], None]
    ) -> None:
        self._files, self.manifest, self._here = files, manifest, os.getcwd()
        self._request, self._repeat, self._warn = request, repeat, warn

    def record(self, use: FileUse) -> None:
        old = self.manifest.unlisted
        fresh = [name for name in use.written if name not in old.written][: _MOST_WRITTEN - len(old.written)]
        written = old.written | {name: use.written[name] for name in fresh}
        read = {name: digest for name, digest in (use.read | old.read).items() if name not in written}
        for name in use.read.keys() & read.keys():
            if use.read[name] != read[name]:
                raise InputError(
                    f"{self._files.location}: the file {name} in {use.folder} is not the one that earlier runs read. "
                    f"Put that back, and list it in simulator.files next time. {MEND}"
                )
        is_here = use.folder == self._here
        if read and is_here and not old.complete and self._request.function is None:
            self._compare_with_earlier_runs(read)
        folder, complete = use.folder if is_here else old.folder, old.complete or bool(read)
        new = UnlistedFiles(folder=folder, read=read, written=written, complete=complete)
        if new != old:
            self.manifest = self.manifest.model_copy(update={"unlisted": new})
            write_manifest(self._files, self.manifest)

    def _compare_with_earlier_runs(self, read: Iterable[str]) -> None:
        """Those left no hashes, so one of them is made again."""
        runs = read_table(self._files, "runs", self._request.plan.spec, ["extra"]).rows
        runs = runs.filter(pc.not_equal(runs["macroreplicate"], EARLIER))
        if found := _repeated(self.manifest, self._request, runs, self._repeat, self._warn):
            raise InputError(
                f"{self._files.location}: the simulator reads {_listed(read)} from {self._here}, and {found}. "
                f"Go on from the folder where the study began. {MEND}"
            )
