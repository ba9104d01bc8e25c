"""Test problems from the literature, with known optima.

Each is a simulator to minimise. Pass it to `minimize`, or name it in a study file, as in
`function = "grsm_dist.problems:angun"`. `CATALOGUE` maps each name to the problem's start, bounds, constraints and
optimum. `angun` and `angun_kkt` [1]_ and `hs29` [2]_ have constraints; the other seven [3]_ have none.

All take the same arguments. Set `noise` and `common` through a study's `params`.

Parameters
----------
x : mapping of str to float
    The inputs `x1`, `x2` and so on; for `angun` and `angun_kkt`, `d1` and `d2`.
seed : int
    Decides the noise.
noise : float, default=1.0
    Multiplies the noise, which is normal. 0 gives the exact function.
common : bool, default=False, except for `angun`
    If true, the noise depends on the seed alone, so it cancels between two runs that share a seed. If false, it depends
    on the point too.

Returns
-------
dict of str to float
    The objective `f0`, and any outputs that constraints bound: `f1` and `f2`.

References
----------
.. [1] Angün, E. (2004). Black Box Simulation Optimization: Generalized Response Surface Methodology. PhD thesis,
   Tilburg University.
.. [2] Hock and Schittkowski (1981), problem 29.
.. [3] Nicolai, R. and Dekker, R. (2008). Automated response surface methodology for simulation optimization models
   with unknown variance.

Examples
--------
>>> from grsm_dist import minimize
>>> from grsm_dist.problems import CATALOGUE
>>> problem = CATALOGUE["angun"]
>>> study = minimize(
...     problem.simulate,
...     problem.inputs,
...     objective=problem.objective,
...     constraints=problem.constraints,
...     params={"noise": 0.1},
...     budget=30,
...     inline=True,
...     progress=False,
... )
>>> abs(study.best.y["f0"] - problem.best_value) < 1
True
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
