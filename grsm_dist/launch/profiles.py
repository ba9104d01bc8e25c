"""Reads a profile: a TOML file that says which cluster to use, and how."""

import os
from pathlib import Path

from grsm_dist.errors import InputError, blaming
from grsm_dist.launch.base import Profile
from grsm_dist.launch.kuberay import KubeRay
from grsm_dist.launch.ray_jobs import RayJobs
from grsm_dist.launch.slurm import Slurm
from grsm_dist.spec.messages import validate
from grsm_dist.spec.reading import read_tables
from grsm_dist.spec.suggestions import nearest

KINDS: dict[str, type[Profile]] = {"ray": RayJobs, "slurm": Slurm, "kuberay": KubeRay}


def read_profile(path: Path) -> Profile:
    with blaming(path):
        if not path.exists():
            raise InputError("there is no such profile. Copy ray.toml, slurm.toml or kuberay.toml from cluster/")
        keys = read_tables(path)
        kind = keys.get("kind")
        if not isinstance(kind, str):
            raise InputError('kind: a profile begins with kind = "ray", "slurm" or "kuberay"')
        if kind not in KINDS:
            raise InputError(f"kind: unknown kind of cluster {kind!r}. {nearest(kind, KINDS)}")
        if isinstance(token_file := keys.get("token_file"), str) and token_file:
            keys["token_file"] = os.path.abspath(path.parent / os.path.expanduser(token_file))
        return validate(KINDS[kind], keys)
