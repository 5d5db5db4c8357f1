"""Instances on disk. docs/storage-format.md describes the bytes."""
