"""Rebuilds a bucketed table as full as Selfless can place it: buckets are bins of load 8, and keys edges."""

import math

import numpy as np

from dynastruct_core.kernels.growable import Growable
from dynastruct_core.kernels.jit import Int8s, Int32Rows, Int64s, kernel
from dynastruct_core.structures.base import Reserve
from dynastruct_core.structures.shared.cuckoo.buckets import (
    PREFIXES,
    SLOTS,
    Buckets,
    choices,
    fill,
    free_slot,
    hash_of,
    tag_at,
    value_at,
    word_at,
)
from dynastruct_core.structures.shared.cuckoo.segments import list_slots
from dynastruct_core.structures.shared.cuckoo.table import Table
from dynastruct_core.structures.shared.orienting import selfless

PACKED_SEGMENT_BUCKETS = 16_384
"""The fullest segment sets the size of all. Segments of the usual size would differ by over 2%."""
_LOADS = (0.9975, 0.996, 0.994, 0.99, 0.985, 0.98, 0.97, 0.95, 0.9, 0.8)
"""The shares of the fullest segment's slots to try. The threshold for random keys is 0.9979."""


def pack(table: Table, reserve: Reserve, seed: int) -> None:
    """The new table is built beside the old one, which stays if no smaller one is found."""
    segments = max(1, math.ceil(table.size / (SLOTS * PACKED_SEGMENT_BUCKETS)))
    ranges = [(-(-at * PREFIXES // segments), -(-(at + 1) * PREFIXES // segments)) for at in range(segments)]
    counts = [list_slots(table.view(), *each, np.empty(0, np.int64)) for each in ranges]
    # The fullest go first, so that a load that is too high fails early.
    order = np.argsort(counts)[::-1].tolist()
    for load in _LOADS:
        per_segment = max(1, math.ceil(max(counts) / SLOTS / load))
        buckets = segments * per_segment
        if buckets >= len(table.tags):
            break
        scratch = selfless.scratch_bytes(per_segment, max(counts)) + 20 * max(counts)
        reserve(8 * buckets * (1 + SLOTS * table.width) + scratch)
        tags, slots = Growable(np.int64, buckets), Growable(np.int64, buckets * SLOTS * table.width)
        packed = table.view()._replace(tags=tags.array, slots=slots.array, per_segment=per_segment)
        if all(_pack_segment(table, table.slots_in(*ranges[at]), packed, at, seed) for at in order):
            table.adopt(tags, slots, segments)
            break
        del packed, tags, slots
    table.is_packed = True


def _pack_segment(table: Table, slots: Int64s, packed: Buckets, segment: int, seed: int) -> bool:
    edges = np.empty((len(slots), 2), np.int32)
    _list_choices(table.view(), slots, packed, edges)
    sides = selfless.orient(packed.per_segment, edges, SLOTS, seed)
    if sides is not None:
        _copy_keys(table.view(), slots, edges, sides, packed, segment * packed.per_segment)
    return sides is not None


@kernel
def _list_choices(table: Buckets, slots: Int64s, packed: Buckets, edges: Int32Rows) -> None:
    """Make each key an edge between its two buckets within a segment of `packed`."""
    for row, slot in enumerate(slots):
        hashed = hash_of(table, word_at(table, slot), tag_at(table, slot))
        edges[row, 0], edges[row, 1] = choices(packed, hashed)


@kernel
def _copy_keys(
    table: Buckets, slots: Int64s, edges: Int32Rows, sides: Int8s, packed: Buckets, base: int
) -> None:
    """Put each key in the bucket that the orientation chose, in the segment that starts at `base`."""
    for row, slot in enumerate(slots):
        free = free_slot(packed, base + edges[row, sides[row]])
        fill(packed, free, word_at(table, slot), value_at(table, slot), tag_at(table, slot))
