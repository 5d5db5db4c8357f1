"""A cube or a user's network as a plain graph, which is all that stored paths and searches need."""

from typing import NamedTuple

import numpy as np

from dynastruct_core.kernels.intrinsics import widen
from dynastruct_core.kernels.jit import Bools, Int32s, Int64s, ReadInt64s, inline, jit, kernel
from dynastruct_core.structures.routers.space.geometry import port_to


class Graph(NamedTuple):
    offsets: Int64s
    """By vertex: its first port."""
    neighbors: Int32s
    """By port. A network's are in order at each node."""
    link_down: Bools
    usable: Bools
    """By vertex: whether a path may pass through."""
    k: int
    """With the rest, a cube's `Layout`. It is 0 for a network."""
    d: int
    spans: Int64s
    first_cluster: Int64s


class Flood(NamedTuple):
    """What a breadth-first search leaves, by vertex. Depth and origin are -1 where it did not reach."""

    depths: Int32s
    origins: Int32s
    parents: Int32s
    queue: Int32s


def new_flood(graph: Graph) -> Flood:
    rows = np.empty((4, len(graph.usable)), np.int32)
    return Flood(rows[0], rows[1], rows[2], rows[3])


@jit
def find_port(graph: Graph, one: int, two: int) -> int:
    """The port of `one` that leads to `two`, or -1 if they are not linked."""
    if graph.k:
        return port_to(graph, one, two)
    low, high = graph.offsets[one], graph.offsets[one + 1]
    while low < high:
        middle = (low + high) >> 1
        if graph.neighbors[middle] == two:
            return int(middle)
        if graph.neighbors[middle] < two:
            low = middle + 1
        else:
            high = middle
    return -1


@inline
def _reach(flood: Flood, queued: int, vertex: int, parent: int, origin: int, depth: int) -> int:
    flood.depths[vertex], flood.origins[vertex], flood.parents[vertex] = depth, origin, parent
    flood.queue[queued] = vertex
    return queued + 1


@jit
def _drain(graph: Graph, flood: Flood, queued: int) -> None:
    at = 0
    while at < queued:
        vertex = widen(flood.queue[at])
        origin, depth = widen(flood.origins[vertex]), widen(flood.depths[vertex]) + 1
        for through in range(graph.offsets[vertex], graph.offsets[vertex + 1]):
            other = widen(graph.neighbors[through])
            if flood.depths[other] < 0 and graph.usable[other] and not graph.link_down[through]:
                queued = _reach(flood, queued, other, vertex, origin, depth)
        at += 1


@inline
def _forget(flood: Flood) -> None:
    for vertex in range(len(flood.depths)):
        flood.depths[vertex] = flood.origins[vertex] = -1


@jit
def flood_components(graph: Graph, flood: Flood) -> None:
    """Give each usable vertex the lowest vertex of its component as its origin."""
    _forget(flood)
    for vertex in range(len(graph.usable)):
        if flood.depths[vertex] < 0 and graph.usable[vertex]:
            _drain(graph, flood, _reach(flood, 0, vertex, vertex, vertex, 0))


@kernel
def _flood(graph: Graph, flood: Flood, sources: ReadInt64s, everywhere: bool) -> None:
    """Breadth-first search from all the sources at once or, if `everywhere`, of each component in turn."""
    if everywhere:
        flood_components(graph, flood)
        return
    _forget(flood)
    for at in range(len(sources)):
        _reach(flood, at, sources[at], sources[at], sources[at], 0)
    _drain(graph, flood, len(sources))


def flood_from(graph: Graph, sources: ReadInt64s) -> Flood:
    """Give each vertex the nearest of these distinct, usable sources as its origin."""
    _flood(graph, flood := new_flood(graph), sources, False)
    return flood


def components(graph: Graph) -> Flood:
    _flood(graph, flood := new_flood(graph), np.zeros(0, np.int64), True)
    return flood


@kernel
def find_ports(graph: Graph, ends: ReadInt64s, ports: Int64s) -> None:
    """For each end of each pair, its port to the other; -1 if there is none, or an end is -1."""
    for at in range(len(ends)):
        ports[at] = find_port(graph, ends[at], ends[at ^ 1]) if min(ends[at], ends[at ^ 1]) >= 0 else -1
