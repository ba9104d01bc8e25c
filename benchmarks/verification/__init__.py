"""How often `verify` is wrong, how often it succeeds, and what it costs in objective."""
