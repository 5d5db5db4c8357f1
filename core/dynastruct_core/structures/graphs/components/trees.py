"""Link-cut trees (Sleator and Tarjan) with sums over subtrees, in O(log n) amortized time an operation.

A tree is cut into paths, and each path is a splay tree whose root's parent is the vertex that the path hangs
from. A node's sums cover all that lies below it by `parents`, on its own path or not, so only a rotation
changes them. Most graphs have shallow trees, and there a climb is much cheaper than the splaying it replaces.
"""

import numpy as np

from dynastruct_core.kernels.intrinsics import unlikely, widen
from dynastruct_core.kernels.jit import inline, jit
from dynastruct_core.structures.graphs.components.state import NONE, Forest, Trees, parent_of

_LONGEST_CLIMB = 24
"""A longer one is paid for by splaying."""


@inline
def _is_splay_root(trees: Trees, vertex: int) -> bool:
    parent = parent_of(trees, vertex)
    if parent < 0:
        return True
    above = trees.nodes[np.uint64(parent)]
    return bool((above.left != vertex) & (above.right != vertex))


@inline
def _push_flip(trees: Trees, vertex: int) -> None:
    node = trees.nodes[np.uint64(vertex)]
    if node.is_flipped:
        node.left, node.right, node.is_flipped = node.right, node.left, False
        if node.left >= 0:
            trees.nodes[node.left].is_flipped ^= True
        if node.right >= 0:
            trees.nodes[node.right].is_flipped ^= True


@inline
def _rotate(trees: Trees, vertex: int) -> None:
    parent = parent_of(trees, vertex)
    grandparent = parent_of(trees, parent)
    node, above = trees.nodes[np.uint64(vertex)], trees.nodes[np.uint64(parent)]
    if grandparent >= 0:
        higher = trees.nodes[grandparent]
        if higher.left == parent:
            higher.left = vertex
        elif higher.right == parent:
            higher.right = vertex
    if above.left == vertex:
        moved = node.right
        above.left, node.right = moved, parent
    else:
        moved = node.left
        above.right, node.left = moved, parent
    node.size, above.size = above.size, above.size - node.size
    node.cut, above.cut = above.cut, above.cut ^ node.cut
    if moved >= 0:
        trees.parents[moved] = parent
        above.size += trees.nodes[moved].size
        above.cut ^= trees.nodes[moved].cut
    trees.parents[np.uint64(vertex)], trees.parents[np.uint64(parent)] = grandparent, vertex


@jit
def _splay_up(trees: Trees, vertex: int) -> None:
    while not _is_splay_root(trees, vertex):
        parent = parent_of(trees, vertex)
        grandparent = NONE if _is_splay_root(trees, parent) else parent_of(trees, parent)
        if grandparent >= 0:
            _push_flip(trees, grandparent)
        _push_flip(trees, parent)
        _push_flip(trees, vertex)
        if grandparent >= 0:
            is_straight = (trees.nodes[grandparent].left == parent) == (trees.nodes[parent].left == vertex)
            _rotate(trees, parent if is_straight else vertex)
        _rotate(trees, vertex)


@inline
def _splay(trees: Trees, vertex: int) -> None:
    if not _is_splay_root(trees, vertex):
        _splay_up(trees, vertex)
    _push_flip(trees, vertex)


@jit
def _expose(trees: Trees, vertex: int) -> None:
    """Make a vertex the top, and the last of the path from its tree's root."""
    _splay(trees, vertex)
    trees.nodes[vertex].right = NONE
    while parent_of(trees, vertex) >= 0:
        parent = parent_of(trees, vertex)
        _splay(trees, parent)
        trees.nodes[parent].right = vertex
        _rotate(trees, vertex)


@inline
def add_above(trees: Trees, vertex: int, size: int, mark: int) -> int:
    """Add to the sums of a vertex and of all above it. Returns the top."""
    top, steps = vertex, 0
    while True:
        node = trees.nodes[np.uint64(top)]
        node.size += size
        node.cut ^= mark
        if parent_of(trees, top) < 0:
            break
        top, steps = parent_of(trees, top), steps + 1
    if unlikely(steps > _LONGEST_CLIMB):
        _expose(trees, vertex)
        return vertex
    return top


@inline
def top_of(trees: Trees, vertex: int) -> int:
    top = vertex
    for _ in range(_LONGEST_CLIMB):
        if parent_of(trees, top) < 0:
            return top
        top = parent_of(trees, top)
    _expose(trees, vertex)
    return vertex


@inline
def flat_top_of(trees: Trees, vertex: int) -> int:
    """Before the forest is planted: union-find's find, with path halving."""
    top = widen(vertex)
    while parent_of(trees, top) >= 0:
        parent = parent_of(trees, top)
        grandparent = parent_of(trees, parent)
        if grandparent < 0:
            return parent
        trees.parents[np.uint64(top)] = grandparent
        top = grandparent
    return top


@inline
def slot_at(forest: Forest, vertex: int) -> int:
    trees = forest.trees
    top = top_of(trees, vertex) if forest.counters.is_planted else flat_top_of(trees, vertex)
    return ~parent_of(trees, top)


@inline
def tree_parent(trees: Trees, vertex: int) -> int:
    """The next vertex on the way to the tree's root. Negative for the root."""
    _splay(trees, vertex)
    before = widen(trees.nodes[np.uint64(vertex)].left)
    return parent_of(trees, vertex) if before < 0 else _last_under(trees, before)


@jit
def _last_under(trees: Trees, vertex: int) -> int:
    _push_flip(trees, vertex)
    while trees.nodes[vertex].right >= 0:
        vertex = widen(trees.nodes[vertex].right)
        _push_flip(trees, vertex)
    _splay(trees, vertex)
    return vertex


@jit
def cut_off(trees: Trees, vertex: int) -> None:
    """Part a vertex from its tree parent. It becomes the top of a tree that has no slot."""
    _splay(trees, vertex)
    node, above = trees.nodes[vertex], parent_of(trees, vertex)
    if node.left >= 0:
        trees.parents[node.left] = above
        node.size -= trees.nodes[node.left].size
        node.cut ^= trees.nodes[node.left].cut
        node.left = NONE
    trees.parents[vertex] = NONE
    if above >= 0:
        add_above(trees, above, -node.size, node.cut)


@jit
def hang(trees: Trees, vertex: int, parent: int) -> int:
    """Make a vertex the root of its tree, and hang that from a vertex of another. Returns the top."""
    _expose(trees, vertex)
    node = trees.nodes[vertex]
    node.is_flipped, trees.parents[vertex] = node.left >= 0, parent
    return add_above(trees, parent, widen(node.size), node.cut)


@inline
def start_tree(trees: Trees, vertex: int) -> None:
    node = trees.nodes[np.uint64(vertex)]
    node.cut, node.size, node.left, node.right, node.is_flipped = 0, 1, NONE, NONE, False
