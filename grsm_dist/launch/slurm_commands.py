"""Runs Slurm's commands so that the user's shell cannot change which job they mean, or break the one they start."""

import os
import re
from collections.abc import Sequence

from grsm_dist.launch.base import ask
from grsm_dist.store.job import Job

_IF_MISSING = "Run this on a login node of the Slurm cluster, with Slurm's commands loaded"
_FILTERS = re.compile("SQUEUE_|SCANCEL_|SACCT_")
_OF_ANOTHER_JOB = re.compile("SRUN_|SLURMD_|SLURM_(?!CONF|CLUSTERS|JWT|SACK|UMASK|HINT|DEBUG_FLAGS|ROOT|HOME|DIR)")
"""What an allocation that we are submitting from has set. Our job's script and its srun would take it for their own."""
_HARMFUL = re.compile("SBATCH_(ARRAY_INX|WAIT|ERROR|NO_KILL|NO_REQUEUE)$")


def sbatch(options: Sequence[str], script: str) -> str:
    """SBATCH_* variables beat a script's own #SBATCH lines, but not the command line."""
    unset = {name for name in os.environ if _OF_ANOTHER_JOB.match(name) or _HARMFUL.match(name)}
    # GPUs can be asked for in several ways, and Slurm would add the shell's to the profile's.
    if any(re.match("--gpus|--gres=.*gpu", option) for option in options):
        unset |= {name for name, value in os.environ.items() if re.match("SBATCH_(GPUS|GRES=.*gpu)", f"{name}={value}")}
    return ask(["sbatch", *options], "Slurm refuses the job", _IF_MISSING, script, unset)


def ask_about(job: Job, program: str, *options: str, trouble: str = "cannot ask Slurm") -> str:
    """Slurm uses numbers again, and so do other clusters. The name is this job's alone."""
    unset = {name for name in os.environ if _FILTERS.match(name)}
    if "clusters" in job.cluster:  # Empty for this machine's own. Older records leave it to the shell.
        unset.add("SLURM_CLUSTERS")
    place = [f"--clusters={name}"] if (name := job.cluster.get("clusters")) else []
    return ask([program, *place, f"--name={job.name}", *options], trouble, _IF_MISSING, unset=unset)
