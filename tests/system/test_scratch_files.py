"""Two workers of a private Ray, which start in the user's folder."""

from grsm_dist import Study
from grsm_dist.simulators.mirror import snapshot
from tests.simulators.test_mirror import STUDY
from tests.support.studies import grsm, grsm_here, sets, write_study


def test_workers_do_not_read_each_others_scratch_files(tmp_path, monkeypatch):
    monkeypatch.chdir(here := tmp_path)
    simulator = """
import os, pathlib, subprocess, time

def simulate(x, seed):
    beside = pathlib.Path(__file__).with_name("beside.txt")
    for path in (pathlib.Path("new.in"), pathlib.Path("left.in"), beside):
        path.write_text(f"{seed}\\n")
    subprocess.run(f"echo {seed} > work/left.bin; echo {seed} > large.bin; echo {seed} >> shell.log", shell=True)
    time.sleep(0.15)
    seen = subprocess.check_output(["cat", "new.in", "left.in", "work/left.bin", "large.bin", beside]).split()
    with open("runs.log", "a") as log:
        print(seed, file=log)
    return {"cost": sum(int(word) == seed for word in seen)}
"""
    (here / "work").mkdir()
    for name in ("left.in", "work/left.bin", "runs.log"):
        (here / name).write_text("0\n")
    (here / "large.bin").write_bytes(bytes(snapshot.MOST_BYTES + 1))
    grsm("run", write_study(here, simulator, STUDY), "--out", "out", "--workers", 2, *sets(study__postreplicates=24))
    runs = Study.open("out").runs
    assert (len(runs), set(runs.y_cost)) == (24, {5})
    assert sorted(map(int, (here / "runs.log").read_text().split())) == sorted([0, *runs.seed])
    assert sorted(map(int, (here / "shell.log").read_text().split())) == sorted(runs.seed)
    assert int((here / "left.in").read_text()) in set(runs.seed)
    grsm_here("audit", "out", "--rerun", 3)
    assert len((here / "runs.log").read_text().split()) == 25
