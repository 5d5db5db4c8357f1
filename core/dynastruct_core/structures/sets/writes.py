"""A set's kernel that inserts and deletes."""

from dynastruct_core.contract.kind import INT_MAX
from dynastruct_core.kernels.bits import copy_bits, read_bits, write_bits
from dynastruct_core.kernels.intrinsics import wrapping_add
from dynastruct_core.kernels.jit import Bools, Int64Rows, ReadInt64s, inline, kernel
from dynastruct_core.structures.sets import blocks
from dynastruct_core.structures.sets.balance import BALANCE_WORDS, LEVEL_WORDS, Scratch, balance
from dynastruct_core.structures.sets.blocks import (
    HEADER_BITS,
    HEIGHT,
    ID_BITS,
    MAX_INLINE_BITS,
    MAX_WEIGHT,
    MIN_WEIGHT,
    NO_VALUES,
    ROOT,
    SIZE,
    Store,
    distance,
    gap_bits,
)
from dynastruct_core.structures.sets.finger import ELEMENT, LAST, Spot, holds, reset, seek
from dynastruct_core.structures.shared.compact import arena
from dynastruct_core.structures.shared.compact.bit_strings import BitStrings
from dynastruct_core.structures.shared.compact.gamma import write_gamma
from dynastruct_core.structures.shared.compact.labels import array as label_array
from dynastruct_core.structures.shared.compact.labels.array import NO_ROOM, SPLICE_WORDS
from dynastruct_core.structures.shared.compact.labels.trie import words_for

KEEP, REPLACE, REMOVE = range(3)
"""What `update` does with a known key."""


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
def _rewrite(
    store: Store, finger: Int64Rows, scratch: Scratch, spot: Spot, key: int, values: BitStrings, row: int
) -> bool:
    """Put the row's entry at the spot, or for row -1 take the entry out. Either changes the next key's gap.

    Returns False, with nothing changed, if the arena lacks room.
    """
    array, words, known, putting = store.array, store.array.words, holds(spot, key), row >= 0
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
    light = known and blocks.weight(bits, count) < MIN_WEIGHT and store.counters[HEIGHT] > 0

    old_element, element = _long_value(store, spot) if known else -1, -1
    if heavy or light or value_bits > MAX_INLINE_BITS:
        wanted = 2 * SPLICE_WORDS + words_for(bits) + words_for(value_bits)
        wanted += BALANCE_WORDS + LEVEL_WORDS * store.counters[HEIGHT] if heavy or light else 0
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
    position = label_array.splice(array, finger[ELEMENT, 0], spot.entry - spot.start, removed, added)
    if position == NO_ROOM:
        return False
    blocks.write_header(words, position - (spot.entry - spot.start), k, count)
    if putting:
        position = _write_field(store, blocks.write_gap(words, position, gap, k), values, row, element)
    if has_next:
        blocks.write_gap(words, position, next_gap, k)
    store.counters[SIZE] += putting - known
    if old_element >= 0:
        label_array.remove(array, old_element)
    if heavy or light:
        balance(store, finger, scratch, light, not known and not has_next and finger[LAST, 0] == INT_MAX)
        reset(store, finger)
    return True


@kernel
def update(
    store: Store,
    finger: Int64Rows,
    scratch: Scratch,
    keys: ReadInt64s,
    order: ReadInt64s,
    values: BitStrings,
    mode: int,
    start: int,
    known: Bools,
) -> int:
    """Put or remove the rows `order[start:]`, noting which keys were there. Returns where it stopped."""
    if mode != REMOVE and store.array.counters[label_array.SIZE] == 0:
        position = label_array.replace(store.array, store.counters[ROOT], HEADER_BITS)
        if position == NO_ROOM:
            return start
        blocks.write_header(store.array.words, position, 0, 0)
    reset(store, finger)
    for at in range(start, len(order)):
        row = order[at]
        spot = seek(store, finger, keys[row])
        known[row] = holds(spot, keys[row])
        changes = mode != KEEP if known[row] else mode != REMOVE
        if changes and not _rewrite(
            store, finger, scratch, spot, keys[row], values, -1 if mode == REMOVE else row
        ):
            return at
    return len(order)
