"""Faults and resources that take many starts of Ray's workers. The rest are in tests/faults."""

import signal

from grsm_dist import Study
from grsm_dist.driver.ledger import LOST_ALLOWANCE
from tests.support.stopping import assert_nothing_outlives_the_driver
from tests.support.studies import SIMULATOR, grsm, sets, write_study


def test_nothing_of_an_embedded_ray_outlives_sigterm(tmp_path):
    assert_nothing_outlives_the_driver(tmp_path, "embedded", "command", signal.SIGTERM)


def test_a_run_that_always_kills_its_ray_worker_still_ends(cluster, tmp_path):
    # The host's owner is the one Ray worker that is busy, since there is one run in flight.
    simulator = SIMULATOR + (
        "import psutil\n"
        "def simulate(x, seed):\n"
        "    for process in psutil.Process(int(os.environ['CLUSTER'])).children(recursive=True):\n"
        "        if process.name().startswith('ray::grsm'):\n"
        "            process.kill()\n"
        "    time.sleep(600)\n"
    )
    settings = sets(simulator__env__CLUSTER=f'"{cluster.pid}"', simulator__retries=0, method='{ name = "none" }')
    flags = [*cluster.flags, *settings, *sets(study__macroreplicates=1, study__postreplicates=1)]
    done = grsm("run", write_study(tmp_path, simulator), "--out", tmp_path / "out", *flags, env=cluster.env, expect=1)
    assert list(Study.open(tmp_path / "out").runs.status) == ["lost"] * (LOST_ALLOWANCE + 1)
    assert "went away" in done.stderr


def test_half_a_cpu_puts_two_runs_on_a_node(cluster, tmp_path):
    # Each run waits until four are going, which two nodes of one CPU can only do by halves.
    simulator = SIMULATOR.replace("simulate", "bowl") + (
        "def simulate(x, seed, room):\n"
        "    open(f'{room}/{seed}', 'w').close()\n"
        "    while len(os.listdir(room)) < 4:\n"
        "        time.sleep(0.02)\n"
        "    return bowl(x, seed)\n"
    )
    (tmp_path / "room").mkdir()
    asks = sets(simulator__cpus=0.5, simulator__memory="1 MB", simulator__params__room=tmp_path / "room")
    small = sets(method='{ name = "none" }', study__macroreplicates=1)
    grsm(
        "run",
        write_study(tmp_path, simulator),
        "--out",
        tmp_path / "out",
        *cluster.flags,
        *asks,
        *small,
        env=cluster.env,
    )
    assert list(Study.open(tmp_path / "out").runs.node.value_counts()) == [2, 2]
