"""Sleator and Tarjan's link-cut trees, with the sizes of whole trees.

Node v + 1 stands for vertex v, and node 0 for none. TOTAL counts everything under a node: itself, its two
splay children, and HANGING, the subtrees attached to it by path-parent pointers.
"""

import numpy as np

from dynastruct_core.kernels.intrinsics import widen
from dynastruct_core.kernels.jit import Int32Rows, inline, jit, kernel
from dynastruct_core.structures.forests.out_rows import degree, head_at

LEFT, RIGHT, PARENT, REVERSED, TOTAL, HANGING = range(6)
NODE_WIDTH = 6


@inline
def _is_splay_root(nodes: Int32Rows, node: int) -> bool:
    parent = nodes[node, PARENT]
    return bool(nodes[parent, LEFT] != node and nodes[parent, RIGHT] != node)


@inline
def _push(nodes: Int32Rows, node: int) -> None:
    if nodes[node, REVERSED]:
        left, right = nodes[node, LEFT], nodes[node, RIGHT]
        nodes[node, LEFT], nodes[node, RIGHT], nodes[node, REVERSED] = right, left, 0
        nodes[left, REVERSED] ^= 1
        nodes[right, REVERSED] ^= 1


@inline
def _rotate(nodes: Int32Rows, node: int) -> None:
    parent = widen(nodes[node, PARENT])
    above, side = nodes[parent, PARENT], widen(nodes[parent, RIGHT] == node)
    if not _is_splay_root(nodes, parent):
        nodes[above, widen(nodes[above, RIGHT] == parent)] = node
    inner = nodes[node, 1 - side]
    nodes[parent, side], nodes[inner, PARENT] = inner, parent
    nodes[node, 1 - side], nodes[parent, PARENT], nodes[node, PARENT] = parent, node, above
    whole = nodes[parent, TOTAL]
    nodes[parent, TOTAL] += nodes[inner, TOTAL] - nodes[node, TOTAL]
    nodes[node, TOTAL] = whole


@jit
def _splay(nodes: Int32Rows, node: int) -> None:
    """Reversals are pushed down just before each rotation, which needs no stack."""
    while not _is_splay_root(nodes, node):
        parent = widen(nodes[node, PARENT])
        above, two_steps = widen(nodes[parent, PARENT]), not _is_splay_root(nodes, parent)
        if two_steps:
            _push(nodes, above)
        _push(nodes, parent)
        _push(nodes, node)
        if two_steps:
            in_line = (nodes[above, LEFT] == parent) == (nodes[parent, LEFT] == node)
            _rotate(nodes, parent if in_line else node)
        _rotate(nodes, node)
    _push(nodes, node)


@jit
def _access(nodes: Int32Rows, node: int) -> None:
    """Put the node at the top of its whole tree."""
    below, current = 0, node
    while current:
        _splay(nodes, current)
        nodes[current, HANGING] += nodes[nodes[current, RIGHT], TOTAL] - nodes[below, TOTAL]
        nodes[current, RIGHT] = below
        below, current = current, widen(nodes[current, PARENT])
    _splay(nodes, node)


@inline
def top(nodes: Int32Rows, vertex: int) -> int:
    """The vertex at the top of this one's whole tree. Nothing moves."""
    while nodes[vertex + 1, PARENT]:
        vertex = widen(nodes[vertex + 1, PARENT]) - 1
    return vertex


@inline
def raise_to_top(nodes: Int32Rows, vertex: int) -> None:
    """`tree_size` applies to the vertex next."""
    _access(nodes, vertex + 1)


@inline
def expose(nodes: Int32Rows, one: int, two: int) -> bool:
    """Whether two different vertices are connected. If not, `tree_size` and `link` apply to them next."""
    _access(nodes, one + 1)
    nodes[one + 1, REVERSED] ^= 1
    _access(nodes, two + 1)
    return bool(nodes[one + 1, PARENT] != 0)


@inline
def tree_size(nodes: Int32Rows, vertex: int) -> int:
    return widen(nodes[vertex + 1, TOTAL])


@inline
def link(nodes: Int32Rows, one: int, two: int) -> None:
    nodes[one + 1, PARENT] = two + 1
    nodes[two + 1, HANGING] += nodes[one + 1, TOTAL]
    nodes[two + 1, TOTAL] += nodes[one + 1, TOTAL]


@jit
def join(nodes: Int32Rows, one: int, two: int) -> tuple[int, int]:
    """Link two different vertices and return the sizes that their trees had, or zeros if they were one."""
    if expose(nodes, one, two):
        return 0, 0
    sizes = tree_size(nodes, one), tree_size(nodes, two)
    link(nodes, one, two)
    return sizes


@inline
def cut(nodes: Int32Rows, one: int, two: int) -> None:
    """Remove an edge that exists. `tree_size` applies to both ends next."""
    expose(nodes, one, two)
    nodes[two + 1, LEFT] = nodes[one + 1, PARENT] = 0
    nodes[two + 1, TOTAL] -= nodes[one + 1, TOTAL]


@kernel
def build(nodes: Int32Rows, rows: Int32Rows) -> None:
    """Turn single nodes into the forest in linear time, by hanging each leaf from its last neighbour.

    Meanwhile LEFT holds a node's remaining degree and RIGHT the XOR of its remaining neighbours.
    """
    for tail in range(len(rows)):
        for slot in range(degree(rows, tail)):
            head = head_at(rows, tail, slot)
            nodes[tail + 1, LEFT] += 1
            nodes[head + 1, LEFT] += 1
            nodes[tail + 1, RIGHT] ^= head + 1
            nodes[head + 1, RIGHT] ^= tail + 1
    for start in range(1, len(nodes)):
        leaf = start
        while nodes[leaf, LEFT] == 1:
            parent = widen(nodes[leaf, RIGHT])
            nodes[leaf, LEFT] = nodes[leaf, RIGHT] = 0
            nodes[parent, LEFT] -= 1
            nodes[parent, RIGHT] ^= leaf
            link(nodes, leaf - 1, parent - 1)
            leaf = parent


def is_consistent(nodes: Int32Rows) -> bool:
    """Whether the pointers agree with each other and the sizes with a recount."""
    pointers = nodes[:, : PARENT + 1]
    if pointers.min() < 0 or pointers.max() >= len(nodes):
        return False
    own, totals, parents = np.arange(1, len(nodes)), nodes[:, TOTAL], nodes[1:, PARENT]
    children = nodes[1:, : RIGHT + 1]
    under = np.bincount(parents, totals[1:], len(nodes))[1:]
    return bool(
        ((children == 0) | (nodes[children, PARENT] == own[:, None])).all()
        and np.array_equal(totals[1:], 1 + under)
        and np.array_equal(nodes[1:, HANGING], under - totals[children].sum(axis=1))
    )
