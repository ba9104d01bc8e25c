"""Runs a cluster's own commands, such as sbatch and kubectl, without a shell."""

import os
import subprocess
from collections.abc import Sequence

from grsm_dist.errors import ClusterError

_SECONDS = 15


def ask(command: Sequence[str], trouble: str, if_missing: str, text: str = "") -> str:
    """What the command prints when it is fed `text`. `trouble` opens the message if it fails."""
    # A job has a token of its own, and Slurm would keep the user's with the job's environment.
    variables = {name: value for name, value in os.environ.items() if name != "RAY_AUTH_TOKEN"}
    try:
        done = subprocess.run(command, input=os.fsencode(text), capture_output=True, timeout=_SECONDS, env=variables)
    except FileNotFoundError:
        raise ClusterError(f"there is no {command[0]} on the PATH. {if_missing}") from None
    except OSError as error:
        raise ClusterError(f"cannot run {command[0]}: {error.strerror}") from None
    except subprocess.TimeoutExpired:
        raise ClusterError(f"{command[0]} gave no answer in {_SECONDS} s. Check that the cluster is up") from None
    if done.returncode:
        said = (done.stderr or done.stdout).decode(errors="replace").strip()
        raise ClusterError(f"{trouble}: {said[-2000:] or f'{command[0]} ended with exit code {done.returncode}'}")
    return done.stdout.decode(errors="replace")
