"""The study folder. No other package knows its files."""
