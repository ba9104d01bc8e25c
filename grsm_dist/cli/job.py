"""What a job runs on the cluster: `grsm resume`, once it is clear that this machine can reach the folder.

An old Python must get as far as saying that it is too old, so this file keeps to old syntax.
"""

import os
import platform
import socket
import sys
import time
from urllib.parse import unquote_to_bytes

from grsm_dist.errors import GrsmError, StoreAwayError
from grsm_dist.launch.protocol import OWN_JOB, REQUEUES, STORE_AWAY, STORE_UNREACHED

_LOCK_SECONDS = 60
_FIRST_PAUSE, _LONGEST_PAUSE = 2, 120


def _await_folder(folder: str) -> None:
    from grsm_dist.store.files import files_at
    from grsm_dist.store.job import read_job
    from grsm_dist.store.manifest import read_manifest, store_errors

    files = files_at(folder)
    read_manifest(files)
    # `submit` holds the lock until it has recorded this job, and a requeued job's last driver may still hold it.
    deadline = time.monotonic() + _LOCK_SECONDS
    with store_errors(files, "read"):
        while files.is_locked() and time.monotonic() < deadline:
            time.sleep(0.5)
    # Slurm says which job this is, so one that the study was taken from stands back for its successor.
    if job := read_job(files):
        os.environ[OWN_JOB] = os.environ.get("SLURM_JOB_ID", job.id) if job.kind == "slurm" else job.id


def _resume(folder: str) -> "int | str | None":
    """Gives the exit code."""
    try:
        _await_folder(folder)
    except GrsmError as error:
        print(
            f"Error: the cluster's driver, on {socket.gethostname()}, cannot reach the study folder. {error}. "
            "--out must be a path that is the same here and there, or an S3 location that both have credentials for",
            file=sys.stderr,
        )
        return STORE_UNREACHED if isinstance(error, StoreAwayError) else 1
    from grsm_dist.cli.app import main as grsm

    sys.argv[1:] = ["resume", folder, "--address", os.environ.get("RAY_ADDRESS") or "auto"]
    try:
        grsm()
    except SystemExit as ending:
        return STORE_AWAY if isinstance(ending.__context__, StoreAwayError) else ending.code
    return 0


def main() -> None:
    folder = os.fsdecode(unquote_to_bytes(sys.argv[1]))
    python = f"the cluster's Python ({sys.executable}, {platform.python_version()})"
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit(f"Error: {python} is too old. grsm-dist needs 3.11 or later")
    try:
        code, pause = _resume(folder), _FIRST_PAUSE
        for _ in range(int(os.environ.get(REQUEUES, 0)) if code == STORE_AWAY else 0):
            print(f"The study's storage is away. The job tries again in {pause} s.", file=sys.stderr)
            time.sleep(pause)
            pause = min(2 * pause, _LONGEST_PAUSE)
            if (code := _resume(folder)) not in (STORE_AWAY, STORE_UNREACHED):
                break
        sys.exit(code)
    except ModuleNotFoundError as error:
        sys.exit(f"Error: {python} has no module {error.name}. Install grsm-dist's dependencies on every node")


if __name__ == "__main__":
    main()
