"""Workers and nodes die at random moments, and the result is the undisturbed one."""

import contextlib
import random

import psutil
import pytest

from grsm_dist import Study
from tests.support.processes import MARK, Family, command_of
from tests.support.studies import (
    SIMULATOR,
    assert_same_result,
    finish,
    grsm_here,
    sets,
    start,
    wait_until,
    write_study,
)

# Every run takes a ticket, and waits while the test has not let that many through. So the study cannot end before
# the test has done its killing, however slow the machine.
GATED = (
    SIMULATOR.replace("simulate", "bowl")
    + """
def simulate(x, seed):
    if gate := os.environ.get("GATE"):
        with open(gate + "/calls", "a") as calls:
            calls.write(".")
        while os.path.getsize(gate + "/calls") > os.path.getsize(gate + "/allowed"):
            time.sleep(0.01)
    return bowl(x, seed, sleep=0.003)
"""
)
SIZE = sets(study__macroreplicates=12, simulator__retries=0)


def busy_workers(cluster):
    processes = psutil.Process(cluster.pid).children(recursive=True)
    return [process for process in processes if "".join(command_of(process)).startswith("ray::grsm")]


@pytest.mark.parametrize("dispatch", ["runs", "macroreplicates"])
def test_killed_workers_and_nodes_leave_the_result_as_it_was(cluster, tmp_path, dispatch):
    study, rng = write_study(tmp_path, GATED), random.Random(dispatch)
    grsm_here("run", study, "--out", tmp_path / "calm", "--inline", *SIZE)
    total = len(Study.open(tmp_path / "calm").runs)
    calls, allowed = tmp_path / "calls", tmp_path / "allowed"
    calls.touch()
    allowed.touch()
    victims = ["worker", "simulator", "node", "worker"]
    rng.shuffle(victims)

    with Family() as family:
        env = f'{{ {MARK} = "{family.mark}", GATE = "{tmp_path}" }}'
        flags = [*cluster.flags, *SIZE, *sets(study__dispatch=dispatch, simulator__env=env)]
        driver = start("run", study, "--out", tmp_path / "out", *flags, env=cluster.env)
        for victim, moment in zip(victims, sorted(rng.sample(range(10, total - 40, 20), len(victims))), strict=True):
            with allowed.open("a") as file:
                file.truncate(moment)
            wait_until(lambda moment=moment: calls.stat().st_size > moment and busy_workers(cluster), driver)
            if victim == "node":
                cluster.kill_node()
                cluster.add_node()
            for process in {"worker": busy_workers(cluster)[:1], "simulator": family.named("faulthandler")}.get(
                victim, ()
            ):
                with contextlib.suppress(psutil.NoSuchProcess):
                    process.kill()
        with allowed.open("a") as file:
            file.truncate(100 * total)
        finish(driver)
        family.assert_gone()

    assert_same_result(tmp_path / "out", tmp_path / "calm")
    statuses = Study.open(tmp_path / "out").runs.status
    assert set(statuses) == {"ok", "lost"}
    assert (statuses == "lost").sum() >= 2
    grsm_here("audit", tmp_path / "out")
