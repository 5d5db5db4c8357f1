"""The connected components of a hopscotch graph, under inserts and deletes.

Until a graph needs more, its components are a union-find. The first delete *plants* a spanning forest in
link-cut trees. Each edge has a secret 64-bit mark, and each subtree knows the XOR of the marks at its
vertices, in which the edges inside it cancel (Kapron, King and Mountjoy, 2013). So when a tree edge goes:

    the XOR is 0            no edge leaves the subtree, and the component splits
    it is one edge's mark   that edge takes the place
    otherwise               several edges leave, and a search finds one

No reply depends on the forest or on the marks, so neither is stored.

Read `state`, `trees`, `replacement` and `updates` in that order. `tracker` owns the memory, and `graph` has
the operations and the stored records.
"""
