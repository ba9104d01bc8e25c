"""A script that runs a command, and ends its whole process tree when the command or its owner ends.

Usage: warden.py LIFELINE PASSED_ON FOLDER COMMAND...

LIFELINE is a socket whose other end only the owner holds, so it closes however the owner dies. A byte on it also ends
the command. When the whole tree has gone, the command's exit code is written to it. The descriptor PASSED_ON goes to
the command, and FOLDER is removed once the lifeline has closed.
"""

import contextlib
import ctypes
import os
import select
import shutil
import signal
import sys
import time

_PR_SET_PDEATHSIG, _PR_SET_CHILD_SUBREAPER = 1, 36


def guard(lifeline: int, passed_on: int, folder: str, command: list[str]) -> None:
    # Ray kills a worker's own children as it exits, so the warden must not be one of them.
    if os.fork():
        os._exit(0)
    os.setsid()
    os.set_inheritable(lifeline, False)
    adopt_orphans()
    signal.pthread_sigmask(signal.SIG_SETMASK, ())
    signals, wake = os.pipe()
    os.set_blocking(wake, False)
    signal.set_wakeup_fd(wake, warn_on_full_buffer=False)
    for number in (signal.SIGCHLD, signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        signal.signal(number, lambda *_: None)
    child = os.fork()
    if not child:
        os.setpgid(0, 0)
        die_with_parent()
        os.execv(command[0], command)
    os.close(passed_on)

    events = select.poll()
    events.register(lifeline, select.POLLIN)
    events.register(signals, select.POLLIN)
    while (code := _reap().get(child)) is None and lifeline not in dict(events.poll()):
        os.read(signals, 4096)

    with contextlib.suppress(ProcessLookupError, PermissionError):
        os.killpg(child, signal.SIGKILL)
    end_children()
    with contextlib.suppress(OSError):
        os.write(lifeline, str(code).encode())
        while os.read(lifeline, 16):
            pass
    shutil.rmtree(folder, ignore_errors=True)


def adopt_orphans() -> None:
    """Has orphaned descendants fall to this process, also those that have left their process group."""
    _prctl(_PR_SET_CHILD_SUBREAPER, 1)


def die_with_parent() -> None:
    """The last resort, for when whatever guards this process is itself killed."""
    _prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)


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
        _reap()


def _reap() -> dict[int, int]:
    ended = {}
    with contextlib.suppress(ChildProcessError):
        while (waited := os.waitpid(-1, os.WNOHANG))[0]:
            ended[waited[0]] = os.waitstatus_to_exitcode(waited[1])
    return ended


def _children() -> list[int]:
    try:
        os.waitid(os.P_ALL, 0, os.WEXITED | os.WNOHANG | os.WNOWAIT)
        processes = [int(name) for name in os.listdir("/proc") if name.isdigit()]
    except (ChildProcessError, FileNotFoundError, AttributeError):
        return []
    children = []
    for process in processes:
        with contextlib.suppress(OSError, IndexError), open(f"/proc/{process}/stat", "rb") as status:
            if int(status.read().rpartition(b")")[2].split()[1]) == os.getpid():
                children.append(process)
    return children


if __name__ == "__main__":
    guard(int(sys.argv[1]), int(sys.argv[2]), sys.argv[3], sys.argv[4:])
