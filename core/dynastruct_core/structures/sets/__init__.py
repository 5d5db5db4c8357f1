"""The `sets` kind: Blandford and Blelloch's ordered sets (section 6), as a B+ tree over blocks of gaps.

    node:           | low, child | low, child | ... |        16 to 64 children
                       |              |
    block:  | gap | value | gap | ... |   | gap | ... |      about 100 keys

Read `blocks`, `nodes` and `finger` (the search), then `reads` and `writes`. `balance` splits and joins.
"""
