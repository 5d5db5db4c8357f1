"""Routing on a user's own network, by search or through an embedded cube (Section 8)."""
