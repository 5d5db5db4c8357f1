"""The records that hold a cuckoo table's long keys and values, one after another in an array of bytes.

varint(key length * 2 + dead) | varint(value length), if the table has long values | key | value
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

from dynastruct_core.kernels.hashing import load_tail, siphash
from dynastruct_core.kernels.intrinsics import load_word, move, prefetch, widen
from dynastruct_core.kernels.jit import Bytes, Int32s, Int64s, ReadBytes, inline, kernel
from dynastruct_core.structures.shared.columns import Blobs

T = TypeVar("T")

MAX_HEADER_BYTES = 3 + 4

# Entries of `Heap.counters`. A compaction is under way while READ is above WRITE.
TOP, DEAD, READ, WRITE = range(4)


class Heap(NamedTuple):
    data: Bytes
    counters: Int64s
    has_values: bool
    hash_key_0: int
    hash_key_1: int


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
    at = _write_varint(heap.data, heap.counters[TOP], 2 * key_length)
    value_length = 0
    if heap.has_values:
        value_length = values.offsets[row + 1] - values.offsets[row]
        at = _write_varint(heap.data, at, value_length)
        move(heap.data, at + key_length, values.data, values.offsets[row], value_length)
    move(heap.data, at, keys.data, keys.offsets[row], key_length)
    heap.counters[TOP] = at + key_length + value_length


@inline
def kill_record(heap: Heap, address: int) -> None:
    heap.data[address] |= 1
    heap.counters[DEAD] += read_record(heap, address)[2] - address


@inline
def replace_value(heap: Heap, address: int, keys: Blobs, values: Blobs, row: int) -> int:
    """Give the record the row's value, and return its address, which changes if its length does."""
    _, start, stop = read_record(heap, address)
    if stop - start == values.offsets[row + 1] - values.offsets[row]:
        move(heap.data, start, values.data, values.offsets[row], stop - start)
        return address
    kill_record(heap, address)
    moved: int = heap.counters[TOP]
    append_record(heap, keys, values, row)
    return moved


@inline
def hash_record(heap: Heap, address: int) -> int:
    start, stop, _ = read_record(heap, address)
    return siphash(heap.hash_key_0, heap.hash_key_1, heap.data, start, stop - start)


def compactor(follow: Callable[[T, Heap, int, int], None]) -> Callable[[T, Heap, int], int]:
    """Compaction for a table that `follow` tells of each record's old and new address, before it moves."""

    @inline
    def compact(table: T, heap: Heap, budget: int) -> int:
        """Carry a compaction on for `budget` bytes or to its end, and return what is left of the budget."""
        read, write = heap.counters[READ], heap.counters[WRITE]
        while budget > 0 and read < heap.counters[TOP]:
            length = read_record(heap, read)[2] - read
            if is_dead(heap, read):
                heap.counters[DEAD] -= length
            else:
                if write < read:
                    follow(table, heap, read, write)
                    move(heap.data, write, heap.data, read, length)
                write += length
            read += length
            budget -= length
        if read == heap.counters[TOP]:
            heap.counters[TOP], read, write = write, 0, 0
        heap.counters[READ], heap.counters[WRITE] = read, write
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
def measure(heap: Heap, addresses: Int64s, of_values: bool, starts: Int64s, lengths: Int64s) -> None:
    """Find the keys or the values of these records. A negative address has length 0."""
    for row in range(len(addresses)):
        prefetch(heap.data, addresses[min(row + 16, len(addresses) - 1)])
        starts[row] = lengths[row] = 0
        if addresses[row] >= 0:
            key, value, end = read_record(heap, addresses[row])
            starts[row], lengths[row] = (value, end - value) if of_values else (key, value - key)


@kernel
def gather(data: Bytes, starts: Int64s, offsets: Int32s, target: Bytes) -> None:
    for row in range(len(starts)):
        prefetch(data, starts[min(row + 16, len(starts) - 1)])
        move(target, offsets[row], data, starts[row], offsets[row + 1] - offsets[row])


@kernel
def list_records(heap: Heap, address: int, live: Int64s) -> tuple[int, int]:
    """Walk the heap from `address`: the number of live records (-1 if it is malformed) and the dead bytes."""
    count = dead = 0
    top = min(heap.counters[TOP], len(heap.data) - 2 * MAX_HEADER_BYTES)
    while address < top:
        if address == heap.counters[WRITE] < heap.counters[READ]:
            address = heap.counters[READ]
            continue
        end = read_record(heap, address)[2]
        if is_dead(heap, address):
            dead += end - address
        else:
            if count < len(live):
                live[count] = address
            count += 1
        address = end
    return count if address == heap.counters[TOP] else -1, dead
