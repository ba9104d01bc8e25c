"""Automated response surface methodology, without constraints (Nicolai and Dekker 2008)."""

from grsm_dist.methods.rsm.method import Rsm

__all__ = ["Rsm"]
