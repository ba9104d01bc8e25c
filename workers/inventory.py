"""An (s, S) inventory with random lead times and a fill-rate constraint (Bashyam and Fu 1998; Kleijnen 2008).

Each period, the orders that are due arrive; demand is met from stock or backlogged; then, if stock plus orders
outstanding is below s, an order brings that sum to S = s + Q. Orders may overtake each other.
"""

from collections import defaultdict

import numpy as np


def simulate(
    x: dict[str, float],
    seed: int,
    periods: int = 2500,
    warmup: int = 100,
    mean_demand: float = 100.0,
    mean_lead_time: float = 6.0,
    order_cost: float = 36.0,
    unit_cost: float = 2.0,
    holding_cost: float = 1.0,
) -> dict[str, float]:
    """The mean cost of a period, and the share of demand that is met at once."""
    reorder_point, order_up_to = x["s"], x["s"] + x["Q"]
    # Every period draws a lead time whether it orders or not, so that policies which share a seed stay in step.
    rng = np.random.default_rng(seed)
    demands = rng.exponential(mean_demand, warmup + periods).tolist()
    lead_times = rng.poisson(mean_lead_time, warmup + periods).tolist()

    stock = position = reorder_point
    due: defaultdict[int, float] = defaultdict(float)
    cost = demanded = met = 0.0
    for period, (demand, lead_time) in enumerate(zip(demands, lead_times, strict=True)):
        if period == warmup:
            cost = demanded = met = 0.0
        stock += due.pop(period, 0.0)
        demanded += demand
        met += min(demand, max(stock, 0.0))
        stock -= demand
        position -= demand
        if position < reorder_point:
            due[period + 1 + lead_time] += order_up_to - position
            cost += order_cost + unit_cost * (order_up_to - position)
            position = order_up_to
        cost += holding_cost * max(stock, 0.0)
    return {"cost": cost / periods, "fill_rate": met / demanded}
