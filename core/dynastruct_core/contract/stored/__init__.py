"""The entries that files and backups are made of. docs/storage-format.md describes the bytes."""
