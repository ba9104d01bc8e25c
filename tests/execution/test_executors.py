"""Functions in a guarded process."""

import subprocess
import sys
from unittest import mock

import pytest

from grsm_dist import minimize
from grsm_dist.driver.request import from_file
from grsm_dist.execution.inline import local_runs
from grsm_dist.execution.process import owner
from tests.support.processes import MARK, Family
from tests.support.studies import ROOT, STUDY, write_study

PID = "import os\ndef simulate(x, seed):\n    {}\n    return {{'cost': os.getpid(), 'load': 0}}\n"


def executor(folder, simulator, **settings):
    request = from_file(write_study(folder, simulator, STUDY), [(f"simulator.{k}", v) for k, v in settings.items()])
    return local_runs(request.plan.spec, request.code)


def test_the_process_is_reused_until_it_dies_and_leaves_its_files(tmp_path):
    with executor(
        tmp_path, PID.format("open('log', 'w').write(str(seed)); seed == 3 and os._exit(0)"), keep="log"
    ) as simulate:
        results = [simulate([0, 0], seed).result for seed in (1, 2, 3, 4)]
    assert [result.status for result in results] == ["ok", "ok", "exit_code", "ok"]
    assert results[0].outputs == results[1].outputs != results[3].outputs
    assert [result.kept for result in results] == [(("log", b"%d" % seed),) for seed in (1, 2, 3, 4)]


def test_a_timeout_stops_code_that_never_returns_to_python_and_does_not_count_the_import(tmp_path):
    simulator = "import time; time.sleep(1.2)\n" + PID.format("print('seed', seed); seed == 2 and 9**9**9")
    with executor(tmp_path, simulator, timeout=1) as simulate:
        first, second = (simulate([0, 0], seed).result for seed in (1, 2))
    assert (first.status, second.status) == ("ok", "timeout")
    assert second.error == "The run was stopped at its timeout of 1 s.\nThe end of what it printed:\nseed 2"


@pytest.mark.parametrize(
    "deed",
    [
        "import sys; sys.stdout.close()",
        "print('\\udce9')",
        "import argparse; argparse.ArgumentParser().parse_args()",
        "import sys; assert sys.stdin.read() == ''",
        "import concurrent.futures as f; assert list(f.ProcessPoolExecutor(1).map(abs, [-1])) == [1]",
    ],
)
def test_a_simulator_may_treat_the_process_as_its_own(tmp_path, deed):
    with executor(tmp_path, PID.format(deed)) as simulate:
        assert simulate([0, 0], 1).result.error is None


def test_a_supervisor_that_is_killed_as_it_starts_loses_one_attempt(tmp_path):
    with executor(tmp_path, PID.format("pass")) as simulate:
        with mock.patch.object(owner, "helper_command", return_value=["sh", "-c", "kill -9 $$"]):
            assert simulate([0, 0], 1).result.status == "lost"
        assert simulate([0, 0], 1).result.status == "ok"


@pytest.mark.skipif(sys.platform != "linux", reason="needs prctl")
def test_a_run_ends_even_if_its_supervisor_is_killed(tmp_path):
    simulator = PID.format("os.kill(os.getppid(), 9); import time; time.sleep(600)")
    with Family() as family, executor(tmp_path, simulator, env={MARK: family.mark}) as simulate:
        assert simulate([0, 0], 1).result.status == "lost"
        family.assert_gone()


def test_an_inline_closure_keeps_its_files(tmp_path):
    def simulate(x, seed):
        with open("trace.csv", "w") as trace:
            trace.write(str(seed))
        return 1.0

    options = {"method": "none", "postreplicates": 2, "inline": True, "progress": False}
    study = minimize(simulate, {"a": {"start": 0}}, budget=1, keep=["*.csv"], out=tmp_path, **options)
    assert [int((tmp_path / f"kept/0/{run}-0/trace.csv").read_text()) for run in (0, 1)] == list(study.runs.seed)


def test_the_simulators_process_loads_nothing_heavy():
    code = "import sys, grsm_dist.execution.process.child, grsm_dist.simulators.command; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True, check=True)
    assert {"numpy", "pydantic", "ray", "pyarrow"}.isdisjoint(loaded.stdout.split())
