"""Cuckoo tables: two choices of bucket, eight slots a bucket, breadth-first eviction."""
