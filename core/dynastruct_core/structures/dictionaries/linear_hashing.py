"""Grows and shrinks a dictionary one page at a time, where the paper doubles and rehashes the table."""

from dynastruct_core.kernels.bits import copy_bits
from dynastruct_core.kernels.intrinsics import choose, leading_zeros, widen
from dynastruct_core.kernels.jit import Int64Rows, inline, jit
from dynastruct_core.structures.dictionaries.entries import (
    BITS,
    BUCKET_BITS,
    CROWDED,
    DONE,
    MAX_BUCKET_ENTRIES,
    NEEDS_ROOM,
    SIZE,
    USUAL_BITS,
    Store,
    body_bits,
    bucket_of,
    entry_bits,
    hash_of_entry,
    read_entry,
    write_front,
)
from dynastruct_core.structures.shared.compact import arena as blocks
from dynastruct_core.structures.shared.compact import vla
from dynastruct_core.structures.shared.compact.arena import PAGES, capacity_of

SPLIT_ENTRIES, MERGE_ENTRIES = 128, 96
SPLIT_BITS, MERGE_BITS = 16_000, 12_000
"""Means for each page. With long entries, the bits come first."""

# Rows of the scratch array that lists the entries being moved.
HASH, KEY_BITS, VALUE_BITS, BODY, TALLY = range(5)
SCRATCH_SHAPE = (5, 2 * vla.ELEMENTS * MAX_BUCKET_ENTRIES)


@inline
def wants_split(store: Store) -> bool:
    pages = store.arena.counters[PAGES]
    return bool(store.counters[SIZE] > SPLIT_ENTRIES * pages or store.counters[BITS] > SPLIT_BITS * pages)


@inline
def wants_merge(store: Store) -> bool:
    fewer = store.arena.counters[PAGES] - 1
    return bool(store.counters[SIZE] < MERGE_ENTRIES * fewer and store.counters[BITS] < MERGE_BITS * fewer)


@inline
def _usual(scratch: Int64Rows, row: int, count: int, shift: int) -> int:
    """The most frequent length that fits a page's hints."""
    usual, most, limit = 0, 0, (1 << USUAL_BITS) - 1
    for at in range(count):
        scratch[TALLY, min(scratch[row, at] >> shift, limit)] = 0
    for at in range(count):
        length = min(scratch[row, at] >> shift, limit)
        scratch[TALLY, length] += 1
        if scratch[TALLY, length] > most:
            usual, most = length, scratch[TALLY, length]
    return usual


@jit
def _list_entries(store: Store, low: int, high: int, depth: int, scratch: Int64Rows) -> int:
    """List the entries of one or two pages by bucket. Returns their number, or -1 if a bucket overflows."""
    words, count = store.arena.words, 0
    for bucket in range(vla.ELEMENTS):
        first = count
        for side in range(1 + (high != low)):
            page = high if side else low
            block = vla.block_of(store.arena, page)
            position, end = vla.bounds(words, block, bucket)
            while position < end:
                entry = read_entry(store, position, vla.hints_of(words, block), depth)
                scratch[HASH, count] = hash_of_entry(store, entry, page, bucket, depth)
                scratch[KEY_BITS, count], scratch[VALUE_BITS, count] = entry.key_bits, entry.value_bits
                scratch[BODY, count], position = entry.body, entry.end
                count += 1
        if count - first > MAX_BUCKET_ENTRIES:
            return -1
    return count


@inline
def _belongs(hashed: int, page: int, depth: int) -> bool:
    return hashed >> BUCKET_BITS & (1 << depth) - 1 == page


@inline
def _measure(
    store: Store, low: int, depth: int, hints: int, scratch: Int64Rows, count: int
) -> tuple[int, int]:
    """The bits of the entries that belong in page `low`, and of the others."""
    in_low = total = 0
    for at in range(count):
        bits = entry_bits(store, scratch[KEY_BITS, at], scratch[VALUE_BITS, at], hints, depth)
        in_low, total = in_low + choose(_belongs(scratch[HASH, at], low, depth), bits, 0), total + bits
    return in_low, total - in_low


@jit
def _write_page(
    store: Store, page: int, depth: int, hints: int, bits: int, scratch: Int64Rows, count: int
) -> None:
    words, block = store.arena.words, vla.new_page(store.arena, page, bits, hints)
    position = vla.content_start(block)
    for at in range(count):
        hashed, key_bits, value_bits = scratch[HASH, at], scratch[KEY_BITS, at], scratch[VALUE_BITS, at]
        if _belongs(hashed, page, depth):
            body = write_front(store, position, key_bits, value_bits, hashed, hints, depth)
            copy_bits(words, body, words, scratch[BODY, at], body_bits(key_bits, value_bits))
            end = body + body_bits(key_bits, value_bits)
            vla.lengthen(words, block, bucket_of(hashed), end - position)
            position = end
    store.counters[BITS] += bits


@inline
def _discard(store: Store, block: int) -> None:
    store.counters[BITS] -= vla.page_bits(store.arena.words, block)
    blocks.release(store.arena, block, capacity_of(store.arena.words[block]))


@jit
def split_or_merge(store: Store, splitting: bool, scratch: Int64Rows) -> int:
    """Split the next page in turn, or merge the last one back. Unless it returns DONE, nothing changed."""
    arena = store.arena
    high = arena.counters[PAGES] - (not splitting)
    depth = 63 - leading_zeros(high)
    low = high - (1 << depth)
    old_depth, new_depth = depth + (not splitting), depth + splitting
    count = _list_entries(store, low, low if splitting else high, old_depth, scratch)
    usual_key = _usual(scratch, widen(KEY_BITS), count, store.key_shift)
    hints = usual_key << USUAL_BITS | _usual(scratch, widen(VALUE_BITS), count, store.value_shift)
    low_bits, high_bits = _measure(store, low, new_depth, hints, scratch, count)
    if count < 0 or max(low_bits, high_bits) > vla.MAX_PAGE_BITS:
        return CROWDED
    needed = vla.capacity_for(low_bits) + vla.capacity_for(high_bits)
    if not blocks.has_room(arena, needed) or high >= len(arena.directory):
        return NEEDS_ROOM
    old_block = vla.block_of(arena, low)
    _write_page(store, low, new_depth, hints, low_bits, scratch, count)
    if splitting:
        _write_page(store, high, new_depth, hints, high_bits, scratch, count)
    else:
        _discard(store, vla.block_of(arena, high))
    _discard(store, old_block)
    arena.counters[PAGES] = high + splitting
    return DONE
