import numpy as np
import pytest

from workers.inventory import simulate

RUNS = 150


# Means and deviations of 4,000 runs of SimOpt's implementation of the same model.
@pytest.mark.parametrize(
    ("s", "q", "cost", "fill_rate"),
    [
        (1400, 600, (1250.0, 16.0), (0.9899, 0.0043)),
        (1000, 100, (615.2, 9.8), (0.8884, 0.016)),
        (600, 600, (518.9, 10.7), (0.7454, 0.019)),
        (1040, 70, (636.2, 9.9), (0.9008, 0.015)),
    ],
)
def test_it_agrees_with_another_implementation(s, q, cost, fill_rate):
    runs = [simulate({"s": s, "Q": q}, seed) for seed in range(1, RUNS + 1)]
    for name, (mean, deviation) in {"cost": cost, "fill_rate": fill_rate}.items():
        values = [run[name] for run in runs]
        assert np.mean(values) == pytest.approx(mean, abs=3.5 * deviation * np.sqrt(1 / RUNS + 1 / 4000))
        assert np.std(values, ddof=1) == pytest.approx(deviation, rel=0.25)
