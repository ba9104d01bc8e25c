"""Chooses the ports of a Ray node that we start, so that it starts on a busy machine and beside other Rays."""

import contextlib
import random
import socket
from collections.abc import Iterator
from typing import Any

_AGENT_PORTS = ("metrics_agent_port", "metrics_export_port", "dashboard_agent_listen_port", "runtime_env_agent_port")
_CANDIDATES = range(20_000, 32_000)
"""Below the ports that the system hands out by itself, so one that is free now is still free in a minute."""


def choose_ports(parameters: Any, head: bool) -> None:
    """`ray start` calls this if RAY_START_HOOK names it."""
    from ray._private import services

    # Ray Client is not used. No flag turns its server off, and its port is the same for every Ray.
    parameters.ray_client_server_port = None
    # Left to choose these, a node gives up if its agents take over 15 s to start, as they can on a busy file system.
    for name, port in zip(_AGENT_PORTS, _free_ports(), strict=False):
        setattr(parameters, name, port)
    start_process = services.start_ray_process

    def start(command: list[str], process_type: str, *more: Any, **options: Any) -> Any:
        if process_type == "raylet":  # Ray does not pass this port on, so the raylet would still wait for it.
            flag = "dashboard_agent_listen_port"
            command = [*command, f"--undefok={flag}", f"--{flag}={getattr(parameters, flag)}"]
        return start_process(command, process_type, *more, **options)

    services.start_ray_process = start


@contextlib.contextmanager
def choosing_ports() -> Iterator[None]:
    """The same for `ray.init`, which has neither a hook nor arguments for these ports."""
    from ray._private import parameter, services

    original, start_process = parameter.RayParams, services.start_ray_process

    def with_ports(**options: Any) -> Any:
        parameters = original(**options)
        choose_ports(parameters, head=True)
        return parameters

    parameter.RayParams = with_ports  # type: ignore[assignment,misc]
    try:
        yield
    finally:
        parameter.RayParams = original  # type: ignore[misc]
        services.start_ray_process = start_process


def _free_ports() -> Iterator[int]:
    for port in random.SystemRandom().sample(_CANDIDATES, 1000):
        with contextlib.suppress(OSError):
            with socket.socket() as probe:
                probe.bind(("127.0.0.1", port))
            yield port
