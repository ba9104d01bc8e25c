"""How often the intervals and tests of `grsm analyze` are wrong on a design with common seeds.

    python benchmarks/design/coverage.py

The design is a face-centred composite in three inputs. Its true mean is a plane, and the third input has no effect.
"""

import itertools

import numpy as np

from grsm_dist.doe.columns import Experiment
from grsm_dist.doe.model import fit_model
from grsm_dist.doe.summary import summarise
from grsm_dist.stats.common_seeds import difference
from grsm_dist.stats.designs import central_composite

TRIALS = 1000
POINTS = central_composite(3, 1.0)
MEANS = POINTS @ [2.0, 1.0, 0.0]
PAIRS = list(itertools.combinations(range(len(POINTS)), 2))


def noise(kind, seeds, rng):
    own = rng.normal(size=(seeds, len(POINTS)))
    if kind == "independent":
        return own
    draws = rng.normal(size=(seeds, 4)) if kind == "shared" else rng.exponential(size=(seeds, 4)) - 1
    return draws[:, :1] + 0.5 * draws[:, 1:] @ POINTS.T + 0.1 * own


def verdicts(table):
    """Whether: all pairs' intervals cover; the idle slope is rejected, and by the classic test; the fit is rejected."""
    seeds, tail = len(table), 0.025 / len(PAIRS)
    intervals = ((difference(table[:, i], table[:, j], tail, True, False), MEANS[i] - MEANS[j]) for i, j in PAIRS)
    covered = all(low <= truth <= high for (_, low, high), truth in intervals)
    ours, classic = (
        summarise(
            fit_model(
                Experiment("y", list("abc"), np.tile(POINTS, (seeds, 1)), table.ravel(), blocks=blocks, seeds=count), 1
            )
        )
        for count, blocks in ((seeds, None), (None, np.repeat(range(seeds), len(POINTS)).astype(str).tolist()))
    )
    slopes = (summary["coefficients"][-1]["coded"]["p"] < 0.05 for summary in (ours, classic))
    return covered, *slopes, ours["lack_of_fit"]["p"] < 0.05


def main():
    rng = np.random.default_rng(1)
    print("noise, replicates: all pairs covered; idle slope rejected, and with seeds as blocks; fit rejected")
    for kind, seeds in itertools.product(("independent", "shared", "skewed"), (3, 10)):
        shares = np.mean([verdicts(MEANS + noise(kind, seeds, rng)) for _ in range(TRIALS)], axis=0)
        print(f"{kind}, {seeds}: {', '.join(f'{share:.1%}' for share in shares)}")


if __name__ == "__main__":
    main()
