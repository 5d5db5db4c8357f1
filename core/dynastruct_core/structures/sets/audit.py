"""Recomputes a set's invariants. The label array under it has passed its own check."""

from dynastruct_core.contract.kind import INT_MAX, INT_MIN
from dynastruct_core.kernels.bits import read_bits
from dynastruct_core.kernels.intrinsics import wrapping_add
from dynastruct_core.kernels.jit import inline, kernel
from dynastruct_core.structures.sets import blocks, nodes
from dynastruct_core.structures.sets.blocks import HEADER_BITS, ID_BITS, Store
from dynastruct_core.structures.sets.finger import (
    LEVELS,
    Finger,
    covers,
    node_at,
    reset,
    step_down,
)
from dynastruct_core.structures.shared.compact.labels import array as label_array

PROBLEMS = (
    "a node is malformed, or has too few children or too many",
    "a node's children are out of order",
    "a block does not hold its count of whole entries",
    "a block's keys are out of order or outside its range",
    "a long value is missing or has the wrong length",
    "the counts of keys or elements differ from a recount",
)
_SOUND = -1
_BAD_NODE, _NODE_ORDER, _BAD_BLOCK, _KEY_ORDER, _BAD_VALUE, _BAD_COUNTS = range(len(PROBLEMS))


@inline
def _check_node(store: Store, finger: Finger, level: int) -> int:
    words = store.array.words
    start, bits = label_array.find(store.array, finger.element[level])
    if bits < nodes.HEADER_BITS:
        return _BAD_NODE
    node, fewest = nodes.read_node(words, start), 2 if level == store.counters.height else nodes.MIN_CHILDREN
    if (
        not fewest <= node.children <= nodes.MAX_CHILDREN
        or nodes.entry_at(node, node.children) != start + bits
    ):
        return _BAD_NODE
    if node.key_width > 64 or node.id_width > ID_BITS:
        return _BAD_NODE
    low = finger.low[level]
    for slot in range(1, node.children):
        if not low < nodes.child_low(words, node, slot) <= finger.last[level]:
            return _NODE_ORDER
        low = nodes.child_low(words, node, slot)
    return _SOUND


@inline
def _check_block(store: Store, finger: Finger) -> tuple[int, int, int]:
    """The block's problem, its keys, and how many of their values are long."""
    words = store.array.words
    start, bits = label_array.find(store.array, finger.element[0])
    (k, count), end = blocks.read_header(words, start), start + bits
    entry, floor, long_ones = start + HEADER_BITS, finger.low[0], 0
    if k > blocks.MAX_K or count > blocks.MAX_KEYS or (count == 0 and store.counters.height > 0):
        return _BAD_BLOCK, 0, 0
    for at in range(count):
        gap, field = blocks.read_gap(words, entry, k) if entry < end else (0, end + 1)
        value_bits, body, entry = blocks.read_field(store, field) if field <= end else (0, field, field)
        if not 0 <= value_bits <= label_array.MAX_BITS or entry > end:
            return _BAD_BLOCK, 0, 0
        key = wrapping_add(floor, gap)
        if not floor <= key <= finger.last[0] or (at > 0 and floor == INT_MIN):
            return _KEY_ORDER, 0, 0
        if value_bits > blocks.MAX_INLINE_BITS:
            if label_array.find(store.array, read_bits(words, body, ID_BITS))[1] != value_bits:
                return _BAD_VALUE, 0, 0
            long_ones += 1
        floor = wrapping_add(key, 1)
    return _SOUND if entry == end else _BAD_BLOCK, count, long_ones


@kernel
def first_problem(store: Store, finger: Finger) -> int:
    """An index into PROBLEMS, or -1. It visits the blocks in order, and each node as it enters it."""
    if not 0 <= store.counters.height < LEVELS:
        return _BAD_NODE
    in_use = store.array.counters.elements
    if in_use == 0:
        return _BAD_COUNTS if store.counters.size or store.counters.height else _SOUND
    reset(store, finger)
    key, size, elements = INT_MIN, 0, 0
    while True:
        top = 0
        while not covers(finger, top, key):
            top += 1
        for level in range(top, 0, -1):
            if finger.low[level] == key:
                problem, elements = _check_node(store, finger, level), elements + 1
                if problem != _SOUND:
                    return problem
            node = node_at(store, finger.element[level])
            step_down(store, finger, level - 1, node, nodes.slot_for(store.array.words, node, key))
        problem, count, long_ones = _check_block(store, finger)
        if problem != _SOUND:
            return problem
        size, elements = size + count, elements + 1 + long_ones
        if finger.last[0] == INT_MAX:
            return _SOUND if size == store.counters.size and elements == in_use else _BAD_COUNTS
        key = finger.last[0] + 1
