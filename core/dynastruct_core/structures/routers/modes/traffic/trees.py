"""Shortest paths under the arcs' lengths, within the limit on stretch.

Demands with one source share a tree, which Dijkstra's search grows only as far as their targets. If a path
costs too much, the next tree is asked, in which cost counts for more. The last one is by cost alone, so its
path always fits.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np

from dynastruct_core.kernels.intrinsics import widen
from dynastruct_core.kernels.jit import Int32s, OneRecord, Records, inline, jit, record_type, rows_of
from dynastruct_core.structures.routers.modes.traffic.arcs import Net, length_for

TREE = record_type(
    source=np.int64,  # -1 until it is planted.
    queued=np.int64,
    volume=np.float64,  # What its lengths count in.
    toll=np.float64,
)
ENTRY = record_type(distance=np.float64, link=np.int64)
"""In a tree, by node: its distance, and the arc into it. In a heap: a distance, and its node."""
NO_PATH = -1
SHORTEST, CHEAPEST = 0, 5
_FIRST_FINE, _FINE_GROWTH = 0.004, 8.0
_STALE = 1.1
"""A tree is grown again if a path's length has changed by this factor since."""


class Search(NamedTuple):
    trees: Annotated[Records, rows_of(TREE)]
    nodes: Annotated[Records, rows_of(ENTRY)]
    """A run for each tree, and so are the heaps."""
    heaps: Annotated[Records, rows_of(ENTRY)]
    path: Int32s
    """The arcs of the path that was found last."""


def new_search(net: Net) -> Search:
    trees, n = np.zeros(CHEAPEST + 1, TREE), len(net.offsets)
    nodes, heaps = np.empty(len(trees) * n, ENTRY), np.empty(len(trees) * (len(net.arcs) + 2), ENTRY)
    trees["source"] = -1
    return Search(trees, nodes, heaps, np.empty(n, np.int32))


def search_bytes(nodes: int, arcs: int) -> int:
    return (CHEAPEST + 2) * (nodes + arcs + 3) * ENTRY.itemsize


@inline
def fell(search: Search) -> None:
    """Forget the trees that depend on loads."""
    for level in range(CHEAPEST):
        search.trees[level].source = -1


@inline
def _push(heap: Records, size: int, distance: float, node: int) -> None:
    while size and heap[(size - 1) >> 1].distance > distance:
        above = (size - 1) >> 1
        heap[size].distance, heap[size].link = heap[above].distance, heap[above].link
        size = above
    heap[size].distance, heap[size].link = distance, node


@inline
def _drop_first(heap: Records, size: int) -> None:
    """`size` is what the heap is left with."""
    distance, node, place = heap[size].distance, heap[size].link, 0
    while 2 * place + 1 < size:
        below = 2 * place + 1
        below += heap[below + 1].distance < heap[below].distance
        if heap[below].distance >= distance:
            break
        heap[place].distance, heap[place].link = heap[below].distance, heap[below].link
        place = below
    heap[place].distance, heap[place].link = distance, node


@jit
def distance_to(net: Net, search: Search, level: int, ends: tuple[int, int], volume: float) -> float:
    """Grow a tree until it has the target, planting it first if it has another source. O(arcs log arcs)."""
    (offsets, arcs, dials), (source, target), tree = net, ends, search.trees[level]
    nodes, heap = search.nodes[level * len(offsets) :], search.heaps[level * (len(arcs) + 2) :]
    if tree.source != source:
        for node in range(len(offsets)):
            nodes[node].distance = math.inf
        nodes[source].distance, heap[0].distance, heap[0].link = 0.0, 0.0, source
        tree.source, tree.queued, tree.volume = source, 1, volume
        tree.toll = dials.fine * _FIRST_FINE * _FINE_GROWTH ** (level - 1) if level else dials.toll
    queued, toll, volume = tree.queued, tree.toll, tree.volume
    while queued and heap[0].distance < nodes[target].distance:
        so_far, node = heap[0].distance, heap[0].link
        queued -= 1
        _drop_first(heap, queued)
        if so_far > nodes[node].distance:
            continue
        for at in range(offsets[node], offsets[node + 1]):
            arc = arcs[at]
            reached = nodes[arc.head]
            distance = so_far + (arc.cost if level == CHEAPEST else arc.length + toll * arc.cost)
            if distance < reached.distance and arc.is_open:
                if volume and level != CHEAPEST:
                    distance = so_far + length_for(dials, arc, volume) + toll * arc.cost
                if distance < reached.distance:
                    reached.distance, reached.link = distance, at
                    _push(heap, queued, distance, widen(arc.head))
                    queued += 1
    tree.queued = queued
    return float(nodes[target].distance)


@inline
def _trace(net: Net, search: Search, level: int, ends: tuple[int, int]) -> int:
    path, first, (source, node), hops = search.path, level * len(net.offsets), ends, 0
    while node != source:
        path[hops] = search.nodes[first + node].link
        node, hops = widen(net.arcs[path[hops]].tail), hops + 1
    for at in range(hops // 2):
        path[at], path[hops - 1 - at] = path[hops - 1 - at], path[at]
    return hops


@jit
def find_path(net: Net, search: Search, flow: OneRecord, volume: float) -> int:
    """Put a short path that fits a flow in `search.path`. Returns its hops, or NO_PATH.

    The lengths count this volume in. With a stretch of 0, the path is a cheapest one.
    """
    arcs, dials, ends = net.arcs, net.dials, (widen(flow.source), widen(flow.target))
    if flow.budget < 0:
        is_limited = 0 < dials.stretch < math.inf
        cheapest = distance_to(net, search, widen(CHEAPEST), ends, 0.0) if is_limited else math.inf
        flow.budget = max(dials.stretch, 1.0) * cheapest
    level = widen(SHORTEST if dials.stretch else CHEAPEST)
    while True:
        tree = search.trees[level]
        is_fresh = tree.source != ends[0] or level == CHEAPEST
        promised = distance_to(net, search, level, ends, volume)
        if promised == math.inf:
            return NO_PATH
        hops, cost, length = _trace(net, search, level, ends), 0.0, 0.0
        for at in range(hops):
            arc = arcs[search.path[at]]
            cost += arc.cost
            length += length_for(dials, arc, volume) if volume else arc.length
        length += tree.toll * cost
        if not is_fresh and dials.regrowths >= 1 and max(length, promised) > _STALE * min(length, promised):
            tree.source = -1
            dials.regrowths -= 1
        elif cost <= flow.budget or level == CHEAPEST:
            return hops
        else:
            level += 1


def regrowths_for(net: Net, flows: int) -> float:
    """Enough that small cases never use a stale tree, and few enough that large ones stay quick."""
    return 20_000 / (len(net.arcs) + 1) + flows / 24
