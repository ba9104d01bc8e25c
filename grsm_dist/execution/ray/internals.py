"""Every use of Ray's private functions, each for a need that no public one meets.

Look here first when Ray is upgraded. On a Ray that lacks one, the user gets a message that says so.
"""

import contextlib
import importlib
import json
import random
import re
import socket
from collections.abc import Iterator
from typing import Any

from grsm_dist.errors import ClusterError

TESTED_WITH = "2.61"
_AGENT_PORTS = ("metrics_agent_port", "metrics_export_port", "dashboard_agent_listen_port", "runtime_env_agent_port")
_CANDIDATES = range(20_000, 32_000)
"""Below the ports that the system hands out by itself, so one that is free now is still free in a minute."""


def _private(module: str, *names: str) -> Any:
    """One of Ray's private modules, once it is known to have these names."""
    import ray

    with contextlib.suppress(ImportError):
        found = importlib.import_module(f"ray.{module}")
        if all(hasattr(found, name) for name in names):
            return found
    raise ClusterError(
        f"Ray {ray.__version__} lacks ray.{module} with {' and '.join(names)}, which grsm-dist needs. "
        f'Install the Ray that it is tested with: pip install "ray=={TESTED_WITH}.*". Or use --inline'
    )


def choose_ports(parameters: Any, head: bool) -> None:
    """Lets a node start on a busy machine and beside other Rays. `ray start` calls this if RAY_START_HOOK names it."""
    services = _private("_private.services", "start_ray_process")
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
    parameter, services = (
        _private("_private.parameter", "RayParams"),
        _private("_private.services", "start_ray_process"),
    )
    original, start_process = parameter.RayParams, services.start_ray_process

    def with_ports(**options: Any) -> Any:
        parameters = original(**options)
        choose_ports(parameters, head=True)
        return parameters

    parameter.RayParams = with_ports
    try:
        yield
    finally:
        parameter.RayParams = original
        services.start_ray_process = start_process


def _free_ports() -> Iterator[int]:
    for port in random.SystemRandom().sample(_CANDIDATES, 1000):
        with contextlib.suppress(OSError):
            with socket.socket() as probe:
                probe.bind(("127.0.0.1", port))
            yield port


@contextlib.contextmanager
def rereading_settings() -> Iterator[None]:
    """Ray reads these settings once, and the caller may have imported or used it before they were changed."""
    constants = _private("_private.ray_constants", "ENABLE_RAY_CLUSTER")
    raylet = _private("_raylet", "AuthenticationTokenLoader", "Config")
    before, constants.ENABLE_RAY_CLUSTER = constants.ENABLE_RAY_CLUSTER, False
    raylet.Config.initialize("")
    raylet.AuthenticationTokenLoader.instance().reset_cache()
    try:
        yield
    finally:
        constants.ENABLE_RAY_CLUSTER = before
        raylet.AuthenticationTokenLoader.instance().reset_cache()


def has_autoscaler() -> bool | None:
    """Whether something adds nodes to the cluster on demand; None while a new cluster has yet to say.

    Which kinds of node it can add is published nowhere.
    """
    head = _private("experimental.internal_kv", "internal_kv_get_gcs_client").internal_kv_get_gcs_client()
    # Version 1 also watches over fixed clusters, for `ray status`. There it makes up a kind for each node.
    report = json.loads(head.internal_kv_get(b"__autoscaling_status", None) or "{}").get("autoscaler_report", {})
    if kinds := report.get("active_nodes"):
        return not all(re.fullmatch("node_[0-9a-f]{56}", kind) for kind in kinds)
    # Version 2 needs each node, the head too, to be started with the name that its provider knows it by.
    state = _private("autoscaler.v2.sdk", "get_cluster_resource_state").get_cluster_resource_state(head)
    if any(node.instance_id for node in state.node_states):
        return True
    is_second = _private("autoscaler.v2.utils", "is_autoscaler_v2").is_autoscaler_v2(True, head)
    return None if head.internal_kv_get(b"AutoscalerMetricsAddress", None) and not is_second else False


def resolve_auto() -> str:
    """What Ray makes of the address "auto". Raises `ConnectionError` if no Ray runs here."""
    services = _private("_private.services", "get_ray_address_from_environment")
    return str(services.get_ray_address_from_environment("auto", None))


def ask_head(address: str, seconds: float) -> tuple[dict[str, str], bool]:
    """Without joining the cluster: its versions and ours if they clash, and whether this machine is a node of it."""
    tokens = _private("_private.authentication.authentication_token_setup", "ensure_token_if_auth_enabled")
    tokens.ensure_token_if_auth_enabled(create_token_if_missing=False)
    head = _private("_raylet", "GcsClient").GcsClient(address=address)
    versions = json.loads(head.internal_kv_get(b"CLUSTER_METADATA", b"cluster", timeout=seconds) or "{}")
    nodes = {node.hex() for node in head.get_all_node_info(timeout=seconds)}
    with contextlib.suppress(RuntimeError):
        if versions:
            _private("_private.utils", "check_version_info").check_version_info(versions, "this machine")
        versions = {}
    if versions:
        here = _private("_private.utils", "compute_version_info").compute_version_info()
        versions |= dict(zip(("ray_here", "python_here"), here, strict=True))
    return versions, bool(nodes & set(_private("_private.services", "find_node_ids").find_node_ids()))
