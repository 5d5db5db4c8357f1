"""Benchmarks. Each prints a Markdown table of its figures beside their targets: `python -m benchmarks`."""
