"""Dynastruct's contract, kernels, structures and engine. Programs use them through `dynastruct`."""

__version__ = "0.1.0"
