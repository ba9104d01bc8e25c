"""Reads a study folder."""
