"""Numbers a forest in preorder. It takes a row for each node, and the nodes ascend."""

import numpy as np

from dynastruct_core.kernels.jit import Int64s, kernel
from dynastruct_core.structures.shared.compact.labels.array import INDICES
from dynastruct_core.structures.trees.groups import NONE

_TOLERATED_BITS = 4
"""How much longer the mean distance to a parent may be, for the sake of keeping children in slot order."""


def compact_order(nodes: Int64s, parents: Int64s, slots: Int64s) -> Int64s:
    """The rows of a sound forest in a preorder that keeps the bound of the paper's Theorem 7.3.

    By slot, a small subtree may follow a huge one, far from its parent, at every level. With small subtrees
    first, a child follows only subtrees of at most half its parent's, whose sizes' logarithms sum to O(n).
    """
    by_slot, tolerated = preorder(nodes, parents, slots), _TOLERATED_BITS * len(nodes)
    assert by_slot is not None
    above = np.where(parents == NONE, np.arange(len(nodes)), np.searchsorted(nodes, parents))
    if (bits := _distance_bits(by_slot, above)) <= tolerated:
        return by_slot
    sizes = np.ones(len(nodes), np.int64)
    _add_up_subtrees(by_slot, above, sizes)
    by_size = preorder(nodes, parents, sizes)
    assert by_size is not None
    return by_size if _distance_bits(by_size, above) + tolerated < bits else by_slot


def _distance_bits(order: Int64s, above: Int64s) -> float:
    places = np.argsort(order)
    return float(np.log2(1 + places - places[above]).sum())


@kernel
def _add_up_subtrees(order: Int64s, above: Int64s, sizes: Int64s) -> None:
    """A root is above itself."""
    for row in order[::-1]:
        if above[row] != row:
            sizes[above[row]] += sizes[row]


def preorder(nodes: Int64s, parents: Int64s, ranks: Int64s) -> Int64s | None:
    """The rows in preorder, siblings by rank and then by label; None if a parent is missing or on a cycle."""
    above = np.searchsorted(nodes, parents)
    if (np.append(nodes, INDICES)[above] != parents)[parents != NONE].any():
        return None
    above[parents == NONE] = len(nodes)
    siblings = np.argsort(above.view(np.uint64) << np.uint64(32) | ranks.astype(np.uint32), kind="stable")
    starts = np.searchsorted(above[siblings], np.arange(len(nodes) + 2))
    order = np.empty(len(nodes), np.int64)
    return order if _walk(starts, siblings, np.empty(len(nodes) + 1, np.int64), order) == len(nodes) else None


@kernel
def _walk(starts: Int64s, children: Int64s, stack: Int64s, order: Int64s) -> int:
    """The roots are the children of one more node, after the last. Returns the number reached from it."""
    stack[0], waiting, reached = len(order), 1, -1
    while waiting:
        waiting -= 1
        node = stack[waiting]
        if reached >= 0:
            order[reached] = node
        reached += 1
        for at in range(starts[node + 1] - 1, starts[node] - 1, -1):
            stack[waiting], waiting = children[at], waiting + 1
    return reached
