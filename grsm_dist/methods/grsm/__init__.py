"""Generalised response surface methodology (Angün 2004, section 3.4; Kleijnen 2008, section 3)."""

from grsm_dist.methods.grsm.method import Grsm

__all__ = ["Grsm"]
