"""Where fresh runs at a search's final point disagree with what the search itself made of it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from grsm_dist.driver.evidence import Background, Sample
from grsm_dist.driver.selection import TAIL
from grsm_dist.spec.model import Objective

_TAIL = 0.0005
"""So that, with several outputs, chance alone raises few alarms."""
_OWN_ERRORS = 3.3
"""The normal quantile of that tail."""
_NEGLIGIBLE = 0.01
"""Of an output's usual size. Without noise, any difference at all would be significant."""


@dataclass(frozen=True)
class Contradiction:
    output: str
    estimate: float
    """The search's own."""
    mean: float
    """Of the fresh runs."""
    broken: str | None
    """A constraint that the estimate meets, and that the fresh runs show to be violated."""


def contradictions_of(
    objective: Objective,
    estimates: Mapping[str, float],
    details: Mapping[str, Any],
    samples: Mapping[str, Sample],
    background: Background,
) -> list[Contradiction]:
    """`estimates` and `details` are those of the search's last iteration."""
    names = [objective.output, *(bound.output for bound in objective.bounds)]
    errors = dict(zip(names, details.get("standard_errors") or (), strict=False))
    found = []
    for name in objective.outputs:
        if name not in estimates or name not in samples or not (wide := samples[name].interval(_TAIL)):
            continue
        sample, estimate = samples[name], estimates[name]
        mean, error = sample.moments
        broken = [
            str(bound)
            for bound in objective.bounds
            if bound.output == name
            and bound.slack(estimate) >= 0
            and sample.standing(bound, sample.interval(TAIL)) == "violated"
        ]
        # A method that states no error may have judged the point by a single run.
        one_run = 0.5 if sample.binary else error * math.sqrt(len(sample.values))
        own = one_run if errors.get(name) is None else errors[name]
        chance = math.hypot(wide[estimate > mean] - mean, _OWN_ERRORS * own)
        usual = max(abs(estimate), float(np.nanquantile(np.abs(background.y[name]), 0.5, method="lower")))
        if broken or abs(estimate - mean) > max(chance, _NEGLIGIBLE * usual):
            found.append(Contradiction(name, estimate, mean, broken[0] if broken else None))
    return found
