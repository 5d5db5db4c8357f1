"""Stores a new key in a bucketed table, by the table's strategy if both its buckets are full."""

from dynastruct_core.kernels.jit import inline
from dynastruct_core.structures.shared.cuckoo import bfs, random_walk
from dynastruct_core.structures.shared.cuckoo.buckets import Buckets, Occupant, Scratch, emptier_slot, fill


@inline
def place(table: Buckets, first: int, second: int, key: Occupant, scratch: Scratch) -> int:
    """Returns the number of keys it moved, or -1, having changed nothing."""
    word, value, tag = key
    slot, kickouts = emptier_slot(table, first, second), 0
    if slot < 0:
        if table.walks:
            return random_walk.place(table, first, second, word, value, tag)
        slot, kickouts = bfs.make_room(table, first, second, scratch)
        if slot < 0:
            return -1
    fill(table, slot, word, value, tag)
    return kickouts
