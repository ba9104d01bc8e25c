"""Feeds methods with results: seeds, budget, resume and post-replication."""
