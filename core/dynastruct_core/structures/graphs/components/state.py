"""What the kernels of components work on.

    parents:  vertex -> vertex -> ... -> top vertex -> ~slot        slots: | none | id 1 | id 4 | id 5 | ...

A component's id and size are in its slot, which only its top vertex points at, so a merge or a split relabels
no vertex. Slots are in order of id. One whose component has ended has size 0 until the slots are packed.
"""

from typing import Annotated, NamedTuple

import numpy as np

from dynastruct_core.kernels.counters import counters_type
from dynastruct_core.kernels.hashing import mix, signed
from dynastruct_core.kernels.intrinsics import shift_right, widen, wrapping_mul
from dynastruct_core.kernels.jit import (
    Int32s,
    Int64s,
    OneRecord,
    Records,
    inline,
    jit,
    one_of,
    record_type,
    rows_of,
)
from dynastruct_core.structures.graphs.hopscotch.rows import Csr, degree_of, slot_of, start_of

NONE = -1
"""No vertex. As a parent it is ~0: slot 0, with id 0 and size 0, is that of the vertices with no edge."""

NODE = record_type(
    cut=np.int64,  # The XOR of the marks at this vertex and at all that `parents` leads to it from.
    size=np.int32,  # The number of those vertices.
    left=np.int32,
    right=np.int32,
    zone=np.int16,  # Differs between the two sides of each cut that was surveyed.
    is_flipped=np.bool_,
    is_seen=np.bool_,  # Only during a search.
)
SLOT = record_type(
    id=np.int64,
    size=np.int32,
    anchor=np.int32,  # The vertex that names the component in stored records.
    gained=np.int32,  # The most vertices that the present write has moved into it at once.
    next_touched=np.int32,  # Chains the slots that the present write must store. 0 outside the chain.
)
COUNTERS = counters_type(
    "is_directed is_planted first_key second_key slots live next_id first_touched touched "
    "remembered searched unsurveyed surveys"
)

_HEAD_BITS = 31
_UNMIX_1, _UNMIX_2 = signed(0x96DE1B173F119089), signed(0x319642B2D24D8EC3)


class Trees(NamedTuple):
    parents: Int32s
    nodes: Annotated[Records, rows_of(NODE)]
    """Empty until the forest is planted, as are `Forest.queue` and `Forest.remembered`."""


class Forest(NamedTuple):
    trees: Trees
    slots: Annotated[Records, rows_of(SLOT)]
    counters: Annotated[OneRecord, one_of(COUNTERS)]
    queue: Int32s
    remembered: Int64s
    """A ring with the names of edges that cross cuts which were costly to search."""


class Lists(NamedTuple):
    """A graph's arcs from either end. If it is undirected, the two are the same."""

    out: Csr
    into: Csr


@inline
def name_of(forest: Forest, tail: int, head: int) -> int:
    """An edge as one word."""
    if forest.counters.is_directed:
        return tail << _HEAD_BITS | head
    return min(tail, head) << _HEAD_BITS | max(tail, head)


@inline
def ends_of(name: int) -> tuple[int, int]:
    return name >> _HEAD_BITS, name & ((1 << _HEAD_BITS) - 1)


@inline
def mark_of(forest: Forest, name: int) -> int:
    return mix(mix(name ^ forest.counters.first_key) ^ forest.counters.second_key)


@inline
def name_with_mark(forest: Forest, mark: int) -> int:
    return int(_unmix(_unmix(mark) ^ forest.counters.second_key) ^ forest.counters.first_key)


@inline
def _unmix(word: int) -> int:
    word = wrapping_mul(word ^ shift_right(word, 31) ^ shift_right(word, 62), _UNMIX_2)
    word = wrapping_mul(word ^ shift_right(word, 27) ^ shift_right(word, 54), _UNMIX_1)
    return word ^ shift_right(word, 30) ^ shift_right(word, 60)


@inline
def places_of(lists: Lists, vertex: int, side: int) -> range:
    """Side 0 has the heads of a vertex's edges. Side 1, which only a directed graph has, their tails."""
    start = start_of(lists.into, vertex) if side else start_of(lists.out, vertex)
    return range(start, start + (degree_of(lists.into, vertex) if side else degree_of(lists.out, vertex)))


@inline
def neighbour_at(lists: Lists, side: int, place: int) -> int:
    return widen(lists.into.heads[np.uint64(place)] if side else lists.out.heads[np.uint64(place)])


@inline
def is_bare(lists: Lists, vertex: int) -> bool:
    return degree_of(lists.out, vertex) + degree_of(lists.into, vertex) == 0


@jit
def has_arc(csr: Csr, tail: int, head: int) -> bool:
    return 0 <= tail < len(csr.rows) and slot_of(csr, tail, head) >= 0


@inline
def parent_of(trees: Trees, vertex: int) -> int:
    return widen(trees.parents[np.uint64(vertex)])
