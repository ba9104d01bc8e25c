"""Test problems from the literature. Each is a simulator, as in `function = "grsm_dist.problems:angun"`."""

from grsm_dist.problems.constrained import angun

__all__ = ["angun"]
