"""Compact structures on the variable-bit-length array of Blandford and Blelloch."""
