"""Looks up components, their members, and the parts that the change feed has to list."""

from typing import NamedTuple

from dynastruct_core.kernels.intrinsics import widen
from dynastruct_core.kernels.jit import Int8s, Int64s, ReadInt64s, inline, jit, kernel
from dynastruct_core.structures.graphs.components.state import Forest, Lists, name_of, neighbour_at, places_of
from dynastruct_core.structures.graphs.components.trees import slot_at

UNSEEN, IN_SMALL_PIECE, IN_LARGE_PIECE = 0, 1, 2


class Pieces(NamedTuple):
    """A piece is a component of what remains of a graph without the `written` edges."""

    written: Int64s
    """Their names, in ascending order."""
    starts: Int64s
    limits: Int64s
    """For each start: the most vertices that its piece may have and still be small."""
    states: Int8s
    """By vertex."""


@kernel
def find_slots(forest: Forest, vertices: ReadInt64s, slots: Int64s) -> None:
    """Each vertex's slot, which is 0 for one with no edge and for -1."""
    for row in range(len(vertices)):
        slots[row] = slot_at(forest, vertices[row]) if vertices[row] >= 0 else 0


@kernel
def find_ids(forest: Forest, ids: ReadInt64s, slots: Int64s) -> None:
    """Each id's slot, by binary search, or 0."""
    for row in range(len(ids)):
        low, high = 0, forest.counters.slots
        while high - low > 1:
            middle = (low + high) >> 1
            low, high = (middle, high) if forest.slots[middle].id <= ids[row] else (low, middle)
        slots[row] = low if forest.slots[low].id == ids[row] and forest.slots[low].size else 0


@kernel
def list_members(forest: Forest, lists: Lists, slots: ReadInt64s, members: Int64s) -> None:
    """These slots' vertices, one list after another, by a breadth-first search of each component."""
    nodes, seen = forest.trees.nodes, 0
    for slot in slots:
        if slot == 0:
            continue
        first = done = seen
        members[seen], seen = forest.slots[slot].anchor, seen + 1
        nodes[members[first]].is_seen = True
        while seen - first < forest.slots[slot].size and done < seen:
            for side in range(1 + forest.counters.is_directed):
                for place in places_of(lists, members[done], side):
                    other = neighbour_at(lists, side, place)
                    if not nodes[other].is_seen:
                        members[seen], nodes[other].is_seen, seen = other, True, seen + 1
            done += 1
        for at in range(first, seen):
            nodes[members[at]].is_seen = False


@kernel
def find_small_pieces(forest: Forest, lists: Lists, pieces: Pieces, small: Int64s) -> int:
    """List the vertices of the starts' pieces that are small, and return their number.

    A search ends at its limit, or at a vertex of a large piece, so no vertex is searched from twice.
    """
    count = 0
    for row in range(len(pieces.starts)):
        if pieces.states[pieces.starts[row]] == UNSEEN:
            seen, is_small = _search_piece(forest, lists, pieces, pieces.starts[row], pieces.limits[row])
            for vertex in forest.queue[:seen]:
                if is_small:
                    small[count], count = vertex, count + 1
                else:
                    pieces.states[vertex] = IN_LARGE_PIECE
    return count


@jit
def _search_piece(forest: Forest, lists: Lists, pieces: Pieces, start: int, limit: int) -> tuple[int, bool]:
    queue, states, done, seen = forest.queue, pieces.states, 0, 1
    queue[0], states[start] = start, IN_SMALL_PIECE
    while done < seen:
        vertex, done = widen(queue[done]), done + 1
        for side in range(1 + forest.counters.is_directed):
            for place in places_of(lists, vertex, side):
                other = neighbour_at(lists, side, place)
                name = name_of(forest, other, vertex) if side else name_of(forest, vertex, other)
                if states[other] == IN_SMALL_PIECE or _is_among(pieces.written, name):
                    continue
                if states[other] == IN_LARGE_PIECE or seen >= limit:
                    return seen, False
                queue[seen], states[other], seen = other, IN_SMALL_PIECE, seen + 1
    return seen, True


@inline
def _is_among(ascending: Int64s, wanted: int) -> bool:
    low, high = 0, len(ascending)
    while high - low > 1:
        middle = (low + high) >> 1
        low, high = (middle, high) if ascending[middle] <= wanted else (low, middle)
    return high > 0 and bool(ascending[low] == wanted)


@kernel
def name_edges(forest: Forest, ends: ReadInt64s, names: Int64s) -> None:
    for row in range(len(names)):
        names[row] = name_of(forest, ends[2 * row], ends[2 * row + 1])
