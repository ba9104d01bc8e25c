"""Whatever the box, the budget and the failures, `grsm` and `rsm` end by a rule of their own."""

import math

import numpy as np
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from grsm_dist.errors import InputError
from tests.methods.traces import noise, trace

INPUTS = st.sampled_from(
    [
        {"start": 1},
        {"start": 0, "low": 0},
        {"start": 0, "high": 0, "step": 3},
        {"start": 0.1, "low": 0.1, "high": 0.7, "step": 5},
        {"start": 2, "low": -3, "high": 2},
        {"start": 1e9, "low": 1e9 - 1, "step": 0.01},
    ]
)
METHODS = st.fixed_dictionaries(
    {"name": st.just("grsm"), "form": st.sampled_from(["monte_carlo", "t", "deterministic"])}
) | st.fixed_dictionaries(
    {
        "name": st.just("rsm"),
        "algorithm": st.integers(1, 8),
        "fu": st.booleans(),
        "direction": st.sampled_from(["steepest", "adapted", "sized"]),
        "centre_runs": st.sampled_from([2, 5]),
        "maxeval": st.sampled_from([0, 45]),
        "converge": st.sampled_from([0, 0.01]),
    }
)
SHAPES = {
    "level": lambda value: 0.1,
    "plane": lambda value: value,
    "bowl": lambda value: value**2,
    "stairs": math.floor,
}


@settings(derandomize=True, max_examples=250, deadline=None)
@given(
    st.lists(INPUTS, min_size=1, max_size=4),
    METHODS,
    st.integers(5, 200),
    st.sampled_from(list(SHAPES)),
    st.sampled_from([0, 1]),
    st.sampled_from([0, 2, 7]),
)
def test_the_budget_and_the_bounds_hold(inputs, method, budget, shape, deviation, failures_in_ten):
    def simulate(x, seed):
        if seed % 10 < failures_in_ten:
            raise RuntimeError("crashed")
        offsets = [value - given["start"] - 0.4 for value, given in zip(x.values(), inputs, strict=True)]
        return {"objective": sum(map(SHAPES[shape], offsets)) + deviation * noise(x, seed), "load": -sum(offsets)}

    constraints = ["load <= 9"] if method["name"] == "grsm" and budget % 2 else []
    try:
        search = trace(simulate, dict(zip("abcd", inputs, strict=False)), budget, method, constraints=constraints)
    except InputError as refusal:
        assume("budget" not in str(refusal))
        raise
    # The driver turns a step outside the limits, or an error of arithmetic, into this reason.
    assert "could not go on" not in search.solution.reason
    assert search.solution.spent == len(search.runs()) <= budget
    assert search.solution.stop != "failed" or failures_in_ten
    assert search.solution.stop == "failed" or np.isfinite(search.solution.y["objective"])
