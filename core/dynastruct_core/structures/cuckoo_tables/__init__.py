"""The `cuckoo-tables` kind: maps whose lookups read two places at most.

    bfs, random-walk:  key -> two buckets of 8 slots                 in `shared/cuckoo`
    dancing-kickout:   key -> two bins, each a chain; or the stash   in `chains` and `dancing_kickout`

Read `structure`, which picks the table, then `shared/cuckoo`. `chained_table` and `chain_kernels` are the
memory and the batches of the second form, and `packing` rebuilds the first as full as it can be.
"""
