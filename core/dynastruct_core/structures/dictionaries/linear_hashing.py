"""Grows and shrinks a dictionary one page at a time, where the paper doubles and rehashes the table."""

from typing import Annotated, TypeAlias

import numpy as np

from dynastruct_core.kernels.bits import copy_bits
from dynastruct_core.kernels.intrinsics import choose, leading_zeros
from dynastruct_core.kernels.jit import (
    Int64s,
    OneRecord,
    inline,
    jit,
    new_record,
    one_of,
    record_type,
)
from dynastruct_core.structures.dictionaries.entries import (
    BUCKET_BITS,
    CROWDED,
    DONE,
    MAX_BUCKET_ENTRIES,
    NEEDS_ROOM,
    USUAL_BITS,
    Coding,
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
from dynastruct_core.structures.shared.compact.arena import capacity_of
from dynastruct_core.structures.shared.short import PerThread

SPLIT_ENTRIES, MERGE_ENTRIES = 128, 96
SPLIT_BITS, MERGE_BITS = 16_000, 12_000
"""Means for each page. With long entries, the bits come first."""

_HEAVY_ENTRIES, _HEAVY_BITS = 512, 40_000
"""Two pages that hold more stay apart. A scan that deletes what it reads leaves all keys in a few pages."""

BLOCK = 32
_BY_ENTRY = (np.int64, 2 * vla.ELEMENTS * MAX_BUCKET_ENTRIES)
_SCRATCH = record_type(
    block_hashes=(np.int64, BLOCK),
    hash=_BY_ENTRY,
    key_bits=_BY_ENTRY,
    value_bits=_BY_ENTRY,
    body=_BY_ENTRY,
    tally=(np.int64, 1 << USUAL_BITS),
)
Scratch: TypeAlias = Annotated[OneRecord, one_of(_SCRATCH)]
"""The hashes of a block of rows, the entries that a split or merge moves, and a tally of their lengths."""
SCRATCH = PerThread(lambda: new_record(_SCRATCH))


@inline
def wants_split(store: Store) -> bool:
    pages = store.arena.counters.pages
    return bool(store.counters.size > SPLIT_ENTRIES * pages or store.counters.bits > SPLIT_BITS * pages)


@inline
def wants_merge(store: Store) -> bool:
    arena, size, all_bits = store.arena, store.counters.size, store.counters.bits
    last = arena.counters.pages - 1
    if size >= MERGE_ENTRIES * last or all_bits >= MERGE_BITS * last:
        return False
    partner = last - (1 << 63 - leading_zeros(last))
    bits = vla.page_bits(arena.words, vla.block_of(arena, last))
    bits += vla.page_bits(arena.words, vla.block_of(arena, partner))
    return bool(bits <= _HEAVY_BITS and bits * size <= _HEAVY_ENTRIES * all_bits)


@inline
def _usual(scratch: Scratch, lengths: Int64s, count: int, shift: int) -> int:
    """The most frequent length that fits a page's hints."""
    usual, most, limit = 0, 0, (1 << USUAL_BITS) - 1
    for at in range(count):
        scratch.tally[min(lengths[at] >> shift, limit)] = 0
    for at in range(count):
        length = min(lengths[at] >> shift, limit)
        scratch.tally[length] += 1
        if scratch.tally[length] > most:
            usual, most = length, scratch.tally[length]
    return usual


@jit
def _list_entries(store: Store, low: int, high: int, depth: int, scratch: Scratch) -> int:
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
                scratch.hash[count] = hash_of_entry(store, entry, page, bucket, depth)
                scratch.key_bits[count], scratch.value_bits[count] = entry.key_bits, entry.value_bits
                scratch.body[count], position = entry.body, entry.end
                count += 1
        if count - first > MAX_BUCKET_ENTRIES:
            return -1
    return count


@inline
def _belongs(hashed: int, page: int, depth: int) -> bool:
    return hashed >> BUCKET_BITS & (1 << depth) - 1 == page


@inline
def _measure(store: Store, low: int, coding: Coding, scratch: Scratch, count: int) -> tuple[int, int]:
    """The bits of the entries that belong in page `low`, and of the others."""
    in_low = in_both = 0
    for at in range(count):
        bits = entry_bits(store, scratch.key_bits[at], scratch.value_bits[at], coding)
        in_low, in_both = (
            in_low + choose(_belongs(scratch.hash[at], low, coding.depth), bits, 0),
            in_both + bits,
        )
    return in_low, in_both - in_low


@jit
def _write_page(store: Store, page: int, coding: Coding, bits: int, scratch: Scratch, count: int) -> None:
    words, block = store.arena.words, vla.new_page(store.arena, page, bits, coding.hints)
    position = vla.content_start(block)
    for at in range(count):
        hashed, key_bits, value_bits = scratch.hash[at], scratch.key_bits[at], scratch.value_bits[at]
        if _belongs(hashed, page, coding.depth):
            body = write_front(store, position, key_bits, value_bits, hashed, coding)
            copy_bits(words, body, words, scratch.body[at], body_bits(key_bits, value_bits))
            end = body + body_bits(key_bits, value_bits)
            vla.lengthen(words, block, bucket_of(hashed), end - position)
            position = end
    store.counters.bits += bits


@inline
def _discard(store: Store, block: int) -> None:
    store.counters.bits -= vla.page_bits(store.arena.words, block)
    blocks.release(store.arena, block, capacity_of(store.arena.words[block]))


@jit
def split_or_merge(store: Store, splitting: bool, scratch: Scratch) -> int:
    """Split the next page in turn, or merge the last one back. Unless it returns DONE, nothing changed."""
    arena = store.arena
    high = arena.counters.pages - (not splitting)
    depth = 63 - leading_zeros(high)
    low = high - (1 << depth)
    old_depth, new_depth = depth + (not splitting), depth + splitting
    count = _list_entries(store, low, low if splitting else high, old_depth, scratch)
    usual_key = _usual(scratch, scratch.key_bits, count, store.key_shift)
    hints = usual_key << USUAL_BITS | _usual(scratch, scratch.value_bits, count, store.value_shift)
    coding = Coding(hints, new_depth)
    low_bits, high_bits = _measure(store, low, coding, scratch, count)
    if count < 0 or max(low_bits, high_bits) > vla.MAX_PAGE_BITS:
        return CROWDED
    needed = vla.capacity_for(low_bits) + vla.capacity_for(high_bits)
    if not blocks.has_room(arena, needed) or high >= len(arena.directory):
        return NEEDS_ROOM
    old_block = vla.block_of(arena, low)
    _write_page(store, low, coding, low_bits, scratch, count)
    if splitting:
        _write_page(store, high, coding, high_bits, scratch, count)
    else:
        _discard(store, vla.block_of(arena, high))
    _discard(store, old_block)
    arena.counters.pages = high + splitting
    return DONE
