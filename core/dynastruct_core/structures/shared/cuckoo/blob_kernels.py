"""The batch kernels of a cuckoo table whose keys lie in a heap."""

from dynastruct_core.kernels.hashing import siphash
from dynastruct_core.kernels.intrinsics import prefetch, widen
from dynastruct_core.kernels.jit import Bools, Int64s, inline, kernel
from dynastruct_core.structures.shared.columns import Blobs
from dynastruct_core.structures.shared.cuckoo import heap as records
from dynastruct_core.structures.shared.cuckoo.buckets import (
    BLOCK,
    Buckets,
    Occupant,
    Scratch,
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
from dynastruct_core.structures.shared.cuckoo.heap import Heap
from dynastruct_core.structures.shared.cuckoo.placing import place
from dynastruct_core.structures.shared.cuckoo.rows import ABSENT, NUMBER, REPLACE, Answers, KeyRows

ADDRESS = (1 << 36) - 1
"""The part of a key word that locates the key's record."""


@inline
def _hash_key(heap: Heap, keys: Blobs, row: int) -> int:
    start = keys.offsets[row]
    return siphash(heap.hash_key_0, heap.hash_key_1, keys.data, widen(start), keys.offsets[row + 1] - start)


@kernel
def hash_keys(heap: Heap, keys: Blobs, hashes: Int64s) -> None:
    """Each key's SipHash, under the heap's secret."""
    for row in range(len(hashes)):
        hashes[row] = _hash_key(heap, keys, row)


@kernel
def rehash_records(heap: Heap, words: Int64s, tags: Int64s) -> None:
    """Bring key words and tags up to date with the heap's new secret."""
    for row in range(len(words)):
        tags[row] = records.hash_record(heap, words[row] & ADDRESS)
        words[row] = tags[row] & ~ADDRESS | words[row] & ADDRESS


@inline
def _prepare(table: Buckets, heap: Heap, keys: Blobs, start: int, count: int, scratch: Scratch) -> None:
    for at in range(count):
        scratch.hashes[at] = _hash_key(heap, keys, start + at)
    prepare_block(table, scratch.hashes, 0, count, scratch)
    for at in range(count):
        if scratch.candidate[at] >= 0:
            address = word_at(table, scratch.candidate[at]) & ADDRESS
            prefetch(heap.data, address)
            prefetch(heap.data, address + 24)  # Even a short record may reach into the next cache line.


@inline
def _find(table: Buckets, heap: Heap, keys: Blobs, row: int, scratch: Scratch, at: int) -> int:
    start, stop = widen(keys.offsets[row]), widen(keys.offsets[row + 1])
    first, second = scratch.first[at], scratch.second[at]
    marks = matching(table, first, second, scratch.tag[at])
    while marks:
        slot = first_marked(first, second, marks)
        word = word_at(table, slot)
        if (word ^ scratch.hashes[at]) & ~ADDRESS == 0 and records.holds_key(
            heap, word & ADDRESS, keys.data, start, stop
        ):
            return slot
        marks = other_marks(marks)
    return -1


@kernel
def get(table: Buckets, heap: Heap, keys: Blobs, answers: Answers, scratch: Scratch) -> None:
    """Cuckoo lookup. The heap is read only for a slot whose 35 bits of hash agree."""
    for block in range(0, len(answers.flags), BLOCK):
        count = min(BLOCK, len(answers.flags) - block)
        _prepare(table, heap, keys, block, count, scratch)
        for row in range(block, block + count):
            slot = _find(table, heap, keys, row, scratch, row - block)
            answers.flags[row] = slot >= 0
            if heap.has_values:
                records.answer_value(heap, word_at(table, slot) & ADDRESS if slot >= 0 else -1, answers, row)
            else:
                answers.numbers[row] = value_at(table, slot) if slot >= 0 else ABSENT


@kernel
def put(table: Buckets, heap: Heap, rows: KeyRows, start: int, answers: Answers, scratch: Scratch) -> int:
    """Cuckoo insertion of the rows from `start` on. The heap has room for them all.

    Returns the first row whose new key finds no slot, which has changed nothing, or the number of rows.
    """
    _, keys, values, long_values, mode = rows
    room = table.most_keys - table.counters.size
    for block in range(start, len(answers.flags), BLOCK):
        count = min(BLOCK, len(answers.flags) - block)
        _prepare(table, heap, keys, block, count, scratch)
        prefetch_vacancies(table, count, scratch)
        for at in range(count):
            row, first, second, tag = block + at, scratch.first[at], scratch.second[at], scratch.tag[at]
            value = values[row] if len(values) else table.counters.size
            slot = _find(table, heap, keys, row, scratch, at)
            answers.flags[row] = slot < 0
            if slot < 0:
                word = scratch.hashes[at] & ~ADDRESS | heap.counters.top
                kickouts = (
                    place(table, first, second, Occupant(word, value, tag), scratch) if room > 0 else -1
                )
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
                answers.numbers[row] = value if slot < 0 else value_at(table, slot)
    return len(answers.flags)


@kernel
def remove(table: Buckets, heap: Heap, keys: Blobs, deleted: Bools, scratch: Scratch) -> None:
    """Empty each key's slot, mark its record dead, and say which keys were there."""
    for block in range(0, len(deleted), BLOCK):
        count = min(BLOCK, len(deleted) - block)
        _prepare(table, heap, keys, block, count, scratch)
        for row in range(block, block + count):
            slot = _find(table, heap, keys, row, scratch, row - block)
            deleted[row] = slot >= 0
            if slot >= 0:
                records.kill_record(heap, word_at(table, slot) & ADDRESS)
                vacate(table, slot)
                table.counters.size -= 1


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
    """Slide live records over dead ones for `budget` bytes, and return what is left of it."""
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
