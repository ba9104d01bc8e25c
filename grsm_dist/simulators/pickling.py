"""Packs a simulator that was handed over as an object, for the processes that call it. It is never stored.

The caller's own functions and classes go by value, since no other process can import them from a script or notebook.
"""

import concurrent.futures
import contextlib
import functools
import inspect
import io
import pickle
import sys
import threading
from collections.abc import Callable, Iterator
from typing import Any

import cloudpickle

from grsm_dist.errors import InputError
from grsm_dist.simulators.identity import bindings, is_own, is_own_module
from grsm_dist.simulators.unpickling import cached, register

_CACHED = type(functools.cache(len))
_MADE_ANEW: dict[type, Any] = {
    type(threading.Lock()): threading.Lock,
    type(threading.RLock()): threading.RLock,
    threading.local: threading.local,
}
_POOLS = (concurrent.futures.ThreadPoolExecutor, concurrent.futures.ProcessPoolExecutor)


def pickle_callable(function: Callable[..., Any]) -> bytes:
    """For `unpickling.unpickle_callable`. Raises `InputError`, with the name of what cannot travel."""
    # A module that cannot go by value may still be importable there.
    with _own_modules_by_value(), contextlib.suppress(Exception):
        return _dumps(function)
    try:
        return _dumps(function)
    except Exception as error:
        culprit = next((name for name, value in reversed(bindings(function)) if not _can_travel(value)), "something")
        raise InputError(
            f"the simulator cannot be sent to another process, since it uses {culprit}: {error}. "
            "Open files and connections inside the function, or pass inline=True and no timeout"
        ) from None


def _can_travel(value: Any) -> bool:
    with contextlib.suppress(Exception):
        return bool(_dumps(value))
    return False


def _dumps(function: Any) -> bytes:
    file = io.BytesIO()
    pickler = _Pickler(file, pickle.HIGHEST_PROTOCOL)
    pickler.own = []
    pickler.dump((function, _Later(pickler.own)))
    return file.getvalue()


@contextlib.contextmanager
def _own_modules_by_value() -> Iterator[None]:
    registered = cloudpickle.list_registry_pickle_by_value()
    own = [
        module
        for name, module in list(sys.modules.items())
        if name not in registered and name != "__main__" and is_own_module(module) and name == module.__name__
    ]
    for module in own:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in own:
            cloudpickle.unregister_pickle_by_value(module)


def _initializer_of(pool: Any) -> Any:
    """From Python 3.14, a pool of threads keeps it in the context that it makes for each of them."""
    return pool._initializer if hasattr(pool, "_initializer") else pool._create_worker_context().initializer


class _Later:
    """Unpacks as the list, as it stands when its turn comes to be packed."""

    def __init__(self, items: list[Any]) -> None:
        self._items = items

    def __reduce__(self) -> tuple[Any, ...]:
        return list, (self._items[:],)


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Caches, locks and idle pools hold nothing that a run depends on, so each process gets new ones."""

    own: list[Any]

    def reducer_override(self, value: Any) -> Any:
        kind = type(value)
        is_cached = kind is _CACHED and (is_own(value) or "<" in getattr(value, "__qualname__", "<"))
        if is_cached or ((inspect.isfunction(value) or inspect.isclass(value)) and is_own(value)):
            self.own.append(value)
        if is_cached:
            names = {key: vars(value)[key] for key in ("__module__", "__name__", "__qualname__") if key in vars(value)}
            return cached, (value.__wrapped__, value.cache_parameters(), names)
        if inspect.isfunction(value) and value.__code__.co_qualname.startswith("singledispatch.") and is_own(value):
            return functools.singledispatch, (value.__wrapped__,), dict(value.registry), None, None, register  # type: ignore[attr-defined]
        if kind is functools.cached_property:
            return kind, (value.func,), {"attrname": value.attrname}
        if kind in _MADE_ANEW:
            return _MADE_ANEW[kind], (), dict(getattr(value, "__dict__", {})) or None
        if kind in _POOLS and not _initializer_of(value):
            return kind, (value._max_workers,)
        return super().reducer_override(value)
