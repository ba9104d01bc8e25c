"""The Python interface: `minimize`, `maximize` and `run`. Each returns a `Study`."""

import functools
import os
import signal
import tempfile
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, ParamSpec, TypeVar, Unpack

from grsm_dist.driver.request import StudyRequest, default_folder, from_file, from_function
from grsm_dist.driver.reuse.sources import sources_of
from grsm_dist.driver.run import run_study
from grsm_dist.driver.signals import Stopped
from grsm_dist.errors import DifferentStudyError, GrsmError, InputError
from grsm_dist.execution.backends import Backend
from grsm_dist.launch.following import refuse_second_driver
from grsm_dist.reporting.progress_bar import showing_progress
from grsm_dist.spec.arguments import Folder, Options, tables_of
from grsm_dist.spec.suggestions import nearest
from grsm_dist.store.files import files_at
from grsm_dist.study import Study

__all__ = ["Folder", "Options", "maximize", "minimize", "new_folder", "run", "tables_of", "without_our_frames"]

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")


def without_our_frames(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """A user's mistake is explained by its message, and the way to it through this package would only hide that."""

    @functools.wraps(function)
    def calling(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Returned:
        try:
            return function(*arguments, **keywords)
        except GrsmError as error:
            raise error.with_traceback(None) from None

    return calling


@without_our_frames
def minimize(
    simulate: Callable[..., Any],
    inputs: Mapping[str, Mapping[str, Any]],
    *,
    budget: int,
    objective: str = "objective",
    constraints: Sequence[str] = (),
    **options: Unpack[Options],
) -> Study:
    """Find the inputs that minimise the expected value of one output, while other outputs meet constraints.

    Every run is stored in the folder `out` as it ends. Call again with the same `out` to continue a study that was
    stopped, or to extend it with a higher `budget` or `macroreplicates`. The study is refused if the code of
    `simulate` or of its helpers has changed. If only a value that it uses has, one stored run is repeated to see
    whether that matters.

    Parameters
    ----------
    simulate : callable
        `simulate(x, seed, **params)` makes one run. `x` is a dict of the inputs' values, and `seed` is an int from
        which it should draw all its random numbers. It returns a mapping of named outputs, or one number, which is the
        objective. Closures and functions of a notebook will do.
    inputs : mapping of str to mapping
        The inputs by name, such as `{"rate": {"start": 1, "low": 0, "high": 5}}`. No run is made outside
        `low` and `high`; either may be left out. `start` is where the search begins: by default the middle, and
        required unless both bounds are given. `step` is half the width of the first area that is explored: by default
        a twentieth of the range. `"type": "int"` makes an input a whole number, and `"scale": "log"` has it searched by
        decades. `{"choices": [...]}` lists numbers, words or booleans. Equal bounds hold an input at that value.
    budget : int
        The most runs that one search may make. Retries and post-replicates do not count.
    objective : str, default="objective"
        The name of the output to minimise.
    constraints : sequence of str, default=()
        Bounds on the expected values of outputs, such as `"wait <= 5"` or `"0.5 <= load <= 0.9"`.
    input_constraints : sequence of str, optional
        Rules on the inputs alone, such as `"day + night <= 20"` or `"a + b == 1"`. No run ever breaks one.
    method : str or mapping, default="auto"
        `"auto"`, `"grsm"` [1]_, `"rsm"` [2]_, which takes no constraints, or `"none"`, which only evaluates the start.
        A mapping gives settings too, as in `{"name": "auto", "confidence": 0.99}`. With no search,
        `{"name": "design", "design": "ccd"}` runs a standard design, or the scenarios of a table's path or a DataFrame.
    seed : int, default=1
        Decides every run's seed and the method's own random numbers, and so the result.
    macroreplicates : int, default=1
        The number of independent searches, each with the whole budget. The best of their final points is recommended.
    postreplicates : int, default=10
        Runs on new seeds at each search's final point. The reported means and intervals come from such runs.
    out : str or path, optional
        The study folder, or `s3://bucket/key`. By default a new folder under `runs/`.
    inline : bool, default=False
        Use no Ray: make one run at a time in this process, where a debugger works.

    Other Parameters
    ----------------
    params : mapping, optional
        Fixed keyword arguments for `simulate`: numbers, text, NumPy values and arrays, and lists, tuples and dicts of
        those. They are stored, and cannot change once a run has succeeded.
    outputs : mapping, optional
        Further outputs by name. Each is a formula of inputs, params and other outputs, such as `"3 * a + wait"`, or a
        place in a file that the run writes, such as `{"file": "out.csv", "column": "load", "reduce": "max"}`.
    folder : {"private", "shared"}, default="private"
        Each run works in a private copy of the current folder, and what it leaves there is passed on to you. With
        `"shared"` all runs work in the folder itself, where they can overwrite each other's files.
    kkt : mapping, optional
        Settings of a test of whether each final point is optimal [1]_. Give `{}` to test with the defaults.
    checkpoints : int, default=0
        How often in a search its best point so far also gets `postreplicates` runs, for unbiased progress curves.
    verify : int, default=0
        Up to this many fresh runs, outside the budget, to show that every constraint holds at the method's confidence.
        If the answer cannot be shown to, a safer point is tried. `Answer.verified` has the result.
    time_limit : float or str, optional
        Seconds, or a time such as `"8h"`, after which this call starts no search run. The study then ends with an
        answer from the runs that it has, and a later call goes on.
    reuse : str, path, Study, pandas.DataFrame or a list of those, optional
        Earlier runs of this simulator to begin with: studies with other bounds, constraints or objective, or tables
        with a column for each input and output. They cost no budget, and no new run has their seeds. Only for `"auto"`.
    timeout : float, optional
        The seconds after which a run is killed and counts as failed.
    retries : int, default=2
        How often a failed run is tried again, with the same seed.
    files : sequence of str or path, optional
        Files and folders that each run finds in its working folder.
    keep : sequence of str, optional
        Names or patterns of files that each run writes, to be stored in the study folder.
    env : mapping of str to str, optional
        Environment variables for the runs. They are stored, so put no secret here.
    pip : sequence of str, optional
        Packages to install on the nodes of a cluster.
    cpus, gpus : float, default=1 and 0
        The cores and GPUs that Ray reserves for one run.
    memory : int or str, optional
        The memory that Ray reserves for one run: bytes, or a size such as `"4 GiB"`.
    resources : mapping of str to float, optional
        Ray's custom resources for one run, such as `{"licence": 1}`.
    workers : int, optional
        The most runs at a time. By default as many as fit on the machine or cluster.
    address : str, optional
        A Ray cluster to join, as `"host:port"`. Without it, a Ray that you have started is used and left running;
        failing that, a private one is started and stopped.
    dispatch : {"auto", "runs", "macroreplicates"}, default="auto"
        Whether workers are sent runs or whole searches. It changes the speed, and never the result.
    accept_changes : bool, default=False
        Continue the study in `out` although the simulator's code has changed, or reuse runs of other code or
        `params`, and record that.
    progress : bool, default=True
        Show progress on standard error.

    Returns
    -------
    Study
        Its `best` is the recommended point. If every search failed or found no feasible point, its `state` is
        `"failed"`.

    Raises
    ------
    GrsmError
        If an argument is wrong, `out` holds a different study, the first runs all fail, or the folder or the cluster
        cannot be used.
    KeyboardInterrupt
        On Ctrl-C, once the runs that have ended are stored.

    See Also
    --------
    maximize : The same, for the largest expected value.
    run : The same from a study file, whose simulator may be any executable.

    Notes
    -----
    The methods suit a smooth expected response in up to about 30 inputs. Given ranges and no start, the default one
    looks over the whole box. Otherwise each finds an optimum near the start.

    References
    ----------
    .. [1] Angün, E. (2004). Black Box Simulation Optimization: Generalized Response Surface Methodology. PhD thesis,
       Tilburg University.
    .. [2] Nicolai, R. and Dekker, R. (2008). Automated response surface methodology for simulation optimization models
       with unknown variance.

    Examples
    --------
    The cost is lowest at 3, but the constraint on the load holds only up to 2.

    >>> import random
    >>> from grsm_dist import minimize
    >>> def simulate(x, seed):
    ...     noise = random.Random(seed).gauss
    ...     return {"cost": (x["a"] - 3) ** 2 + noise(0, 0.01), "load": x["a"] + noise(0, 0.01)}
    >>> study = minimize(
    ...     simulate,
    ...     {"a": {"start": 0, "low": -5, "high": 5}},
    ...     objective="cost",
    ...     constraints=["load <= 2"],
    ...     budget=40,
    ...     inline=True,
    ...     progress=False,
    ... )
    >>> round(study.best.x["a"], 1), round(study.best.y["cost"])
    (2.0, 1)
    """
    return _optimise(simulate, inputs, budget, {"minimize": objective, "constraints": constraints}, dict(options))


@without_our_frames
def maximize(
    simulate: Callable[..., Any],
    inputs: Mapping[str, Mapping[str, Any]],
    *,
    budget: int,
    objective: str = "objective",
    constraints: Sequence[str] = (),
    **options: Unpack[Options],
) -> Study:
    """Find the inputs that maximise the expected value of one output, while other outputs meet constraints.

    Parameters
    ----------
    simulate : callable
        `simulate(x, seed, **params)` makes one run, and returns a mapping of named outputs or one number.
    inputs : mapping of str to mapping
        The inputs by name, each with any of `start`, `low`, `high`, `step`, `type`, `scale` and `choices`.
    budget : int
        The most runs that one search may make.
    objective : str, default="objective"
        The name of the output to maximise.
    constraints : sequence of str, default=()
        Bounds on the expected values of outputs, such as `"wait <= 5"`.
    **options
        Any other argument of `minimize`, such as `input_constraints`.

    Returns
    -------
    Study
        Its `best` is the recommended point. Outputs keep the sign that `simulate` gave them.

    See Also
    --------
    minimize : Describes every argument and error in full.

    Examples
    --------
    >>> import random
    >>> from grsm_dist import maximize
    >>> def profit(x, seed):
    ...     return x["price"] * (10 - x["price"]) + random.Random(seed).gauss(0, 0.01)
    >>> study = maximize(profit, {"price": {"start": 2, "low": 0, "high": 10}}, budget=30, inline=True, progress=False)
    >>> round(study.best.x["price"]), round(study.best.y["objective"])
    (5, 25)
    """
    return _optimise(simulate, inputs, budget, {"maximize": objective, "constraints": constraints}, dict(options))


@without_our_frames
def run(
    file: Folder,
    out: Folder | None = None,
    *,
    set: Mapping[str, Any] | None = None,
    reuse: Any = None,
    workers: int | None = None,
    address: str | None = None,
    inline: bool = False,
    accept_changes: bool = False,
    progress: bool = True,
) -> Study:
    """Run or continue the study that a study file describes, as `grsm run` does.

    Parameters
    ----------
    file : str or path
        The study file, in TOML. `grsm init DIR` writes one to start from.
    out : str or path, optional
        The study folder, or `s3://bucket/key`. By default `runs/` and the file's name. If it holds this study already,
        the study is continued.
    set : mapping, optional
        Keys of the file to override, as in `{"study.budget": 400}`.
    reuse : str, path, Study, pandas.DataFrame or a list of those, optional
        Earlier runs to begin with, beside those of the file's `study.reuse`. See `minimize`.
    workers : int, optional
        The most runs at a time. By default as many as fit on the machine or cluster.
    address : str, optional
        A Ray cluster to join, as `"host:port"`. Without it, a Ray that you have started is used and left running;
        failing that, a private one is started and stopped.
    inline : bool, default=False
        Use no Ray: make one run at a time in this process.
    accept_changes : bool, default=False
        Continue the study in `out` although the simulator's code has changed, and record the change.
    progress : bool, default=True
        Show progress on standard error.

    Returns
    -------
    Study
        Its `best` is the recommended point. If every search failed or found no feasible point, its `state` is
        `"failed"`.

    Raises
    ------
    GrsmError
        If the file or an argument is wrong, `out` holds a different study, the first runs all fail, or the folder or
        the cluster cannot be used.

    See Also
    --------
    minimize, maximize : The same for a Python function, with no study file.

    Examples
    --------
    >>> from pathlib import Path
    >>> from grsm_dist import run
    >>> _ = Path("hollow.toml").write_text('''
    ... study.budget = 20
    ... simulator.function = "grsm_dist.problems:gaussian"
    ... inputs.x1 = { start = 50, low = 0, high = 200 }
    ... inputs.x2 = { start = 50, low = 0, high = 200 }
    ... objective.minimize = "f0"
    ... ''')
    >>> study = run("hollow.toml", "runs/hollow", inline=True, progress=False)
    >>> study.solutions["spent"].tolist()
    [20]

    A higher budget extends the same search.

    >>> study = run("hollow.toml", "runs/hollow", set={"study.budget": 30}, inline=True, progress=False)
    >>> study.solutions["spent"].tolist()
    [30]
    """
    request = from_file(Path(file), (set or {}).items(), reuse=sources_of(reuse))
    return _run(request, out or default_folder(Path(file)), Backend(workers, address, inline), accept_changes, progress)


def _optimise(simulate: Any, inputs: Any, budget: int, objective: dict[str, Any], options: dict[str, Any]) -> Study:
    if not callable(simulate):
        raise InputError(f"simulate: must be a function, not {simulate!r:.80}. For a study file, call run()")
    known = [*Options.__annotations__, "budget", "objective", "constraints"]
    for name in options.keys() - known:
        raise InputError(f"{name}: unknown argument. {nearest(name, known)}")
    if isinstance(options.get("files"), list | tuple):
        options["files"] = [os.fspath(name) if isinstance(name, os.PathLike) else name for name in options["files"]]
    request = from_function(simulate, tables_of(inputs, budget, objective, options), sources_of(options.get("reuse")))
    backend = Backend(options.get("workers"), options.get("address"), options.get("inline", False))
    out = options.get("out") or new_folder()
    return _run(request, out, backend, options.get("accept_changes", False), options.get("progress", True))


def new_folder() -> str:
    os.makedirs("runs", exist_ok=True)
    return os.path.relpath(tempfile.mkdtemp(prefix="study-", dir="runs"))


def _run(request: StudyRequest, out: Folder, backend: Backend, accept_changes: bool, progress: bool) -> Study:
    try:
        with showing_progress(progress, bar=not backend.inline) as observer:
            files = files_at(out)
            refuse_second_driver(files, observer.warn)
            run_study(request, files, backend, observer, accept_changes)
    except DifferentStudyError as error:
        raise error.offering(f"reuse={error.folder!r}, out={error.new_folder!r}") from None
    except Stopped as stop:
        if stop.number == signal.SIGINT:
            raise KeyboardInterrupt from None
        raise SystemExit(128 + stop.number) from None
    return Study.open(out)
