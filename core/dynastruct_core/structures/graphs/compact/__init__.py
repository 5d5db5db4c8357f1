"""The compact layout of graphs (Blandford and Blelloch, section 5), whose vertices are labels.

    tail >> 3 -> group: | header | gap | gap | ... | header | gap | ... |      the sorted lists of 8 tails
    hub:  | header | root, leaves, degree, height | -> a B-tree of blocks, in the same label array

Read `coding` (one list), `lists` (where they lie), `updates` with its `plan`, then `table` and `graph`.
"""
