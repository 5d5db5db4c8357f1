"""A set's kernel that inserts and deletes."""

from typing import NamedTuple

from dynastruct_core.contract.kind import INT_MAX
from dynastruct_core.kernels.bits import copy_bits, read_bits, write_bits
from dynastruct_core.kernels.intrinsics import wrapping_add
from dynastruct_core.kernels.jit import (
    Bools,
    Int64s,
    ReadInt64s,
    inline,
    kernel,
)
from dynastruct_core.structures.sets import blocks
from dynastruct_core.structures.sets.balance import BALANCE_WORDS, LEVEL_WORDS, Scratch, balance
from dynastruct_core.structures.sets.blocks import (
    HEADER_BITS,
    ID_BITS,
    MAX_INLINE_BITS,
    MAX_WEIGHT,
    MIN_WEIGHT,
    NO_VALUES,
    Store,
    distance,
    gap_bits,
)
from dynastruct_core.structures.sets.finger import Finger, Spot, holds, reset, seek
from dynastruct_core.structures.shared.compact import arena
from dynastruct_core.structures.shared.compact.bit_strings import BitStrings
from dynastruct_core.structures.shared.compact.gamma import write_gamma
from dynastruct_core.structures.shared.compact.labels import array as label_array
from dynastruct_core.structures.shared.compact.labels.array import NO_ROOM, SPLICE_WORDS
from dynastruct_core.structures.shared.compact.labels.trie import words_for

KEEP, REPLACE, REMOVE = range(3)
"""What `update` does with a known key."""


class Changes(NamedTuple):
    keys: ReadInt64s
    order: Int64s
    """The rows by key."""
    values: BitStrings
    mode: int


@inline
def _following(store: Store, spot: Spot, k: int, known: bool) -> tuple[bool, int, int]:
    """Whether the block has a key greater than the one sought, the first such key, and where its gap ends."""
    entry = blocks.read_field(store, spot.field)[2] if known else spot.entry
    if entry == spot.end:
        return False, spot.key, spot.end
    if not known:
        return True, spot.key, spot.field
    gap, field = blocks.read_gap(store.array.words, entry, k)
    return True, wrapping_add(spot.key + 1, gap), field


@inline
def _long_value(store: Store, spot: Spot) -> int:
    """The element that holds the entry's value, or -1."""
    bits, body, _ = blocks.read_field(store, spot.field)
    return read_bits(store.array.words, body, ID_BITS) if bits > MAX_INLINE_BITS else -1


@inline
def _write_field(store: Store, position: int, values: BitStrings, row: int, element: int) -> int:
    words, bits = store.array.words, values.lengths[row]
    if store.value_shift == NO_VALUES:
        return position
    position = write_gamma(words, position, (bits >> store.value_shift) + 1)
    if bits > MAX_INLINE_BITS:
        write_bits(words, position, ID_BITS, element)
        return position + ID_BITS
    copy_bits(words, position, values.words, values.starts[row], bits)
    return int(position + bits)


@inline
def _rewrite(store: Store, finger: Finger, scratch: Scratch, spot: Spot, rows: Changes, row: int) -> bool:
    """Put the row's entry at the spot, or take the entry out. Either changes the next key's gap.

    Returns False, with nothing changed, if the arena lacks room.
    """
    key, values, putting = rows.keys[row], rows.values, rows.mode != REMOVE
    array, words, known = store.array, store.array.words, holds(spot, key)
    k, count = blocks.read_header(words, spot.start)
    has_next, next_key, stop = _following(store, spot, k, known)
    gap, next_gap = (
        distance(spot.floor, key),
        distance(wrapping_add(key, 1) if putting else spot.floor, next_key),
    )
    value_bits = values.lengths[row] if putting else 0
    added = gap_bits(next_gap, k) if has_next else 0
    added += gap_bits(gap, k) + blocks.field_bits(store, value_bits) if putting else 0
    removed, count = stop - spot.entry, count + putting - known
    bits = spot.end - spot.start + added - removed
    heavy = blocks.weight(bits, count) > MAX_WEIGHT
    light = known and blocks.weight(bits, count) < MIN_WEIGHT and store.counters.height > 0

    old_element, element = _long_value(store, spot) if known else -1, -1
    if heavy or light or value_bits > MAX_INLINE_BITS:
        wanted = 2 * SPLICE_WORDS + words_for(bits) + words_for(value_bits)
        wanted += BALANCE_WORDS + LEVEL_WORDS * store.counters.height if heavy or light else 0
        if not arena.has_room(array, wanted):
            return False
    if value_bits > MAX_INLINE_BITS:
        element = blocks.new_id(store)
        copy_bits(
            words,
            label_array.replace(array, element, value_bits),
            values.words,
            values.starts[row],
            value_bits,
        )
    position = label_array.splice(array, finger.element[0], spot.entry - spot.start, removed, added)
    if position == NO_ROOM:
        return False
    blocks.write_header(words, position - (spot.entry - spot.start), k, count)
    if putting:
        position = _write_field(store, blocks.write_gap(words, position, gap, k), values, row, element)
    if has_next:
        blocks.write_gap(words, position, next_gap, k)
    store.counters.size += putting - known
    if old_element >= 0:
        label_array.remove(array, old_element)
    if heavy or light:
        balance(store, finger, scratch, light, not known and not has_next and finger.last[0] == INT_MAX)
        reset(store, finger)
    return True


@kernel
def update(store: Store, rows: Changes, start: int, changed: Bools, finger: Finger, scratch: Scratch) -> int:
    """The paper's insert and delete (section 6) for the rows `order[start:]`, noting which keys came or
    went. Each takes O(log n).

    Returns the place in `order` of the first row that lacks room, which has changed nothing, or their
    number.
    """
    keys, order, _, mode = rows
    if mode != REMOVE and store.array.counters.elements == 0:
        position = label_array.replace(store.array, store.counters.root, HEADER_BITS)
        if position == NO_ROOM:
            return start
        blocks.write_header(store.array.words, position, 0, 0)
    reset(store, finger)
    for at in range(start, len(order)):
        row = order[at]
        spot = seek(store, finger, keys[row])
        known = holds(spot, keys[row])
        changed[row] = known == (mode == REMOVE)
        changes = mode != KEEP if known else mode != REMOVE
        if changes and not _rewrite(store, finger, scratch, spot, rows, row):
            return at
    return len(order)
