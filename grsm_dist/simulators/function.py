"""Calls a simulator that is a Python function, in this process."""

import contextlib
import functools
import importlib
import importlib.util
import os
import pickle
import sys
import traceback
from collections.abc import Callable, Collection, Iterator, Sequence
from pathlib import Path
from typing import Any

from grsm_dist.simulators.config import SimulatorConfig
from grsm_dist.simulators.declared import DeclaredOutputs
from grsm_dist.simulators.mirror.folder import Mirror, MixedPaths
from grsm_dist.simulators.mirror.snapshot import take_snapshot
from grsm_dist.simulators.outcome import EXCEPTION, FileUse, Result, failure, read_returned
from grsm_dist.simulators.run_folder import copy_files, kept_files, run_folder
from grsm_dist.simulators.unpickling import unpickle_callable

_MOST_TRIES = 5
_MEND = 'Each run has a private copy of the folder. To do without, set simulator.folder = "shared".'


class Caller:
    """Loads the simulator from `root` once, and calls it any number of times. Runs' folders are made in `scratch`."""

    def __init__(
        self,
        config: SimulatorConfig,
        root: Path,
        scratch: Path,
        function: Callable[..., Any] | None = None,
        owns_process: bool = False,
    ) -> None:
        self._config, self._root, self._scratch = config, root, scratch
        self._function = function
        self._imports = contextlib.ExitStack()
        # Each run gets its own copy of the parameters, in case it changes a list or table among them.
        self._params = pickle.dumps(config.params) if config.params else None
        self._declared = DeclaredOutputs(config) if config.readings or config.formulas else None
        self._bare = config.takes_bare_number
        self._mirror: Mirror | None = None
        self.used: list[FileUse] = []
        """News of unlisted files, for the owner to take."""
        if config.mirrors_folder:
            snapshot = config.snapshot or take_snapshot(os.getcwd(), config.hidden)
            self._mirror = Mirror(snapshot, scratch, config.delivers, owns_process)
        if not config.shares_folder:
            # A node's workers share `root`, and a simulator may write beside its own file.
            self._root = scratch / "code"
            copy_files(root, self._root, [str(path.relative_to(root)) for path in root.rglob("*") if path.is_file()])

    def load(self) -> Result | None:
        """Imports the simulator, unless that is done. Gives the failure, if it fails."""
        try:
            if self._function is None:
                with self._own_folder() if self._config.data else self._mirror or contextlib.nullcontext():
                    self._function = self._import()
                if self._mirror:
                    self._mirror.settle(self.used, lasting=True)
        except (Exception, SystemExit) as error:
            self._imports.close()
            return self._failure(error)
        return None

    def call(self, point: Sequence[Any], seed: int) -> Result:
        if self._function is None:
            return self.load() or self.call(point, seed)
        if self._mirror:
            return self._call_in_mirror(self._mirror, point, seed)
        if not self._config.data and not self._config.keep:
            return self._call(point, seed, os.curdir)
        with self._own_folder(self._output_files(point, seed)) as folder:
            return self._call(point, seed, str(folder))._replace(kept=kept_files(folder, self._config.keep))

    def _call_in_mirror(self, mirror: Mirror, point: Sequence[Any], seed: int) -> Result:
        for _ in range(_MOST_TRIES):
            if self._declared:
                mirror.hide(self._output_files(point, seed))
            try:
                try:
                    with mirror:
                        result = self._call(point, seed, mirror.folder)
                finally:
                    stands = mirror.settle(self.used)
            except MixedPaths as error:
                return failure(EXCEPTION, f"The run uses {error} by both a relative and an absolute path. {_MEND}")
            if stands:
                return result
        return failure(EXCEPTION, f"Large files of the working folder keep being written during the run. {_MEND}")

    def _call(self, point: Sequence[Any], seed: int, folder: str) -> Result:
        config = self._config
        assert self._function is not None
        try:
            params = pickle.loads(self._params) if self._params else {}
            returned = self._function(dict(zip(config.inputs, point, strict=True)), seed, **params)
            result = read_returned(returned, config.returned, self._bare)
        except (Exception, SystemExit) as error:
            if type(error).__name__ == "BdbQuit":  # Quitting the debugger stops the study; it is no failed run.
                raise KeyboardInterrupt from None
            return self._failure(error)
        return self._declared.complete(result, config.values(point, seed), Path(folder)) if self._declared else result

    def close(self) -> None:
        self._imports.close()
        if self._mirror:
            self._mirror.close()

    def _failure(self, error: BaseException) -> Result:
        return failure(EXCEPTION, _own_traceback(error).replace(f"{self._root}/", ""))

    def _output_files(self, point: Sequence[Any], seed: int) -> Collection[str]:
        return self._declared.files(self._config.values(point, seed)) if self._declared else ()

    @contextlib.contextmanager
    def _own_folder(self, without: Collection[str] = ()) -> Iterator[Path]:
        names = [name for name in self._config.data if name not in without]
        with run_folder(self._scratch, self._root, names) as folder, contextlib.chdir(folder):
            yield folder

    def _import(self) -> Any:
        if self._config.pickled is not None:
            return unpickle_callable(self._config.pickled, self._scratch)
        where, _, name = self._config.entry.rpartition(":")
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
