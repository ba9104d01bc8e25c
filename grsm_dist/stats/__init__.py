"""Designs, regression, tests and directions: arrays in, values out.

SciPy is imported inside the functions that use it, since checking a study file imports this package.
"""
