"""Calibrating Day and Walter's (1984) model of breast-cancer screening, as in Nicolai and Dekker (2008), section 4.1.

A cancer becomes detectable at the yearly rate `incidence` (J), and shows itself after an exponential time with rate
`progression` (lambda). A screen in between finds it with probability `sensitivity` (phi). There are four yearly rounds.
The 18 counts are the cancers found at each round, then those that show themselves in each year after a woman's last
negative screen: three years for each of the first three rounds, and five for the fourth.

The paper does not print the trial's counts. The "observed" counts here are SYNTHETIC: they are what the model expects
at the paper's estimates, with a synthetic attendance. They say nothing about any real trial.
"""

import math

import numpy as np
from numpy.typing import NDArray

SYNTHETIC_TRUTH = {"incidence": 0.00213, "progression": 0.614, "sensitivity": 0.871}

WOMEN = 20_166
RETURNING = 0.8
"""Synthetic: the share of women who come back for the next round. One who misses a round does not come again."""
YEARS_FOLLOWED = (3, 3, 3, 5)
ROUNDS = len(YEARS_FOLLOWED)


def simulate(x: dict[str, float], seed: int, histories: int = 50_000) -> dict[str, float]:
    """Pearson's statistic for the synthetic counts against those of `histories` simulated women (equation 2)."""
    # An empty cell would divide by zero, so it counts as half a case.
    cases = np.maximum(simulated_cases(x, seed, histories), 0.5)
    return {"chi_square": _chi_square(cases * WOMEN / histories)}


def exact(x: dict[str, float]) -> float:
    """The statistic against the model's expected counts (equation 3). It is zero at `SYNTHETIC_TRUTH`."""
    return _chi_square(expected_counts(x))


def simulated_cases(x: dict[str, float], seed: int, histories: int) -> NDArray[np.int64]:
    """The 18 counts. The disease is rare, so only the women who get it are followed. Round r is at time r."""
    rng = np.random.default_rng(seed)
    horizon = ROUNDS - 1 + YEARS_FOLLOWED[-1]
    # The exponential has no memory, so a cancer that is detectable at the first round is as good as new then.
    prevalent, incident = rng.poisson(histories * x["incidence"] * np.array([1 / x["progression"], horizon]))
    onset = np.concatenate([np.zeros(prevalent), rng.uniform(0, horizon, incident)])
    surfacing = onset + rng.exponential(1 / x["progression"], len(onset))
    last_round = np.minimum(rng.geometric(1 - RETURNING, len(onset)), ROUNDS) - 1
    last_screen = np.minimum(last_round, surfacing.astype(int))
    first_positive = np.ceil(onset).astype(int) + rng.geometric(x["sensitivity"], len(onset)) - 1
    found = first_positive <= last_screen

    screen, year = last_screen[~found], (surfacing - last_screen)[~found].astype(int)
    followed = year < np.array(YEARS_FOLLOWED)[screen]
    first_cell = ROUNDS + np.cumsum((0, *YEARS_FOLLOWED))
    cells = np.concatenate([first_positive[found], (first_cell[screen] + year)[followed]])
    return np.bincount(cells, minlength=first_cell[-1])


def expected_counts(x: dict[str, float]) -> NDArray[np.float64]:
    """The 18 counts that the model expects among `WOMEN` women."""
    incidence, progression, sensitivity = x["incidence"], x["progression"], x["sensitivity"]
    steady, lasting = incidence / progression, math.exp(-progression)
    detectable = steady
    found, surfaced = [], []
    for screen, years in enumerate(YEARS_FOLLOWED):
        women = WOMEN * RETURNING**screen
        found.append(women * detectable * sensitivity)
        # A screen leaves the share of detectable cancers short of its steady state, and the gap closes exponentially.
        gap = steady - detectable * (1 - sensitivity)
        for year in range(years):
            unscreened = 1 - RETURNING if year and screen < ROUNDS - 1 else 1
            surfaced.append(women * unscreened * (incidence - gap * lasting**year * (1 - lasting)))
        detectable = steady - gap * lasting
    return np.array(found + surfaced)


_SYNTHETIC_COUNTS = expected_counts(SYNTHETIC_TRUTH)


def _chi_square(counts: NDArray[np.float64]) -> float:
    return float(((_SYNTHETIC_COUNTS - counts) ** 2 / counts).sum())
