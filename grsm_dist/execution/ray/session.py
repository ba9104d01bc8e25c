"""Starts a private Ray, joins a cluster, or uses the Ray that the caller has started."""

import contextlib
import logging
import math
import os
import secrets
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from grsm_dist.errors import ClusterError, InputError
from grsm_dist.execution.environment import Changes, environment
from grsm_dist.execution.limits import memory_limit, usable_cpus
from grsm_dist.execution.ray.cleanup import temporary_home
from grsm_dist.execution.ray.internals import choosing_ports, rereading_settings
from grsm_dist.execution.ray.probe import local_address, probe

_QUIET = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",  # Under `uv run`, Ray would upload the whole current folder.
}
_LONGEST_TEMPORARY_PATH = 26
"""Ray's sockets go under its temporary folder, and a socket's whole path has room for about 100 bytes."""
_SMALLEST_STORE = 80 * 2**20
"""Ray refuses an object store of under 75 MiB."""
_OWN_MEMORY = 512 * 2**20
"""About what Ray's servers and the driver take."""


@dataclass(frozen=True)
class Session:
    embedded: bool
    user_environment: Changes = field(default_factory=dict)


def check_address(address: str) -> tuple[str, int] | None:
    """The host and port in `address`; None for "auto", which Ray resolves itself."""
    if address == "auto":
        return None
    with contextlib.suppress(ValueError):
        parts = urlsplit(f"//{address}")
        if "/" not in address and parts.hostname and parts.port:
            return parts.hostname, parts.port
    raise InputError(f'--address {address}: write the head node as host:port, such as 10.0.0.5:6379, or as "auto"')


@contextlib.contextmanager
def ray_session(address: str | None, cpus: float | None, run_memory: int) -> Iterator[Session]:
    """`cpus` is the size of an embedded Ray; by default all that this process may use."""
    if "ray" in sys.modules and sys.modules["ray"].is_initialized():
        yield Session(embedded=False)
    elif address is None:
        with _embedded(_size(cpus, run_memory)) as session:
            yield session
    else:
        with environment(_QUIET):
            head = local_address() if address == "auto" else address
            if target := check_address(head):
                probe(head, target)
            with _connected(f"cannot join the Ray cluster at {head}", address=head):
                yield Session(embedded=False)


def _size(cpus: float | None, run_memory: int) -> dict[str, int]:
    """Left to itself, Ray counts the whole machine, or at best the container."""
    size = {"num_cpus": math.ceil(cpus) if cpus else usable_cpus()}
    if limit := memory_limit():
        store = max(limit // 10, _SMALLEST_STORE)
        # One run may reserve all that the user was given.
        size |= {"object_store_memory": store, "_memory": max(limit - store - _OWN_MEMORY, min(run_memory, limit), 1)}
    return size


@contextlib.contextmanager
def _embedded(size: dict[str, int]) -> Iterator[Session]:
    parent = None if len(tempfile.gettempdir()) <= _LONGEST_TEMPORARY_PATH else "/tmp"
    with temporary_home(parent) as folder:
        # A head with no such file in its home asks the cloud metadata services who it is.
        Path(folder, "ray_bootstrap_config.yaml").write_text("{}\n")
        private = {
            **_QUIET,
            "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # Listen on loopback, and look for no outside address.
            "RAY_AUTH_MODE": "token",
            "SPT_NOENV": "1",  # Ray's process titles would overwrite the variables that the cleanup goes by.
            "RAY_AUTH_TOKEN": secrets.token_hex(32),
        }
        # With the home folder moved, Python must be told where the user's own packages are.
        home = {"HOME": folder, "PYTHONUSERBASE": os.environ.get("PYTHONUSERBASE") or _user_base()}
        with environment(private) as undo, contextlib.ExitStack() as stack:
            stack.enter_context(rereading_settings())
            with environment(home) as undo_home, choosing_ports():
                inner = os.path.join(folder, "r")  # Ray opens its folder to all users, and ours stays private.
                options = {**size, "include_dashboard": False, "_temp_dir": inner}
                stack.enter_context(_connected("cannot start Ray", address="local", **options))
            yield Session(embedded=True, user_environment={**undo, **undo_home})


def _user_base() -> str:
    import site

    return site.getuserbase()


@contextlib.contextmanager
def _connected(trouble: str, **options: Any) -> Iterator[None]:
    import ray

    try:
        try:
            ray.init(log_to_driver=False, logging_level=logging.ERROR, **options)
        except Exception as error:
            raise ClusterError(f"{trouble}: {error}") from None
        yield
    finally:
        ray.shutdown()
