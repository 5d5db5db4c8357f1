"""The records that hold a cuckoo table's long keys and values, one after another in an array of bytes.

varint(key length * 2 + dead) | varint(value length), if the table has long values | key | value
"""

from collections.abc import Callable
from typing import Annotated, NamedTuple, TypeVar

import numpy as np

from dynastruct_core.kernels.counters import counters_type
from dynastruct_core.kernels.hashing import load_tail, siphash
from dynastruct_core.kernels.intrinsics import load_word, move, prefetch, widen
from dynastruct_core.kernels.jit import (
    BOUNDS_CHECKS,
    Bytes,
    Int32s,
    Int64s,
    OneRecord,
    ReadBytes,
    ReadInt64s,
    inline,
    kernel,
    new_record,
    one_of,
)
from dynastruct_core.structures.shared.columns import Blobs
from dynastruct_core.structures.shared.cuckoo.rows import Answers

T = TypeVar("T")

MAX_HEADER_BYTES = 3 + 4

COUNTERS = counters_type("top dead read write")
"""The bytes in use, the dead ones among them, and the cursors of a compaction, if read > write."""


class Heap(NamedTuple):
    data: Bytes
    counters: Annotated[OneRecord, one_of(COUNTERS)]
    has_values: bool
    hash_key_0: int
    hash_key_1: int


NO_HEAP = Heap(np.zeros(0, np.uint8), new_record(COUNTERS), False, 0, 0)


@inline
def _read_varint(data: Bytes, at: int) -> tuple[int, int]:
    number, shift = widen(data[at]) & 0x7F, 7
    while data[at] & 0x80 and shift < 28:
        at += 1
        number |= (widen(data[at]) & 0x7F) << shift
        shift += 7
    return number, at + 1


@inline
def _write_varint(data: Bytes, at: int, number: int) -> int:
    while number > 0x7F:
        data[at] = number & 0x7F | 0x80
        at, number = at + 1, number >> 7
    data[at] = number
    return at + 1


@inline
def read_record(heap: Heap, address: int) -> tuple[int, int, int]:
    """Where the key starts, where the value starts, and where the record ends."""
    header, at = _read_varint(heap.data, address)
    value_length = 0
    if heap.has_values:
        value_length, at = _read_varint(heap.data, at)
    return at, at + (header >> 1), at + (header >> 1) + value_length


@inline
def is_dead(heap: Heap, address: int) -> bool:
    return bool(heap.data[address] & 1)


@inline
def append_record(heap: Heap, keys: Blobs, values: Blobs, row: int) -> None:
    key_length = keys.offsets[row + 1] - keys.offsets[row]
    at = _write_varint(heap.data, heap.counters.top, 2 * key_length)
    value_length = 0
    if heap.has_values:
        value_length = values.offsets[row + 1] - values.offsets[row]
        at = _write_varint(heap.data, at, value_length)
        move(heap.data, at + key_length, values.data, values.offsets[row], value_length)
    move(heap.data, at, keys.data, keys.offsets[row], key_length)
    heap.counters.top = at + key_length + value_length


@inline
def kill_record(heap: Heap, address: int) -> None:
    if BOUNDS_CHECKS:
        assert not is_dead(heap, address), "the record is dead already"
    heap.data[address] |= 1
    heap.counters.dead += read_record(heap, address)[2] - address


@inline
def replace_value(heap: Heap, address: int, keys: Blobs, values: Blobs, row: int) -> int:
    """Give the record the row's value, and return its address, which changes if its length does."""
    _, start, stop = read_record(heap, address)
    if stop - start == values.offsets[row + 1] - values.offsets[row]:
        move(heap.data, start, values.data, values.offsets[row], stop - start)
        return address
    kill_record(heap, address)
    moved: int = heap.counters.top
    append_record(heap, keys, values, row)
    return moved


@inline
def hash_record(heap: Heap, address: int) -> int:
    start, stop, _ = read_record(heap, address)
    return siphash(heap.hash_key_0, heap.hash_key_1, heap.data, start, stop - start)


@inline
def answer_value(heap: Heap, address: int, answers: Answers, row: int) -> None:
    """Say where the record's value lies. A negative address gives an empty one."""
    _, start, stop = read_record(heap, address) if address >= 0 else (0, 0, 0)
    answers.numbers[row], answers.lengths[row] = start, stop - start


def compactor(follow: Callable[[T, Heap, int, int], None]) -> Callable[[T, Heap, int], int]:
    """Compaction for a table that `follow` tells of each record's old and new address, before it moves."""

    @inline
    def compact(table: T, heap: Heap, budget: int) -> int:
        """Carry a compaction on for `budget` bytes or to its end, and return what is left of the budget."""
        read, write = heap.counters.read, heap.counters.write
        while budget > 0 and read < heap.counters.top:
            length = read_record(heap, read)[2] - read
            if is_dead(heap, read):
                heap.counters.dead -= length
            else:
                if write < read:
                    follow(table, heap, read, write)
                    move(heap.data, write, heap.data, read, length)
                write += length
            read += length
            budget -= length
        if read == heap.counters.top:
            heap.counters.top, read, write = write, 0, 0
        heap.counters.read, heap.counters.write = read, write
        return budget

    return compact


@inline
def holds_key(heap: Heap, address: int, data: ReadBytes, start: int, stop: int) -> bool:
    """Whether the record's key is `data[start:stop]`."""
    at, end, _ = read_record(heap, address)
    if end - at != stop - start:
        return False
    while at + 8 <= end:
        if load_word(heap.data, at) != load_word(data, start):
            return False
        at, start = at + 8, start + 8
    return load_tail(heap.data, at, end - at) == load_tail(data, start, end - at)


@kernel
def measure(heap: Heap, addresses: ReadInt64s, of_values: bool, starts: Int64s, lengths: Int64s) -> None:
    """Find the keys or the values of these records. A negative address has length 0."""
    for row in range(len(addresses)):
        prefetch(heap.data, addresses[min(row + 16, len(addresses) - 1)])
        starts[row] = lengths[row] = 0
        if addresses[row] >= 0:
            key, value, end = read_record(heap, addresses[row])
            starts[row], lengths[row] = (value, end - value) if of_values else (key, value - key)


@kernel
def gather(data: Bytes, starts: Int64s, offsets: Int32s, target: Bytes) -> None:
    """Copy the bytes from each start to the row's range of `target`."""
    for row in range(len(starts)):
        prefetch(data, starts[min(row + 16, len(starts) - 1)])
        move(target, offsets[row], data, starts[row], offsets[row + 1] - offsets[row])


@kernel
def list_records(heap: Heap, address: int, live: Int64s) -> tuple[int, int]:
    """Walk the heap from `address`: the number of live records (-1 if it is malformed) and the dead bytes."""
    count = dead = 0
    top = min(heap.counters.top, len(heap.data) - 2 * MAX_HEADER_BYTES)
    while address < top:
        if address == heap.counters.write < heap.counters.read:
            address = heap.counters.read
            continue
        end = read_record(heap, address)[2]
        if is_dead(heap, address):
            dead += end - address
        else:
            if count < len(live):
                live[count] = address
            count += 1
        address = end
    return count if address == heap.counters.top else -1, dead
