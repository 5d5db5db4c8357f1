"""The `arrays` kind: Blandford and Blelloch's variable-bit-length array (section 3), as users see it.

    index -> trie of pages -> | header | offsets | the values of 16 consecutive indices, bit to bit |

`structure` only joins `shared/ordered_map` (the operations) to `shared/compact/value_array` (the data).
Read `shared/compact/labels/array` first.
"""
