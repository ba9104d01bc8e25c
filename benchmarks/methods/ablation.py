"""What each mechanism of `auto` earns: the rows that it is meant for, searched again with it switched off."""

import contextlib
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any
from unittest import mock

import numpy as np

from grsm_dist.methods.auto import rows, surface
from grsm_dist.stats import local_regression

SEARCHES = 20


@dataclass(frozen=True)
class Mechanism:
    rows: tuple[str, ...]
    switched_off: Mapping[str, Any]
    """What takes the place of these names in the package `auto`."""

    @contextlib.contextmanager
    def off(self) -> Iterator[None]:
        with contextlib.ExitStack() as stack:
            for name, value in self.switched_off.items():
                stack.enter_context(mock.patch(f"grsm_dist.methods.auto.{name}", value))
            stack.callback(surface._prior.cache_clear)
            surface._prior.cache_clear()
            yield


def _as_if_normal(history: Any) -> rows.Rows:
    found = rows.gather(history)
    return replace(found, noise_limits=found.noise_limits * [0, 1], headroom=0 * found.headroom)


def _model_variance(*arguments: Any) -> tuple[float, float, float]:
    return 1.0, 0.0, local_regression.check_at_centre(*arguments)[2]


MECHANISMS = {
    "seed effect": Mechanism(("common-seeds",), {"settings.SEED_PRIOR": (-20.0, 0.01)}),
    "pure error": Mechanism(("kinks",), {"rows._pure_error": lambda means, *_: np.full((2, means.shape[1]), np.inf)}),
    "Huber weights": Mechanism(("heavy-tails",), {"settings.HUBER": math.inf}),
    "jumps": Mechanism(("rare-cost", "cliff"), {"surrogate.with_jumps": lambda found, *_: found}),
    "logged inputs": Mechanism(("reciprocals",), {"settings.LOG_ROOM": math.inf}),
    "residual check": Mechanism(("skewed-constraint", "delay"), {"surface.check_at_centre": _model_variance}),
    "two values": Mechanism(("outage",), {"surrogate.gather": _as_if_normal}),
    "local level": Mechanism(("tandem",), {"settings.UNDERSMOOTHING": 0.0, "settings.OPTIMISM": 0.0}),
    "going back": Mechanism(("steep", "rare-cost"), {"move.is_worse": lambda *_: False}),
    "keeping the start": Mechanism(("start-at-best",), {"settings.LIKELY": -math.inf}),
    "staged approach": Mechanism(("reciprocals",), {"settings.APPROACH": 1.0}),
    "logged objective": Mechanism(("orders-of-magnitude", "steep"), {"settings.SPAN_TO_BEGIN": math.inf}),
    "unseen inputs": Mechanism(("no-bounds-or-scales",), {"settings.CLEAR": -1.0}),
    "enough bend": Mechanism(("common-seeds",), {"settings.BEND": 1e100}),
    "pace": Mechanism(("rosenbrock-no-noise",), {"settings.PACE": 0.0}),
    "random points": Mechanism(("gaussian", "kinks"), {"settings.RANDOM_SHARE": 0.0}),
    "runs near the constraints": Mechanism(("angun-100",), {"settings.SLACK_TRESPASS": math.inf}),
    "failure model": Mechanism(("failing-region",), {"surrogate.fit_failure_model": lambda *_: None}),
    "caution": Mechanism(("gaussian",), {"settings.CAUTION": 0.0}),
    "answer that was run": Mechanism(("cliff",), {"move.is_unseen": lambda *_: False}),
}
