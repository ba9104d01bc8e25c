"""One function for each group of figures. Ours are taken through the real command."""

import contextlib
import functools
import json
import os
import re
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd
import psutil

from benchmarks.scale.simulators import run_seconds
from benchmarks.scale.virtual import STUDY, Costs, simulate
from grsm_dist.store.columns import to_rows, to_table
from grsm_dist.store.files import files_at
from grsm_dist.store.reader import read_study

GRSM = [sys.executable, "-m", "grsm_dist"]
RUNS_EACH = 29
"""About what a macro-replicate of the study comes to, with its post-replicates."""
_QUIET_RAY = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0", "RAY_USAGE_STATS_ENABLED": "0"}


def throughput(folder, rounds=3, ours=100_000, peers=20_000):
    """Each side works for 10 to 20 s at a time, and they take turns, so that a slow spell of the machine hits both."""
    pairs = [(_rate(folder, ours, "auto"), _peer("bare_ray", peers, 0)["per_second"]) for _ in range(rounds)]
    turns = [{"grsm_auto": own, "bare_ray": bare, "ratio": own / bare} for own, bare in pairs]
    medians = {name: statistics.median(turn[name] for turn in turns) for name in turns[0]}
    return {**medians, "grsm_runs": _rate(folder, ours, "runs"), "turns": turns}


def other_peers(folder):
    return {
        "ray_tune": _peer("ray_tune", 100, 0)["per_second"],
        "ray_tune_slot_use": _peer("ray_tune", 40, 0.2)["slot_use"],
        "optuna_journal": _peer("optuna_random", 1000, 1)["per_second"],
        "optuna_sqlite": _peer("optuna_random", 200, 0)["per_second"],
    }


def two_slots(folder):
    figures = {"bare_ray": _peer("bare_ray", 200, 0.2)["slot_use"]}
    for mode in ("runs", "macroreplicates"):
        _study(folder, sleep={"mean": 0.2}, macroreplicates=20, dispatch=mode)
        figures[mode] = _slot_use(folder, 2)
        figures[f"{mode}_ratio"] = figures[mode] / figures["bare_ray"]
    return figures


def many_slots(folder):
    _study(folder, workers=48, sleep={"mean": 1, "sigma": 1}, macroreplicates=500)
    return {"slot_use": _slot_use(folder, 48), "once_full": _slot_use(folder, 48, once_full=True)}


def one_search(folder):
    """Asynchronous, on 16 slots. Slot use is taken up to the last search run's start."""
    method = {"name": '"auto"', "asynchronous": "true"}
    _study(folder, 16, {"mean": 2, "sigma": 0.5}, method, macroreplicates=1, budget=400)
    runs = pd.read_parquet(folder / "runs").query("in_budget")
    starts = (runs.started - runs.started.min()).dt.total_seconds()
    busy = ((starts + runs.seconds).clip(upper=starts.max()) - starts).sum()
    return {"slot_use": busy / starts.max() / 16}


def start_up(folder):
    ours, bare = [], []
    for _ in range(3):
        began = time.time()
        bare.append(_peer("first_task")["called"] - began)
        began = _study(folder, macroreplicates=1)["began"]
        ours.append(pd.read_parquet(folder / "runs").started.min().timestamp() - began)
    figures = {"grsm": statistics.median(ours), "bare_ray": statistics.median(bare)}
    return {**figures, "ratio": figures["grsm"] / figures["bare_ray"]}


def million(folder):
    small, large = (_study(folder, macroreplicates=-(-runs // RUNS_EACH)) for runs in (100_000, 1_000_000))
    reading = [sys.executable, "-c", "import pandas, sys; pandas.read_parquet(sys.argv[1])", folder / "runs"]
    pandas, status = (statistics.median(map(_seconds, [line] * 3)) for line in (reading, [*GRSM, "status", folder]))
    figures = {
        "runs": [small["runs"], large["runs"]],
        "seconds": [small["seconds"], large["seconds"]],
        "time_ratio": large["seconds"] / small["seconds"],
        "driver_mib": large["peak_mib"],
        "files": sum(path.is_file() for path in folder.rglob("*")),
        "bytes_a_row": sum(path.stat().st_size for path in (folder / "runs").iterdir()) / large["runs"],
        "pandas_seconds": pandas,
        "status_ratio": status / pandas,
    }
    more = ["--inline", "--set", f"study.macroreplicates={-(-1_000_000 // RUNS_EACH) + 1}"]
    began = time.time()
    _seconds([*GRSM, "resume", folder, *more])
    started = pd.read_parquet(folder / "runs", columns=["started"]).started
    first = started[started > pd.Timestamp(began, unit="s", tz="UTC")].min().timestamp()
    return {**figures, "resume_ratio": (first - began) / pandas}


def ten_thousand_slots(folder):
    """Simulated. Slot use is taken over the later half of the time, once the pool has filled."""
    costs = Costs(**_peer("task_costs"), row=_row_cost(folder))
    figures = {"costs": vars(costs)}
    # Whole searches are left out: their workers run ahead of the driver, so a short window hides its backlog.
    settings = {"study.macroreplicates": 10**6, "study.dispatch": "runs"}
    for mean in (1, 10, 30):
        seconds_of = functools.partial(run_seconds, mean=mean, sigma=0.5)
        pool, _ = simulate(settings, 10_000, seconds_of, costs, 60_000, warm=True)
        use = pool.slot_use(begin=pool.now / 2)
        figures[f"runs {mean} s"] = {"slot_use": use, "per_second": use * 10_000 / mean}
    return figures


def large_xml(folder):
    """The mean of one attribute over 100 MB of XML, in a process that does nothing else."""
    folder.mkdir(parents=True, exist_ok=True)
    others = " ".join(f'field{number}="123.45"' for number in range(18))
    with (folder / "trips.xml").open("w") as file:
        file.write("<trips>\n")
        while file.tell() < 100e6:
            file.writelines(f'  <trip id="{trip}" {others} loss="{trip}.00"/>\n' for trip in range(1000))
        file.write("</trips>\n")
    settings = {
        "simulator": f'{{ command = ["ln", "-s", "{folder.absolute()}/trips.xml"] }}',
        "outputs.cost": '{ file = "trips.xml", xpath = ".//trip/@loss", reduce = "mean" }',
        "objective.constraints": "[]",
        "method.name": "none",
        "study.postreplicates": 1,
    }
    shutil.rmtree(folder / "out", ignore_errors=True)
    flags = [part for key, value in settings.items() for part in ("--set", f"{key}={value}")]
    began, peak = time.time(), 0
    with subprocess.Popen([*GRSM, "run", STUDY, "--out", folder / "out", "--inline", *flags], stdout=sys.stderr) as run:
        while run.poll() is None:
            # The simulator's process is nobody's child. Its peak is kept by the kernel.
            for process in psutil.process_iter(["cmdline", "create_time"]):
                if process.info["create_time"] > began - 2 and "process.child" in str(process.info["cmdline"]):
                    with contextlib.suppress(OSError, TypeError):
                        status = Path(f"/proc/{process.pid}/status").read_text()
                        peak = max(peak, int(re.search(r"VmHWM:\s*(\d+)", status)[1]))
            time.sleep(0.1)
    (row,) = pd.read_parquet(folder / "out/runs").itertuples()
    (folder / "trips.xml").unlink()
    return {"mean": row.y_cost, "true_mean": 499.5, "seconds": row.seconds, "reader_mib": peak / 1024}


def _row_cost(folder):
    _study(folder, macroreplicates=200)
    study = read_study(files_at(folder))
    rows = to_rows("runs", study.runs, study.spec.inputs)
    clock = time.process_time()
    to_table("runs", rows, study.spec.inputs, ["cost", "load"])
    return (time.process_time() - clock) / len(rows)


def _study(folder, workers=2, sleep=None, method=None, **study):
    shutil.rmtree(folder, ignore_errors=True)
    settings = {f"study.{key}": value for key, value in study.items()}
    settings |= {f"method.{key}": value for key, value in (method or {}).items()}
    if sleep:
        settings |= {f"simulator.params.{key}": value for key, value in sleep.items()}
        settings["simulator.function"] = "simulators.py:sleeping"
    flags = [part for key, value in settings.items() for part in ("--set", f"{key}={value}")]
    command = [*GRSM, "run", STUDY, "--out", folder, "--workers", str(workers), "--json", *flags]
    began, peak = time.time(), 0
    with psutil.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as driver:
        while driver.status() != psutil.STATUS_ZOMBIE:
            peak = max(peak, driver.memory_info().rss)
            time.sleep(0.05)
        seconds, summary = time.time() - began, json.load(driver.stdout)
    return {"began": began, "seconds": seconds, "runs": summary["runs"], "peak_mib": peak / 2**20}


def _rate(folder, runs, dispatch):
    """Until the study is marked finished, with all runs on disk. The first 5% only warm the workers up."""
    _study(folder, macroreplicates=-(-runs // RUNS_EACH), dispatch=dispatch)
    started = pd.read_parquet(folder / "runs", columns=["started"]).started.sort_values().iloc[runs // 20 :]
    return len(started) / ((folder / "study.json").stat().st_mtime - started.min().timestamp())


def _slot_use(folder, slots, once_full=False):
    """Up to the last run's end: from the first run's start, or from when every slot first has a run."""
    runs = pd.read_parquet(folder / "runs")
    starts = (runs.started - runs.started.min()).dt.total_seconds()
    ends = starts + runs.seconds
    begin = next(t for t in sorted(starts) if ((starts <= t) & (ends > t)).sum() >= slots) if once_full else 0
    return (ends - starts.clip(lower=begin)).clip(lower=0).sum() / slots / (ends.max() - begin)


def _seconds(command):
    began = time.time()
    subprocess.run(command, check=True, capture_output=True)
    return time.time() - began


def _peer(name, *arguments):
    command = [sys.executable, Path(__file__).with_name("peers.py"), name, *map(str, arguments)]
    with tempfile.TemporaryDirectory() as home:
        Path(home, "ray_bootstrap_config.yaml").write_text("{}")  # Or Ray asks the cloud metadata services.
        env = {**os.environ, **_QUIET_RAY, "HOME": home}
        done = subprocess.run(command, env=env, capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"{name} failed:\n{done.stderr}")
    return json.loads(done.stdout.splitlines()[-1])


MEASURES = {
    measure.__name__: measure
    for measure in (
        throughput,
        other_peers,
        two_slots,
        many_slots,
        one_search,
        start_up,
        million,
        ten_thousand_slots,
        large_xml,
    )
}
