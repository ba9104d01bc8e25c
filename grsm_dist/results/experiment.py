"""A study's runs as an experiment for `analyze` to fit."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from grsm_dist.doe.columns import Experiment
from grsm_dist.errors import InputError
from grsm_dist.formatting import counted, value_text
from grsm_dist.spec.space import Space
from grsm_dist.spec.suggestions import nearest
from grsm_dist.store.columns import outputs_with_values, to_rows
from grsm_dist.store.reader import Snapshot, sorted_table
from grsm_dist.store.rows import OK, UNKNOWN_SEED, RunRow


def response_of(study: Snapshot, response: str | None) -> str:
    outputs = sorted(outputs_with_values(study.runs))
    if not outputs:
        raise InputError("has no good run yet")
    if response is None:
        return study.spec.objective.output
    name = response if response in outputs else response.removeprefix("y_")
    if name not in outputs:
        raise InputError(f"has no output {response}. {nearest(response, outputs)}")
    return name


def experiment_of(study: Snapshot, response: str, inputs: Sequence[str] | None, block: str | None) -> Experiment:
    """Of a design, its own runs. Of a search, all that there are. Inputs with no order are blocks."""
    spec, space, is_design = study.spec, Space.of(study.spec), study.spec.method["name"] == "design"
    notes = [f"{fault}, so rows are missing." for fault in study.faults]
    notes += [f"The study is {study.state}: these are its runs so far."] * (study.state not in ("finished", "failed"))
    attempts = to_rows("runs", sorted_table(study, "runs"), spec.inputs)
    made = [run for run in {run[:2]: run for run in attempts}.values() if run.in_budget or not is_design]
    runs = [run for run in made if run.status == OK and np.isfinite(run.y.get(response, np.nan))]
    if not runs:
        raise InputError(f"has no good run with a value of {response}")
    notes += [f"Left out {counted(len(made) - len(runs), 'run')}: failed, or no value of {response}."] * (runs != made)
    runs, seeds = _on_common_seeds(runs, is_design, notes)
    values = {name: [run.x[place] for run in runs] for place, name in enumerate(spec.inputs)}
    for name in {*(inputs or ()), block} - {None, *values}:
        raise InputError(f"has no input {name}. {nearest(str(name), values)}")
    varying = [name for name in space.coordinates if len(set(values[name])) > 1]
    words = [name for name in varying if not spec.inputs[name].ordered]
    blocks = list(dict.fromkeys([*words, *[block] * (block is not None)]))
    chosen = [name for name in (varying if inputs is None else inputs) if name not in blocks]
    if not chosen or not all(spec.inputs[name].ordered for name in chosen):
        raise InputError("No input has numbers that vary, so there is no polynomial to fit")
    if blocks:
        notes.append(f"Took {', '.join(map(str, blocks))} as the block, which shifts the surface and keeps its shape.")
    if space.solved and inputs is None:
        notes.append(f"Left out {', '.join(space.solved)}, which the other inputs decide.")
    columns = {
        f"log10({name})" if spec.inputs[name].logged else name: (np.log10 if spec.inputs[name].logged else np.array)(
            np.array(values[name], dtype=float)
        )
        for name in chosen
    }
    labels = ["/".join(map(value_text, row)) for row in zip(*(values[str(name)] for name in blocks), strict=True)]
    return Experiment(
        response,
        list(columns),
        np.column_stack(list(columns.values())),
        np.array([run.y[response] for run in runs]),
        "/".join(map(str, blocks)) or None,
        labels or None,
        tuple(notes),
        seeds,
    )


def _on_common_seeds(runs: list[RunRow], is_design: bool, notes: list[str]) -> tuple[list[RunRow], int | None]:
    """Where they can be had, the runs of whole replicates, seed by seed, and the number of those."""
    seeds = Counter(run.seed for run in runs if run.seed != UNKNOWN_SEED)
    if not is_design:
        notes.append(
            "A search chose these points from earlier results, and one polynomial may not hold over its whole path. "
            "`grsm explain` fits the runs near the answer."
        )
    if max(seeds.values(), default=1) == 1:
        return runs, None
    # A failed run costs either its seed or its point, whichever keeps more runs.
    replicate = {run[:2]: (run.macroreplicate, run.stream) for run in runs}
    sizes, points = Counter(replicate.values()), Counter(run.x for run in runs)
    by_seeds = [run for run in runs if sizes[replicate[run[:2]]] == len(points)]
    by_points = [run for run in runs if points[run.x] == len(sizes)]
    kept = max((each for each in (by_seeds, by_points) if len({run.seed for run in each}) > 1), key=len, default=[])
    if not is_design or not kept:
        mend = " Two whole replicates would give tests that allow for it." * is_design
        notes.append(
            "Runs at different points share a seed, so their noise may not be independent, as these standard errors "
            f"and tests take it to be. Do not rely on them.{mend}"
        )
        return runs, None
    if len(kept) < len(runs):
        notes.append(f"Left out {counted(len(runs) - len(kept), 'more run')}, so that every point has the same seeds.")
    places = {x: place for place, x in enumerate(points)}
    kept.sort(key=lambda run: (replicate[run[:2]], places[run.x]))
    return kept, len({replicate[run[:2]] for run in kept})
