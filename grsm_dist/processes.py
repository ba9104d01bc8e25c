"""This machine's processes: the only reader of the process table, and the means to end a whole tree."""

import contextlib
import ctypes
import os
import signal
import sys
import time
from pathlib import Path

import psutil

_PR_SET_PDEATHSIG, _PR_SET_CHILD_SUBREAPER = 1, 36
_CLONE_FS = 0x200
_BOOT = "import sys; sys.path += sys.argv[1:3]; from {} import main; main(*sys.argv[3:])"


def helper_command(module: str, *arguments: object) -> list[str]:
    """The command that calls a module's `main` in a bare Python: quick to start, and deaf to the user's settings."""
    homes = [str(Path(file).parents[1]) for file in (__file__, psutil.__file__)]
    return [sys.executable, "-I", "-S", "-c", _BOOT.format(module), *homes, *map(str, arguments)]


def has_ended(pid: int) -> bool:
    """Whether the process is known to have ended. A killed one stays listed until its parent asks after it."""
    try:
        return bool(psutil.Process(pid).status() == psutil.STATUS_ZOMBIE)
    except psutil.Error as error:
        # A system may hide other users' processes from the table, and still answer a signal.
        return isinstance(error, psutil.NoSuchProcess) and not psutil.pid_exists(pid)


def kill_by_variable(name: str, value: str) -> bool:
    """Kills every process that was started with this in its environment, and gives whether there was any."""
    found = False
    for process in psutil.process_iter():
        with contextlib.suppress(psutil.Error, OSError):
            if process.environ().get(name) == value:
                found = True
                process.kill()
    return found


def adopt_orphans() -> None:
    """Has orphaned descendants fall to this process, also those that have left their process group."""
    _prctl(_PR_SET_CHILD_SUBREAPER, 1)


def die_with_parent() -> None:
    """The last resort, for when whatever guards this process is itself killed."""
    _prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)


def detach_working_folder() -> bool:
    """Gives this thread a working folder of its own, and says whether the system allowed it."""
    return sys.platform == "linux" and not ctypes.CDLL(None).unshare(_CLONE_FS)


def _prctl(option: int, value: int) -> None:
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(option, int(value), 0, 0, 0)


def end_children() -> None:
    """Kills this process's children and, if it is a subreaper, theirs as they fall to it."""
    beyond_reach: set[int] = set()  # Such as a process under sudo, which would otherwise be waited for without end.
    while children := set(_children()) - beyond_reach:
        for child in children:
            try:
                os.kill(child, signal.SIGKILL)
            except (ProcessLookupError, PermissionError):
                beyond_reach.add(child)
        time.sleep(0.002)
        reap()


def reap() -> dict[int, int]:
    """The exit code of each child that has ended since the last call."""
    ended = {}
    with contextlib.suppress(ChildProcessError):
        while (waited := os.waitpid(-1, os.WNOHANG))[0]:
            ended[waited[0]] = os.waitstatus_to_exitcode(waited[1])
    return ended


def _children() -> list[int]:
    try:
        os.waitid(os.P_ALL, 0, os.WEXITED | os.WNOHANG | os.WNOWAIT)  # Far quicker than the table, if there is none.
    except (ChildProcessError, AttributeError):
        return []
    return [child.pid for child in psutil.Process().children()]
