"""A production line in SimPy: jobs arrive at random, are machined, then inspected, and some go back for rework.

Each station is one server with exponential times, whose speed is paid for. That makes the line a Jackson network, so
the mean time in it is known: the sum over the stations of visits / (rate - visits * arrival_rate), with
visits = 1 / (1 - rework).
"""

import random
from collections.abc import Generator
from typing import Any

import simpy

Process = Generator[simpy.Event, Any, None]


def simulate(
    x: dict[str, float],
    seed: int,
    jobs: int = 2000,
    warmup: int = 200,
    arrival_rate: float = 1.0,
    rework: float = 0.2,
    machining_cost: float = 4.0,
    inspection_cost: float = 1.0,
) -> dict[str, float]:
    """The cost of the two speeds per unit of time, and the mean time from a job's arrival until it passes."""
    rng = random.Random(seed)
    clock = simpy.Environment()
    stations = [(simpy.Resource(clock), x["machining_rate"]), (simpy.Resource(clock), x["inspection_rate"])]
    flow_times: list[float] = []
    all_measured = clock.event()

    def job(passes: list[list[float]], measured: bool) -> Process:
        arrived = clock.now
        for work in passes:
            for (station, rate), amount in zip(stations, work, strict=True):
                with station.request() as turn:
                    yield turn
                    yield clock.timeout(amount / rate)
        if measured:
            flow_times.append(clock.now - arrived)
            if len(flow_times) == jobs:
                all_measured.succeed()

    def arrivals() -> Process:
        # Jobs keep coming after the last measured one, or it would find the line emptier than it should.
        for number in range(2 * (warmup + jobs)):
            yield clock.timeout(rng.expovariate(arrival_rate))
            # A job's whole work is drawn as it arrives, so that lines which share a seed get the same jobs.
            passes = [[rng.expovariate(1) for _ in stations]]
            while rng.random() < rework:
                passes.append([rng.expovariate(1) for _ in stations])
            clock.process(job(passes, measured=warmup <= number < warmup + jobs))

    clock.process(arrivals())
    clock.run(until=all_measured)
    cost = machining_cost * x["machining_rate"] + inspection_cost * x["inspection_rate"]
    return {"cost": cost, "flow_time": sum(flow_times) / jobs}
