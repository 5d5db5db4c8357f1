"""Breadth-first eviction: find the shortest chain of moves, and only then make them."""

from dynastruct_core.kernels.jit import inline, jit
from dynastruct_core.structures.shared.cuckoo.buckets import (
    SEARCH_NODES,
    SLOTS,
    Buckets,
    Scratch,
    fill,
    free_slot,
    other_bucket,
    tag_at,
    vacate,
    value_at,
    word_at,
)

MAX_KICKOUTS = 3


@jit
def make_room(table: Buckets, first: int, second: int, scratch: Scratch) -> tuple[int, int]:
    """Free a slot in one of two full buckets, and say how many keys moved.

    The queue is a complete tree: node 2 + 8 * n + s is the other bucket of the key in slot s of node n.
    Nothing moves until a path is found, and a shortest path visits no bucket twice.
    """
    base = first - first % table.per_segment
    scratch.queue[0], scratch.queue[1] = first, second
    for node in range(SEARCH_NODES):
        bucket = scratch.queue[node]
        for slot in range(bucket * SLOTS, (bucket + 1) * SLOTS):
            other = other_bucket(table, base, bucket, word_at(table, slot), tag_at(table, slot))
            child = 2 + node * SLOTS + (slot & 7)
            free = free_slot(table, other)
            if free >= 0:
                return _shift_keys(table, child, free, scratch)
            if child < SEARCH_NODES:
                scratch.queue[child] = other
    return -1, 0


@inline
def _shift_keys(table: Buckets, node: int, hole: int, scratch: Scratch) -> tuple[int, int]:
    kickouts = 0
    while node >= 2:
        node, position = (node - 2) >> 3, (node - 2) & 7
        slot = scratch.queue[node] * SLOTS + position
        fill(table, hole, word_at(table, slot), value_at(table, slot), tag_at(table, slot))
        vacate(table, slot)
        hole, kickouts = slot, kickouts + 1
    return hole, kickouts
