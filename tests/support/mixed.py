"""A study with every kind of input, and searches of random spaces."""

import json
import math
import random

import numpy as np

from grsm_dist import minimize
from tests.methods.stepping import plan_of
from tests.support.spaces import meets, random_polytope, random_space
from tests.support.studies import grsm_here

WORDS = ["=1+1", '<b>$x$ it\'s "so"; `id` \\', "12"]
SIMULATOR = f"""
import math, random

def simulate(x, seed):
    assert [type(x[name]) for name in ("n", "c", "rule", "on", "hours")] == [int, float, str, bool, float]
    assert repr(x["pipe"]) in ("16", "20.5", "32") and x["n"] + x["pipe"] <= 40
    noise = random.Random(seed).gauss
    cost = (x["n"] - 9) ** 2 / 20 + (math.log10(x["c"]) + 7) ** 2 + {WORDS!r}.index(x["rule"]) + x["on"]
    return {{"cost": cost + x["pipe"] / 9 + noise(0, 0.1), "load": 30 - x["n"] - x["pipe"] + noise(0, 0.5)}}
"""
STUDY = f"""
[study]
budget = 60
macroreplicates = 2
postreplicates = 3
checkpoints = 2

[simulator]
function = "sim.py:simulate"

[inputs]
n = {{ type = "int", low = 1, high = 30, start = 20 }}
c = {{ low = 1e-12, high = 1e-4, scale = "log" }}
pipe = {{ choices = [16, 20.5, 32], start = 16 }}
rule = {{ choices = {json.dumps(WORDS)} }}
on = {{ choices = [false, true] }}
hours = {{ low = 8, high = 8 }}

[objective]
minimize = "cost"
constraints = ["load <= 0"]
input_constraints = ["n + pipe <= 40"]
"""
METHODS_AND_SPACES = [
    *((method, random_space) for method in ("auto", "none")),
    *((method, random_polytope) for method in ("auto", "none", "grsm", "rsm")),
]


def searched(simulate, inputs, folder, **options):
    return minimize(simulate, inputs, objective="f", out=folder, inline=True, progress=False, **options)


def assert_no_forbidden_run(method, draw, seed, folder):
    inputs, texts = draw(seed)
    pulls, asked = dict(zip(inputs, np.random.default_rng(seed).normal(size=len(inputs)), strict=True)), []

    def simulate(x, run_seed):
        """The objective pulls towards a corner, and the constraint holds it back near the start."""
        asked.append(x)
        noise = random.Random(run_seed).gauss
        return {"f": pull(x) + noise(0, 0.01), "g": pull(start) - 0.5 - pull(x) + noise(0, 0.1)}

    def pull(x):
        return sum(pulls[name] * (ord(at) if isinstance(at, str) else math.asinh(at)) for name, at in x.items())

    plan = plan_of(inputs, 1, method={"name": "none"}, input_constraints=texts)
    start = plan.space.named(plan.start)
    options = {
        "constraints": ["g <= 0"] * (method != "rsm"),
        "kkt": {"replicates": 2} if draw is random_polytope else None,
    }
    study = searched(simulate, inputs, folder, budget=60, method=method, input_constraints=texts, verify=120, **options)
    assert len(asked) == len(study.runs) >= 10
    assert [x for x in [*asked, study.best.x] if not meets(inputs, texts, x)] == []
    # A forbidden point that was asked for, and stopped by the driver, would show here.
    assert "could not go on" not in f"{study.iterations.reason.tolist()} {study.solutions.kkt.tolist()}"
    grsm_here("audit", folder)
