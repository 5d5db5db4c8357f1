"""Dynamic graphs in two layouts. An edge is stored as one or two arcs, each in the list of its tail."""
