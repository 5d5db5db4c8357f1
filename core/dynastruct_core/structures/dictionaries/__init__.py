"""The `dictionaries` kind: Blandford and Blelloch's dictionary for keys of any length (section 4).

    key -> reversible hash -> | quotient | page | bucket: 4 |       only the quotient is stored
    page:   16 buckets, each one element of a variable-bit-length array
    bucket: | lengths | quotient | rest of the key | value | ...

Read `entries` (the layout), `quotient` (the hash), `lookups` (the batch kernels), then `structure`.
`linear_hashing` splits and merges pages, and `listing` scans and checks them.
"""
