"""The variable-bit-length array of Blandford and Blelloch, under every compact structure.

    arena:   | page | hole | page | loose block | page | ...        one array of words, kept dense by sliding
    page:    | header | offsets | 16 elements, bit to bit |
    found by a flat directory (`vla`, for dictionaries) or by a trie (`labels/`, for any 32-bit index)

Read `arena`, then `labels/array`. `bit_strings` turns users' values into bits, `value_array` stores them by
label, and `spill/` takes what does not fit in a hub's record.
"""
