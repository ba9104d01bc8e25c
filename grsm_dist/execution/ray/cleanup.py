"""A temporary home for an embedded Ray, which is cleared of files and processes however the driver ends.

Ray's servers die with a killed driver, but its two agents then spend a minute trying to report that to them.
So a helper process, `main`, waits for its standard input to close, and then clears up.
"""

import contextlib
import os
import shutil
import subprocess
import tempfile
import time
from collections.abc import Iterator

from grsm_dist.processes import helper_command, kill_by_variable

_ROUNDS = 100


@contextlib.contextmanager
def temporary_home(parent: str | None) -> Iterator[str]:
    """A new folder. Afterwards it is removed, and every process that was started with it as HOME is killed.

    Start them with `SPT_NOENV=1`, or Ray writes each one's title over the environment that it is known by.
    """
    folder = tempfile.mkdtemp(prefix="grsm-", dir=parent)
    command = helper_command(__name__, folder)
    quiet = subprocess.DEVNULL
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=quiet, stderr=quiet, start_new_session=True
    ) as cleaner:
        try:
            yield folder
        finally:
            # Closing alone would not do if the caller has forked meanwhile, since the child holds the pipe too.
            cleaner.communicate(b".")


def main(folder: str) -> None:
    os.read(0, 1)
    for _ in range(_ROUNDS):
        if not kill_by_variable("HOME", folder):
            break
        time.sleep(0.02)
    shutil.rmtree(folder, ignore_errors=True)
