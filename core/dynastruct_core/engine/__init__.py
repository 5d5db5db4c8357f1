"""Named instances: their catalog, locks, memory budget and storage."""
