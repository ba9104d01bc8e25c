"""Simulators that cost nothing, or only sleep, so that what is measured is the machinery."""

import math
import random
import time


def empty(x, seed):
    """Two inputs and two outputs. The noise has all its digits, so that the table cannot be squeezed unfairly."""
    noise = math.sin(seed)
    return {
        "cost": (x["a"] - 1) ** 2 + (x["b"] - 2) ** 2 + 0.1 * noise,
        "load": x["a"] + x["b"] + 0.02 * math.cos(seed),
    }


def run_seconds(x, seed, mean, sigma):
    """Lognormal with this mean, and different for each point and seed."""
    return mean * random.Random(f"{x['a']} {x['b']} {seed}").lognormvariate(-(sigma**2) / 2, sigma)


def sleeping(x, seed, mean, sigma=0.0):
    time.sleep(run_seconds(x, seed, mean, sigma))
    return empty(x, seed)
