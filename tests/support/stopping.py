"""Studies whose runs hang, and a way to stop their driver and look for what is left."""

import os
import signal
import sys

from grsm_dist import Study
from tests.support.processes import BROOD, MARK, Family
from tests.support.studies import SIMULATOR, STUDY, finish, sets, start, wait_until, write_study

HANGS = (
    BROOD
    + """
def simulate(x, seed):
    breed_and_hang(os.environ["STARTED"])

if __name__ == "__main__":
    simulate(None, 0)
"""
)

HANGS_ONCE = (
    BROOD
    + SIMULATOR.replace("simulate", "bowl")
    + """
def simulate(x, seed):
    started = os.environ["STARTED"]
    with open("log.txt", "w") as log:
        log.write("so far so good")
    if not os.listdir(started):
        breed_and_hang(started)
    open(started + ".retried", "w").close()
    while not os.path.exists(started + ".go"):
        time.sleep(0.02)
    return bowl(x, seed)

if __name__ == "__main__":
    import json, sys
    print(json.dumps(simulate({"a": float(sys.argv[1]), "b": float(sys.argv[2])}, int(sys.argv[3]))))
"""
)

AS_COMMAND = STUDY.replace(
    'function = "sim.py:simulate"', f'command = ["{sys.executable}", "-uS", "sim.py", "{{a}}", "{{b}}", "{{seed}}"]'
)
STUDIES = {"function": STUDY, "command": AS_COMMAND}


def begin(folder, simulator, kind, family, flags, env):
    (folder / "started").mkdir()
    variables = f'{{ {MARK} = "{family.mark}", STARTED = "{folder / "started"}" }}'
    study = write_study(folder, simulator, STUDIES[kind])
    flags = [*flags, *sets(simulator__env=variables)]
    return start("run", study, "--out", folder / "out", *flags, env={**family.env, **env}, start_new_session=True)


def assert_nothing_outlives_the_driver(tmp_path, backend, kind, number, cluster=None):
    flags = cluster.flags if cluster else ["--inline"] if backend == "inline" else ["--workers", 1]
    with Family() as family:
        driver = begin(tmp_path, HANGS, kind, family, flags, cluster.env if cluster else {})
        wait_until(lambda: any((tmp_path / "started").iterdir()), driver)
        assert len(family.named("sleep 600")) >= 2
        assert bool(family.named("raylet/raylet")) == (backend == "embedded")
        folders = {process.environ()["HOME"] for process in family.named("raylet/raylet")}
        # A terminal sends Ctrl-C to the whole foreground group.
        (os.killpg if number == signal.SIGINT else os.kill)(driver.pid, number)
        wait_until(lambda: driver.poll() is not None)
        family.assert_gone()
        finish(driver, expect=-number if number == signal.SIGKILL else 128 + number)
    assert not any(map(os.path.exists, folders)), "the embedded Ray's files were left"
    study = Study.open(tmp_path / "out")
    assert study.state == "interrupted"
    assert study.runs.empty, "a run that was cut off with its driver is not the simulator's failure"
