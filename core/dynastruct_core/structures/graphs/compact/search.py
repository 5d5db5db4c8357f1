"""Breadth-first search in a compact graph. Labels are sparse, so what it has seen is in a hash table."""

from typing import NamedTuple

import numpy as np

from dynastruct_core.kernels.hashing import mix
from dynastruct_core.kernels.intrinsics import widen
from dynastruct_core.kernels.jit import Int64s, ReadInt64s, inline, jit, kernel
from dynastruct_core.structures.graphs.adjacency import Routes
from dynastruct_core.structures.graphs.compact import lists
from dynastruct_core.structures.shared.compact.labels.array import Elements


class Search(NamedTuple):
    table: Int64s
    """Probes linearly, and is at most half full. An entry is 1 + a place in `seen`, or 0."""
    seen: Int64s
    """Labels, in order of discovery: the queue."""
    parents: Int64s
    """Parallel to `seen`, and places in it."""
    heads: Int64s
    seed: int


def new_search(capacity: int, seed: int) -> Search:
    """The capacity is a power of two."""
    seen, parents, heads = np.empty((3, capacity), np.int64)
    return Search(np.zeros(2 * capacity, np.int64), seen, parents, heads, seed)


@inline
def _entry_of(search: Search, vertex: int) -> int:
    mask = len(search.table) - 1
    entry = mix(vertex ^ search.seed) & mask
    while search.table[entry] and search.seen[search.table[entry] - 1] != vertex:
        entry = (entry + 1) & mask
    return entry


@kernel
def route(array: Elements, search: Search, ends: ReadInt64s, routes: Routes) -> tuple[int, bool]:
    """Returns the number of pairs done, and whether it was `search` and not `routes` that ran out of room."""
    done, seen, filled = widen(0), widen(0), 0
    for pair in range(len(ends) // 2):
        source, target = ends[2 * pair], ends[2 * pair + 1]
        if seen == 0 or source != search.seen[0]:
            # The latest first, so that the probes for the earlier ones still find them.
            for at in range(seen - 1, -1, -1):
                search.table[_entry_of(search, search.seen[at])] = 0
            search.table[_entry_of(search, source)], search.seen[0] = 1, source
            done, seen = 0, 1
        while done < seen and search.table[_entry_of(search, target)] == 0:
            done, seen = seen, _expand_level(array, search, done, seen)
            if seen < 0:
                return pair, True
        last = place = search.table[_entry_of(search, target)] - 1
        length = widen(last >= 0)
        while place > 0:
            place, length = search.parents[place], length + 1
        routes.lengths[pair], routes.distances[pair] = length, length - 1
        if filled + length > len(routes.vertices):
            return pair, False
        for at in range(filled + length - 1, filled - 1, -1):
            routes.vertices[at], last = search.seen[last], search.parents[last]
        filled += length
    return len(ends) // 2, False


@jit
def _expand_level(array: Elements, search: Search, start: int, stop: int) -> int:
    """Returns the number of vertices seen, or -1 with no room. A parent is the least label in its level."""
    seen = stop
    for at in range(start, stop):
        tail = search.seen[at]
        header = lists.locate(array, tail)[2]
        if seen + lists.degree_of(array.words, header) > len(search.seen):
            return -1
        for head in search.heads[: lists.append_heads(array, header, tail, search.heads, widen(0))]:
            entry = _entry_of(search, head)
            place = search.table[entry] - 1
            if place < 0:
                search.table[entry], search.seen[seen], search.parents[seen] = seen + 1, head, at
                seen += 1
            elif place >= stop and tail < search.seen[search.parents[place]]:
                search.parents[place] = at
    return seen
