"""The stored paths, as a pool of stops, and the loads that they put on a cube or a network.

Each stop is on two lists: its path, and all stops at its vertex, by which a failure finds its demands. A
parked demand keeps a stop at each end, so that a recovery finds it the same way. Stop 0 stands for none.
"""

from typing import Annotated, NamedTuple

import numpy as np

from dynastruct_core.kernels.counters import counters_type
from dynastruct_core.kernels.intrinsics import widen
from dynastruct_core.kernels.jit import (
    BOUNDS_CHECKS,
    Bools,
    Int8s,
    Int32s,
    Int64s,
    OneRecord,
    ReadInt64s,
    Records,
    inline,
    jit,
    kernel,
    one_of,
    record_type,
    rows_of,
)
from dynastruct_core.structures.routers.paths.trail import Trail, extend
from dynastruct_core.structures.routers.space.geometry import digit, matching_of, parting_level, port
from dynastruct_core.structures.routers.space.graph import Graph, find_port

DEMAND = record_type(
    source=np.int32,
    target=np.int32,
    first=np.int32,  # Its first stop, or 0 for an unused row.
    length=np.int32,  # 0 while it is parked.
)
STOP = record_type(vertex=np.int32, demand=np.int32, next=np.int32, before_here=np.int32, after_here=np.int32)
COUNTERS = counters_type("demands parked hops stops top free")
# What placing a demand did to it.
SAME, REROUTED, PARKED = range(3)


class Paths(NamedTuple):
    demands: Annotated[Records, rows_of(DEMAND)]
    stops: Annotated[Records, rows_of(STOP)]
    counters: Annotated[OneRecord, one_of(COUNTERS)]
    first_here: Int32s
    """By vertex."""
    transit: Int32s
    """By vertex: the paths that pass through."""
    loads: Int32s
    """By port; both ports of a link agree."""
    clients: Int32s
    """By matching, of which a network has none: the sum of its links' loads."""
    floors: Int32s
    """By matching: no working link of it has a lower load."""


class Store(NamedTuple):
    """All that a kernel needs to lay paths."""

    graph: Graph
    paths: Paths
    trail: Trail
    old: Int32s
    """Scratch, for the path that a demand had."""
    longest: int
    """The most vertices on a path."""


@inline
def has_room(paths: Paths, stops: int) -> bool:
    return bool(paths.counters.stops + max(stops, 2) < len(paths.stops))


@jit
def _add_load(graph: Graph, paths: Paths, one: int, two: int, change: int) -> None:
    paths.counters.hops += change
    if not graph.k:
        paths.loads[find_port(graph, one, two)] += change
        paths.loads[find_port(graph, two, one)] += change
        return
    level = parting_level(graph, one, two)
    one_digit, two_digit = digit(graph, one, level), digit(graph, two, level)
    for vertex, near, far in ((one, one_digit, two_digit), (two, two_digit, one_digit)):
        through, matching = port(graph, vertex, level, far), matching_of(graph, vertex, level, near, far)
        paths.loads[through] += change
        paths.clients[matching] += change
        paths.floors[matching] = min(paths.floors[matching], paths.loads[through])


@jit
def _add_stop(paths: Paths, demand: int, vertex: int) -> None:
    """Put a stop at the front of a demand's path."""
    if BOUNDS_CHECKS:
        assert paths.counters.stops + 1 < len(paths.stops), "the pool is full"
    stops, counters = paths.stops, paths.counters
    stop = counters.free
    if stop:
        counters.free = stops[stop].next
    else:
        counters.top += 1
        stop = counters.top
    after = paths.first_here[vertex]
    stops[stop].vertex, stops[stop].demand, stops[stop].next = vertex, demand, paths.demands[demand].first
    stops[stop].before_here, stops[stop].after_here, stops[after].before_here = 0, after, stop
    paths.first_here[vertex] = paths.demands[demand].first = stop
    counters.stops += 1


@jit
def lay(
    graph: Graph, paths: Paths, demand: int, ends: tuple[int, int], vertices: Int32s, length: int
) -> None:
    """Give an unused row the path in `vertices`, or park it if `length` is 0."""
    if BOUNDS_CHECKS:
        assert paths.demands[demand].first == 0, "the row is in use"
    row, (source, target) = paths.demands[demand], ends
    row.source, row.target, row.length = source, target, length
    paths.counters.demands += 1
    if length == 0:
        paths.counters.parked += 1
        _add_stop(paths, demand, target)
        _add_stop(paths, demand, source)
    for at in range(length - 1, -1, -1):
        _add_stop(paths, demand, widen(vertices[at]))
        if at > 0:
            _add_load(graph, paths, widen(vertices[at - 1]), widen(vertices[at]), widen(1))
            paths.transit[vertices[at]] += at < length - 1


@jit
def lift(graph: Graph, paths: Paths, demand: int, vertices: Int32s) -> int:
    """Make a row unused. Its path is left in `vertices`, and the path's length is returned."""
    stops, length = paths.stops, widen(paths.demands[demand].length)
    stop, at = widen(paths.demands[demand].first), 0
    paths.counters.demands -= stop != 0
    paths.counters.parked -= stop != 0 and length == 0
    paths.demands[demand].first = paths.demands[demand].length = 0
    while stop:
        vertex, before, after = stops[stop].vertex, stops[stop].before_here, stops[stop].after_here
        stops[after].before_here = before
        if before:
            stops[before].after_here = after
        else:
            paths.first_here[vertex] = after
        vertices[at] = vertex
        if 0 < at < length:
            _add_load(graph, paths, widen(vertices[at - 1]), widen(vertex), widen(-1))
            paths.transit[vertex] -= at < length - 1
        following = widen(stops[stop].next)
        stops[stop].next, paths.counters.free = paths.counters.free, stop
        paths.counters.stops -= 1
        stop, at = following, at + 1
    return length


@jit
def outcome(old: Int32s, old_length: int, new: Int32s, length: int) -> int:
    if length == 0:
        return PARKED if old_length else SAME
    if length != old_length:
        return REROUTED
    for at in range(length):
        if old[at] != new[at]:
            return REROUTED
    return SAME


@jit
def unpack(paths: Paths, demand: int, vertices: Int32s) -> int:
    """Copy a row's path to `vertices`, and return its length."""
    stop, length = paths.demands[demand].first, widen(paths.demands[demand].length)
    for at in range(length):
        vertices[at], stop = paths.stops[stop].vertex, paths.stops[stop].next
    return length


@jit
def still_serves(graph: Graph, paths: Paths, demand: int, ends: tuple[int, int]) -> bool:
    """Whether a row has a path that works between these ends."""
    row = paths.demands[demand]
    if row.length == 0 or row.source != ends[0] or row.target != ends[1]:
        return False
    stop, previous = widen(row.first), widen(-1)
    while stop:
        vertex = widen(paths.stops[stop].vertex)
        if not graph.usable[vertex] or (
            previous >= 0 and graph.link_down[find_port(graph, previous, vertex)]
        ):
            return False
        stop, previous = widen(paths.stops[stop].next), vertex
    return True


@kernel
def remove(store: Store, demands: ReadInt64s, removed: Bools) -> None:
    """Remove demands, each in time proportional to its path. -1 is an unknown one."""
    graph, paths = store.graph, store.paths
    for row in range(len(demands)):
        removed[row] = demands[row] >= 0 and paths.demands[demands[row]].first != 0
        if removed[row]:
            lift(graph, paths, demands[row], store.old)


@kernel
def read(paths: Paths, demands: ReadInt64s, vertices: Int64s) -> None:
    """Write the paths of these rows, one after another."""
    filled = 0
    for demand in demands:
        stop = paths.demands[demand].first
        for _ in range(paths.demands[demand].length):
            vertices[filled], stop = paths.stops[stop].vertex, paths.stops[stop].next
            filled += 1


@kernel
def write(
    store: Store,
    demands: ReadInt64s,
    ends: ReadInt64s,
    lengths: ReadInt64s,
    vertices: ReadInt64s,
    outcomes: Int8s,
) -> bool:
    """Store given paths, whose vertices are in range.

    Returns False, with the earlier rows stored and that one unused, at a path that is not sound.
    """
    (graph, paths, trail, old, _), start = store, 0
    for row in range(len(demands)):
        source, target, length = ends[2 * row], ends[2 * row + 1], lengths[row]
        old_length = lift(graph, paths, demands[row], old)
        for at in range(length):
            if extend(trail, at, vertices[start + at]) != at + 1:
                return False
            if at > 0 and find_port(graph, vertices[start + at - 1], vertices[start + at]) < 0:
                return False
        if length > 0 and (vertices[start] != source or vertices[start + length - 1] != target):
            return False
        lay(graph, paths, demands[row], (source, target), trail.vertices, length)
        outcomes[row] = outcome(old, old_length, trail.vertices, length)
        start += length
    return True


@inline
def _note(found: Int64s, count: int, demand: int) -> int:
    if count < len(found):
        found[count] = demand
    return count + 1


@kernel
def demands_at(paths: Paths, vertices: ReadInt64s, link_ends: ReadInt64s, found: Int64s) -> int:
    """Count the demands with a stop at these vertices or a hop on these links, and list those that fit."""
    stops, count = paths.stops, 0
    for at in range(len(vertices) + len(link_ends)):
        end = at - len(vertices)
        stop = paths.first_here[vertices[at] if end < 0 else link_ends[end]]
        while stop:
            following = stops[stop].next
            if end < 0 or (following and stops[following].vertex == link_ends[end ^ 1]):
                count = _note(found, count, widen(stops[stop].demand))
            stop = stops[stop].after_here
    return count
