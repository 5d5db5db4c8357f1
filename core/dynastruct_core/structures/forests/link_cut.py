"""Sleator and Tarjan's link-cut trees, with the sizes of whole trees.

Node v + 1 stands for vertex v, and node 0 for none. `total` counts everything under a node: itself, its two
splay children, and `hanging`, the subtrees attached to it by path-parent pointers.
"""

from typing import Annotated, TypeAlias

import numpy as np

from dynastruct_core.kernels.intrinsics import widen
from dynastruct_core.kernels.jit import (
    BOUNDS_CHECKS,
    Int32Rows,
    Records,
    inline,
    jit,
    kernel,
    record_type,
    rows_of,
)
from dynastruct_core.structures.forests.out_rows import degree, head_at

LEFT, RIGHT = 0, 1
NODE = record_type(
    children=(np.int32, 2), parent=np.int32, is_reversed=np.int32, total=np.int32, hanging=np.int32
)
Nodes: TypeAlias = Annotated[Records, rows_of(NODE)]


@inline
def _is_splay_root(nodes: Nodes, node: int) -> bool:
    parent = nodes[node].parent
    return bool(nodes[parent].children[LEFT] != node and nodes[parent].children[RIGHT] != node)


@inline
def _push(nodes: Nodes, node: int) -> None:
    if nodes[node].is_reversed:
        left, right = nodes[node].children[LEFT], nodes[node].children[RIGHT]
        nodes[node].children[LEFT], nodes[node].children[RIGHT], nodes[node].is_reversed = right, left, 0
        nodes[left].is_reversed ^= 1
        nodes[right].is_reversed ^= 1


@inline
def _rotate(nodes: Nodes, node: int) -> None:
    parent = widen(nodes[node].parent)
    above, side = nodes[parent].parent, widen(nodes[parent].children[RIGHT] == node)
    if not _is_splay_root(nodes, parent):
        nodes[above].children[widen(nodes[above].children[RIGHT] == parent)] = node
    inner = nodes[node].children[1 - side]
    nodes[parent].children[side], nodes[inner].parent = inner, parent
    nodes[node].children[1 - side], nodes[parent].parent, nodes[node].parent = parent, node, above
    whole = nodes[parent].total
    nodes[parent].total += nodes[inner].total - nodes[node].total
    nodes[node].total = whole


@jit
def _splay(nodes: Nodes, node: int) -> None:
    """Reversals are pushed down just before each rotation, which needs no stack."""
    while not _is_splay_root(nodes, node):
        parent = widen(nodes[node].parent)
        above, two_steps = widen(nodes[parent].parent), not _is_splay_root(nodes, parent)
        if two_steps:
            _push(nodes, above)
        _push(nodes, parent)
        _push(nodes, node)
        if two_steps:
            in_line = (nodes[above].children[LEFT] == parent) == (nodes[parent].children[LEFT] == node)
            _rotate(nodes, parent if in_line else node)
        _rotate(nodes, node)
    _push(nodes, node)


@jit
def _access(nodes: Nodes, node: int) -> None:
    """Put the node at the top of its whole tree."""
    below, current = 0, node
    while current:
        _splay(nodes, current)
        nodes[current].hanging += nodes[nodes[current].children[RIGHT]].total - nodes[below].total
        nodes[current].children[RIGHT] = below
        below, current = current, widen(nodes[current].parent)
    _splay(nodes, node)


@inline
def top(nodes: Nodes, vertex: int) -> int:
    """The vertex at the top of this one's whole tree. Nothing moves."""
    while nodes[vertex + 1].parent:
        vertex = widen(nodes[vertex + 1].parent) - 1
    return vertex


@inline
def raise_to_top(nodes: Nodes, vertex: int) -> None:
    """`tree_size` applies to the vertex next."""
    _access(nodes, vertex + 1)


@inline
def expose(nodes: Nodes, one: int, two: int) -> bool:
    """Whether two different vertices are connected. If not, `tree_size` and `link` apply to them next."""
    _access(nodes, one + 1)
    nodes[one + 1].is_reversed ^= 1
    _access(nodes, two + 1)
    return bool(nodes[one + 1].parent != 0)


@inline
def tree_size(nodes: Nodes, vertex: int) -> int:
    return widen(nodes[vertex + 1].total)


@inline
def link(nodes: Nodes, one: int, two: int) -> None:
    if BOUNDS_CHECKS:
        assert nodes[one + 1].parent == 0, "not exposed"
    nodes[one + 1].parent = two + 1
    nodes[two + 1].hanging += nodes[one + 1].total
    nodes[two + 1].total += nodes[one + 1].total


@jit
def join(nodes: Nodes, one: int, two: int) -> tuple[int, int]:
    """Link two different vertices and return the sizes that their trees had, or zeros if they were one."""
    if expose(nodes, one, two):
        return 0, 0
    sizes = tree_size(nodes, one), tree_size(nodes, two)
    link(nodes, one, two)
    return sizes


@inline
def cut(nodes: Nodes, one: int, two: int) -> None:
    """Remove an edge that exists. `tree_size` applies to both ends next."""
    if BOUNDS_CHECKS:
        assert one != two, "a loop is not in the tree"
    expose(nodes, one, two)
    nodes[two + 1].children[LEFT] = nodes[one + 1].parent = 0
    nodes[two + 1].total -= nodes[one + 1].total


@kernel
def build(nodes: Nodes, rows: Int32Rows) -> None:
    """Turn single nodes into the forest in linear time, by hanging each leaf from its last neighbour.

    Meanwhile a node's two children are its remaining degree and the XOR of its remaining neighbours.
    """
    for tail in range(len(rows)):
        for slot in range(degree(rows, tail)):
            head = head_at(rows, tail, slot)
            nodes[tail + 1].children[LEFT] += 1
            nodes[head + 1].children[LEFT] += 1
            nodes[tail + 1].children[RIGHT] ^= head + 1
            nodes[head + 1].children[RIGHT] ^= tail + 1
    for start in range(1, len(nodes)):
        leaf = start
        while nodes[leaf].children[LEFT] == 1:
            parent = widen(nodes[leaf].children[RIGHT])
            nodes[leaf].children[LEFT] = nodes[leaf].children[RIGHT] = 0
            nodes[parent].children[LEFT] -= 1
            nodes[parent].children[RIGHT] ^= leaf
            link(nodes, leaf - 1, parent - 1)
            leaf = parent


def is_consistent(nodes: Nodes) -> bool:
    """Whether the pointers agree with each other and the sizes with a recount."""
    pointers = np.column_stack([nodes["children"], nodes["parent"]])
    if pointers.min() < 0 or pointers.max() >= len(nodes):
        return False
    own, totals, parents = np.arange(1, len(nodes)), nodes["total"], nodes["parent"][1:]
    children = nodes["children"][1:]
    under = np.bincount(parents, totals[1:], len(nodes))[1:]
    return bool(
        ((children == 0) | (nodes["parent"][children] == own[:, None])).all()
        and np.array_equal(totals[1:], 1 + under)
        and np.array_equal(nodes["hanging"][1:], under - totals[children].sum(axis=1))
    )
