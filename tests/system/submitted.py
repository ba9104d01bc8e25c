"""A study whose runs a test can hold up, and ways to follow it on a cluster."""

import json
import time
from dataclasses import dataclass
from pathlib import Path

from grsm_dist import Study
from tests.support.studies import SIMULATOR, STUDY, grsm, grsm_here, write_study

AWKWARD = """it's "a" $(touch pwned) `id` %j #1; é"""

_GATED = """
def gated(x, seed, control):
    # Every run is noted. While the file `hold` exists, those after the number in it wait.
    with open(os.path.join(control, "calls"), "a") as file:
        print(x["a"], x["b"], seed, os.environ.get("SLURMD_NODENAME"), file=file)
    with open(os.path.join(control, "calls")) as file:
        count = len(file.readlines())
    while (limit := _limit(control)) is not None and count > limit:
        time.sleep(0.1)
    return simulate(x, seed)

def _limit(control):
    try:
        with open(os.path.join(control, "hold")) as file:
            return int(file.read() or 0)
    except FileNotFoundError:
        return None
"""


@dataclass(frozen=True)
class HeldStudy:
    """The tests' usual study, which stalls after twelve runs until it is released."""

    control: Path
    out: str

    @classmethod
    def write(cls, control, out=None):
        simulator = f'function = "sim.py:gated"\nparams = {{ control = {json.dumps(str(control))} }}'
        study = STUDY.replace('function = "sim.py:simulate"', simulator)
        write_study(control / "source", SIMULATOR + _GATED, study.replace("[study]", '[study]\ndispatch = "runs"'))
        (control / "hold").write_text("12")
        (control / "calls").touch()
        return cls(control, str(out or control / AWKWARD))

    @property
    def file(self):
        return self.control / "source/study.toml"

    def submit(self, profile, *flags, **options):
        """Through the real command, which has ended when this returns."""
        done = grsm("submit", self.file, "--out", self.out, "--to", profile, "--json", *flags, **options)
        return json.loads(done.stdout)

    def status(self):
        return json.loads(grsm_here("status", self.out, "--json").stdout)

    def calls(self):
        return [line.split() for line in (self.control / "calls").read_text().splitlines()]

    def stored(self):
        return Study.open(self.out).runs.query("status == 'ok'")

    def release(self):
        (self.control / "hold").unlink()

    def wait(self, condition, seconds=400):
        """Gives up as soon as the job has ended, since nothing can change after that."""
        deadline = time.monotonic() + seconds
        while True:
            status = self.status()
            if condition():
                return
            assert status["job"]["state"] not in ("ended", "failed"), status
            assert time.monotonic() < deadline, status
            time.sleep(0.5)

    def wait_for_stall(self):
        self.wait(lambda: len(self.calls()) > 12 and len(self.stored()) >= 8)

    def wait_for_end(self):
        self.wait(lambda: self.status()["job"]["state"] == "ended")
        assert self.status()["state"] == "finished"


def write_profile(path, **keys):
    """A key may be dotted."""
    path.write_text("".join(f"{key} = {json.dumps(value)}\n" for key, value in keys.items()))
    return path


def holds_text(folder, text):
    return any(text.encode() in path.read_bytes() for path in Path(folder).rglob("*") if path.is_file())
