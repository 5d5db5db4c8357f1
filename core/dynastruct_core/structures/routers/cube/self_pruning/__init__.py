"""The paper's pruning schemes, which keep the vertices that remain a good semi-hypercube."""
