"""A real driver that stands still half way, until it is let go on."""

import contextlib

from tests.support.studies import SIMULATOR, finish, start, stored_runs, wait_until, write_study

_GATE = """
    count = os.environ["COUNT"] = os.environ.get("COUNT", "") + "."
    while len(count) > 12 and not os.path.exists({gate!r}):
        time.sleep(0.05)
"""


@contextlib.contextmanager
def held_study(folder, out):
    """Gives a function that lets the study finish."""
    gate = folder / "gate"
    simulator = SIMULATOR.replace("\n    time.sleep(sleep)\n", _GATE.format(gate=str(gate)))
    driver = start("run", write_study(folder / "source", simulator), "--out", out, "--inline")

    def go_on():
        gate.touch()
        finish(driver)

    try:
        wait_until(lambda: stored_runs(out) == 12, driver)
        yield go_on
    finally:
        driver.kill()
        driver.wait()
