"""Calls a simulator in this process."""

import contextlib
import functools
import importlib
import importlib.util
import pickle
import shutil
import sys
import tempfile
import traceback
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from grsm_dist.execution.code import Code
from grsm_dist.execution.outcome import EXCEPTION, Result, failure, read_returned

if TYPE_CHECKING:  # The simulator's own process does without pydantic.
    from grsm_dist.spec.model import Spec

_COPY_LIMIT = 4 * 2**20
"""A larger file is linked into a run's folder instead of copied."""


@dataclass(frozen=True)
class Recipe:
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

    @classmethod
    def of(cls, spec: "Spec", code: Code, pickled: bytes | None = None) -> "Recipe":
        settings = spec.simulator
        names = tuple(spec.inputs), spec.objective.outputs
        return cls(code.entry, *names, settings.params, code.data, settings.env, settings.timeout, pickled)


class Caller:
    """Loads the simulator from `root` once, and calls it any number of times. Runs' folders are made in `scratch`."""

    def __init__(self, recipe: Recipe, root: Path, scratch: Path, function: Callable[..., Any] | None = None) -> None:
        self._recipe, self._root, self._scratch = recipe, root, scratch
        self._function = function
        self._imports = contextlib.ExitStack()
        # Each run gets its own copy of the parameters, in case it changes a list or table among them.
        self._params = pickle.dumps(recipe.params)

    def load(self) -> Result | None:
        """Imports the simulator, unless that is done. Gives the failure, if it fails."""
        try:
            if self._function is None:
                with self._working_folder():
                    self._function = self._import()
        except (Exception, SystemExit) as error:
            self._imports.close()
            return self._failure(error)
        return None

    def call(self, point: Sequence[float], seed: int) -> Result:
        if self._function is None:
            return self.load() or self.call(point, seed)
        x = dict(zip(self._recipe.inputs, point, strict=True))
        try:
            with self._working_folder():
                returned = self._function(x, seed, **pickle.loads(self._params))
            return read_returned(returned, self._recipe.outputs)
        except (Exception, SystemExit) as error:
            if type(error).__name__ == "BdbQuit":  # Quitting the debugger stops the study; it is no failed run.
                raise KeyboardInterrupt from None
            return self._failure(error)

    def close(self) -> None:
        self._imports.close()

    def _failure(self, error: BaseException) -> Result:
        return failure(EXCEPTION, _own_traceback(error).replace(f"{self._root}/", ""))

    def _working_folder(self) -> contextlib.AbstractContextManager[object]:
        return self._own_folder() if self._recipe.data else contextlib.nullcontext()

    @contextlib.contextmanager
    def _own_folder(self) -> Iterator[Path]:
        with tempfile.TemporaryDirectory(dir=self._scratch, prefix="run-", ignore_cleanup_errors=True) as name:
            for file in self._recipe.data:
                source, target = self._root / file, Path(name, file)
                target.parent.mkdir(parents=True, exist_ok=True)
                status = source.stat()
                if status.st_size > _COPY_LIMIT:
                    target.symlink_to(source)
                else:
                    shutil.copyfile(source, target)
                    target.chmod(status.st_mode | 0o200)
            with contextlib.chdir(name):
                yield Path(name)

    def _import(self) -> Any:
        if self._recipe.pickled is not None:
            return pickle.loads(self._recipe.pickled)
        where, _, name = self._recipe.entry.rpartition(":")
        is_file = where.endswith(".py")
        self._imports.enter_context(_importing_from((self._root / where).parent if is_file else self._root))
        module = _import_file(self._root / where) if is_file else importlib.import_module(where)
        return functools.reduce(getattr, name.split("."), module)


def _import_file(path: Path) -> Any:
    # A simulator may well be called queue.py, and must not stand in for the standard library's.
    name = f"_simulator_{path.stem}" if path.stem in sys.stdlib_module_names else path.stem
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec is not None
    assert spec.loader is not None
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


@contextlib.contextmanager
def _importing_from(folder: Path) -> Iterator[None]:
    """Lets the modules in `folder` hide any of the same name, until the end of the context."""
    tops = {
        path.name.partition(".")[0]
        for path in folder.iterdir()
        if path.suffix in (".py", ".so") or any(path.rglob("*.py"))
    }
    for name in tops & sys.stdlib_module_names:
        with contextlib.suppress(ImportError):
            importlib.import_module(name)
    tops -= {*sys.stdlib_module_names, "grsm_dist", "__main__"}

    def unload() -> dict[str, Any]:
        return {name: sys.modules.pop(name) for name in list(sys.modules) if name.partition(".")[0] in tops}

    hidden = unload()
    sys.path.insert(0, str(folder))
    try:
        yield
    finally:
        with contextlib.suppress(ValueError):
            sys.path.remove(str(folder))
        unload()
        sys.modules.update(hidden)


def _own_traceback(error: BaseException) -> str:
    """The traceback without the frames of ours and of the import system that lead to the user's code."""
    frames = error.__traceback__
    while frames and frames.tb_frame.f_globals.get("__name__", "").startswith((__name__, "importlib", "_frozen")):
        frames = frames.tb_next
    return "".join(traceback.format_exception(type(error), error, frames)).rstrip()
