"""The papers' experiments, run through the product. `python -m benchmarks.reproduce` prints their tables."""
