"""Splits a block that has grown heavy, joins a light one to its neighbour, and mends the nodes above."""

from typing import NamedTuple

import numpy as np

from dynastruct_core.contract.kind import INT_MIN
from dynastruct_core.kernels.bits import copy_bits
from dynastruct_core.kernels.intrinsics import leading_zeros, widen, wrapping_add
from dynastruct_core.kernels.jit import Int64s, inline, jit
from dynastruct_core.structures.sets import blocks, nodes
from dynastruct_core.structures.sets.blocks import (
    HEADER_BITS,
    MAX_BLOCK_BITS,
    MAX_KEYS,
    MAX_WEIGHT,
    Store,
    distance,
)
from dynastruct_core.structures.sets.finger import Finger, node_at, step_down
from dynastruct_core.structures.sets.nodes import MAX_CHILDREN, MAX_NODE_BITS, MIN_CHILDREN
from dynastruct_core.structures.shared.compact.labels import array as label_array
from dynastruct_core.structures.shared.compact.labels.array import SPLICE_WORDS
from dynastruct_core.structures.shared.short import PerThread

_SPLIT_WEIGHT = MAX_WEIGHT * 3 // 4
"""Two joined blocks are cut again above this, so that the next insert does not have to do it."""
_BLOCK_WORDS = MAX_BLOCK_BITS // 60
"""With its rounding."""
LEVEL_WORDS = 2 * (SPLICE_WORDS + MAX_NODE_BITS // 56)
BALANCE_WORDS = 2 * (SPLICE_WORDS + _BLOCK_WORDS) + LEVEL_WORDS
"""`balance` takes at most this for two blocks and a new root, and LEVEL_WORDS for each level."""


class Scratch(NamedTuple):
    """One or two blocks, or one or two nodes, taken apart."""

    keys: Int64s
    """Of entries; for children, their lows."""
    marks: Int64s
    """Where each entry's value starts in `fields`; for children, their elements."""
    weights: Int64s
    """Of all the entries before each."""
    fields: Int64s
    tally: Int64s


class Change(NamedTuple):
    """What a level tells its parent: `old` children from `slot` on are now `new`, each number 1 or 2."""

    slot: int
    old: int
    new: int
    second_low: int
    second: int


class Run(NamedTuple):
    """The scratch's entries from `first` up to `stop`, as a block that covers the keys from `low` on."""

    low: int
    first: int
    stop: int


def _new_scratch() -> Scratch:
    keys, marks, weights = np.empty((3, 2 * MAX_KEYS + 2), np.int64)
    return Scratch(keys, marks, weights, np.empty(2 * _BLOCK_WORDS, np.int64), np.empty(65, np.int64))


SCRATCH = PerThread(_new_scratch)


@jit
def _pair_up(store: Store, finger: Finger, level: int) -> tuple[int, int]:
    """Point the finger at the left of its element and a sibling. Returns the right one's low and element."""
    parent = node_at(store, finger.element[level + 1])
    right = max(finger.slot[level], 1)
    step_down(store, finger, level, parent, right - 1)
    return nodes.child_low(store.array.words, parent, right), nodes.child_id(store.array.words, parent, right)


@jit
def _unpack_block(store: Store, element: int, floor: int, scratch: Scratch, count: int) -> int:
    """Append a block's entries to the `count` in the scratch, and return the new count."""
    words = store.array.words
    start, bits = label_array.find(store.array, element)
    k, entry = blocks.read_header(words, start)[0], start + HEADER_BITS
    while entry < start + bits:
        gap, field = blocks.read_gap(words, entry, k)
        end = blocks.read_field(store, field)[2]
        scratch.keys[count], scratch.marks[count + 1] = (
            wrapping_add(floor, gap),
            scratch.marks[count] + end - field,
        )
        scratch.weights[count + 1] = scratch.weights[count] + blocks.weight(end - entry, 1)
        if end > field:
            copy_bits(scratch.fields, scratch.marks[count], words, field, end - field)
        entry, floor, count = end, wrapping_add(scratch.keys[count], 1), count + 1
    return count


@inline
def _gap(keys: Int64s, low: int, first: int, at: int) -> int:
    return distance(keys[at - 1] + 1 if at > first else low, keys[at])


@jit
def _code_bits(keys: Int64s, low: int, first: int, stop: int, k: int) -> int:
    bits = 0
    for at in range(first, stop):
        bits += blocks.gap_bits(_gap(keys, low, first, at), k)
    return bits


@inline
def _best_k(scratch: Scratch, low: int, first: int, stop: int) -> int:
    """A plain bit saves a bit on each longer gap and costs one on the rest, so k is near their median."""
    for length in range(len(scratch.tally)):
        scratch.tally[length] = 0
    for at in range(first, stop):
        scratch.tally[64 - leading_zeros(_gap(scratch.keys, low, first, at))] += 1
    median, seen = 0, scratch.tally[0]
    while 2 * seen < stop - first:
        median += 1
        seen += scratch.tally[median]
    median, best, fewest = min(median, blocks.MAX_K), 0, MAX_BLOCK_BITS
    for k in range(max(median - 2, 0), median + 1):
        bits = _code_bits(scratch.keys, low, first, stop, k)
        if bits < fewest:
            best, fewest = k, bits
    return best


@jit
def _write_block(store: Store, element: int, scratch: Scratch, run: Run, k: int) -> int:
    """Make the element a block of these entries, with the best k unless one is given. Returns its k."""
    low, first, stop = run
    words, k = store.array.words, _best_k(scratch, low, first, stop) if k < 0 else k
    bits = (
        HEADER_BITS
        + _code_bits(scratch.keys, low, first, stop, k)
        + scratch.marks[stop]
        - scratch.marks[first]
    )
    position = label_array.replace(store.array, element, bits)
    blocks.write_header(words, position, k, stop - first)
    position += HEADER_BITS
    for at in range(first, stop):
        position = blocks.write_gap(words, position, _gap(scratch.keys, low, first, at), k)
        field_bits = scratch.marks[at + 1] - scratch.marks[at]
        if field_bits:
            copy_bits(words, position, scratch.fields, scratch.marks[at], field_bits)
        position += field_bits
    return k


@inline
def _balance_blocks(store: Store, finger: Finger, scratch: Scratch, light: bool, appended: bool) -> Change:
    zero, any_k = widen(0), widen(-1)
    right_low, right = _pair_up(store, finger, zero) if light else (zero, zero)
    scratch.marks[0] = scratch.weights[0] = 0
    count = _unpack_block(store, finger.element[0], finger.low[0], scratch, zero)
    if light:
        count = _unpack_block(store, right, right_low, scratch, count)
    # Keys that arrive in order leave full blocks behind them.
    cut = count - 1 if appended else count
    if not appended and scratch.weights[count] > _SPLIT_WEIGHT:
        cut = max(1, count - MAX_KEYS)
        while cut < min(count - 1, MAX_KEYS) and 2 * scratch.weights[cut] < scratch.weights[count]:
            cut += 1
    k = _write_block(store, finger.element[0], scratch, Run(finger.low[0], zero, cut), any_k)
    if cut < count:
        right, right_low = right if light else blocks.new_id(store), scratch.keys[cut]
        _write_block(store, right, scratch, Run(right_low, cut, count), k if appended else any_k)
    elif light:
        label_array.remove(store.array, right)
    return Change(finger.slot[0], 1 + light, 1 + (cut < count), right_low, right)


@jit
def _unpack_node(store: Store, element: int, low: int, change: Change, scratch: Scratch, count: int) -> int:
    """Append a node's children, as the change leaves them, to the `count` in the scratch."""
    words, node = store.array.words, node_at(store, element)
    for slot in range(node.children):
        if slot != change.slot + 1 or change.old == 1:
            scratch.keys[count] = nodes.child_low(words, node, slot) if slot else low
            scratch.marks[count], count = nodes.child_id(words, node, slot), count + 1
        if slot == change.slot and change.new == 2:
            scratch.keys[count], scratch.marks[count], count = change.second_low, change.second, count + 1
    return count


@inline
def _balance_nodes(store: Store, finger: Finger, scratch: Scratch, level: int, change: Change) -> Change:
    zero, own, is_root = widen(0), finger.element[level], level == store.counters.height
    light = not is_root and node_at(store, own).children + change.new - change.old < MIN_CHILDREN
    right_low, right = _pair_up(store, finger, level) if light else (zero, zero)
    left, none = finger.element[level], Change(zero, zero + 1, zero + 1, zero, zero)
    count = _unpack_node(store, left, finger.low[level], change if left == own else none, scratch, zero)
    if light:
        count = _unpack_node(store, right, right_low, none if left == own else change, scratch, count)
    if count == 1:
        label_array.remove(store.array, own)
        store.counters.root, store.counters.height = scratch.marks[0], level - 1
        return none
    cut = count // 2 if count > MAX_CHILDREN else count
    nodes.write_node(store.array, left, scratch.keys, scratch.marks, zero, cut)
    if cut < count:
        right, right_low = right if light else blocks.new_id(store), scratch.keys[cut]
        nodes.write_node(store.array, right, scratch.keys, scratch.marks, cut, count)
    elif light:
        label_array.remove(store.array, right)
    return Change(finger.slot[level], 1 + light, 1 + (cut < count), right_low, right)


@jit
def balance(store: Store, finger: Finger, scratch: Scratch, light: bool, appended: bool) -> None:
    """For the finger's block, which is `light` or else heavy. The finger is void afterwards.

    `appended` says that the block's last key is new, and is the greatest of the set.
    """
    change, level = _balance_blocks(store, finger, scratch, light, appended), widen(1)
    while change.old + change.new > 2 and level <= store.counters.height:
        change, level = _balance_nodes(store, finger, scratch, level, change), level + 1
    if change.new == 2:
        scratch.keys[0], scratch.marks[0] = INT_MIN, store.counters.root
        scratch.keys[1], scratch.marks[1] = change.second_low, change.second
        store.counters.root, store.counters.height = blocks.new_id(store), level
        nodes.write_node(store.array, store.counters.root, scratch.keys, scratch.marks, widen(0), widen(2))
