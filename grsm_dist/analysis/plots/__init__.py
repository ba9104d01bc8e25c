"""Plots, drawn on figures of their own: without pyplot, a back end or a display."""
