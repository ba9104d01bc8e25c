"""Figures from a study folder: the answer, curves and comparisons. They come from the tables alone, never from one
method's details. The words and drawings are in `reporting`.
"""
