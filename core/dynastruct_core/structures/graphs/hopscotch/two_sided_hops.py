"""Paths of the fewest hops by a breadth-first search from each end, with the very paths that `search` gives.

    visits: | the source, and forward level by level -> |   free   | <- backward level by level, the target |

The sides share no vertex, so one array of places serves both, and an arc costs one look into it. Once an arc
joins them, parents are handed on through the backward levels, along shortest paths alone. Every candidate for
a parent is on one, so ties fall as they always do.
"""

from typing import Annotated, NamedTuple

import numpy as np

from dynastruct_core.kernels.intrinsics import prefetch, widen
from dynastruct_core.kernels.jit import Int32s, ReadInt64s, Records, inline, jit, kernel, record_type, rows_of
from dynastruct_core.structures.graphs.adjacency import Routes
from dynastruct_core.structures.graphs.hopscotch.rows import Csr, degree_of, start_of
from dynastruct_core.structures.graphs.ordering import IdOrder, precedes

_NO_PARENT = -1
_VISIT = record_type(
    vertex=np.int32,
    parent=np.int32,  # The vertex before it on the way from the source.
    hops=np.int32,  # From the end of its own side.
)


class Search(NamedTuple):
    out: Csr
    into: Csr
    order: IdOrder
    places: Int32s
    """By vertex: its place in `visits`, or 0 while it is unseen."""
    visits: Annotated[Records, rows_of(_VISIT)]


def new_search(out: Csr, into: Csr, order: IdOrder, vertices: int) -> Search:
    return Search(out, into, order, np.zeros(vertices, np.int32), np.empty(vertices + 2, _VISIT))


@kernel
def route(search: Search, ends: ReadInt64s, routes: Routes) -> int:
    """Returns the pairs done. If a path does not fit `routes.vertices`, it stops and gives its length."""
    filled = 0
    for pair in range(len(ends) // 2):
        source, target = ends[2 * pair], ends[2 * pair + 1]
        length, forth_end, back_end = _search(search, source, target)
        routes.lengths[pair], routes.distances[pair] = length, length - 1
        if filled + length > len(routes.vertices):
            return pair
        for at in range(filled + length - 1, filled - 1, -1):
            routes.vertices[at], target = target, widen(search.visits[search.places[target]].parent)
        filled += length
        _forget(search, 1, forth_end)
        _forget(search, back_end + 1, len(search.visits))
    return len(ends) // 2


@jit
def _search(search: Search, source: int, target: int) -> tuple[int, int, int]:
    """Returns the number of the path's vertices, or 0; and each side's next free place."""
    forth, forth_end, back, back_end = 1, 2, len(search.visits) - 1, len(search.visits) - 2
    _visit(search, forth, source, _NO_PARENT, 0)
    _visit(search, back, target, _NO_PARENT, 0)
    if source == target:
        return 1, forth_end, back_end
    while forth != forth_end and back != back_end:
        length = search.visits[forth].hops + search.visits[back].hops + 2
        if forth_end - forth <= back - back_end:
            forth, (has_met, forth_end) = forth_end, _expand(search, search.out, forth, forth_end, back_end)
        else:
            back, (has_met, back_end) = back_end, _expand(search, search.into, back, back_end, forth_end)
        if has_met:
            _hand_on_parents(search, back_end + 1)
            return length, forth_end, back_end
    return 0, forth_end, back_end


@inline
def _visit(search: Search, place: int, vertex: int, parent: int, hops: int) -> None:
    visit, search.places[np.uint64(vertex)] = search.visits[np.uint64(place)], place
    visit.vertex, visit.parent, visit.hops = vertex, parent, hops


@inline
def _offer(search: Search, place: int, parent: int) -> None:
    visit = search.visits[np.uint64(place)]
    if visit.parent == _NO_PARENT or precedes(search.order, parent, widen(visit.parent)):
        visit.parent = parent


@jit
def _expand(search: Search, csr: Csr, first: int, stop: int, other_end: int) -> tuple[bool, int]:
    """Follow the arcs of one side's last level. Returns whether one reaches the other side, and the new end.

    From the first that does, no more vertices are visited: the next level is on no shortest path.
    """
    places, visits, step = search.places, search.visits, 1 if first < stop else -1
    end, hops, has_met = stop, visits[first].hops + 1, False
    for at in range(first, stop, step):
        if (stop - at) * step > 8:
            prefetch(csr.rows, widen(visits[at + 8 * step].vertex))
            ahead = start_of(csr, visits[at + 4 * step].vertex)
            prefetch(csr.heads, ahead)
            prefetch(csr.heads, ahead + 12)
        tail = widen(visits[at].vertex)
        start = start_of(csr, tail)
        for head in csr.heads[start : start + degree_of(csr, tail)]:
            place = widen(places[np.uint64(head)])
            if place == 0:
                if not has_met:
                    _visit(search, end, head, tail if step > 0 else _NO_PARENT, hops)
                    end += step
            elif (place - other_end) * step > 0:
                has_met = True
                _offer(search, place if step > 0 else at, tail if step > 0 else widen(head))
            elif step > 0 and place >= stop:
                _offer(search, place, tail)
    return has_met, end


@jit
def _hand_on_parents(search: Search, first: int) -> None:
    """A vertex of the backward side has a parent only if it is on a shortest path."""
    csr, visits = search.out, search.visits
    for at in range(first, len(visits) - 1):
        if visits[at].parent != _NO_PARENT:
            tail = widen(visits[at].vertex)
            start = start_of(csr, tail)
            for head in csr.heads[start : start + degree_of(csr, tail)]:
                place = widen(search.places[np.uint64(head)])
                if place > at and visits[place].hops < visits[at].hops:
                    _offer(search, place, tail)


@inline
def _forget(search: Search, first: int, stop: int) -> None:
    for at in range(first, stop):
        search.places[np.uint64(search.visits[np.uint64(at)].vertex)] = 0
