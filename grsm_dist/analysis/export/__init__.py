"""Writes a study's tables for spreadsheets, and says whatever had to change on the way."""
