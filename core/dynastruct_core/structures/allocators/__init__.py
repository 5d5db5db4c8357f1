"""Multiple-choice allocation: the algorithms of Cain, Sanders and Wormald, and the exact optimum.

    item   choices   bin           bin   load   items     by_load: a b c
     0      a b       b             a     1      1        S = {a}: no placement has a load below 1
     1      a         a             b     1      0
     2      b c       c             c     1      2

Read `state` first, then `edits` and `chains`, which keep a placement optimal as items come and go.
`assignment` owns the memory and sends large batches to the bulk solver: `optimal`, on `start` and `repair`.
`structure` adds users' ids. `allocate` solves one batch and keeps nothing.
"""
