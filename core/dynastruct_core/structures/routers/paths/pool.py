"""The stored paths, as a pool of stops, and the loads that they put on a cube or a network.

Each stop is on two lists: its path, and all stops at its vertex, by which a failure finds its demands. A
parked demand keeps a stop at each end, so that a recovery finds it the same way. Stop 0 stands for none.
"""

from typing import NamedTuple

from dynastruct_core.kernels.intrinsics import widen
from dynastruct_core.kernels.jit import (
    Bools,
    Int8s,
    Int32Rows,
    Int32s,
    Int64s,
    ReadInt64s,
    inline,
    jit,
    kernel,
)
from dynastruct_core.structures.routers.paths.trail import Trail, extend
from dynastruct_core.structures.routers.space.geometry import digit, matching_of, parting_level, port
from dynastruct_core.structures.routers.space.graph import Graph, find_port

# A demand's row. FIRST is 0 for an unused row, and LENGTH is 0 while the demand is parked.
SOURCE, TARGET, FIRST, LENGTH = range(4)
DEMAND_WIDTH = 4
VERTEX, DEMAND, NEXT, BEFORE_HERE, AFTER_HERE = range(5)
STOP_WIDTH = 5
# Entries of `Paths.counters`.
DEMANDS, STOPS, TOP, FREE, HOPS = range(5)
# What placing a demand did to it.
SAME, REROUTED, PARKED = range(3)


class Paths(NamedTuple):
    demands: Int32Rows
    stops: Int32Rows
    counters: Int64s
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


@inline
def has_room(paths: Paths, stops: int) -> bool:
    return bool(paths.counters[STOPS] + max(stops, 2) < len(paths.stops))


@jit
def _add_load(graph: Graph, paths: Paths, one: int, two: int, change: int) -> None:
    paths.counters[HOPS] += change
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
    stops, counters = paths.stops, paths.counters
    stop = counters[FREE]
    if stop:
        counters[FREE] = stops[stop, NEXT]
    else:
        counters[TOP] += 1
        stop = counters[TOP]
    after = paths.first_here[vertex]
    stops[stop, VERTEX], stops[stop, DEMAND], stops[stop, NEXT] = vertex, demand, paths.demands[demand, FIRST]
    stops[stop, BEFORE_HERE], stops[stop, AFTER_HERE], stops[after, BEFORE_HERE] = 0, after, stop
    paths.first_here[vertex] = paths.demands[demand, FIRST] = stop
    counters[STOPS] += 1


@jit
def lay(
    graph: Graph, paths: Paths, demand: int, source: int, target: int, vertices: Int32s, length: int
) -> None:
    """Give an unused row the path in `vertices`, or park it if `length` is 0."""
    row = paths.demands[demand]
    row[SOURCE], row[TARGET], row[LENGTH] = source, target, length
    paths.counters[DEMANDS] += 1
    if length == 0:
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
    stops, length = paths.stops, widen(paths.demands[demand, LENGTH])
    stop, at = widen(paths.demands[demand, FIRST]), 0
    paths.counters[DEMANDS] -= stop != 0
    paths.demands[demand, FIRST] = paths.demands[demand, LENGTH] = 0
    while stop:
        vertex, before, after = stops[stop, VERTEX], stops[stop, BEFORE_HERE], stops[stop, AFTER_HERE]
        stops[after, BEFORE_HERE] = before
        if before:
            stops[before, AFTER_HERE] = after
        else:
            paths.first_here[vertex] = after
        vertices[at] = vertex
        if 0 < at < length:
            _add_load(graph, paths, widen(vertices[at - 1]), widen(vertex), widen(-1))
            paths.transit[vertex] -= at < length - 1
        following = widen(stops[stop, NEXT])
        stops[stop, NEXT], paths.counters[FREE] = paths.counters[FREE], stop
        paths.counters[STOPS] -= 1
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
    stop, length = paths.demands[demand, FIRST], widen(paths.demands[demand, LENGTH])
    for at in range(length):
        vertices[at], stop = paths.stops[stop, VERTEX], paths.stops[stop, NEXT]
    return length


@kernel
def remove(graph: Graph, paths: Paths, demands: ReadInt64s, removed: Bools, scratch: Int32s) -> None:
    for row in range(len(demands)):
        removed[row] = demands[row] >= 0 and paths.demands[demands[row], FIRST] != 0
        if removed[row]:
            lift(graph, paths, demands[row], scratch)


@kernel
def read(paths: Paths, demands: ReadInt64s, vertices: Int64s) -> None:
    """Write the paths of these rows, one after another."""
    filled = 0
    for demand in demands:
        stop = paths.demands[demand, FIRST]
        for _ in range(paths.demands[demand, LENGTH]):
            vertices[filled], stop = paths.stops[stop, VERTEX], paths.stops[stop, NEXT]
            filled += 1


@kernel
def write(
    graph: Graph,
    paths: Paths,
    trail: Trail,
    demands: ReadInt64s,
    ends: ReadInt64s,
    lengths: Int64s,
    vertices: ReadInt64s,
    old: Int32s,
    outcomes: Int8s,
) -> bool:
    """Store given paths, whose vertices are in range. False if one is not simple or misses its ends."""
    start = 0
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
        lay(graph, paths, demands[row], source, target, trail.vertices, length)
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
            following = stops[stop, NEXT]
            if end < 0 or (following and stops[following, VERTEX] == link_ends[end ^ 1]):
                count = _note(found, count, widen(stops[stop, DEMAND]))
            stop = stops[stop, AFTER_HERE]
    return count
