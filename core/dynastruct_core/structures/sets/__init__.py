"""Ordered integer sets (section 6 of Blandford and Blelloch): blocks of gaps under a B+ tree."""
