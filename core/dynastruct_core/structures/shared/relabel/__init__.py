"""Renumbers vertices by recursive bisection, so that neighbours get close labels."""
