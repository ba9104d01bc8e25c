"""The supervisor: starts a command, and ends its whole process tree when the command or its owner ends.

`lifeline` is a socket whose other end only the owner holds, so it closes however the owner dies. A byte on it also ends
the command. When the whole tree has gone, the command's exit code is written to it. The descriptor `passed_on` goes to
the command, and `folder` is removed once the lifeline has closed.
"""

import contextlib
import os
import select
import shutil
import signal

from grsm_dist.processes import adopt_orphans, die_with_parent, end_children, reap


def main(lifeline: str, passed_on: str, folder: str, *command: str) -> None:
    supervise(int(lifeline), int(passed_on), folder, list(command))


def supervise(lifeline: int, passed_on: int, folder: str, command: list[str]) -> None:
    # Ray kills a worker's own children as it exits, so the supervisor must not be one of them.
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
    while (code := reap().get(child)) is None and lifeline not in dict(events.poll()):
        os.read(signals, 4096)

    with contextlib.suppress(ProcessLookupError, PermissionError):
        os.killpg(child, signal.SIGKILL)
    end_children()
    with contextlib.suppress(OSError):
        os.write(lifeline, str(code).encode())
        while os.read(lifeline, 16):
            pass
    shutil.rmtree(folder, ignore_errors=True)
