"""What a failing simulator costs: its own attempts, and nothing else."""

import json
import sys

import pandas as pd
import psutil
import pytest

from grsm_dist import Study
from grsm_dist.driver.ledger import LOST_ALLOWANCE
from grsm_dist.methods import METHODS
from tests.support.processes import MARK, Family
from tests.support.studies import (
    SIMULATOR,
    STUDY,
    finish,
    grsm,
    grsm_here,
    sets,
    start,
    wait_until,
    write_study,
)

BOWL = SIMULATOR.replace("simulate", "bowl")
FAULTY = (
    BOWL
    + """
import ctypes, json, resource, signal, sys
resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
FAULTS = {
    "segfault": lambda: ctypes.string_at(0),
    "abort": os.abort,
    "exit": lambda: os._exit(3),
    "sys.exit": lambda: sys.exit(0),
    "raise": lambda: 1 / 0,
    "nan": lambda: {"cost": float("nan"), "load": 0.0},
    "none": lambda: None,
    "kill": lambda: os.kill(os.getpid(), signal.SIGKILL),
}

def simulate(x, seed):
    if fault := json.loads(os.environ.get("FAULTS", "{}")).get(str(seed)):
        print("about to", fault)
        return FAULTS[fault]()
    return bowl(x, seed)
"""
)
STATUSES = {
    "segfault": "crash",
    "abort": "crash",
    "exit": "exit_code",
    "sys.exit": "exception",
    "raise": "exception",
    "nan": "nan",
    "none": "bad_output",
    "kill": "lost",
}


def test_each_kind_of_failure_costs_only_that_runs_attempts(cluster, tmp_path):
    study, size = write_study(tmp_path, FAULTY), sets(study__macroreplicates=8, simulator__retries=1)
    grsm_here("run", study, "--out", tmp_path / "calm", "--inline", *size)
    calm = Study.open(tmp_path / "calm").runs
    # No decision rests on a post-replicate, so every other run of the study must come out as it did.
    seeds = calm[calm.purpose == "postreplicate"].groupby("macroreplicate").seed.first()
    faults = dict(zip(map(str, seeds), STATUSES, strict=True))
    flags = sets(study__dispatch="macroreplicates", simulator__env__FAULTS=f"'{json.dumps(faults)}'")
    done = grsm("run", study, "--out", tmp_path / "out", *cluster.flags, *size, *flags, env=cluster.env)

    runs = Study.open(tmp_path / "out").runs
    for seed, fault in faults.items():
        attempts = runs[runs.seed == int(seed)]
        assert list(attempts.attempt) == list(range(2 + LOST_ALLOWANCE * (fault == "kill"))), fault
        assert set(attempts.status) == {STATUSES[fault]}, fault
        assert attempts.error.str.contains(f"about to {fault}", regex=False).all(), fault

    def others(table):
        kept = table[~table.seed.isin(seeds) & (table.purpose != "confirmation")]
        return kept[["macroreplicate", "run", "attempt", "status", "x_a", "y_cost"]].reset_index(drop=True)

    pd.testing.assert_frame_equal(others(runs), others(calm), check_exact=True)
    assert "8 runs had no good attempt" in done.stdout
    grsm_here("audit", tmp_path / "out")


FLOODS = (
    BOWL
    + """
import json, sys

def simulate(x, seed):
    gate = os.environ["GATE"]
    if not os.path.exists(gate + "/flooded"):
        open(gate + "/ready", "w").close()
        while not os.path.exists(gate + "/go"):
            time.sleep(0.01)
        for _ in range(1024):
            os.write(1, b"x" * (2**20 - 1) + b"\\n")
        open(gate + "/flooded", "w").close()
        print("the last words")
        raise SystemExit(1)
    open(gate + "/retried", "w").close()
    while not os.path.exists(gate + "/end"):
        time.sleep(0.01)
    return bowl(x, seed)

if __name__ == "__main__":
    print(json.dumps(simulate({"a": 0, "b": 0}, 1)))
"""
)


def peak_memory(process):
    with open(f"/proc/{process.pid}/status") as status:
        return next(int(line.split()[1]) * 1024 for line in status if line.startswith("VmHWM"))


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.parametrize(
    "call", ['function = "sim.py:simulate"', f'command = ["{sys.executable}", "sim.py"]'], ids=["function", "command"]
)
def test_a_gigabyte_of_printing_leaves_memory_flat(cluster, tmp_path, call):
    study = write_study(tmp_path, FLOODS, STUDY.replace('function = "sim.py:simulate"', call))
    with Family() as family:
        env = f'{{ {MARK} = "{family.mark}", GATE = "{tmp_path}" }}'
        flags = sets(simulator__env=env, method='{ name = "none" }', study__macroreplicates=1, study__postreplicates=1)
        driver = start("run", study, "--out", tmp_path / "out", *cluster.flags, *flags, env=cluster.env)
        wait_until((tmp_path / "ready").exists, driver)
        ray = [p for p in psutil.Process(cluster.pid).children(recursive=True) if p.name().startswith("ray::grsm")]
        watched = [psutil.Process(driver.pid), *ray, *family.named("faulthandler")]
        assert len(watched) >= 3
        before = [peak_memory(process) for process in watched]
        (tmp_path / "go").touch()
        wait_until((tmp_path / "retried").exists, driver)
        growth = [peak_memory(process) - peak for process, peak in zip(watched, before, strict=True)]
        (tmp_path / "end").touch()
        done = finish(driver)
    assert max(growth) < 50 * 2**20
    error = Study.open(tmp_path / "out").runs.error[0]
    assert error.endswith("xxx\nthe last words")
    assert len(error) + len(done.stderr) < 40_000


def test_a_simulator_that_never_works_stops_the_study_and_is_mended_in_place(tmp_path):
    broken = SIMULATOR.replace("time.sleep(sleep)", "raise RuntimeError('no licence')")
    study, flags = write_study(tmp_path, broken), ["--inline", *sets(study__macroreplicates=20)]
    done = grsm_here("run", study, "--out", tmp_path / "out", *flags, expect=1)
    assert "RuntimeError: no licence" in done.stderr
    assert 'File "sim.py"' in done.stderr
    assert "grsm_dist" not in done.stderr
    assert Study.open(tmp_path / "out").runs.attempt.value_counts()[0] <= 20

    write_study(tmp_path)
    assert "--accept-changes" in grsm_here("run", study, "--out", tmp_path / "out", *flags, expect=2).stderr
    grsm_here("run", study, "--out", tmp_path / "out", *flags, "--accept-changes")
    grsm_here("run", study, "--out", tmp_path / "calm", *flags)
    mended, calm = Study.open(tmp_path / "out"), Study.open(tmp_path / "calm")
    pd.testing.assert_frame_equal(mended.solutions, calm.solutions, check_exact=True)
    assert "The simulator was changed" in grsm_here("audit", tmp_path / "out", "--rerun", 3).stdout


def test_a_retry_keeps_its_seed_so_passing_failures_change_nothing(tmp_path):
    flaky = BOWL + (
        "tried = set()\n"
        "def simulate(x, seed):\n"
        "    if seed % 3 == 0 and (key := (seed, *x.values())) not in tried:\n"
        "        tried.add(key)\n"
        "        raise OSError('the licence server is busy')\n"
        "    return bowl(x, seed)\n"
    )
    grsm_here("run", write_study(tmp_path / "a", flaky), "--out", tmp_path / "flaky", "--inline")
    grsm_here("run", write_study(tmp_path / "b"), "--out", tmp_path / "calm", "--inline")
    flaky, calm = Study.open(tmp_path / "flaky"), Study.open(tmp_path / "calm")
    assert (flaky.runs.status == "exception").sum() > 5
    pd.testing.assert_frame_equal(flaky.solutions, calm.solutions, check_exact=True)


@pytest.mark.parametrize("method", sorted(set(METHODS) - {"none", "design"}))
def test_a_method_copes_with_runs_that_stay_failed_and_a_mend_rewinds_nothing(tmp_path, method):
    holed = SIMULATOR.replace("time.sleep(sleep)", "assert hash((seed, *x.values())) % 7, 'no convergence'")
    study = write_study(tmp_path, holed, STUDY.replace('constraints = ["load <= 2"]', ""))
    flags = ["--out", tmp_path / "out", "--inline", *sets(method__name=method, study__macroreplicates=6)]
    grsm_here("run", study, *flags, *sets(study__budget=40))
    before = Study.open(tmp_path / "out")
    assert (before.runs[before.runs.in_budget].attempt == 2).sum() > 5
    assert len(before.solutions) == 6
    assert (before.solutions.spent <= 40).all()
    assert before.solutions[before.solutions.stop == "failed"].reason.str.contains("fail").all()
    assert before.best.y["cost"] < 20, "the start costs 25"
    grsm_here("audit", tmp_path / "out")

    (tmp_path / "sim.py").write_text(SIMULATOR)
    grsm_here("run", study, *flags, *sets(study__budget=60), "--accept-changes")
    after = Study.open(tmp_path / "out")
    kept = after.iterations.merge(before.iterations[["macroreplicate", "iteration"]])
    pd.testing.assert_frame_equal(kept, before.iterations, check_exact=True)
    assert (after.solutions.replicates == 4).all()
    assert "failed" not in set(after.solutions.stop)
    grsm_here("audit", tmp_path / "out", "--rerun", 2)
