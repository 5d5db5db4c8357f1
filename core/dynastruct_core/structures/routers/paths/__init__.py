"""The stored paths, their loads, and searching."""
