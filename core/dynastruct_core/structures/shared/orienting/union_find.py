"""Union-find by size. A root stores 1 - its tree's size and any other vertex 1 + its parent, so zeros are
single vertices."""

import numpy as np

from dynastruct_core.kernels.intrinsics import choose, widen
from dynastruct_core.kernels.jit import BOUNDS_CHECKS, Int32s, Int64s, inline, kernel


@inline
def find(parents: Int32s, vertex: int) -> int:
    """Most vertices are within two steps of their root, so those steps are taken without a branch."""
    root = step_up(parents, step_up(parents, vertex))
    while parents[root] > 0:
        root = widen(parents[root]) - 1
    parents[vertex] = choose(root == vertex, widen(parents[vertex]), root + 1)
    return root


@inline
def step_up(parents: Int32s, vertex: int) -> int:
    """The vertex's parent, or itself for a root."""
    return choose(parents[vertex] > 0, widen(parents[vertex]) - 1, vertex)


@inline
def size_of(parents: Int32s, root: int) -> int:
    return 1 - widen(parents[root])


@inline
def unite(parents: Int32s, one: int, two: int) -> None:
    """Join two different roots."""
    if BOUNDS_CHECKS:
        assert max(parents[one], parents[two]) <= 0, "not roots"
    larger = choose(parents[one] > parents[two], two, one)
    smaller = one + two - larger
    parents[larger] -= size_of(parents, smaller)
    parents[smaller] = larger + 1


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
    """Write each vertex's root."""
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
