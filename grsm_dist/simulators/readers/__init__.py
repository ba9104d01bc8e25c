"""Readers for `[outputs]`. Each streams one file, and yields the values that it finds there, in order.

A value is text or, from JSON, whatever stands there. `declared` turns them into one number.
"""
