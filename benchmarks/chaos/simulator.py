"""A simulator that sleeps, and keeps its own log of the runs that it makes."""

import os
import random
import time


def simulate(x, seed, control):
    """While `control`/allowed exists, a run does not end until fewer have ended than that file has bytes."""
    run = f"{x['a']!r},{x['b']!r},{seed}"
    _append(f"{control}/log", f"began {run} {os.getpid()} {time.time()}\n")
    if os.path.exists(f"{control}/allowed"):
        time.sleep(random.uniform(0.02, 0.3))
    while _must_wait(control):
        time.sleep(0.05)
    _append(f"{control}/log", f"ended {run} {os.getpid()} {time.time()}\n")
    _append(f"{control}/ended", ".")
    rng = random.Random(seed)
    cost = (x["a"] - 1) ** 2 + (x["b"] - 2) ** 2 + rng.gauss(0, 0.1)
    return {"cost": cost, "load": x["a"] + x["b"] + rng.gauss(0, 0.02)}


def _must_wait(control):
    try:
        return os.path.getsize(f"{control}/ended") >= os.path.getsize(f"{control}/allowed")
    except FileNotFoundError:
        return False


def _append(path, text):
    with open(path, "a") as file:
        file.write(text)
