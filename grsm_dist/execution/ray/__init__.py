"""Runs on Ray. No other package imports it, and only `internals` touches its private functions."""
