"""A dictionary's batch kernels: get, put and remove."""

from typing import NamedTuple

from dynastruct_core.kernels.bits import copy_bits, low_mask, read_word, same_bits, write_bits
from dynastruct_core.kernels.intrinsics import prefetch, shift_right, widen
from dynastruct_core.kernels.jit import (
    Bools,
    Int64s,
    inline,
    jit,
    kernel,
)
from dynastruct_core.structures.dictionaries import entries
from dynastruct_core.structures.dictionaries.entries import (
    BUCKET_BITS,
    CROWDED,
    DONE,
    NEEDS_ROOM,
    POINTER_BITS,
    Coding,
    Entry,
    Store,
    bucket_of,
    depth_of,
    is_loose,
    page_of,
    read_entry,
)
from dynastruct_core.structures.dictionaries.linear_hashing import (
    BLOCK,
    Scratch,
    split_or_merge,
    wants_merge,
    wants_split,
)
from dynastruct_core.structures.dictionaries.quotient import HEAD_BITS, hash_key
from dynastruct_core.structures.shared.compact import arena as blocks
from dynastruct_core.structures.shared.compact import vla
from dynastruct_core.structures.shared.compact.arena import LOOSE, NOTE_SHIFT, capacity_of
from dynastruct_core.structures.shared.compact.bit_strings import BitStrings

_MAX_PREFETCH_BITS = 4096
KEEP, REPLACE, REMOVE = MODES = range(3)
"""What `update` does with a known key."""


class Changes(NamedTuple):
    keys: BitStrings
    values: BitStrings
    mode: int


@inline
def _prepare(store: Store, keys: BitStrings, start: int, count: int, hashes: Int64s, writing: bool) -> None:
    """Hash a block of keys and overlap their cache misses: directory, then page header, then bucket.

    A write shifts the rest of its page, so it fetches that too.
    """
    arena = store.arena
    for at in range(count):
        hashes[at] = hash_key(store.secrets, keys.words, keys.starts[start + at], keys.lengths[start + at])
        prefetch(arena.directory, page_of(arena, hashes[at]))
    for at in range(count):
        block = vla.block_of(arena, page_of(arena, hashes[at]))
        prefetch(arena.words, block)
        prefetch(arena.words, block + vla.PREAMBLE_WORDS - 1)
    for at in range(count):
        block = vla.block_of(arena, page_of(arena, hashes[at]))
        first, end = vla.bounds(arena.words, block, bucket_of(hashes[at]))
        if writing:
            end = vla.content_start(block) + vla.page_bits(arena.words, block)
        for line in range(first >> 9, (min(end, first + _MAX_PREFETCH_BITS) >> 9) + 1):
            prefetch(arena.words, 8 * line)


@inline
def _find(store: Store, keys: BitStrings, row: int, hashed: int, page: int) -> tuple[int, Entry, int]:
    """Where the key's entry starts, the entry, and -1; or the bucket's end, a blank, and its entry count."""
    words, block, depth = store.arena.words, vla.block_of(store.arena, page), depth_of(store.arena, page)
    hints, key_bits = vla.hints_of(words, block), keys.lengths[row]
    quotient, mask = (
        shift_right(hashed, BUCKET_BITS + depth),
        low_mask(entries.quotient_bits(key_bits, depth)),
    )
    (position, end), passed = vla.bounds(words, block, bucket_of(hashed)), 0
    while position < end:
        entry = read_entry(store, position, hints, depth)
        # One test for length and quotient together, since the length alone is hard to predict.
        differs = (read_word(words, entry.quotient) ^ quotient) & mask | entry.key_bits ^ key_bits
        if not differs and (
            key_bits <= HEAD_BITS
            or same_bits(
                words,
                entries.payload_of(words, entry),
                keys.words,
                keys.starts[row] + HEAD_BITS,
                key_bits - HEAD_BITS,
            )
        ):
            return position, entry, -1
        position, passed = entry.end, passed + 1
    return end, Entry(widen(0), widen(0), end, end, end), passed


@kernel
def get(
    store: Store, keys: BitStrings, found: Bools, starts: Int64s, lengths: Int64s, scratch: Scratch
) -> None:
    """The paper's lookup (section 4.2), in constant expected time: find where each key's value lies in the
    arena. An absent key gets an empty value.
    """
    hashes = scratch.block_hashes
    for block in range(0, len(found), BLOCK):
        count = min(BLOCK, len(found) - block)
        _prepare(store, keys, block, count, hashes, False)
        for row in range(block, block + count):
            hashed = hashes[row - block]
            _, entry, passed = _find(store, keys, row, hashed, page_of(store.arena, hashed))
            found[row], starts[row], lengths[row] = (
                passed < 0,
                entries.value_of(store.arena.words, entry),
                entry.value_bits,
            )


@inline
def _release_payload(store: Store, entry: Entry) -> None:
    if is_loose(entry.key_bits, entry.value_bits):
        block = entries.loose_block(store.arena.words, entry)
        blocks.release(store.arena, block, capacity_of(store.arena.words[block]))


@inline
def _write_entry(store: Store, rows: Changes, row: int, hashed: int, start: int, old: Entry) -> int:
    """Put the row in place of the bits from `start` to `old.end`. Unless DONE, nothing changed."""
    keys, values, page = rows.keys, rows.values, page_of(store.arena, hashed)
    arena, words, block = store.arena, store.arena.words, vla.block_of(store.arena, page)
    key_bits, value_bits = keys.lengths[row], values.lengths[row]
    coding = Coding(vla.hints_of(words, block), depth_of(arena, page))
    bits = entries.entry_bits(store, key_bits, value_bits, coding)
    page_bits = vla.page_bits(words, block) + bits - (old.end - start)
    loose_words = (
        1 + (entries.payload_bits(key_bits, value_bits) + 63 >> 6) if is_loose(key_bits, value_bits) else 0
    )
    if page_bits > vla.MAX_PAGE_BITS:
        return CROWDED
    if not blocks.has_room(arena, vla.capacity_for(page_bits) + loose_words):
        return NEEDS_ROOM
    _release_payload(store, old)
    store.counters.bits += bits - (old.end - start)
    start = vla.splice(arena, page, bucket_of(hashed), start, old.end, bits)
    payload = entries.write_front(store, start, key_bits, value_bits, hashed, coding)
    if loose_words:
        # The note is the low part of the hash, by which a slide finds the entry again.
        loose = blocks.allocate(arena, loose_words)
        words[loose] = hashed << NOTE_SHIFT | loose_words << 2 | LOOSE
        write_bits(words, payload, POINTER_BITS, loose)
        payload = 64 * (loose + 1)
    if key_bits > HEAD_BITS:
        copy_bits(words, payload, keys.words, keys.starts[row] + HEAD_BITS, key_bits - HEAD_BITS)
    copy_bits(
        words, payload + entries.payload_bits(key_bits, 0), values.words, values.starts[row], value_bits
    )
    return DONE


@jit
def _slide(store: Store) -> None:
    """Pay the arena's debt, and point entries at the loose blocks that it moves."""
    arena, words = store.arena, store.arena.words
    old, new = blocks.slide(arena)
    while old:
        hashed = blocks.note_of(words[new])
        page = page_of(arena, hashed)
        block = vla.block_of(arena, page)
        position, end = vla.bounds(words, block, bucket_of(hashed))
        while position < end:
            entry = read_entry(store, position, vla.hints_of(words, block), depth_of(arena, page))
            if is_loose(entry.key_bits, entry.value_bits) and entries.loose_block(words, entry) == old:
                write_bits(words, entry.body, POINTER_BITS, new)
            position = entry.end
        old, new = blocks.slide(arena)


@inline
def _upkeep(store: Store, scratch: Scratch) -> int:
    status = DONE
    while status == DONE and (wants_split(store) or wants_merge(store)):
        splitting = wants_split(store)
        status = split_or_merge(store, splitting, scratch)
        if status == CROWDED and not splitting:
            status = DONE  # The two pages can stay apart, which needs no new seed.
            break
    if blocks.should_slide(store.arena):
        _slide(store)
    return status


@kernel
def update(store: Store, rows: Changes, start: int, changed: Bools, scratch: Scratch) -> tuple[int, int]:
    """The paper's insert and delete (section 4.2) for the rows from `start` on, noting which keys came or
    went. Each takes constant expected time, amortized.

    Returns the next row and a status. Unless that is DONE, the row has changed nothing.
    """
    keys, mode, hashes = rows.keys, rows.mode, scratch.block_hashes
    for block in range(start, len(changed), BLOCK):
        count = min(BLOCK, len(changed) - block)
        _prepare(store, keys, block, count, hashes, True)
        for row in range(block, block + count):
            hashed = hashes[row - block]
            page = page_of(store.arena, hashed)
            position, entry, passed = _find(store, keys, row, hashed, page)
            known = passed < 0
            changed[row] = known == (mode == REMOVE)
            if mode == REMOVE and known:
                _release_payload(store, entry)
                vla.splice(store.arena, page, bucket_of(hashed), position, entry.end, widen(0))
                store.counters.bits -= entry.end - position
                store.counters.size -= 1
            elif mode == REPLACE or (mode == KEEP and not known):
                if passed >= entries.MAX_BUCKET_ENTRIES:
                    return row, CROWDED
                status = _write_entry(store, rows, row, hashed, position, entry)
                if status != DONE:
                    return row, status
                store.counters.size += not known
            status = _upkeep(store, scratch)
            if status != DONE:
                return row + 1, status
    return len(changed), DONE
