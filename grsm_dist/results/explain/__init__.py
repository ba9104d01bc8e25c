"""What the stored runs say about the answer: its gain, each input's effect and each constraint's price."""

import math
import numbers

import numpy as np

from grsm_dist.errors import InputError
from grsm_dist.results.answer import Answer
from grsm_dist.results.explain.edges import Failures, jumps_in
from grsm_dist.results.explain.effects import effects_of, is_varied
from grsm_dist.results.explain.gain import gain_of, level_at_answer
from grsm_dist.results.explain.local_fit import fit_around
from grsm_dist.results.explain.prices import prices_of, unknown_prices
from grsm_dist.results.explain.records import Effect, Estimate, Explanation, Gain, Unknown
from grsm_dist.results.good_runs import GoodRuns, good_runs
from grsm_dist.spec.space import Space
from grsm_dist.stats.arrays import one_blas_thread
from grsm_dist.store import columns
from grsm_dist.store.reader import Snapshot

_MOST_OUTPUTS = 50
_SHARE_THAT_MATTERS = 0.01


def explain(study: Snapshot, best: Answer | None, tolerance: float | None = None) -> Explanation:
    """`tolerance` is the change of the objective that matters."""
    if tolerance is not None and (
        isinstance(tolerance, bool) or not isinstance(tolerance, numbers.Real) or not 0 < tolerance < math.inf
    ):
        raise InputError(f"tolerance: must be a number above zero, in the objective's units, not {tolerance!r:.80}")
    if best is None:
        return _unknown(study, None, "no_answer")
    if len(study.spec.objective.outputs) > _MOST_OUTPUTS:
        return _unknown(study, best, "too_many_outputs")
    with one_blas_thread():
        return _explain(study, best, tolerance)


def _explain(study: Snapshot, best: Answer, tolerance: float | None) -> Explanation:
    spec, space, runs = study.spec, Space.of(study.spec), good_runs(study)
    (answer,), objective = space.to_vectors([tuple(best.x.values())]), spec.objective
    fit = fit_around(spec, runs, answer)
    jumps = jumps_in(runs, fit) if fit else None
    all_runs = runs
    if jumps and jumps.cliff:
        runs, fit = jumps.runs, fit_around(spec, jumps.runs, answer)
    level = level_at_answer(spec, best, fit)
    gain = gain_of(spec, runs if (runs.x == space.start).all(axis=1).any() else all_runs, answer, level)
    if fit is None or level is None or jumps is None:
        return _unknown(study, best, "too_few_runs", gain)
    tolerance = float(tolerance or _tolerance(level, runs))
    failures = Failures.around(fit, runs.failed, jumps.cliff)
    if all(is_varied(own, fit.points) for own in space.coordinates.values() if own.given.ordered):
        prices = prices_of(fit, failures)
    else:
        prices = unknown_prices(objective.bounds, space, "not_varied")
    priced = any(price.estimate is not None for price in [*prices.constraints.values(), *prices.bounds.values()])
    cautions = {
        "unfinished": study.state not in ("finished", "failed"),
        "unsettled": prices.unsettled and not jumps.rare,
        "steps": priced and any(own.given.ordered and not own.given.continuous for own in space.coordinates.values()),
        "equality": bool(space.solved),
        "failures": failures.near and not jumps.cliff,
        "cliff": jumps.cliff,
        "jumps": jumps.rare,
        "misfit": fit.misfit,
        "changed_code": _mixes_code(study),
    }
    return Explanation(
        objective.output,
        objective.sense,
        gain,
        effects_of(fit, best.x, tolerance, failures),
        prices.constraints,
        prices.bounds,
        tolerance,
        fit.runs,
        [word for word, applies in cautions.items() if applies],
    )


def _unknown(study: Snapshot, best: Answer | None, why: Unknown, gain: Gain | None = None) -> Explanation:
    objective = study.spec.objective
    effects = {name: Effect(best.x[name] if best else None, unknown=why) for name in study.spec.inputs}
    prices = unknown_prices(objective.bounds, Space.of(study.spec), why).constraints
    return Explanation(objective.output, objective.sense, gain or Gain(unknown=why), effects, prices)


def _mixes_code(study: Snapshot) -> bool:
    manifest = study.manifest
    if manifest.reused and any(source.changes for source in manifest.reused.sources):
        return True
    return bool((columns.numbers(study.runs, "revision") < manifest.first_revision_of_code).any())


def _tolerance(level: Estimate, runs: GoodRuns) -> float:
    """A share of the objective, or of its range if it has a large constant part; and at least its margin of error."""
    size = min(abs(level.estimate), float(np.ptp(runs.y[:, 0]))) or float(np.ptp(runs.y[:, 0])) or 1.0
    return float(f"{max(_SHARE_THAT_MATTERS * size, level.high / 2 - level.low / 2):.2g}")
