"""A workshop with two machines in a row. Faster machines cost more, and slower ones keep jobs waiting."""

import random


def simulate(x: dict[str, float], seed: int, jobs: int = 2000) -> dict[str, float]:
    """One run. Draw every random number from `seed`, so that a run can be repeated."""
    rng = random.Random(seed)
    arrival = cut = polished = total_time = 0.0
    for _ in range(jobs):
        arrival += rng.expovariate(1.0)
        cut = max(cut, arrival) + rng.expovariate(x["cutting_rate"])
        polished = max(polished, cut) + rng.expovariate(x["polishing_rate"])
        total_time += polished - arrival
    return {"cost": 10 * x["cutting_rate"] + 40 * x["polishing_rate"], "lead_time": total_time / jobs}
