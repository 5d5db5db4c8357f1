"""The compact layout: difference-coded lists in a variable-bit-length array."""
