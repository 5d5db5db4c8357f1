"""The out-edges of a forest's vertices. A vertex's row is its count of edges, then a slot for each head."""

from dynastruct_core.kernels.intrinsics import widen
from dynastruct_core.kernels.jit import BOUNDS_CHECKS, Int32Rows, Int32s, inline, jit
from dynastruct_core.structures.shared.orienting.walk import flipper, walker

COUNT, HEADS = 0, 1


@inline
def degree(rows: Int32Rows, vertex: int) -> int:
    return widen(rows[vertex, COUNT])


@inline
def head_at(rows: Int32Rows, vertex: int, slot: int) -> int:
    return widen(rows[vertex, HEADS + slot])


@inline
def has_room(rows: Int32Rows, vertex: int) -> bool:
    return bool(HEADS + degree(rows, vertex) < rows.shape[1])


@inline
def exchange(rows: Int32Rows, vertex: int, slot: int, head: int) -> tuple[int, int]:
    """Point the slot at `head`. Returns the tail and head of its old edge, turned round."""
    following = head_at(rows, vertex, slot)
    rows[vertex, HEADS + slot] = head
    return following, vertex


@inline
def add_edge(rows: Int32Rows, tail: int, head: int) -> None:
    if BOUNDS_CHECKS:
        assert has_room(rows, tail), "the row is full"
    rows[tail, HEADS + rows[tail, COUNT]] = head
    rows[tail, COUNT] += 1


@inline
def slot_of(rows: Int32Rows, tail: int, head: int) -> int:
    """Where `tail` keeps its edge to `head`, or -1."""
    for slot in range(rows[tail, COUNT]):
        if rows[tail, HEADS + slot] == head:
            return slot
    return -1


@inline
def remove_edge(rows: Int32Rows, tail: int, slot: int) -> None:
    if BOUNDS_CHECKS:
        assert 0 <= slot < degree(rows, tail), "no edge in that slot"
    rows[tail, COUNT] -= 1
    rows[tail, HEADS + slot] = rows[tail, HEADS + rows[tail, COUNT]]


walk = walker(degree, head_at, has_room)
flip = flipper(exchange, add_edge)


@jit
def flip_shortest_path(rows: Int32Rows, source: int, head: int, limit: int, trail: Int32s) -> int:
    """Add an edge by way of the nearest vertex with fewer than `limit` out-edges. A forest always has one.

    Kernels have no queue, so the search deepens by stages, with the trail as an odometer of slots.
    """
    steps = 0
    while True:
        vertex = source
        for step in range(steps):
            vertex = head_at(rows, vertex, widen(trail[step]))
        if degree(rows, vertex) < limit:
            flip(rows, source, head, steps, trail)
            return steps
        step = steps - 1
        while step >= 0 and trail[step] == limit - 1:
            trail[step], step = 0, step - 1
        if step >= 0:
            trail[step] += 1
        else:
            trail[steps], steps = 0, steps + 1


def longest_search(vertices: int, limit: int) -> int:
    """The most flips of `flip_shortest_path` in a tree of that size: a complete tree's height."""
    height, complete = 0, 1 + limit
    while complete <= vertices:
        height, complete = height + 1, 1 + limit * complete
    return height
