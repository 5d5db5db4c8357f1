"""Forests oriented by the Dancing-Walk algorithm of Bender, Kopelowitz, Kuszmaul, Porat and Stein.

    0 -> 1 -> 3       vertex   count   heads
    |                   0        2     1 2 .     An edge is stored once, by its tail. Beside the rows,
    v                   1        1     3 . .     union-find says who is connected, until the first
    2                   2        0     . . .     delete builds a link-cut tree.

Read `out_rows` and `trees` first, then `batches.insert`. It makes room by the `add` of a `strategy`:
`dancing_walk`, `dancing_rank`, `two_out`, `never_flip` or `flip_path`. `orientation` owns the memory, and
`structure` adds users' ids.
"""
