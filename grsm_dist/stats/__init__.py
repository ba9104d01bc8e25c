"""Designs, regression, tests and directions: arrays in, values out.

SciPy and pydoe are imported inside the functions that use them, since checking a study file imports this package.
"""
