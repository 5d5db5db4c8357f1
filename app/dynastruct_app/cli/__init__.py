"""The `dynastruct` command."""
