"""Finger search (section 6 of the paper).

A finger is the path from the root to the last key sought, and that key's place in its block. A search climbs
only until it reaches a node that covers its key, so keys that are l apart cost O(log l) each, amortized over
a sorted batch. Within a block it reads on from where it stopped.
"""

from typing import NamedTuple

import numpy as np

from dynastruct_core.contract.kind import INT_MAX, INT_MIN
from dynastruct_core.kernels.intrinsics import wrapping_add
from dynastruct_core.kernels.jit import Int64Rows, inline, jit
from dynastruct_core.structures.sets import blocks, nodes
from dynastruct_core.structures.sets.blocks import HEADER_BITS, HEIGHT, ROOT, Store
from dynastruct_core.structures.shared.compact.labels import array as label_array

LEVELS = 12
"""Level 0 is the block. 2^32 elements make fewer levels than this."""

# Rows of a finger, by level: the element, its slot in its parent, and the first and last key that it covers.
# The last row has the place in the block: an entry's offset, and its floor.
ELEMENT, SLOT, LOW, LAST, PLACE = range(5)
OFFSET, FLOOR = range(2)


class Spot(NamedTuple):
    """The first entry of a block whose key is at least the one sought. Positions are bits of the arena."""

    start: int
    end: int
    """Of the block."""
    entry: int
    """Where the entry starts. It is `end` if there is none, and `key` then means nothing."""
    floor: int
    key: int
    field: int
    """Where the entry's gap ends."""


def new_finger() -> Int64Rows:
    """A kernel calls `reset` on it first."""
    return np.empty((PLACE + 1, LEVELS), np.int64)


@inline
def reset(store: Store, finger: Int64Rows) -> None:
    """Forget all but the root: the levels below it get ranges that cover no key."""
    height = store.counters[HEIGHT]
    for level in range(height):
        finger[LOW, level], finger[LAST, level] = INT_MAX, INT_MIN
    finger[ELEMENT, height], finger[LOW, height], finger[LAST, height] = (
        store.counters[ROOT],
        INT_MIN,
        INT_MAX,
    )
    finger[PLACE, OFFSET], finger[PLACE, FLOOR] = HEADER_BITS, INT_MAX if height else INT_MIN


@inline
def covers(finger: Int64Rows, level: int, key: int) -> bool:
    return bool(finger[LOW, level] <= key <= finger[LAST, level])


@inline
def node_at(store: Store, element: int) -> nodes.Node:
    return nodes.read_node(store.array.words, label_array.find(store.array, element)[0])


@inline
def step_down(store: Store, finger: Int64Rows, level: int, node: nodes.Node, slot: int) -> None:
    """Point the finger's level at that child of the node above it."""
    words, low, last = store.array.words, finger[LOW, level + 1], finger[LAST, level + 1]
    finger[ELEMENT, level], finger[SLOT, level] = nodes.child_id(words, node, slot), slot
    finger[LOW, level] = nodes.child_low(words, node, slot) if slot else low
    finger[LAST, level] = (
        wrapping_add(nodes.child_low(words, node, slot + 1), -1) if slot + 1 < node.children else last
    )


@jit
def _move_to_block(store: Store, finger: Int64Rows, key: int) -> None:
    top = 0
    while not covers(finger, top, key):
        top += 1
    for level in range(top - 1, -1, -1):
        node = node_at(store, finger[ELEMENT, level + 1])
        step_down(store, finger, level, node, nodes.slot_for(store.array.words, node, key))
    finger[PLACE, OFFSET], finger[PLACE, FLOOR] = HEADER_BITS, finger[LOW, 0]


@inline
def seek(store: Store, finger: Int64Rows, key: int) -> Spot:
    """Move the finger to the block that covers the key, and within it to the first key that is no smaller."""
    if not finger[PLACE, FLOOR] <= key <= finger[LAST, 0]:
        _move_to_block(store, finger, key)
    words = store.array.words
    start, bits = label_array.find(store.array, finger[ELEMENT, 0])
    k, end = blocks.read_header(words, start)[0], start + max(bits, HEADER_BITS)
    entry, floor, found, field = start + finger[PLACE, OFFSET], finger[PLACE, FLOOR], key, end
    while entry < end:
        gap, field = blocks.read_gap(words, entry, k)
        found = wrapping_add(floor, gap)
        if found >= key:
            break
        entry, floor = blocks.read_field(store, field)[2], found + 1
    finger[PLACE, OFFSET], finger[PLACE, FLOOR] = entry - start, floor
    return Spot(start, end, entry, floor, found, field)


@inline
def holds(spot: Spot, key: int) -> bool:
    return spot.entry < spot.end and spot.key == key
