"""Shortest paths in a hopscotch CSR. Ties go by id, so the order within the rows never shows.

A search stops at its target, and goes on from there while the next pair has the same source.
"""

from typing import NamedTuple

import numpy as np

from dynastruct_core.kernels.intrinsics import choose, load_word, prefetch, unlikely, widen
from dynastruct_core.kernels.jit import Floats, Int32s, Int64s, ReadInt64s, inline, jit, kernel
from dynastruct_core.structures.graphs.adjacency import Routes
from dynastruct_core.structures.graphs.hopscotch.rows import (
    Csr,
    degree_of,
    start_of,
)
from dynastruct_core.structures.graphs.ordering import IdOrder, precedes

_PARENT = (1 << 32) - 1
_OFFERS = 512
_SETTLED = -1


class Search(NamedTuple):
    """Zeros mean unseen, so a search that stays local touches few pages of these arrays."""

    marks: Int64s
    """By vertex: (hops + 1) << 32 | parent."""
    seen: Int32s
    """In order of discovery: the queue of a breadth-first search."""
    known: Int64s
    """A bit for each vertex whose level is complete."""
    offers: Int64s
    """Arcs that lead to the next level, as head << 32 | tail."""
    distances: Floats
    heap: Int32s
    places: Int32s
    """By vertex: its place in the heap, or _SETTLED. The last three are empty without weights."""


def new_search(vertices: int, weighted: bool) -> Search:
    marks, seen = np.zeros(vertices, np.int64), np.empty(vertices + 1, np.int32)
    known, offers = np.zeros(vertices // 64 + 1, np.int64), np.zeros(_OFFERS, np.int64)
    size = vertices if weighted else 0
    heap, places = np.empty((2, size), np.int32)
    return Search(marks, seen, known, offers, np.empty(size), heap, places)


@inline
def _hops(mark: int) -> int:
    return (mark >> 32) - 1


@inline
def _mark(hops: int, parent: int) -> int:
    return (hops + 1) << 32 | parent


@kernel
def route(csr: Csr, order: IdOrder, search: Search, ends: ReadInt64s, routes: Routes) -> int:
    """Breadth-first search or, with weights, Dijkstra's algorithm, for pairs that are sorted by source.

    Returns the pairs done. If a path does not fit `routes.vertices`, it stops there and gives its length.
    """
    marks = search.marks
    source, done, seen, filled = -1, 0, 0, 0
    for pair in range(len(ends) // 2):
        target = ends[2 * pair + 1]
        if ends[2 * pair] != source:
            for at in range(seen):
                marks[search.seen[at]] = search.known[search.seen[at] >> 6] = 0
            source, done, seen = ends[2 * pair], 0, 1
            marks[source], search.seen[0] = _mark(0, source), source
            if len(csr.weights):
                search.distances[source], search.heap[0], search.places[source] = 0.0, source, 0
        if len(csr.weights):
            done, seen = _dijkstra(csr, order, search, target, done, seen)
        else:
            done, seen = _breadth_first(csr, order, search, target, done, seen)
        length = _hops(marks[target]) + 1 if marks[target] else 0
        routes.lengths[pair] = length
        if filled + length > len(routes.vertices):
            return pair
        routes.distances[pair] = search.distances[target] if length and len(csr.weights) else length - 1
        for at in range(filled + length - 1, filled - 1, -1):
            routes.vertices[at], target = target, marks[target] & _PARENT
        filled += length
    return len(ends) // 2


@inline
def _breadth_first(
    csr: Csr, order: IdOrder, search: Search, target: int, done: int, seen: int
) -> tuple[int, int]:
    """Expand whole levels until the target is seen.

    Most arcs lead back to a level that is known. A bitmap, which stays in the cache, sifts those out.
    """
    queue, known, offers = search.seen, search.known, search.offers
    while done < seen and search.marks[target] == 0:
        hops, level_end, count = _hops(search.marks[queue[done]]) + 1, seen, 0
        for vertex in queue[done:level_end]:
            known[vertex >> 6] |= 1 << (vertex & 63)
        for at in range(done, level_end):
            if at + 16 < level_end:
                prefetch(csr.rows, widen(queue[at + 16]))
                start = start_of(csr, queue[at + 8])
                prefetch(csr.heads, start)
                prefetch(csr.heads, start + degree_of(csr, queue[at + 8]))
            tail = widen(queue[at])
            start = start_of(csr, tail)
            for head in csr.heads[start : start + degree_of(csr, tail)]:
                offers[count & _OFFERS - 1] = widen(head) << 32 | tail
                count += ~load_word(known, head >> 6) >> (head & 63) & 1
                if unlikely(count == _OFFERS):
                    seen, count = _take_offers(order, search, count, hops, seen), 0
        done, seen = level_end, _take_offers(order, search, count, hops, seen)
    return done, seen


@jit
def _take_offers(order: IdOrder, search: Search, count: int, hops: int, seen: int) -> int:
    """Of the vertices that offer to be a parent, the one with the least id wins."""
    marks, offers = search.marks, search.offers
    for at in range(count):
        prefetch(marks, offers[(at + 24) & _OFFERS - 1] >> 32)
        head, tail = offers[at] >> 32, offers[at] & _PARENT
        old = load_word(marks, head)
        rival = choose(old, old & _PARENT, tail)
        marks[head] = _mark(hops, choose(precedes(order, rival, tail), rival, tail))
        search.seen[seen] = head
        seen += old == 0
    return seen


@jit
def _dijkstra(csr: Csr, order: IdOrder, search: Search, target: int, done: int, seen: int) -> tuple[int, int]:
    """Settle vertices by distance and then id, up to the target. The heap holds the `seen - done` others."""
    marks, distances = search.marks, search.distances
    while done < seen and (marks[target] == 0 or search.places[target] != _SETTLED):
        tail, done = widen(search.heap[0]), done + 1
        _sink(order, search, widen(search.heap[seen - done]), seen - done)
        search.places[tail] = _SETTLED
        mark, start = _mark(_hops(marks[tail]) + 1, tail), start_of(csr, tail)
        for slot in range(start, start + degree_of(csr, tail)):
            head, distance = widen(csr.heads[slot]), distances[tail] + csr.weights[slot]
            if marks[head] == 0:
                search.seen[seen], search.places[head] = head, seen - done
                seen += 1
            elif distance >= distances[head]:
                continue
            marks[head], distances[head] = mark, distance
            _rise(order, search, head)
    return done, seen


@inline
def _is_nearer(order: IdOrder, distances: Floats, one: int, two: int) -> bool:
    if distances[one] == distances[two]:
        return precedes(order, one, two)
    return bool(distances[one] < distances[two])


@inline
def _rise(order: IdOrder, search: Search, vertex: int) -> None:
    place = widen(search.places[vertex])
    while place:
        above = widen(search.heap[(place - 1) >> 1])
        if not _is_nearer(order, search.distances, vertex, above):
            break
        search.heap[place], search.places[above] = above, place
        place = (place - 1) >> 1
    search.heap[place], search.places[vertex] = vertex, place


@inline
def _sink(order: IdOrder, search: Search, vertex: int, size: int) -> None:
    """Put a vertex in place of the heap's first."""
    heap, place = search.heap, 0
    while 2 * place + 1 < size:
        child = 2 * place + 1
        child += child + 1 < size and _is_nearer(
            order, search.distances, widen(heap[child + 1]), widen(heap[child])
        )
        below = widen(heap[child])
        if not _is_nearer(order, search.distances, below, vertex):
            break
        heap[place], search.places[below] = below, place
        place = child
    heap[place], search.places[vertex] = vertex, place
