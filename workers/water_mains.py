"""Two mains of EPANET's example network 1, as WNTR ships it, through one day of random demand.

Pipes 111 and 112 feed the southern half of the town. WNTR writes `temp.inp`, and EPANET, which is compiled, writes
`temp.bin` and `temp.rpt` beside it, under the same names in every run.
"""

import random
from importlib import resources

import wntr

MAINS = {"west": "111", "east": "112"}
METRES_IN_AN_INCH = 0.0254


def simulate(x: dict[str, float], seed: int, growth: float = 1.0, spread: float = 0.15) -> dict[str, float]:
    """The lowest pressure at any customer, in metres, with the mains' diameters in inches.

    Each junction's demand is `growth` times today's, times a lognormal factor with mean 1.
    """
    rng = random.Random(seed)
    network = wntr.network.WaterNetworkModel(str(resources.files("wntr") / "library/networks/Net1.inp"))
    network.options.quality.parameter = "NONE"
    for name, pipe in MAINS.items():
        network.get_link(pipe).diameter = x[name] * METRES_IN_AN_INCH
    customers = [name for name, junction in network.junctions() if junction.base_demand > 0]
    for name in customers:
        demand = network.get_node(name).demand_timeseries_list[0]
        demand.base_value *= growth * rng.lognormvariate(-(spread**2) / 2, spread)
    results = wntr.sim.EpanetSimulator(network).run_sim()
    return {"pressure": float(results.node["pressure"][customers].min(axis=None))}
