"""Finger search (section 6 of the paper).

A finger is the path from the root to the last key sought, and that key's place in its block. A search climbs
only until it reaches a node that covers its key, so keys that are l apart cost O(log l) each, amortized over
a sorted batch. Within a block it reads on from where it stopped.
"""

from typing import Annotated, NamedTuple, TypeAlias

import numpy as np

from dynastruct_core.contract.kind import INT_MAX, INT_MIN
from dynastruct_core.kernels.intrinsics import wrapping_add
from dynastruct_core.kernels.jit import OneRecord, inline, jit, new_record, one_of, record_type
from dynastruct_core.structures.sets import blocks, nodes
from dynastruct_core.structures.sets.blocks import HEADER_BITS, Store
from dynastruct_core.structures.shared.compact.labels import array as label_array
from dynastruct_core.structures.shared.short import PerThread

LEVELS = 12
"""Level 0 is the block. 2^32 elements make fewer levels than this."""

_BY_LEVEL = (np.int64, LEVELS)
_FINGER = record_type(
    element=_BY_LEVEL, slot=_BY_LEVEL, low=_BY_LEVEL, last=_BY_LEVEL, offset=np.int64, floor=np.int64
)
Finger: TypeAlias = Annotated[OneRecord, one_of(_FINGER)]
"""By level: the element, its slot in its parent, and the first and last key that it covers. Then the place
in the block: an entry's offset, and its floor."""
FINGER = PerThread(lambda: new_record(_FINGER))
"""A kernel calls `reset` on it first."""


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


@inline
def reset(store: Store, finger: Finger) -> None:
    """Forget all but the root: the levels below it get ranges that cover no key."""
    height = store.counters.height
    for level in range(height):
        finger.low[level], finger.last[level] = INT_MAX, INT_MIN
    finger.element[height], finger.low[height], finger.last[height] = (
        store.counters.root,
        INT_MIN,
        INT_MAX,
    )
    finger.offset, finger.floor = HEADER_BITS, INT_MAX if height else INT_MIN


@inline
def covers(finger: Finger, level: int, key: int) -> bool:
    return bool(finger.low[level] <= key <= finger.last[level])


@inline
def node_at(store: Store, element: int) -> nodes.Node:
    return nodes.read_node(store.array.words, label_array.find(store.array, element)[0])


@inline
def step_down(store: Store, finger: Finger, level: int, node: nodes.Node, slot: int) -> None:
    """Point the finger's level at that child of the node above it."""
    words, low, last = store.array.words, finger.low[level + 1], finger.last[level + 1]
    finger.element[level], finger.slot[level] = nodes.child_id(words, node, slot), slot
    finger.low[level] = nodes.child_low(words, node, slot) if slot else low
    finger.last[level] = (
        wrapping_add(nodes.child_low(words, node, slot + 1), -1) if slot + 1 < node.children else last
    )


@jit
def _move_to_block(store: Store, finger: Finger, key: int) -> None:
    top = 0
    while not covers(finger, top, key):
        top += 1
    for level in range(top - 1, -1, -1):
        node = node_at(store, finger.element[level + 1])
        step_down(store, finger, level, node, nodes.slot_for(store.array.words, node, key))
    finger.offset, finger.floor = HEADER_BITS, finger.low[0]


@inline
def seek(store: Store, finger: Finger, key: int) -> Spot:
    """Move the finger to the block that covers the key, and within it to the first key that is no smaller."""
    if not finger.floor <= key <= finger.last[0]:
        _move_to_block(store, finger, key)
    words = store.array.words
    start, bits = label_array.find(store.array, finger.element[0])
    k, end = blocks.read_header(words, start)[0], start + max(bits, HEADER_BITS)
    entry, floor, found, field = start + finger.offset, finger.floor, key, end
    while entry < end:
        gap, field = blocks.read_gap(words, entry, k)
        found = wrapping_add(floor, gap)
        if found >= key:
            break
        entry, floor = blocks.read_field(store, field)[2], found + 1
    finger.offset, finger.floor = entry - start, floor
    return Spot(start, end, entry, floor, found, field)


@inline
def holds(spot: Spot, key: int) -> bool:
    return spot.entry < spot.end and spot.key == key
