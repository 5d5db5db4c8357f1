"""The bucketed cuckoo table, under the `cuckoo-tables` kind and under every id map.

    key -> hash -> | segment | two buckets of 8 slots |      a slot: | key word | value |
                                                                         |
    heap:          | record | record | dead | record | <-----------------+  for long keys and values

Read `buckets` (where a key lives), `rows` (what kernels take and give), `int_table` (the batch kernels), and
then `table` (growing and shrinking). `blob_table` and `heap` add long keys; `bfs` and `random_walk` evict.
"""
