"""Dynamic graphs in two layouts. An edge is stored as one or two arcs, each in the list of its tail.

    edge [a, b]     directed      with reverse     undirected
    out             a: b          a: b             a: b, b: a
    into                          b: a

Read `adjacency` first, which says what a layout's lists can do. `edges` maps edges to arcs, and `graph` has
the operations. The layouts are `hopscotch` (start at `rows`) and `compact` (start at `lists`).
`components` adds connected components to the first.
"""
