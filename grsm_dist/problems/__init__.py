"""Test problems from the literature. Each is a simulator, as in `function = "grsm_dist.problems:angun"`.

Inputs are x1, x2, ... (d1 and d2 in the thesis's two problems). The objective is f0, and constraints bound f1 and f2.
`noise` scales the noise. With `common` the noise depends on the seed alone, so that a shared seed cancels it; without,
on seed and point. `CATALOGUE` gives each problem's start, box, constraints and optimum.
"""

from grsm_dist.problems.catalogue import CATALOGUE
from grsm_dist.problems.constrained import angun, angun_kkt, hs29
from grsm_dist.problems.unconstrained import asymmetric, beale, gaussian, parabolic, powell, rosenbrock, wood

__all__ = [
    "CATALOGUE",
    "angun",
    "angun_kkt",
    "asymmetric",
    "beale",
    "gaussian",
    "hs29",
    "parabolic",
    "powell",
    "rosenbrock",
    "wood",
]
