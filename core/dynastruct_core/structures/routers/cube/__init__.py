"""The semi-hypercube as a space, and what failures do to it."""
