"""Finds the processes that a test's study has started, wherever they have been re-parented to."""

import contextlib
import uuid

import psutil

from tests.support.studies import wait_until

MARK = "GRSM_TEST_MARK"

# Leaves a child, and a grandchild in a session of its own whose parent has gone. All ignore the polite signals.
BROOD = """
import os, signal, subprocess, time

def breed_and_hang(started):
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    subprocess.Popen(["sleep", "600"])
    subprocess.run(["sh", "-c", "sleep 600 &"], start_new_session=True)
    print("stuck in the solver")
    open(os.path.join(started, str(os.getpid())), "w").close()
    time.sleep(600)
"""


class Family:
    """Processes that inherit `env`, and their descendants. What is left is killed at the end of the context."""

    def __init__(self):
        self.mark = uuid.uuid4().hex
        self.env = {MARK: self.mark}
        self._seen = set()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in self.alive():
            with contextlib.suppress(psutil.Error):
                process.kill()

    def alive(self):
        for process in psutil.process_iter():
            with contextlib.suppress(psutil.Error, OSError):
                if process.environ().get(MARK) == self.mark:
                    self._seen.update([process, *process.children(recursive=True)])
        return [process for process in self._seen if _is_alive(process)]

    def named(self, word):
        return [process for process in self.alive() if word in " ".join(command_of(process))]

    def assert_gone(self):
        with contextlib.suppress(AssertionError):
            wait_until(lambda: not self.alive(), seconds=30)
        assert not self.alive(), [" ".join(command_of(process))[:200] for process in self.alive()]


def command_of(process):
    with contextlib.suppress(psutil.Error):
        return process.cmdline()
    return []


def _is_alive(process):
    with contextlib.suppress(psutil.Error):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False
