"""How a dictionary lays out its entries (section 4 of the paper).

A bucket is one element of the variable-bit-length array, and holds its entries unsorted:

    | gamma(key length) | gamma(value length) | quotient | the key past its head | value |

Each length is coded against the page's usual one, which then costs a single bit. The quotient is the part of
the hashed head that the address does not imply. An entry of more than 512 bits keeps its last two fields in a
loose block, and has that block's position in their place.
"""

from typing import Annotated, NamedTuple

from dynastruct_core.kernels.bits import (
    SHORT_BITS,
    gamma_code,
    gamma_decode,
    low_mask,
    read_bits,
    read_short,
    write_bits,
    zigzag,
)
from dynastruct_core.kernels.counters import counters_type
from dynastruct_core.kernels.intrinsics import choose, leading_zeros, shift_right, unlikely
from dynastruct_core.kernels.jit import Int64s, OneRecord, inline, one_of
from dynastruct_core.structures.dictionaries.quotient import head_bits, salt_for
from dynastruct_core.structures.shared.compact.arena import Arena

BUCKET_BITS = 4
MAX_INLINE_BITS, POINTER_BITS = 512, 32
MAX_BUCKET_ENTRIES = 128
"""Sixteen times the mean. Only keys chosen to collide fill a bucket, and a new seed answers them."""
USUAL_BITS = 10

COUNTERS = counters_type("size bits")
"""The entries, and the bits that they take in pages."""

# How a kernel that writes ends.
DONE, NEEDS_ROOM, CROWDED = range(3)


class Store(NamedTuple):
    arena: Arena
    secrets: Int64s
    counters: Annotated[OneRecord, one_of(COUNTERS)]
    key_shift: int
    value_shift: int


class Entry(NamedTuple):
    """An entry's lengths in bits, and where in the arena its quotient, its body and its end are."""

    key_bits: int
    value_bits: int
    quotient: int
    body: int
    end: int


class Coding(NamedTuple):
    """What a page's entries are coded against: its usual lengths, and the bits of a hash that select it."""

    hints: int
    depth: int


@inline
def depth_of(arena: Arena, page: int) -> int:
    """Linear hashing: how many bits of a hash select this page."""
    pages = arena.counters.pages
    depth = 63 - leading_zeros(pages)
    return depth + (page < pages - (1 << depth) or page >= 1 << depth)


@inline
def page_of(arena: Arena, hashed: int) -> int:
    pages = arena.counters.pages
    top = 1 << (63 - leading_zeros(pages))
    page = hashed >> BUCKET_BITS & (2 * top - 1)
    return page if page < pages else page - top


@inline
def bucket_of(hashed: int) -> int:
    return hashed & (1 << BUCKET_BITS) - 1


@inline
def quotient_bits(key_bits: int, depth: int) -> int:
    return max(head_bits(key_bits) - BUCKET_BITS - depth, 0)


@inline
def is_loose(key_bits: int, value_bits: int) -> bool:
    return key_bits + value_bits > MAX_INLINE_BITS


@inline
def payload_bits(key_bits: int, value_bits: int) -> int:
    return key_bits - head_bits(key_bits) + value_bits


@inline
def body_bits(key_bits: int, value_bits: int) -> int:
    return POINTER_BITS if is_loose(key_bits, value_bits) else payload_bits(key_bits, value_bits)


@inline
def loose_block(words: Int64s, entry: Entry) -> int:
    return read_bits(words, entry.body, POINTER_BITS)


@inline
def payload_of(words: Int64s, entry: Entry) -> int:
    """Where the key past its head starts; the value follows it."""
    return 64 * (loose_block(words, entry) + 1) if is_loose(entry.key_bits, entry.value_bits) else entry.body


@inline
def value_of(words: Int64s, entry: Entry) -> int:
    return payload_of(words, entry) + payload_bits(entry.key_bits, 0)


@inline
def read_entry(store: Store, position: int, hints: int, depth: int) -> Entry:
    """A bucket is scanned at the speed of the chain from `position` to `end`, so that is kept short."""
    window = read_short(store.arena.words, position)
    key_code, first = gamma_decode(window)
    value_code, second = gamma_decode(shift_right(window, first))
    if unlikely(first + second > SHORT_BITS):
        value_code, second = gamma_decode(read_short(store.arena.words, position + first))
    key_bits = _unzigzag_code(key_code) + (hints >> USUAL_BITS) << store.key_shift
    value_bits = _unzigzag_code(value_code) + (hints & low_mask(USUAL_BITS)) << store.value_shift
    quotient = position + first + second
    body = quotient + quotient_bits(key_bits, depth)
    end = quotient + max(key_bits - BUCKET_BITS - depth, 0) + value_bits
    if unlikely(is_loose(key_bits, value_bits)):
        end = body + POINTER_BITS
    return Entry(key_bits, value_bits, quotient, body, end)


@inline
def _unzigzag_code(code: int) -> int:
    """`unzigzag(code - 1)`, in fewer steps."""
    return choose(code & 1, code >> 1, -(code >> 1))


@inline
def _length_codes(store: Store, key_bits: int, value_bits: int, hints: int) -> tuple[int, int, int, int]:
    key = gamma_code(zigzag((key_bits >> store.key_shift) - (hints >> USUAL_BITS)) + 1)
    value = gamma_code(zigzag((value_bits >> store.value_shift) - (hints & low_mask(USUAL_BITS))) + 1)
    return key[0], key[1], value[0], value[1]


@inline
def entry_bits(store: Store, key_bits: int, value_bits: int, coding: Coding) -> int:
    hints, depth = coding
    _, first, _, second = _length_codes(store, key_bits, value_bits, hints)
    return first + second + quotient_bits(key_bits, depth) + body_bits(key_bits, value_bits)


@inline
def write_front(
    store: Store, position: int, key_bits: int, value_bits: int, hashed: int, coding: Coding
) -> int:
    """Write an entry's lengths and quotient, and return where its body goes."""
    hints, depth = coding
    words, count = store.arena.words, quotient_bits(key_bits, depth)
    key_code, first, value_code, second = _length_codes(store, key_bits, value_bits, hints)
    write_bits(words, position, first, key_code)
    write_bits(words, position + first, second, value_code)
    write_bits(words, position + first + second, count, shift_right(hashed, BUCKET_BITS + depth))
    return position + first + second + count


@inline
def hash_of_entry(store: Store, entry: Entry, page: int, bucket: int, depth: int) -> int:
    """The key's whole hash, from its address, its quotient and its salt."""
    quotient = read_bits(store.arena.words, entry.quotient, entry.body - entry.quotient)
    known, mask = (
        bucket | page << BUCKET_BITS | quotient << (BUCKET_BITS + depth),
        low_mask(head_bits(entry.key_bits)),
    )
    return known & mask | salt_for(store.secrets, entry.key_bits) & ~mask
