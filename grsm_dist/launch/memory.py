"""How a node's memory is divided between Ray and the runs. Left alone, Ray counts the same bytes for both.

The Slurm script runs this module on each node, where it prints the options for `ray start`.
"""

import os
from collections.abc import Mapping

_MIB = 2**20
_STORE_LEAST, _STORE_MOST = 80 * _MIB, 10**9
"""Ray takes no smaller object store. Ours holds only the simulator's files and results on their way."""
_NODE = 600 * _MIB
"""For Ray's own processes and the driver."""
_CPU = 100 * _MIB
"""For each of Ray's workers, with its supervisor. The simulator is a process beside these."""


def ray_memory(total: int, cpus: int) -> dict[str, int]:
    """Ray's settings for a node of `total` bytes. Its `memory` is what runs may ask for, and zero would mean all."""
    store = min(max(total // 4, _STORE_LEAST), _STORE_MOST)
    return {"object-store-memory": store, "memory": max(total - store - _NODE - cpus * _CPU, _MIB)}


def _in_slurm(variables: Mapping[str, str]) -> dict[str, int]:
    def number(name: str) -> int:
        return int(variables.get(f"SLURM_{name}") or 0)

    cpus = number("CPUS_ON_NODE")
    total = number("MEM_PER_GPU") * number("GPUS_ON_NODE") or number("MEM_PER_NODE") or number("MEM_PER_CPU") * cpus
    # With no limit, Ray goes by what the machine has free.
    return ray_memory(total * _MIB, cpus) if total else {"object-store-memory": _STORE_MOST}


if __name__ == "__main__":
    print(*(f"--{name}={value}" for name, value in _in_slurm(os.environ).items()))
