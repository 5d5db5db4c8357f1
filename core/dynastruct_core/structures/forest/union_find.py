"""Union-find by size. A root stores 1 - its tree's size and any other vertex 1 + its parent, so zeros are
single vertices."""

import numpy as np

from dynastruct_core.kernels.intrinsics import widen
from dynastruct_core.kernels.jit import Int32s, Int64s, inline, kernel


@inline
def find(parents: Int32s, vertex: int) -> int:
    while parents[vertex] > 0:
        parent = widen(parents[vertex]) - 1
        if parents[parent] > 0:
            parents[vertex] = parents[parent]
        vertex = parent
    return vertex


@inline
def size_of(parents: Int32s, root: int) -> int:
    return 1 - widen(parents[root])


@inline
def unite(parents: Int32s, one: int, two: int) -> None:
    """Join two different roots."""
    if parents[one] > parents[two]:
        one, two = two, one
    parents[one] -= size_of(parents, two)
    parents[two] = one + 1


@kernel
def unite_all(parents: Int32s, tails: Int64s, heads: Int64s) -> int:
    """Join the ends of each edge, and count the edges that close a cycle."""
    cycles = 0
    for edge in range(len(tails)):
        one, two = find(parents, tails[edge]), find(parents, heads[edge])
        if one == two:
            cycles += 1
        else:
            unite(parents, one, two)
    return cycles


@kernel
def _find_all(parents: Int32s, roots: Int64s) -> None:
    for vertex in range(len(roots)):
        roots[vertex] = find(parents, vertex)


def components(vertices: int, tails: Int64s, heads: Int64s) -> Int64s | None:
    """A label for each vertex's tree, or None if the edges are not a forest on these vertices."""
    ends = np.concatenate([tails, heads])
    parents, roots = np.zeros(vertices, np.int32), np.empty(vertices, np.int64)
    if ((ends < 0) | (ends >= vertices)).any() or unite_all(parents, tails, heads):
        return None
    _find_all(parents, roots)
    return roots
