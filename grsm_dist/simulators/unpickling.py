"""Unpacks a simulator that was handed over as an object, so that it works as it did for its caller.

A process pool sends a function to its workers by name, and here the caller's functions have no module to be found in.
So they are sent by their place in the pickle: a forked worker has that already, and any other reads the file.
"""

import functools
import pickle
import sys
from collections.abc import Callable, Mapping
from multiprocessing.reduction import ForkingPickler
from pathlib import Path
from typing import Any


def unpickle_callable(pickled: bytes, scratch: Path) -> Any:
    path = scratch / "function.pickle"
    path.write_bytes(pickled)
    return _load(str(path))[0]


@functools.cache
def _load(path: str) -> tuple[Any, list[Any]]:
    with open(path, "rb") as file:
        function, own = pickle.load(file)
    places = {id(value): place for place, value in enumerate(own)}

    def by_place(_: object, value: Any) -> Any:
        return (_own, (path, places[id(value)])) if id(value) in places else NotImplemented

    ForkingPickler.reducer_override = by_place  # type: ignore[method-assign]
    for value in own:  # For the simulator's own use of pickle. A decorator's wrapper comes before what it wraps.
        if getattr(value, "__module__", None) == "__main__" and getattr(value, "__qualname__", "").isidentifier():
            vars(sys.modules["__main__"]).setdefault(value.__qualname__, value)
    return function, own


def _own(path: str, place: int) -> Any:
    return _load(path)[1][place]


def cached(function: Callable[..., Any], parameters: Mapping[str, Any], names: Mapping[str, str]) -> Any:
    """`function` may be unpacked only in part as yet, so its `names` come apart."""
    wrapper = functools.lru_cache(**parameters)(function)
    vars(wrapper).update(names)
    return wrapper


def register(dispatcher: Any, registry: Mapping[type, Callable[..., Any]]) -> None:
    for kind, function in registry.items():
        dispatcher.register(kind, function)
