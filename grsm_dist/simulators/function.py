"""Calls a simulator that is a Python function, in this process."""

import contextlib
import functools
import importlib
import importlib.util
import pickle
import sys
import traceback
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from grsm_dist.simulators.config import SimulatorConfig
from grsm_dist.simulators.outcome import EXCEPTION, Result, failure, read_returned
from grsm_dist.simulators.run_folder import kept_files, run_folder


class Caller:
    """Loads the simulator from `root` once, and calls it any number of times. Runs' folders are made in `scratch`."""

    def __init__(
        self, config: SimulatorConfig, root: Path, scratch: Path, function: Callable[..., Any] | None = None
    ) -> None:
        self._config, self._root, self._scratch = config, root, scratch
        self._function = function
        self._imports = contextlib.ExitStack()
        # Each run gets its own copy of the parameters, in case it changes a list or table among them.
        self._params = pickle.dumps(config.params)

    def load(self) -> Result | None:
        """Imports the simulator, unless that is done. Gives the failure, if it fails."""
        try:
            if self._function is None:
                with self._own_folder() if self._config.data else contextlib.nullcontext():
                    self._function = self._import()
        except (Exception, SystemExit) as error:
            self._imports.close()
            return self._failure(error)
        return None

    def call(self, point: Sequence[float], seed: int) -> Result:
        if self._function is None:
            return self.load() or self.call(point, seed)
        x = dict(zip(self._config.inputs, point, strict=True))
        if not self._config.data and not self._config.keep:
            return self._call(self._function, x, seed)
        with self._own_folder() as folder:
            return self._call(self._function, x, seed)._replace(kept=kept_files(folder, self._config.keep))

    def _call(self, function: Callable[..., Any], x: dict[str, float], seed: int) -> Result:
        try:
            returned = function(x, seed, **pickle.loads(self._params))
            return read_returned(returned, self._config.outputs)
        except (Exception, SystemExit) as error:
            if type(error).__name__ == "BdbQuit":  # Quitting the debugger stops the study; it is no failed run.
                raise KeyboardInterrupt from None
            return self._failure(error)

    def close(self) -> None:
        self._imports.close()

    def _failure(self, error: BaseException) -> Result:
        return failure(EXCEPTION, _own_traceback(error).replace(f"{self._root}/", ""))

    @contextlib.contextmanager
    def _own_folder(self) -> Iterator[Path]:
        with run_folder(self._scratch, self._root, self._config.data) as folder, contextlib.chdir(folder):
            yield folder

    def _import(self) -> Any:
        if self._config.pickled is not None:
            return pickle.loads(self._config.pickled)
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
