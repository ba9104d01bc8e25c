"""Hands a study to Ray Jobs, Slurm or KubeRay. Every job resumes a folder that `submit` has prepared."""
