"""Hash maps in which a lookup reads at most two buckets."""
