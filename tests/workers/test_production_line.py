"""The SimPy production line, against Jackson's formula."""

import math
import statistics

from grsm_dist import Study
from tests.support.studies import ROOT, grsm_here, sets
from workers.production_line import simulate


def exact_flow_time(x):
    visits = 1 / (1 - 0.2)
    return sum(visits / (rate - visits) for rate in x.values())


def test_the_mean_flow_time_is_that_of_a_jackson_network():
    x = {"machining_rate": 2.5, "inspection_rate": 3.75}
    times = [simulate(x, seed, jobs=1000)["flow_time"] for seed in range(1, 21)]
    assert exact_flow_time(x) == 1.5
    assert abs(statistics.fmean(times) - 1.5) < 4 * statistics.stdev(times) / math.sqrt(20) < 0.2
    assert simulate(x, 1, jobs=1000)["flow_time"] == times[0]


def test_the_example_goes_most_of_the_way_to_the_known_optimum(tmp_path):
    flags = sets(study__macroreplicates=1, study__postreplicates=2, simulator__params__jobs=500)
    grsm_here("run", ROOT / "examples/production_line.toml", "--out", tmp_path, "--inline", *flags)
    best = Study.open(tmp_path).best
    assert best.y["cost"] < 13.75 + (25 - 13.75) / 4
    assert exact_flow_time(best.x) < 1.5 * 1.2
