"""The batch kernels of a cuckoo table whose keys lie in a heap."""

from dynastruct_core.kernels.hashing import siphash
from dynastruct_core.kernels.intrinsics import prefetch, widen
from dynastruct_core.kernels.jit import Bools, Int64Rows, Int64s, ReadInt64s, inline, kernel
from dynastruct_core.structures.shared.columns import Blobs
from dynastruct_core.structures.shared.cuckoo import heap as records
from dynastruct_core.structures.shared.cuckoo.buckets import (
    BLOCK,
    CANDIDATE,
    FIRST,
    NUMBER,
    REPLACE,
    SECOND,
    SIZE,
    TAG,
    Buckets,
    buckets_of,
    count_insert,
    find_word,
    first_marked,
    hash_of,
    matching,
    other_marks,
    prefetch_vacancies,
    prepare_block,
    tag_at,
    tag_for,
    vacate,
    value_at,
    word_at,
)
from dynastruct_core.structures.shared.cuckoo.heap import TOP, Heap
from dynastruct_core.structures.shared.cuckoo.placing import place

ADDRESS = (1 << 36) - 1
"""The part of a key word that locates the key's record."""


@kernel
def hash_keys(key_0: int, key_1: int, keys: Blobs, hashes: Int64s) -> None:
    for row in range(len(hashes)):
        start = keys.offsets[row]
        hashes[row] = siphash(key_0, key_1, keys.data, widen(start), keys.offsets[row + 1] - start)


@kernel
def rehash_records(heap: Heap, words: Int64s, tags: Int64s) -> None:
    for row in range(len(words)):
        tags[row] = records.hash_record(heap, words[row] & ADDRESS)
        words[row] = tags[row] & ~ADDRESS | words[row] & ADDRESS


@inline
def _prepare(table: Buckets, heap: Heap, hashes: Int64s, start: int, count: int, scratch: Int64Rows) -> None:
    prepare_block(table, hashes, start, count, scratch)
    for at in range(count):
        if scratch[CANDIDATE, at] >= 0:
            address = word_at(table, scratch[CANDIDATE, at]) & ADDRESS
            prefetch(heap.data, address)
            prefetch(heap.data, address + 24)  # Even a short record may reach into the next cache line.


@inline
def _find(table: Buckets, heap: Heap, keys: Blobs, row: int, hashed: int, scratch: Int64Rows, at: int) -> int:
    start, stop = widen(keys.offsets[row]), widen(keys.offsets[row + 1])
    first, second = scratch[FIRST, at], scratch[SECOND, at]
    marks = matching(table, first, second, scratch[TAG, at])
    while marks:
        slot = first_marked(first, second, marks)
        word = word_at(table, slot)
        if (word ^ hashed) & ~ADDRESS == 0 and records.holds_key(
            heap, word & ADDRESS, keys.data, start, stop
        ):
            return slot
        marks = other_marks(marks)
    return -1


@kernel
def get(
    table: Buckets, heap: Heap, keys: Blobs, hashes: Int64s, found: Bools, values: Int64s, scratch: Int64Rows
) -> None:
    for block in range(0, len(hashes), BLOCK):
        count = min(BLOCK, len(hashes) - block)
        _prepare(table, heap, hashes, block, count, scratch)
        for row in range(block, block + count):
            slot = _find(table, heap, keys, row, hashes[row], scratch, row - block)
            found[row] = slot >= 0
            if heap.has_values:
                values[row] = value_at(table, slot) & ADDRESS if slot >= 0 else -1
            else:
                values[row] = value_at(table, slot) if slot >= 0 else 0


@kernel
def put(
    table: Buckets,
    heap: Heap,
    keys: Blobs,
    hashes: Int64s,
    values: ReadInt64s,
    long_values: Blobs,
    mode: int,
    start: int,
    room: int,
    created: Bools,
    numbers: Int64s,
    scratch: Int64Rows,
) -> int:
    for block in range(start, len(hashes), BLOCK):
        count = min(BLOCK, len(hashes) - block)
        _prepare(table, heap, hashes, block, count, scratch)
        prefetch_vacancies(table, count, scratch)
        for at in range(count):
            row, first, second, tag = block + at, scratch[FIRST, at], scratch[SECOND, at], scratch[TAG, at]
            value = values[row] if len(values) else table.counters[SIZE]
            slot = _find(table, heap, keys, row, hashes[row], scratch, at)
            created[row] = slot < 0
            if slot < 0:
                word = hashes[row] & ~ADDRESS | heap.counters[TOP]
                kickouts = place(table, first, second, word, value, tag, scratch) if room > 0 else -1
                if kickouts < 0:
                    return row
                records.append_record(heap, keys, long_values, row)
                count_insert(table, kickouts)
                room -= 1
            elif mode == REPLACE and table.width == 2:
                table.slots[2 * slot + 1] = value
            elif mode == REPLACE and heap.has_values:
                address = records.replace_value(heap, table.slots[slot] & ADDRESS, keys, long_values, row)
                table.slots[slot] = table.slots[slot] & ~ADDRESS | address
            if mode == NUMBER:
                numbers[row] = value if slot < 0 else value_at(table, slot)
    return len(hashes)


@kernel
def remove(
    table: Buckets, heap: Heap, keys: Blobs, hashes: Int64s, deleted: Bools, scratch: Int64Rows
) -> None:
    for block in range(0, len(hashes), BLOCK):
        count = min(BLOCK, len(hashes) - block)
        _prepare(table, heap, hashes, block, count, scratch)
        for row in range(block, block + count):
            slot = _find(table, heap, keys, row, hashes[row], scratch, row - block)
            deleted[row] = slot >= 0
            if slot >= 0:
                records.kill_record(heap, word_at(table, slot) & ADDRESS)
                vacate(table, slot)
                table.counters[SIZE] -= 1


@inline
def _slot_of_record(table: Buckets, heap: Heap, address: int) -> int:
    digest = records.hash_record(heap, address)
    hashed = hash_of(table, digest, digest)
    first, second = buckets_of(table, hashed)
    return find_word(table, first, second, tag_for(table, digest, hashed), digest & ~ADDRESS | address)


@inline
def _follow_record(table: Buckets, heap: Heap, address: int, target: int) -> None:
    table.slots[_slot_of_record(table, heap, address) * table.width] += target - address


_compact = records.compactor(_follow_record)


@kernel
def compact(table: Buckets, heap: Heap, budget: int) -> int:
    return _compact(table, heap, budget)


@kernel
def count_lost(table: Buckets, heap: Heap, addresses: Int64s) -> int:
    """How many of these records a lookup of their own key would miss, or confuse with another."""
    lost = 0
    for address in addresses:
        slot = _slot_of_record(table, heap, address)
        lost += slot < 0 or _has_twin(table, heap, slot)
    return lost


@inline
def _has_twin(table: Buckets, heap: Heap, slot: int) -> bool:
    word, tag = word_at(table, slot), tag_at(table, slot)
    start, stop, _ = records.read_record(heap, word & ADDRESS)
    first, second = buckets_of(table, hash_of(table, word, tag))
    marks = matching(table, first, second, tag)
    while marks:
        other = word_at(table, first_marked(first, second, marks))
        if other != word and records.holds_key(heap, other & ADDRESS, heap.data, start, stop):
            return True
        marks = other_marks(marks)
    return False
