"""Where a hub keeps what its own record cannot hold: an ordered set of tuples, in the same label array."""
