"""A script that runs a command, and ends its whole process tree when the command or its owner ends.

Usage: warden.py LIFELINE PASSED_ON FOLDER COMMAND...

LIFELINE is a socket whose other end only the owner holds, so it closes however the owner dies. The command's exit
code is written to it. The descriptor PASSED_ON goes to the command, and FOLDER is removed at the end.
"""

import contextlib
import ctypes
import os
import select
import shutil
import signal
import sys
import time

_PR_SET_CHILD_SUBREAPER = 36


def guard(lifeline: int, passed_on: int, folder: str, command: list[str]) -> None:
    # Ray kills a worker's own children as it exits, so the warden must not be one of them.
    if os.fork():
        os._exit(0)
    os.setsid()
    os.set_inheritable(lifeline, False)
    if sys.platform == "linux":
        # Orphans now come to this process, also those that have left their process group.
        ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)
    signals, wake = os.pipe()
    os.set_blocking(wake, False)
    signal.set_wakeup_fd(wake, warn_on_full_buffer=False)
    for number in (signal.SIGCHLD, signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        signal.signal(number, lambda *_: None)
    child = os.posix_spawn(command[0], command, os.environ, setpgroup=0, setsigmask=())
    os.close(passed_on)

    events = select.poll()
    events.register(lifeline, select.POLLIN)
    events.register(signals, select.POLLIN)
    while (code := _reap().get(child)) is None and lifeline not in dict(events.poll()):
        os.read(signals, 4096)

    with contextlib.suppress(ProcessLookupError, PermissionError):
        os.killpg(child, signal.SIGKILL)
    end_children()
    shutil.rmtree(folder, ignore_errors=True)
    with contextlib.suppress(OSError):
        os.write(lifeline, str(code).encode())


def end_children() -> None:
    """Kills this process's children and, if it is a subreaper, theirs as they fall to it."""
    while children := _children():
        for child in children:
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.kill(child, signal.SIGKILL)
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
