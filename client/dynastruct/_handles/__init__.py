"""A handle for each kind, with its replies and its collection."""
