"""Kernels that walk a dictionary's pages: listing its entries, and checking them.

A key's scan position is the page bits of its hash, reversed. A page then holds one range of positions, which
a split cuts in two, so positions keep their meaning as the dictionary grows and shrinks.
"""

from dynastruct_core.kernels.bits import copy_bits, low_mask, same_bits, write_bits
from dynastruct_core.kernels.intrinsics import reverse_bits, shift_right
from dynastruct_core.kernels.jit import Int64s, inline, jit, kernel
from dynastruct_core.structures.dictionaries import entries
from dynastruct_core.structures.dictionaries.entries import (
    BUCKET_BITS,
    Entry,
    Store,
    depth_of,
    read_entry,
)
from dynastruct_core.structures.dictionaries.quotient import HEAD_BITS, head_bits, recover_head
from dynastruct_core.structures.shared.compact import arena as blocks
from dynastruct_core.structures.shared.compact import vla
from dynastruct_core.structures.shared.compact.arena import LOOSE, NOTE_SHIFT
from dynastruct_core.structures.shared.compact.bit_strings import BitStrings

PROBLEMS = (
    "the arena's blocks, directory and free lists disagree",
    "a page's offsets are out of order or past its capacity",
    "a bucket does not hold whole entries",
    "an entry is in a bucket that its key does not hash to",
    "a long entry does not point at its own block",
    "a key is stored twice",
    "the counts of entries, bits or blocks differ from a recount",
)
_SOUND = -1
_BAD_ARENA, _BAD_OFFSETS, _BAD_ENTRY, _MISPLACED, _BAD_POINTER, _REPEATED, _BAD_COUNTS = range(len(PROBLEMS))


@inline
def _reversed(word: int) -> int:
    return shift_right(reverse_bits(word), 32)


@kernel
def list_entries(
    store: Store, low: int, high: int, keys: BitStrings, values: BitStrings
) -> tuple[int, int, int]:
    """Count the entries from position `low` up to `high`, and their key bits and value bits.

    As far as they fit, keys are rebuilt in `keys`, and `values` gets each value's place in the arena.
    """
    words, count, key_total, value_total, cursor = store.arena.words, 0, 0, 0, low
    while cursor < high:
        page = entries.page_of(store.arena, _reversed(cursor) << BUCKET_BITS)
        block, depth = vla.block_of(store.arena, page), depth_of(store.arena, page)
        for bucket in range(vla.ELEMENTS):
            position, end = vla.bounds(words, block, bucket)
            while position < end:
                entry = read_entry(store, position, vla.hints_of(words, block), depth)
                hashed, position = entries.hash_of_entry(store, entry, page, bucket, depth), entry.end
                if not low <= _reversed(hashed >> BUCKET_BITS) < high:
                    continue
                if count < len(keys.starts) and key_total + entry.key_bits + 128 <= 64 * len(keys.words):
                    _rebuild_key(store, entry, hashed, keys.words, key_total)
                    keys.starts[count], keys.lengths[count] = key_total, entry.key_bits
                    values.starts[count], values.lengths[count] = (
                        entries.value_of(words, entry),
                        entry.value_bits,
                    )
                count, key_total, value_total = (
                    count + 1,
                    key_total + entry.key_bits,
                    value_total + entry.value_bits,
                )
        cursor = _reversed(page) + (1 << 32 - depth)
    return count, key_total, value_total


@inline
def _rebuild_key(store: Store, entry: Entry, hashed: int, target: Int64s, at: int) -> None:
    words, tail = store.arena.words, entries.payload_of(store.arena.words, entry)
    write_bits(
        target,
        at,
        head_bits(entry.key_bits),
        recover_head(store.secrets, hashed, words, tail, entry.key_bits),
    )
    if entry.key_bits > HEAD_BITS:
        copy_bits(target, at + HEAD_BITS, words, tail, entry.key_bits - HEAD_BITS)


@inline
def _owns_its_block(store: Store, entry: Entry, hashed: int) -> bool:
    words, block = store.arena.words, entries.loose_block(store.arena.words, entry)
    capacity = 1 + (entries.payload_bits(entry.key_bits, entry.value_bits) + 63 >> 6)
    fits = block + capacity <= store.arena.counters.top
    return bool(fits and words[block] == hashed << NOTE_SHIFT | capacity << 2 | LOOSE)


@inline
def _same_key(words: Int64s, one: Entry, two: Entry) -> bool:
    tail_bits = entries.payload_bits(one.key_bits, 0)
    return (
        one.key_bits == two.key_bits
        and same_bits(words, one.quotient, words, two.quotient, one.body - one.quotient)
        and same_bits(words, entries.payload_of(words, one), words, entries.payload_of(words, two), tail_bits)
    )


@jit
def _check_bucket(store: Store, page: int, bucket: int) -> tuple[int, int, int]:
    """The bucket's problem, its entries, and how many of them are long."""
    words, block, depth = store.arena.words, vla.block_of(store.arena, page), depth_of(store.arena, page)
    (first, end), hints = vla.bounds(words, block, bucket), vla.hints_of(words, block)
    position, count, loose = first, 0, 0
    while position < end:
        entry = read_entry(store, position, hints, depth)
        if min(entry.key_bits, entry.value_bits) < 0 or entry.end > end:
            return _BAD_ENTRY, 0, 0
        hashed = entries.hash_of_entry(store, entry, page, bucket, depth)
        if hashed & low_mask(BUCKET_BITS + depth) != page << BUCKET_BITS | bucket:
            return _MISPLACED, 0, 0
        if entries.is_loose(entry.key_bits, entry.value_bits):
            if not _owns_its_block(store, entry, hashed):
                return _BAD_POINTER, 0, 0
            loose += 1
        earlier = first
        while earlier < position:
            other = read_entry(store, earlier, hints, depth)
            if _same_key(words, entry, other):
                return _REPEATED, 0, 0
            earlier = other.end
        position, count = entry.end, count + 1
    return _SOUND, count, loose


@kernel
def first_problem(store: Store) -> int:
    """An index into PROBLEMS, or -1."""
    words, count, bits = store.arena.words, 0, 0
    pages, loose = blocks.count_blocks(store.arena)
    if pages != store.arena.counters.pages:
        return _BAD_ARENA
    for page in range(pages):
        block = vla.block_of(store.arena, page)
        for bucket in range(vla.ELEMENTS):
            start, end = vla.bounds(words, block, bucket)
            if not start <= end <= 64 * (block + blocks.capacity_of(words[block])):
                return _BAD_OFFSETS
            problem, in_bucket, long_ones = _check_bucket(store, page, bucket)
            if problem != _SOUND:
                return problem
            count, loose = count + in_bucket, loose - long_ones
        bits += vla.page_bits(words, block)
    return (
        _SOUND if count == store.counters.size and bits == store.counters.bits and loose == 0 else _BAD_COUNTS
    )
