"""Ways to give each edge to one of its ends: Selfless, the dancing walk, and union-find beside them."""
