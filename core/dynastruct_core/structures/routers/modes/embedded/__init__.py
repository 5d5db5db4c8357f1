"""Routing on a user's network through a cube that is embedded in it (Section 8)."""
