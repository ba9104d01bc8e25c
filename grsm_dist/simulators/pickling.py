"""Packs a simulator that was handed over as an object, for the processes that call it. It is never stored."""

import contextlib
import inspect
import os
import sys
import sysconfig
from collections.abc import Callable
from pathlib import Path
from typing import Any

from grsm_dist.errors import InputError


def pickle_callable(function: Callable[..., Any]) -> bytes:
    """Pickles the caller's own modules by value, since the nodes cannot import them."""
    import cloudpickle

    registered = cloudpickle.list_registry_pickle_by_value()
    own = [
        module
        for name, module in list(sys.modules.items())
        if name == getattr(module, "__name__", None) and name not in registered and _is_own_source(module)
    ]
    for module in own:
        cloudpickle.register_pickle_by_value(module)
    try:
        with contextlib.suppress(Exception):  # A module that cannot go by value may still be importable there.
            return bytes(cloudpickle.dumps(function))
    finally:
        for module in own:
            cloudpickle.unregister_pickle_by_value(module)
    try:
        return bytes(cloudpickle.dumps(function))
    except Exception as error:
        mend = "Open locks, files and connections inside the function, or pass inline=True"
        raise InputError(f"the simulator cannot be sent to Ray's workers: {error}. {mend}") from None


def _is_own_source(module: Any) -> bool:
    file = vars(module).get("__file__") if inspect.ismodule(module) else None
    return isinstance(file, str) and file.endswith(".py") and not is_installed(file)


def is_installed(path: str) -> bool:
    ours = str(Path(__file__).parents[1])
    return "-packages" + os.sep in path or (path + os.sep).startswith(
        (sysconfig.get_path("stdlib") + os.sep, ours + os.sep)
    )
