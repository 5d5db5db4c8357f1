"""Routing on a semi-hypercube under failures, after Haeupler and Roeyskoe."""
