"""What a function object comes to: hashes of the caller's own code that it can reach, and of the values that it uses.

They are the same in another process that has run the same script or notebook. Code is hashed as bytecode, which is
what runs whatever has happened to its file, and which a comment or a move does not alter.
"""

import contextlib
import dis
import functools
import hashlib
import importlib.util
import inspect
import io
import itertools
import os
import pickle
import secrets
import sys
import sysconfig
import threading
import types
from collections import deque
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

_PROTOCOL = 5
_PLAIN = {int, float, str, bytes, bool, type(None), list, tuple, dict}
_STATELESS = (io.IOBase, type(threading.Lock()), type(threading.RLock()))
_BOOKKEEPING = {"_abc_impl", "_value2member_map_", "_member_map_"}
_ANNOTATING = {"__annotate__", "__annotate_func__"}
"""From Python 3.14, the compiler makes a function of a class's annotations."""


class Fingerprint(NamedTuple):
    """Each hash by the name under which the simulator knows the thing."""

    code: dict[str, str]
    values: dict[str, str]


def fingerprint(function: Callable[..., Any]) -> Fingerprint:
    walk = _Walk(function)
    return Fingerprint(walk.code, walk.values)


def bindings(function: Callable[..., Any]) -> list[tuple[str, Any]]:
    """The values that it uses, by name, each before its own parts."""
    return _Walk(function).bound


def is_installed(path: str) -> bool:
    return "-packages" + os.sep in path or (path + os.sep).startswith(_not_the_users())


@functools.cache
def _not_the_users() -> tuple[str, ...]:
    return sysconfig.get_path("stdlib") + os.sep, str(Path(__file__).parents[1]) + os.sep, "<frozen "


def is_own_module(module: Any) -> bool:
    file = vars(module).get("__file__") if inspect.ismodule(module) else None
    return isinstance(file, str) and file.endswith(".py") and not is_installed(file)


def is_own(thing: Any) -> bool:
    """Whether a function or class goes by the name of a script, a notebook or a module that is not installed."""
    name = getattr(thing, "__module__", None)
    return name in (None, "__main__") or name not in sys.modules or is_own_module(sys.modules[name])


class _Walk:
    def __init__(self, function: Callable[..., Any]) -> None:
        self.code: dict[str, str] = {}
        self.values: dict[str, str] = {}
        self.bound: list[tuple[str, Any]] = []
        self._seen: dict[Any, Any] = {}
        self._opened: dict[int, Any] = {}
        self._home = getattr(getattr(function, "func", function), "__module__", None)
        self._pending = deque([(getattr(function, "__name__", "the simulator"), function)])
        while self._pending:
            self._visit(*self._pending.popleft())

    def _add(self, name: str, value: Any) -> None:
        if (name, id(value)) not in self._seen:
            self._seen[name, id(value)] = value  # Held, so that its id is not used again.
            self._pending.append((name, value))

    def _is_first(self, value: Any) -> bool:
        is_first = id(value) not in self._opened
        self._opened[id(value)] = value
        return is_first

    def _note(self, table: dict[str, str], name: str, digest: str) -> None:
        while table.setdefault(name, digest) != digest:
            name += "'"

    def _visit(self, name: str, value: Any) -> None:
        kind = type(value)
        if kind is types.FunctionType:
            self._function(name, value)
        elif isinstance(value, type) and is_own(value):
            self._class(name, value)
        elif is_own_module(value):
            self._module(value, ())
        elif kind in (property, functools.cached_property, staticmethod, classmethod):
            self._add(
                name, getattr(value, "fget", None) or getattr(value, "func", None) or getattr(value, "__func__", 0)
            )
        elif kind is types.MethodType:
            self._add(name, value.__func__)
            self._add(f"{name}.self", value.__self__)
        elif isinstance(value, functools.partial):
            self._add(getattr(value.func, "__name__", f"{name}.func"), value.func)
            for key, argument in [*enumerate(value.args, 1), *value.keywords.items()]:
                self._add(f"the argument {key} of {name}", argument)
        elif callable(value) and not isinstance(value, type) and "__wrapped__" in _attributes(value):
            self._add(name, value.__wrapped__)
            if is_own(kind):
                self._object(name, value)
        elif is_own(kind) and _attributes(value) and not isinstance(value, dict | list | tuple | set | int | float):
            self._object(name, value)
        else:
            self.bound.append((name, value))
            self._note(self.values, name, self._hash(name, value))

    def _object(self, name: str, value: Any) -> None:
        self._note(self.values, name, _digest(type(value).__qualname__))
        self._add(type(value).__qualname__, type(value))
        if self._is_first(value):
            for key, part in _attributes(value).items():
                self._add(f"{name}.{key}", part)
            if any("__slots__" in vars(base) for base in type(value).__mro__):
                self._note(self.values, name, self._hash(name, value))

    def _function(self, name: str, function: types.FunctionType) -> None:
        code = function.__code__
        own = not is_installed(code.co_filename) and code.co_qualname != "__create_fn__.<locals>.__repr__"
        self._note(self.code if own else self.values, name, _code_digest(code) if own else _digest(code.co_qualname))
        if not self._is_first(function):
            return
        if not own and code.co_qualname.startswith("singledispatch."):
            for kind, variant in function.registry.items():  # type: ignore[attr-defined]
                self._add(f"{name} for {kind.__name__}", variant)
            return
        instructions = [step for inner in _codes(code) for step in dis.get_instructions(inner)] if own else []
        for key, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            with contextlib.suppress(ValueError):  # The cell is empty.
                if not (own and _is_only_filled(key, cell.cell_contents, instructions)):
                    self._add(f"{key} in {name}", cell.cell_contents)
        if not own:
            return
        defaults = zip(
            reversed(code.co_varnames[: code.co_argcount]), reversed(function.__defaults__ or ()), strict=False
        )
        for key, value in [*defaults, *(function.__kwdefaults__ or {}).items(), *vars(function).items()]:
            if key != "__wrapped__":
                self._add(f"{key} in {name}", value)
        names = tuple(dict.fromkeys(word for inner in _codes(code) for word in inner.co_names))
        for step in instructions:
            if step.opname in ("LOAD_GLOBAL", "LOAD_NAME") and step.argval in function.__globals__:
                value = function.__globals__[step.argval]
                if is_own_module(value):
                    self._module(value, names)
                elif not _is_only_filled(step.argval, value, instructions):
                    self._add(self._in_module(function.__globals__.get("__name__"), step.argval), value)
            elif step.opname == "IMPORT_NAME":
                self._imported(step.argval.partition(".")[0])

    def _class(self, name: str, kind: type) -> None:
        self._note(self.values, name, _digest(kind.__qualname__))
        if self._is_first(kind):
            for base in kind.__bases__:
                self._add(base.__qualname__, base)
            for key, member in vars(kind).items():
                is_detail = key in _BOOKKEEPING or inspect.ismemberdescriptor(member)
                if (inspect.isfunction(member) and key not in _ANNOTATING) or not (key.startswith("__") or is_detail):
                    self._add(f"{kind.__qualname__}.{key}", member)

    def _module(self, module: types.ModuleType, used: tuple[str, ...]) -> None:
        """The members that are `used`; all of them if it is not plain which."""
        members = {key: value for key, value in vars(module).items() if not key.startswith("__")}
        chosen = [key for key in used if key in members and "getattr" not in used]
        if (module.__name__, used) not in self._seen:
            self._seen[module.__name__, used] = module
            for key in chosen or members:
                if is_own_module(members[key]):
                    self._module(members[key], used)
                else:
                    self._add(self._in_module(module.__name__, key), members[key])

    def _imported(self, name: str) -> None:
        """An import inside a function may not have happened yet, so the module counts by its source."""
        with contextlib.suppress(ImportError, ValueError, OSError, AttributeError):
            origin = getattr(importlib.util.find_spec(name), "origin", None) or ""
            if origin.endswith(".py") and not is_installed(origin) and self._is_first(sys.intern(origin)):
                path = Path(origin)
                for file in sorted(path.parent.rglob("*.py")) if path.name == "__init__.py" else [path]:
                    with contextlib.suppress(SyntaxError):
                        code = compile(file.read_bytes(), str(file), "exec", dont_inherit=True)
                        self._note(self.code, f"{file.name} of {name}", _code_digest(code))
                        for step in (step for inner in _codes(code) for step in dis.get_instructions(inner)):
                            if step.opname == "IMPORT_NAME":
                                self._imported(step.argval.partition(".")[0])

    def _in_module(self, module: str | None, name: str) -> str:
        return name if module in (None, "__main__", self._home) else f"{module}.{name}"

    def _hash(self, name: str, value: Any) -> str:
        """What cannot be looked into, such as a connection, gets a hash that never comes again."""
        hasher = hashlib.sha256()
        pickler = _Hasher(types.SimpleNamespace(write=hasher.update), _PROTOCOL)
        pickler.found = lambda inner: self._add(f"{getattr(inner, '__qualname__', inner.__name__)} in {name}", inner)
        pickler.nested = functools.partial(self._hash, name)
        try:
            pickler.dump(value)
        except Exception:
            return secrets.token_hex(8)
        return hasher.hexdigest()[:16]


class _Hasher(pickle.Pickler):
    found: Callable[[Any], None]
    nested: Callable[[Any], str]

    def persistent_id(self, value: Any) -> Any:
        kind = type(value)
        if kind in _PLAIN:
            return None
        if kind in (set, frozenset):  # Their order changes from one process to the next.
            return sorted(map(self.nested, value))
        if inspect.ismodule(value):
            if is_own_module(value):
                self.found(value)
            return value.__name__
        if kind is types.FunctionType or isinstance(value, type) or kind is type(_not_the_users):
            if is_own(value) or "<" in value.__qualname__:
                self.found(value)
            return value.__qualname__
        return kind.__name__ if isinstance(value, _STATELESS) and not hasattr(value, "getvalue") else None


def _is_only_filled(name: str, value: Any, instructions: list[dis.Instruction]) -> bool:
    """A list that the code only appends to, such as a record of its calls, cannot alter its results."""
    if type(value) not in (list, set):
        return False
    loads = ("LOAD_GLOBAL", "LOAD_NAME", "LOAD_DEREF")
    uses = [then for step, then in itertools.pairwise(instructions) if step.opname in loads and step.argval == name]
    return all(use.opname in ("LOAD_METHOD", "LOAD_ATTR") and use.argval in ("append", "extend", "add") for use in uses)


def _attributes(value: Any) -> dict[str, Any]:
    with contextlib.suppress(Exception):
        return dict(object.__getattribute__(value, "__dict__"))
    return {}


def _codes(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _codes(constant)


def _code_digest(code: types.CodeType) -> str:
    def plain(constant: Any) -> Any:
        if isinstance(constant, types.CodeType):
            return _code_digest(constant)
        return sorted(map(repr, constant)) if isinstance(constant, frozenset) else constant

    # Each constant is taken where it is used, which leaves the docstring out.
    steps = [
        (step.opname, plain(step.argval) if step.opcode in dis.hasconst and step.opname != "KW_NAMES" else step.argval)
        for step in dis.get_instructions(code)
        if step.opname != "NOP"
    ]
    keywords = [constant for constant in code.co_consts if isinstance(constant, tuple)]
    arguments = code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
    return _digest(ascii([steps, keywords, arguments, code.co_exceptiontable]))


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()[:16]
