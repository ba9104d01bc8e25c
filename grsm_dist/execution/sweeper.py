"""A temporary home for an embedded Ray, which is cleared of files and processes however the driver ends.

Ray's servers die with a killed driver, but its two agents then spend a minute trying to report that to them.
As a script, this file waits for its standard input to close, and then sweeps the folder that it is given.
"""

import contextlib
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator

_ROUNDS = 100


@contextlib.contextmanager
def swept_home(parent: str | None) -> Iterator[str]:
    """A new folder. Afterwards it is removed, and on Linux every process that was started with it as HOME is killed.

    Start them with `SPT_NOENV=1`, or Ray writes each one's title over the environment that it is known by.
    """
    folder = tempfile.mkdtemp(prefix="grsm-", dir=parent)
    command = [sys.executable, "-I", "-S", __file__, folder]
    quiet = subprocess.DEVNULL
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=quiet, stderr=quiet, start_new_session=True
    ) as sweeper:
        try:
            yield folder
        finally:
            # Closing alone would not do if the caller has forked meanwhile, since the child holds the pipe too.
            sweeper.communicate(b".")


def _sweep(folder: str) -> None:
    for _ in range(_ROUNDS):
        residents = list(_residents(folder))
        if not residents:
            break
        for process in residents:
            with contextlib.suppress(OSError):
                os.kill(process, signal.SIGKILL)
        time.sleep(0.02)
    shutil.rmtree(folder, ignore_errors=True)


def _residents(folder: str) -> Iterator[int]:
    for name in filter(str.isdigit, os.listdir("/proc") if sys.platform == "linux" else ()):
        with contextlib.suppress(OSError), open(f"/proc/{name}/environ", "rb") as variables:
            if os.fsencode(f"HOME={folder}") in variables.read().split(b"\0"):
                yield int(name)


if __name__ == "__main__":
    os.read(0, 1)
    _sweep(sys.argv[1])
