"""Which faults strike, in what order and for how long. A seed decides it all."""

import random
from typing import NamedTuple

from benchmarks.chaos.nodes import DEAD_AFTER_SECONDS
from tests.system.s3_server import FAULTS

SHARES = {
    "driver killed": 0.012,
    "node killed": 0.01,
    "node frozen": 0.02,
    "disk full": 0.05,
    "S3 away": 0.05,
    "Ray worker killed": 0.08,
    "simulator killed": 0.778,
}
"""A new driver, node or Ray worker costs seconds of CPU time, so they are struck less often than a simulator."""
STORAGE = {"disk full", "S3 away"}
MAJOR = {"driver killed", "node killed", "node frozen", *STORAGE}
_LONG_SECONDS = {"node frozen": 2 * DEAD_AFTER_SECONDS, "disk full": 30, "S3 away": 60}
_LONG_EVERY = {"node frozen": 5, "disk full": 25, "S3 away": 25}


class Fault(NamedTuple):
    kind: str
    seconds: float = 0.0
    how: str = ""
    """The way in which S3 is away."""
    moves: bool = False
    """Whether the study is carried from the disk to S3 while this fault has its driver dead."""


def draw(count, seed):
    """At least one of each kind. The study is on a disk for the first half of them, and on S3 for the rest."""
    rng = random.Random(seed)
    counts = {kind: max(1, round(share * count)) for kind, share in SHARES.items()}
    counts["simulator killed"] += count - sum(counts.values())
    faults = [_fault(kind, number, rng) for kind in counts for number in range(1, counts[kind] + 1)]
    faults.remove(Fault("driver killed"))
    halves = {"disk full": [], "S3 away": []}
    for fault in faults:
        halves[fault.kind if fault.kind in STORAGE else rng.choice(list(halves))].append(fault)
    first, second = (rng.sample(half, len(half)) for half in halves.values())
    return [*first, Fault("driver killed", moves=True), *second]


def _fault(kind, number, rng):
    if kind not in _LONG_SECONDS:
        return Fault(kind)
    seconds = round(rng.uniform(1.5, 4), 1) if number % _LONG_EVERY[kind] else _LONG_SECONDS[kind]
    return Fault(kind, seconds, rng.choice(FAULTS) if kind == "S3 away" else "")
