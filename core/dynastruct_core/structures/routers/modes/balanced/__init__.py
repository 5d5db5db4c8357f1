"""`balanced` routing: the deterministic dynamic router of Section 7."""
