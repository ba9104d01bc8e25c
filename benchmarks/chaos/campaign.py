"""Strikes a running study with one fault after another, and sees whether it gets over each.

A fault is *survived* when a run that began after it has ended, and no driver has ended by itself meanwhile. After a
fault of the driver or the storage, that run must also be in the folder. The next fault strikes as soon as the study has
moved on, so a frozen node or storage that is away overlaps with those that follow, a killed driver among them.
"""

import json
import os
import random
import signal
import subprocess
import sys
import time
from dataclasses import dataclass

from benchmarks.chaos import nodes as ray
from benchmarks.chaos.faults import STORAGE, Fault
from benchmarks.chaos.places import copy_study
from benchmarks.chaos.witness import Log, Stored

RUNS_PER_FAULT = 5
_STALL_SECONDS = 240
_PATIENT = {"GRSM_STORAGE_WAIT": "600"}
"""The usual limit, also for a driver that starts while S3 is silent, which would soon take the address for wrong."""


class BrokenError(Exception):
    """The study has not survived."""


@dataclass
class _Open:
    """A fault that the study has not yet got over."""

    number: int
    fault: Fault
    struck: float
    mend: object
    """What ends it, until it has ended."""
    over: float


class Campaign:
    def __init__(self, out, arguments, nodes, disk, bucket, seed):
        self._out, self._arguments, self._nodes, self._bucket = out, arguments, nodes, bucket
        self._rng = random.Random(seed)
        self._control = out / "control"
        self.place, self.log, self.stored = disk, Log(self._control), Stored()
        self.survived = []
        self._open = []
        self._frozen = {}
        self._driver = None
        self._looked = 0.0

    def run(self, faults):
        try:
            self._start_driver()
            self._wait(lambda: self.stored.latest)
            for number, fault in enumerate(faults, 1):
                self._allow((number + 1) * RUNS_PER_FAULT)
                self._wait(lambda fault=fault: self._is_ready_for(fault))
                time.sleep(self._rng.uniform(0, 0.1))
                mend, now = self._strike(fault), time.time()
                self._open.append(_Open(number, fault, now, mend, now + fault.seconds))
                self._wait(lambda now=now: self.log.latest > now)
            self._wait(lambda: not self._open)
            (self._control / "allowed").unlink()
            self._wait(lambda: self._driver.poll() == 0, finishing=True)
        finally:
            for mend in [each.mend for each in self._open if each.mend]:
                mend()
            self._kill_driver()

    def _is_ready_for(self, fault):
        kinds = {each.fault.kind for each in self._open}
        if fault.kind in STORAGE or fault.moves:
            return not kinds & STORAGE
        if fault.kind == "driver killed":
            return fault.kind not in kinds
        return not (fault.kind.startswith("node") and self._frozen)

    def _strike(self, fault):
        """Gives what ends the fault, if it lasts."""
        if fault.kind in STORAGE:
            self.place.fail(fault.how)
            return self.place.mend
        if fault.kind == "driver killed":
            self._kill_driver()
            self.stored.look(self.place, time.time)
            if fault.moves:
                copy_study(self.place, self._bucket.system, self._bucket.path)
                self.place = self._bucket
            self._start_driver()
            return None
        raylet, victim = self._wait(lambda: self._at_work(fault.kind == "simulator killed"))
        if fault.kind == "node frozen":
            self._frozen[raylet] = ray.freeze(raylet)
            return lambda: ray.send(self._frozen.pop(raylet), signal.SIGCONT)
        ray.send(ray.freeze(raylet) if fault.kind == "node killed" else [victim], signal.SIGKILL)
        return None

    def _at_work(self, simulator):
        """A node, and on it a Ray worker that has a task, or a simulator that is in the middle of a run."""
        found = [
            (raylet, process)
            for raylet in self._nodes.raylets
            if raylet not in self._frozen
            for process in (ray.started_by(raylet, self.log.running) if simulator else ray.busy_workers(raylet))
        ]
        return found and self._rng.choice(found)

    def _wait(self, condition, finishing=False):
        """Meanwhile faults end, dead nodes are replaced, and the study is let on slowly."""
        deadline, nudged = time.monotonic() + _STALL_SECONDS, time.monotonic()
        while True:
            self._tend()
            if found := condition():
                return found
            if self._driver.poll() is not None and not (finishing and self._driver.returncode == 0):
                raise BrokenError(f"the driver ended by itself, with exit code {self._driver.returncode}")
            if time.monotonic() > deadline:
                raise BrokenError(f"the study did not get on for {_STALL_SECONDS} s")
            if not finishing and time.monotonic() > nudged + 0.5:
                nudged = time.monotonic()
                self._allow(self.log.ended.total() + 1)
            time.sleep(0.05)

    def _tend(self):
        self.log.read_on()
        if time.monotonic() > self._looked + 1:
            self.stored.look(self.place, time.time)
            self._nodes.replace_dead()
            self._looked = time.monotonic()
        for each in self._open[:]:
            if each.mend and time.time() > each.over:
                each.mend()
                each.mend, each.over = None, time.time()
            witness = self.stored if each.fault.kind in {"driver killed", *STORAGE} else self.log
            if not each.mend and witness.latest > each.over:
                self._open.remove(each)
                self._record(each)

    def _record(self, each):
        self.survived.append(each.fault)
        row = {"number": each.number, **each.fault._asdict(), "struck": each.struck, "survived": time.time()}
        with (self._out / "faults.jsonl").open("a") as file:
            print(json.dumps(row | {"runs": self.log.ended.total(), "stored": len(self.stored.first_seen)}), file=file)
        if len(self.survived) % 50 == 0:
            print(f"{len(self.survived)} faults survived", file=sys.stderr, flush=True)

    def _allow(self, runs):
        path = self._control / "allowed"
        os.truncate(path, max(runs, path.stat().st_size))

    def _start_driver(self):
        dispatch = f"study.dispatch={self._rng.choice(['runs', 'macroreplicates'])}"
        flags = ["--out", self.place.location, "--address", self._nodes.address, "--set", dispatch]
        with (self._out / "driver.log").open("a") as log:
            print(f"--- {time.time():.1f}: grsm run", *flags, file=log, flush=True)
            self._driver = subprocess.Popen(
                [*self._arguments, *flags], stdout=log, stderr=log, env=os.environ | _PATIENT | self.place.env
            )

    def _kill_driver(self):
        if self._driver:
            self._driver.kill()
            self._driver.wait()
