"""Selfless (section 2 of Cain, Sanders and Wormald) and random round robin (section 4).

Bins are vertices, and an item with two choices is an edge. Both algorithms commit one open edge at a time
to one of its ends. First come the vertices of priority 1, which can take all their open edges and stay
within the limit. The algorithms differ in whom they pick when there is none.
"""

from typing import Annotated, NamedTuple

import numpy as np

from dynastruct_core.contract.errors import OutOfMemory
from dynastruct_core.kernels.hashing import random_below
from dynastruct_core.kernels.intrinsics import prefetch
from dynastruct_core.kernels.jit import (
    BOUNDS_CHECKS,
    Int8s,
    Int32Rows,
    Int32s,
    Int64s,
    Records,
    inline,
    jit,
    kernel,
    record_type,
    rows_of,
)
from dynastruct_core.structures.shared.orienting import bucket_queue
from dynastruct_core.structures.shared.orienting.bucket_queue import Queue

MAX_EDGES = (1 << 30) - 1
VERTEX = record_type(open=np.int32, load=np.int32, next=np.int32, end=np.int32)
INCIDENCE = record_type(neighbor=np.int32, half=np.int32)
_UNDECIDED = -1
_AHEAD = 16


class Graph(NamedTuple):
    vertices: Annotated[Records, rows_of(VERTEX)]
    """The `open` edges and the `load`. The incidences from `next` up to `end` include all the open ones."""
    incidences: Annotated[Records, rows_of(INCIDENCE)]
    """The `neighbor`, and this `half` of the edge: twice its number, plus the side."""
    sides: Int8s
    safe: Int32s
    """A stack of the vertices of priority 1."""
    random: Int64s


def scratch_bytes(bins: int, edges: int) -> int:
    """The most memory that `orient` or `round_robin` takes."""
    return (44 + bucket_queue.BYTES_PER_VERTEX) * bins + 48 * edges + 1024


def orient(bins: int, edges: Int32Rows, limit: int, seed: int) -> Int8s | None:
    """Selfless(limit): the side, 0 or 1, that takes each edge. None if it fails, which proves nothing."""
    limit = min(limit, len(edges))
    graph = _open_graph(bins, edges, seed)
    load_degrees = graph.vertices["open"] + 2 * graph.vertices["load"]
    _selfless(graph, bucket_queue.new_queue(load_degrees, 2 * limit + 1), limit)
    return _sides_if_complete(graph, limit)


def round_robin(bins: int, edges: Int32Rows, limit: int, seed: int) -> Int8s | None:
    """RRR(limit), with the result of `orient`."""
    graph = _open_graph(bins, edges, seed)
    _round_robin(graph, np.arange(bins, dtype=np.int32), limit)
    return _sides_if_complete(graph, limit)


def _open_graph(bins: int, edges: Int32Rows, seed: int) -> Graph:
    if len(edges) > MAX_EDGES:
        raise OutOfMemory(f"Selfless places at most {MAX_EDGES} items")
    graph = Graph(
        np.zeros(bins, VERTEX),
        np.empty(2 * len(edges), INCIDENCE),
        np.full(len(edges), _UNDECIDED, np.int8),
        np.empty(bins, np.int32),
        np.array([seed], np.int64),
    )
    _list_incidences(graph, np.require(edges, np.int32, ["C", "W"]))
    return graph


def _sides_if_complete(graph: Graph, limit: int) -> Int8s | None:
    complete = graph.sides.min(initial=0) >= 0 and graph.vertices["load"].max(initial=0) <= limit
    return graph.sides if complete else None


@kernel
def _list_incidences(graph: Graph, edges: Int32Rows) -> None:
    """Fill in an empty graph from its edges, in linear time.

    A loop has no choice to make, so it is committed here. Its load-degree is 2 either way.
    """
    vertices = graph.vertices
    for edge in range(len(edges)):
        if edges[edge, 0] == edges[edge, 1]:
            vertices[edges[edge, 0]].load += 1
            graph.sides[edge] = 0
        else:
            vertices[edges[edge, 0]].open += 1
            vertices[edges[edge, 1]].open += 1
    end = 0
    for vertex in range(len(vertices)):
        end += vertices[vertex].open
        vertices[vertex].next = vertices[vertex].end = end
    for edge in range(len(edges)):
        for side in range(2 if graph.sides[edge] == _UNDECIDED else 0):
            prefetch(vertices, edges[min(edge + _AHEAD, len(edges) - 1), side])
            at = vertices[edges[edge, side]].next - 1
            vertices[edges[edge, side]].next = at
            graph.incidences[at].neighbor = edges[edge, 1 - side]
            graph.incidences[at].half = 2 * edge + side


@jit
def _allocate_to(graph: Graph, vertex: int, at_random: bool) -> int:
    """Commit an open edge to `vertex`, which must have one. Returns the edge's other end."""
    if BOUNDS_CHECKS:
        assert graph.vertices[vertex].open > 0, "no open edge"
    vertices, incidences = graph.vertices, graph.incidences
    while True:
        first = vertices[vertex].next
        at = first + (random_below(graph.random, vertices[vertex].end - first) if at_random else 0)
        neighbor, half = incidences[at].neighbor, incidences[at].half
        incidences[at].neighbor, incidences[at].half = incidences[first].neighbor, incidences[first].half
        vertices[vertex].next = first + 1
        if graph.sides[half >> 1] == _UNDECIDED:
            graph.sides[half >> 1] = half & 1
            vertices[vertex].open -= 1
            vertices[vertex].load += 1
            vertices[neighbor].open -= 1
            return int(neighbor)


@inline
def _stack_if_just_safe(graph: Graph, vertex: int, limit: int, height: int) -> int:
    """For a vertex that has just lost an open edge. Open edges plus load never rise, so it stacks once."""
    if graph.vertices[vertex].open + graph.vertices[vertex].load != limit:
        return height
    graph.safe[height] = vertex
    return height + 1


@jit
def _stack_all_safe(graph: Graph, limit: int) -> int:
    height = 0
    for vertex in range(len(graph.vertices)):
        if graph.vertices[vertex].open + graph.vertices[vertex].load <= limit:
            graph.safe[height] = vertex
            height += 1
    return height


@kernel
def _selfless(graph: Graph, queue: Queue, limit: int) -> None:
    """Selfless, in linear time. It stops, with edges left open, if the least load-degree passes 2 * limit.

    The queue's keys are load-degrees: open edges plus twice the load.
    """
    height = _stack_all_safe(graph, limit)
    while True:
        # As the paper notes, the order among vertices of priority 1 does not affect success.
        while height:
            height -= 1
            vertex = graph.safe[height]
            bucket_queue.finish(queue, vertex)
            while graph.vertices[vertex].open:
                neighbor = _allocate_to(graph, vertex, False)
                bucket_queue.lower_key(queue, neighbor)
                height = _stack_if_just_safe(graph, neighbor, limit, height)
        vertex = bucket_queue.random_minimum(queue, graph.random)
        if vertex < 0 or queue.vertices[vertex].key > 2 * limit:
            return
        neighbor = _allocate_to(graph, vertex, True)
        bucket_queue.raise_key(queue, vertex)
        bucket_queue.lower_key(queue, neighbor)
        height = _stack_if_just_safe(graph, neighbor, limit, height)


@kernel
def _round_robin(graph: Graph, waiting: Int32s, limit: int) -> None:
    """Random round robin, in linear time. If it fails, it leaves edges open.

    Each round visits the waiting vertices in a new random order. A full vertex takes no more turns.
    """
    height, count, turn = _stack_all_safe(graph, limit), len(waiting), 0
    while True:
        while height:
            height -= 1
            vertex = graph.safe[height]
            while graph.vertices[vertex].open:
                height = _stack_if_just_safe(graph, _allocate_to(graph, vertex, False), limit, height)
        if count == 0:
            return
        turn = turn if turn < count else 0
        drawn = turn + random_below(graph.random, count - turn)
        vertex = waiting[drawn]
        if graph.vertices[vertex].open and graph.vertices[vertex].load < limit:
            waiting[drawn], waiting[turn] = waiting[turn], vertex
            turn += 1
            height = _stack_if_just_safe(graph, _allocate_to(graph, vertex, True), limit, height)
        else:
            count -= 1
            waiting[drawn] = waiting[count]
