"""Dijkstra's search, from both ends at once, in which a link costs more the more paths it carries."""

from typing import Annotated, NamedTuple

import numpy as np

from dynastruct_core.kernels.counters import counters_type
from dynastruct_core.kernels.intrinsics import widen
from dynastruct_core.kernels.jit import (
    Int32Rows,
    Int32s,
    Int64Rows,
    Int64s,
    OneRecord,
    inline,
    jit,
    new_record,
    one_of,
)
from dynastruct_core.structures.routers.paths.trail import Trail, extend
from dynastruct_core.structures.routers.space.graph import Graph

HOP = 16
"""The cost of a link with no load."""
EVERYWHERE = -1
_MOST_FOR_LOAD = 1024.0 * HOP
_FAR = 1 << 60
BYTES_PER_VERTEX = 72
COUNTERS = counters_type("round")
MOST_HOPS_A_LEVEL = 4
"""In a cube, a longer path gives way to a shortest one. A sample in a whole cube takes two at most."""


class Search(NamedTuple):
    """Each array has a row for the search from the source, and one for the search from the target."""

    rounds: Int64Rows
    """By vertex: the search that last reached it, so that nothing needs clearing."""
    costs: Int64Rows
    parents: Int32Rows
    places: Int32Rows
    """By vertex: where it is in the heap."""
    heaps: Int32Rows
    keys: Int64Rows
    """The costs of the vertices in `heaps`."""
    sizes: Int64s
    """Of the two heaps."""
    counters: Annotated[OneRecord, one_of(COUNTERS)]


def new_search(n: int) -> Search:
    rounds, costs, keys = np.zeros((3, 2, n), np.int64)
    parents, places, heaps = np.zeros((3, 2, n), np.int32)
    return Search(rounds, costs, parents, places, heaps, keys, np.zeros(2, np.int64), new_record(COUNTERS))


@inline
def _put(search: Search, side: int, place: int, vertex: int, cost: int) -> None:
    search.heaps[side, place], search.keys[side, place], search.places[side, vertex] = vertex, cost, place


@inline
def _offer(search: Search, side: int, vertex: int, parent: int, cost: int) -> None:
    """Queue a vertex, or lower its cost."""
    place = widen(search.places[side, vertex])
    if search.rounds[side, vertex] != search.counters.round:
        search.rounds[side, vertex], place = search.counters.round, search.sizes[side]
        search.sizes[side] += 1
    search.costs[side, vertex], search.parents[side, vertex] = cost, parent
    while place and search.keys[side, (place - 1) >> 1] > cost:
        above = (place - 1) >> 1
        _put(search, side, place, widen(search.heaps[side, above]), search.keys[side, above])
        place = above
    _put(search, side, place, vertex, cost)


@inline
def _take_cheapest(search: Search, side: int) -> int:
    search.sizes[side] -= 1
    cheapest, size, place = widen(search.heaps[side, 0]), search.sizes[side], 0
    vertex, cost = widen(search.heaps[side, size]), search.keys[side, size]
    while 2 * place + 1 < size:
        below = 2 * place + 1
        below += search.keys[side, below + 1] < search.keys[side, below]
        if search.keys[side, below] >= cost:
            break
        _put(search, side, place, widen(search.heaps[side, below]), search.keys[side, below])
        place = below
    _put(search, side, place, vertex, cost)
    return cheapest


@jit
def explore(graph: Graph, loads: Int32s, pressure: float, search: Search, source: int, target: int) -> int:
    """Search at a cost of HOP + pressure * load^2 a link. Returns where the two sides meet, or -1.

    With EVERYWHERE as the target, it grows the whole tree of cheapest paths from the source.
    """
    sizes, two_sided = search.sizes, target != EVERYWHERE
    sizes[0] = sizes[1] = 0
    search.counters.round += 1
    for side in range(1 + two_sided):
        _offer(search, side, target if side else source, -1, 0)
    if source == target:
        return source
    best, meeting, this_round = _FAR, -1, search.counters.round
    while sizes[0] and (sizes[1] or not two_sided):
        side = widen(two_sided and sizes[1] < sizes[0])
        # A vertex that the other side has not reached is at least this far from that side's end.
        rest = search.keys[1 - side, 0] + HOP if two_sided else 0
        so_far = search.keys[side, 0]
        if so_far + rest >= best:
            break
        vertex = _take_cheapest(search, side)
        for through in range(graph.offsets[vertex], graph.offsets[vertex + 1]):
            other, load = widen(graph.neighbors[through]), loads[through]
            cost = so_far + HOP + int(min(pressure * load * load, _MOST_FOR_LOAD))
            if search.rounds[side, other] == this_round and search.costs[side, other] <= cost:
                continue
            if graph.link_down[through] or not graph.usable[other]:
                continue
            if two_sided and search.rounds[1 - side, other] == this_round:
                if cost + search.costs[1 - side, other] < best:
                    best, meeting = cost + search.costs[1 - side, other], other
            elif cost + rest >= best:
                continue
            _offer(search, side, other, vertex, cost)
    return meeting


@jit
def trace(search: Search, trail: Trail, meeting: int) -> int:
    """Put the last search's path through `meeting` on the trail. Returns its length: 0 if there is none."""
    if meeting < 0 or search.rounds[0, meeting] != search.counters.round:
        return 0
    length, vertex = 0, meeting
    while vertex >= 0:
        length, vertex = length + 1, widen(search.parents[0, vertex])
    vertex = meeting
    for at in range(length - 1, -1, -1):
        trail.vertices[at], trail.positions[vertex] = vertex, at
        vertex = widen(search.parents[0, vertex])
    vertex = widen(search.parents[1, meeting]) if search.rounds[1, meeting] == search.counters.round else -1
    while vertex >= 0:
        length, vertex = extend(trail, length, vertex), widen(search.parents[1, vertex])
    return length


@inline
def is_detour(graph: Graph, length: int) -> bool:
    """In a damaged cube, a recursion over clusters can multiply a path's hops with every level."""
    return length - 1 > MOST_HOPS_A_LEVEL * graph.d


@jit
def fewest_hops(graph: Graph, loads: Int32s, search: Search, trail: Trail, ends: tuple[int, int]) -> int:
    """Put a shortest path on the trail, whatever the loads. Returns its length: 0 if there is none."""
    return trace(search, trail, explore(graph, loads, 0.0, search, ends[0], ends[1]))
