"""Finds the files that make up a simulator, without running any of them."""

import ast
import contextlib
import inspect
import os
import shlex
import sys
from collections.abc import Callable, Collection, Iterable, Iterator
from importlib.machinery import PathFinder
from pathlib import Path
from typing import Any

from grsm_dist.errors import InputError
from grsm_dist.simulators.bundle import CLOSURE, SOURCE, Code, place_of
from grsm_dist.simulators.identity import is_installed
from grsm_dist.spec.simulator import SimulatorSettings
from grsm_dist.spec.suggestions import nearest

MAX_BYTES = 512 * 2**20
_RELATIVE = "Paths are relative to the study file"
_SKIPPED = {"__pycache__", ".git"}


def gather(settings: SimulatorSettings, folder: Path, written: Collection[str] = ()) -> Code:
    """The code that a study file in `folder` names, with the modules beside it that it imports, and its `files`.

    `written` names the files that outputs are read from.
    """
    if settings.function is None:
        return _gather_command(settings, folder, written)
    module, _, name = settings.function.rpartition(":")
    if module.endswith(".py"):
        source = folder / module
        if not os.path.isfile(source):
            raise InputError(f"simulator.function: there is no file {source}. {_RELATIVE}")
        _check_defines(source, name)
        module = place_of(module)
        paths = {str(Path(module).parent / key): path for key, path in _with_local_imports(source).items()}
    else:
        paths = _module_files(module, folder, on_nodes=bool(settings.pip))
    return _pack(f"{module}:{name}", paths, _data_files(settings, folder))


def _gather_command(settings: SimulatorSettings, folder: Path, written: Collection[str]) -> Code:
    """The program, scripts and decks that a command names by relative paths, and its `files`."""
    program, *arguments = settings.command or ()
    named: list[tuple[str, Path]] = []
    if "/" in program and os.path.isfile((folder / program).parent.parent / "pyvenv.cfg"):
        program = os.path.abspath(folder / program)  # A virtual environment's programs work only where they stand.
    elif not os.path.isabs(program) and ("/" in program or os.path.isfile(folder / program)):
        _check_program(folder / program)
        named.append((place_of(program), folder / program))
        program = f"./{place_of(program)}"
    for index, argument in enumerate(arguments):
        source, place = folder / argument, place_of(argument)
        # What a trial by hand has left beside the study file is no part of the simulator.
        is_written = place in map(place_of, [*settings.keep, *written, settings.output or ""])
        if not os.path.isabs(argument) and os.path.isfile(source) and not is_written:
            named.append((place, source))
            arguments[index] = place if ".." in Path(argument).parts else argument
    for place, source in [pair for pair in named if pair[1].suffix == ".py"]:
        named += [((Path(place).parent / key).as_posix(), path) for key, path in _with_local_imports(source).items()]
    for name in settings.templates:
        if not os.path.isfile(folder / name):
            raise InputError(f"simulator.templates: there is no file {folder / name}. {_RELATIVE}")
        named.append((place_of(name), folder / name))
    data = _by_place([*named, *_data_files(settings, folder).items()])
    if settings.output:
        # A run that writes no output must fail, and not be given an old one.
        data.pop(place_of(settings.output), None)
    return _pack(shlex.join([program, *arguments]), {}, data)


def _check_program(path: Path) -> None:
    if not os.path.isfile(path):
        raise InputError(f"simulator.command: there is no program {path}. Build it first. {_RELATIVE}")
    if not path.stat().st_mode & 0o100:
        raise InputError(f"simulator.command: {path} is not executable. Use chmod +x, or put its interpreter first")


def gather_callable(function: Callable[..., Any], settings: SimulatorSettings, folder: Path) -> Code:
    """A function object, with its source as far as that can be had, for the study folder."""
    inner = inspect.unwrap(getattr(function, "func", function))
    try:
        source = inspect.getsource(inner if inspect.isroutine(inner) else type(inner))
    except (OSError, TypeError):
        source = "# The source of this function was not available.\n"
    code = _pack(callable_entry(function), {}, _data_files(settings, folder))
    return Code(code.entry, {**code.contents, SOURCE: source.encode()}, code.data, code.executable)


def callable_entry(function: Callable[..., Any]) -> str:
    inner = getattr(function, "func", function)
    return f"{CLOSURE}:{getattr(inner, '__name__', type(inner).__name__)}"


def _module_files(module: str, folder: Path, on_nodes: bool) -> dict[str, Path]:
    """The user's own package is copied whole. An installed one is left to be found where the runs happen."""
    top = module.partition(".")[0]
    if not all(part.isidentifier() for part in module.split(".")):
        raise InputError(f"simulator.function: {module!r} is not a module's name. A file's name must end in .py")
    if top == "grsm_dist":
        return {}
    spec = PathFinder.find_spec(top, [str(folder), *sys.path])
    if spec is None:
        if on_nodes or any(finder.find_spec(top, None) for finder in sys.meta_path):
            return {}
        raise InputError(f"simulator.function: there is no module {top!r} beside the study file or installed")
    path = Path(next(iter(spec.submodule_search_locations or [spec.origin or ""])))
    return {} if is_installed(str(path)) else _with_local_imports(path)


def _with_local_imports(start: Path) -> dict[str, Path]:
    """A module or package, and all beside it that it imports, by path from their common folder."""
    found: dict[str, Path] = {}
    pending, seen = [start], {start}
    while pending:
        item = pending.pop()
        # A folder with no __init__.py may be anything, such as the study's own results, so only its code is taken.
        whole = item.is_file() or (item / "__init__.py").is_file()
        for path in (path for path in _walk(item) if whole or path.suffix == ".py"):
            found[path.relative_to(start.parent).as_posix()] = path
            for name in _imported_by(path) if path.suffix == ".py" else ():
                beside = [start.parent / f"{name}.py", start.parent / name, *start.parent.glob(f"{name}.*so")]
                new = [other for other in beside if other.exists() and other not in seen]
                pending += new
                seen.update(new)
    return found


def _imported_by(path: Path) -> set[str]:
    names = set()
    with contextlib.suppress(SyntaxError, ValueError):
        for node in ast.walk(ast.parse(_read(path))):
            if isinstance(node, ast.Import):
                names |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
                names.add(node.module)
    return {name.partition(".")[0] for name in names} - {"grsm_dist", *sys.stdlib_module_names}


def _check_defines(source: Path, name: str) -> None:
    try:
        nodes = list(ast.walk(ast.parse(_read(source))))
    except (SyntaxError, ValueError) as error:
        raise InputError(f"simulator.function: {source} is not valid Python: {error}") from None
    functions = [node.name for node in nodes if isinstance(node, ast.FunctionDef | ast.ClassDef)]
    assigned = [node.id for node in nodes if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)]
    imported = [node.asname or node.name for node in nodes if isinstance(node, ast.alias)]
    if not {name.partition(".")[0], "*", "__getattr__"} & {*functions, *assigned, *imported}:
        raise InputError(
            f"simulator.function: {source} defines no {name}. {nearest(name, functions) if functions else ''}"
        )


def _data_files(settings: SimulatorSettings, folder: Path) -> dict[str, Path]:
    found = []
    for name in settings.files:
        source = folder / name
        if not os.path.exists(source):
            raise InputError(f"simulator.files: there is no {source}. {_RELATIVE}")
        found += [((Path(place_of(name)) / path.relative_to(source)).as_posix(), path) for path in _walk(source)]
    return _by_place(found)


def _by_place(files: Iterable[tuple[str, Path]]) -> dict[str, Path]:
    found: dict[str, Path] = {}
    for place, path in files:
        if not found.setdefault(place, path).samefile(path):
            raise InputError(f"simulator.files: {found[place]} and {path} would both become {place}. Rename one")
    return found


def _walk(path: Path) -> Iterator[Path]:
    if path.is_file():
        yield path
    for parent, folders, names in os.walk(path, followlinks=True):
        here = Path(parent)
        # Study folders and virtual environments are no part of a simulator, and a link back up would never end.
        loops = any(here.samefile(path / above) for above in here.relative_to(path).parents)
        if loops or {"study.json", ".lock"} <= set(names) or "pyvenv.cfg" in names:
            folders.clear()
            continue
        folders[:] = sorted(set(folders) - _SKIPPED)
        yield from (here / name for name in sorted(names) if (here / name).is_file())


def _pack(entry: str, sources: dict[str, Path], data: dict[str, Path]) -> Code:
    paths = _by_place([*sources.items(), *data.items()])
    if sum(path.stat().st_size for path in paths.values()) > MAX_BYTES:
        raise InputError(
            "simulator.files: the simulator and its files exceed the limit of 512 MiB. "
            "Keep bulky data where the nodes can read it, and pass its path in simulator.params"
        )
    executable = tuple(name for name, path in paths.items() if path.stat().st_mode & 0o100)
    return Code(entry, {name: _read(path) for name, path in paths.items()}, tuple(data), executable)


def _read(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"simulator: cannot read {path}: {error.strerror}") from None
