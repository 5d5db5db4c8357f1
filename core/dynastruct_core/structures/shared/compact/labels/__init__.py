"""A variable-bit-length array over sparse 32-bit labels: pages under a trie."""
