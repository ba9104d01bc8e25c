"""How many runs the cluster's nodes hold, and how long a study waits while they hold none."""

import math
import os
import time
from collections.abc import Callable

import ray

from grsm_dist.errors import ClusterError, InputError
from grsm_dist.execution.ray.internals import has_autoscaler
from grsm_dist.spec.simulator import SimulatorSettings

_RECOUNT_SECONDS = 2.0
_WAIT_VARIABLE, _WAIT_SECONDS = "GRSM_NODE_WAIT", 1800
"""A cloud can take a quarter of an hour to bring a node with a GPU."""
_KEYS = {"CPU": "cpus", "GPU": "gpus", "memory": "memory"}


class Nodes:
    """Raises `ClusterError` at once if the cluster is fixed and no node can hold a run."""

    def __init__(self, settings: SimulatorSettings, embedded: bool, warn: Callable[[str], None]) -> None:
        needs = {"CPU": settings.cpus, "GPU": settings.gpus, "memory": settings.memory, **settings.resources}
        self._needs = {name: amount for name, amount in needs.items() if amount}
        self.embedded, self._warn, self._wait = embedded, warn, _wait_seconds()
        self.can_grow: bool | None = False if embedded else None
        """None until the cluster has said."""
        self.room = 0
        """How many runs the live nodes hold at once."""
        self._had_room = False
        self._counted = -math.inf
        self._waiting_since: float | None = None
        self.watch()

    def watch(self) -> None:
        """Counts again, if that is due. Ray itself would keep a task that fits nowhere waiting for ever."""
        now = time.monotonic()
        if now - self._counted < _RECOUNT_SECONDS:
            return
        if self.can_grow is None:
            self.can_grow = has_autoscaler()
        nodes = [node["Resources"] for node in ray.nodes() if node["Alive"]]  # type: ignore[no-untyped-call]
        self._counted, self.room = now, sum(map(self._room_on, nodes))
        if self.room:
            self._had_room, self._waiting_since = True, None
        # A fixed cluster that has lost its nodes is waited for too, since they may be restarting.
        elif self.can_grow is False and not self._had_room:
            raise ClusterError(f"no node can hold one run, {self._request(nodes)}. Ask for less, or add such a node")
        elif self._waiting_since is None:
            self._waiting_since = now
            self._warn(f"Waiting up to {self._wait:g} s for a node that can hold one run, {self._request(nodes)}.")
        elif now - self._waiting_since >= self._wait:
            mend = "see in `ray status` why the autoscaler adds none" if self.can_grow else "add such a node"
            raise ClusterError(
                f"in {self._wait:g} s no node has come that can hold one run, {self._request(nodes)}. Ask for less, "
                f"or {mend}, and resume the study. {_WAIT_VARIABLE} sets the seconds to wait"
            )

    def _room_on(self, offered: dict[str, float]) -> int:
        return int(min(offered.get(name, 0) / amount for name, amount in self._needs.items()) + 1e-9)

    def _request(self, nodes: list[dict[str, float]]) -> str:
        asked = [
            f"simulator.{_KEYS.get(name, f'resources.{name}')} = {amount:g} "
            f"(the most on one node is {max((offered.get(name, 0) for offered in nodes), default=0):g})"
            for name, amount in self._needs.items()
        ]
        return f"which asks for {' and '.join(asked)}"


def _wait_seconds() -> float:
    text = os.environ.get(_WAIT_VARIABLE) or str(_WAIT_SECONDS)
    try:
        if (seconds := float(text)) >= 0:
            return seconds
    except ValueError:
        pass
    raise InputError(f"{_WAIT_VARIABLE} must be a number of seconds from 0 up, not {text!r:.80}")
