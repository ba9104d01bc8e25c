"""The study file as frozen, validated values."""
