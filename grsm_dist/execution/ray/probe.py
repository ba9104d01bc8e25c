"""Finds out in seconds why a cluster cannot be joined. Ray itself tries for minutes, and then does not say."""

import os
import socket

from grsm_dist.errors import ClusterError
from grsm_dist.execution.ray.internals import ask_head, resolve_auto

_SECONDS = 10
_HTTP2_GREETING = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n" + bytes([0, 0, 0, 4, 0, 0, 0, 0, 0])
_SETTINGS_FRAME = b"\x04"
_TOKEN_MEND = "Put the cluster's token in RAY_AUTH_TOKEN. If the cluster uses none, set RAY_AUTH_MODE=disabled"


def local_address() -> str:
    """What Ray makes of "auto"."""
    try:
        return resolve_auto()
    except ConnectionError:
        raise ClusterError("no Ray is running on this machine. Give --address as the head's host:port") from None


def probe(address: str, target: tuple[str, int]) -> None:
    """Raises a `ClusterError` with the cause, unless the head at `address`, split into `target`, can be joined."""
    _greet(address, target)
    _compare(address)


def _not_a_head(address: str) -> ClusterError:
    return ClusterError(
        f"what answers at {address} is not a Ray head. Give the port of `ray start --head`, usually 6379. "
        "The dashboard's port is for `grsm submit`"
    )


def _greet(address: str, target: tuple[str, int]) -> None:
    """A head speaks gRPC, whose first answer is a frame of HTTP/2 settings."""
    try:
        with socket.create_connection(target, timeout=_SECONDS) as connection:
            if os.environ.get("RAY_USE_TLS", "0").lower() in ("1", "true"):
                return
            connection.sendall(_HTTP2_GREETING)
            answer = connection.recv(4, socket.MSG_WAITALL)
    except (OSError, UnicodeError) as error:
        cause = getattr(error, "strerror", None) or error
        mend = "Check the address, and that the head node is running"
        raise ClusterError(f"nothing answers at {address}: {cause}. {mend}") from None
    if answer[3:] != _SETTINGS_FRAME:
        raise _not_a_head(address)


def _compare(address: str) -> None:
    """Checks the token, the versions, and that this machine is one of the cluster's nodes."""
    from ray.exceptions import AuthenticationError, RayError

    try:
        theirs, is_node = ask_head(address, _SECONDS)
    except AuthenticationError:
        raise ClusterError(f"Ray at {address} refused the token, or there is none here. {_TOKEN_MEND}") from None
    except RayError:
        raise _not_a_head(address) from None
    if theirs:
        raise ClusterError(
            f"the cluster at {address} runs Ray {theirs['ray_version']} on Python {theirs['python_version']}, and the "
            f"driver has Ray {theirs['ray_here']} on Python {theirs['python_here']}. "
            "Use the same versions, to the patch"
        )
    if not is_node:
        raise ClusterError(
            f"this machine is not a node of the cluster at {address}. Join it with "
            f"`ray start --address {address} --num-cpus 0`, or hand the study over with `grsm submit`"
        )
