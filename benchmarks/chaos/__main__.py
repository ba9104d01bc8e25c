"""Strikes one long study with seeded random faults. Exits with 1 unless it comes through unharmed."""

import argparse
import contextlib
import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

from pyarrow import fs

from benchmarks.chaos.campaign import RUNS_PER_FAULT, BrokenError, Campaign
from benchmarks.chaos.faults import MAJOR, SHARES, draw
from benchmarks.chaos.nodes import ray_nodes
from benchmarks.chaos.places import bucket, copy_study, small_disk, what_is_missing
from benchmarks.chaos.witness import Log, same_result
from tests.support.processes import Family, command_of
from tests.support.studies import sets, wait_until

GRSM = [sys.executable, "-m", "grsm_dist"]
_RUNS_PER_SEARCH = 30


def command_for(control, faults):
    """Of a study that outlasts the faults, since it is let on by only so many runs for each."""
    control.mkdir()
    for name in ("log", "ended"):
        (control / name).touch()
    searches = (faults * RUNS_PER_FAULT * 5 // 4 + 600) // _RUNS_PER_SEARCH
    settings = sets(study__macroreplicates=searches, simulator__params__control=json.dumps(str(control)))
    return [*GRSM, "run", Path(__file__).with_name("study.toml"), *settings]


def left_of(family, counts=lambda command: True):
    """The id and command of each process that is still there after half a minute."""

    def left():
        commands = {process.pid: " ".join(command_of(process)) for process in family.alive()}
        return [f"{pid} {command}" for pid, command in commands.items() if counts(command)]

    with contextlib.suppress(AssertionError):
        wait_until(lambda: not left(), seconds=30)
    return left()


def strike(out, faults, seed):
    """Gives the campaign, why it ended early if it did, and the processes that were left."""
    command, broken = command_for(out / "control", len(faults)), None
    (out / "control/allowed").touch()
    with Family() as family:
        os.environ.update(family.env)
        with small_disk(out / "disk") as disk, bucket(out / "s3") as s3, ray_nodes() as nodes:
            campaign = Campaign(out, command, nodes, disk, s3, seed)
            try:
                campaign.run(faults)
            except BrokenError as error:
                broken = str(error)
            # Ray's end could sweep away what the study has left, so that is looked for first.
            left = left_of(family, lambda command: "grsm_dist" in command or "ray::grsm" in command)
            copy_study(campaign.place, fs.LocalFileSystem(), str(out / "study"))
        return campaign, broken, {*left, *left_of(family)}


def measure(out, count, seed):
    began = time.monotonic()
    unbroken = [*command_for(out / "unbroken-control", count), "--out", out / "unbroken", "--inline"]
    subprocess.run(unbroken, check=True, capture_output=True)
    campaign, broken, left = strike(out, draw(count, seed), seed)
    log, needed = campaign.log.read_on(), Log(out / "unbroken-control").read_on()
    audit = subprocess.run([*GRSM, "audit", out / "study"], capture_output=True, text=True)
    (out / "audit.log").write_text(audit.stdout + audit.stderr)
    kinds = Counter(fault.kind for fault in campaign.survived)
    return {
        "seed": seed,
        "faults": count,
        "faults survived": kinds.total(),
        "of the driver, a node or the storage": sum(kinds[kind] for kind in MAJOR),
        **{kind: kinds[kind] for kind in SHARES},
        "ended early": broken,
        "runs of the unbroken study": needed.ended.total(),
        "stored runs lost": campaign.stored.lost_from(out / "study"),
        "stored runs made again": campaign.stored.made_again(log, needed),
        "runs paid twice": (log.ended - needed.ended).total(),
        "runs cut short": (log.began - log.ended).total(),
        "same result": same_result(out / "study", out / "unbroken"),
        "audit passed": audit.returncode == 0,
        "processes left": len(left),
        "their commands": sorted(left),
        "seconds": round(time.monotonic() - began),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--out", type=Path, default=Path("runs/chaos"), help="each campaign gets a new folder in it")
    options = parser.parse_args()
    if options.faults < 2 * len(SHARES):
        parser.error(f"--faults must be at least {2 * len(SHARES)}")
    if missing := what_is_missing():
        parser.error(missing)
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # So that the servers are ended too.
    options.out.mkdir(parents=True, exist_ok=True)
    out = Path(tempfile.mkdtemp(prefix=f"seed-{options.seed}-", dir=options.out)).resolve()
    print(f"Logs and results go to {out}", file=sys.stderr)
    result = measure(out, options.faults, options.seed)
    (out / "result.json").write_text(json.dumps(result, indent=2))
    for name, value in result.items():
        if value not in (None, []):
            print(f"{name:<38}{value}")
    harm = ("ended early", "stored runs lost", "stored runs made again", "processes left")
    sys.exit(any(result[name] for name in harm) or not (result["same result"] and result["audit passed"]))


if __name__ == "__main__":
    main()
