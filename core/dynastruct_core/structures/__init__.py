"""The data structures: compiled kernels over flat arrays, behind one small protocol."""
