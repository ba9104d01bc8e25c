"""The default method: response surfaces carried through to convergence. See docs/methods/auto.md."""

from grsm_dist.methods.auto.method import Auto

__all__ = ["Auto"]
