"""Checks and converts columns. `check.py` is the way in."""
