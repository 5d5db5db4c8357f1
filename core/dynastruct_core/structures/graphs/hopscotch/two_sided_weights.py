"""Lightest paths by Dijkstra's algorithm from each end, with the very paths that `search` gives.

Once the two have met, the forward search goes on alone, through only the vertices that the backward one shows
to be on a shortest path. Every candidate for a parent is among those, so ties fall as they always do.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np

from dynastruct_core.kernels.intrinsics import prefetch, widen
from dynastruct_core.kernels.jit import (
    Int32s,
    OneRecord,
    ReadInt64s,
    Records,
    inline,
    jit,
    kernel,
    new_record,
    one_of,
    record_type,
    rows_of,
)
from dynastruct_core.structures.graphs.adjacency import Routes
from dynastruct_core.structures.graphs.hopscotch.rows import Csr, degree_of, start_of
from dynastruct_core.structures.graphs.ordering import IdOrder, precedes

_LABEL = record_type(
    distance=np.float64,
    parent=np.int32,
    length=np.int32,  # The vertices of its path; 0 while it is unseen.
)
_ENTRY = record_type(distance=np.float64, vertex=np.int64)
_PROGRESS = record_type(seen=np.int64, queued=np.int64)
_ROUNDING = 1 + 1e-9
"""A path's weight differs by less than this between sums from its two ends."""


class Side(NamedTuple):
    csr: Csr
    labels: Annotated[Records, rows_of(_LABEL)]
    seen: Int32s
    """What to clear afterwards."""
    heap: Annotated[Records, rows_of(_ENTRY)]
    """A vertex that comes nearer is entered again, and its old entry is skipped."""
    progress: Annotated[OneRecord, one_of(_PROGRESS)]


def new_side(csr: Csr, vertices: int, arcs: int) -> Side:
    heap = np.empty(arcs + 2, _ENTRY)
    return Side(csr, np.zeros(vertices, _LABEL), np.empty(vertices, np.int32), heap, new_record(_PROGRESS))


@kernel
def route(forth: Side, back: Side, order: IdOrder, ends: ReadInt64s, routes: Routes) -> int:
    """Returns the pairs done. If a path does not fit `routes.vertices`, it stops and gives its length."""
    filled = 0
    for pair in range(len(ends) // 2):
        target = ends[2 * pair + 1]
        _begin(forth, ends[2 * pair])
        _begin(back, target)
        _search(forth, back, order, target)
        length = routes.lengths[pair] = widen(forth.labels[target].length)
        if filled + length > len(routes.vertices):
            return pair
        routes.distances[pair] = forth.labels[target].distance if length else -1
        for at in range(filled + length - 1, filled - 1, -1):
            routes.vertices[at], target = target, widen(forth.labels[target].parent)
        filled += length
    return len(ends) // 2


@jit
def _begin(side: Side, vertex: int) -> None:
    for at in range(side.progress.seen):
        side.labels[side.seen[at]].length = 0
    label = side.labels[vertex]
    label.distance, label.parent, label.length = 0.0, vertex, 1
    side.seen[0], side.heap[0].distance, side.heap[0].vertex = vertex, 0.0, vertex
    side.progress.seen = side.progress.queued = 1


@jit
def _search(forth: Side, back: Side, order: IdOrder, target: int) -> None:
    best, has_met, is_forth = math.inf, False, True
    while forth.progress.queued and back.progress.queued:
        if forth.heap[0].distance + back.heap[0].distance > best * _ROUNDING:
            break
        is_forth = forth.progress.queued <= back.progress.queued
        vertex = _settle_next(forth, order) if is_forth else _settle_next(back, order)
        if is_forth and vertex == target:
            return
        if vertex >= 0 and forth.labels[vertex].length and back.labels[vertex].length:
            best, has_met = min(best, forth.labels[vertex].distance + back.labels[vertex].distance), True
    while has_met and forth.progress.queued and forth.heap[0].vertex != target:
        beyond = back.labels[forth.heap[0].vertex]
        if beyond.length and forth.heap[0].distance + beyond.distance <= best * _ROUNDING:
            _settle_next(forth, order)
        else:
            _drop_first(forth, order)


@inline
def _is_before(order: IdOrder, distance: float, vertex: int, entry: OneRecord) -> bool:
    if distance == entry.distance:
        return precedes(order, vertex, entry.vertex)
    return bool(distance < entry.distance)


@inline
def _rise(heap: Records, order: IdOrder, place: int, distance: float, vertex: int) -> None:
    while place:
        above, here = heap[np.uint64((place - 1) >> 1)], heap[np.uint64(place)]
        if not _is_before(order, distance, vertex, above):
            break
        here.distance, here.vertex, place = above.distance, above.vertex, (place - 1) >> 1
    heap[np.uint64(place)].distance, heap[np.uint64(place)].vertex = distance, vertex


@inline
def _drop_first(side: Side, order: IdOrder) -> None:
    """The hole sinks to the bottom with no branch to mispredict, and the last entry rises from there."""
    heap, size, place = side.heap, side.progress.queued - 1, 0
    side.progress.queued = size
    while 2 * place + 1 < size:
        left, right = heap[np.uint64(2 * place + 1)], heap[np.uint64(2 * place + 2)]
        child = 2 * place + 1 + (right.distance < left.distance)
        if right.distance == left.distance:
            child += precedes(order, right.vertex, left.vertex)
        if child == size:
            break
        here, below = heap[np.uint64(place)], heap[np.uint64(child)]
        here.distance, here.vertex, place = below.distance, below.vertex, child
    _rise(heap, order, place, heap[size].distance, heap[size].vertex)


@inline
def _settle_next(side: Side, order: IdOrder) -> int:
    """Returns the nearest vertex, whose arcs it has followed; or -1 for an old entry."""
    csr, labels, progress = side.csr, side.labels, side.progress
    so_far, tail = side.heap[0].distance, side.heap[0].vertex
    start = start_of(csr, tail)
    prefetch(csr.heads, start)
    prefetch(csr.weights, start)
    _drop_first(side, order)
    if so_far > labels[np.uint64(tail)].distance:
        return -1
    for slot in range(start, start + degree_of(csr, tail)):
        head, distance = widen(csr.heads[np.uint64(slot)]), so_far + csr.weights[np.uint64(slot)]
        label = labels[np.uint64(head)]
        if label.length == 0:
            side.seen[progress.seen] = head
            progress.seen += 1
            prefetch(csr.rows, head)
        elif distance >= label.distance:
            continue
        label.distance, label.parent, label.length = distance, tail, labels[np.uint64(tail)].length + 1
        _rise(side.heap, order, progress.queued, distance, head)
        progress.queued += 1
    return int(tail)
