"""The size and time of large reports, and the README's picture."""
