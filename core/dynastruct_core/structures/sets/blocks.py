"""A set's keys lie in blocks, each of which is one element of a label array:

    block:  | k: 6 | count: 8 | entry | entry | ... |
    entry:  | gap | gamma(value's length + 1) | the value, or the element that holds a long one |

A key's *floor* is one more than the key before it, or for a block's first key the lowest key that the block
covers. Its gap, the key less its floor, is coded as gamma((gap >> k) + 1) and k more bits; each block picks
its own k. A gap of 2^62 or more is 63 zeros, a one and 64 plain bits. Without values an entry is only a gap.
"""

from typing import Annotated, NamedTuple

from dynastruct_core.kernels.bits import SHORT_BITS, low_mask, read_bits, read_short, read_word, write_bits
from dynastruct_core.kernels.counters import counters_type
from dynastruct_core.kernels.intrinsics import (
    leading_zeros,
    shift_right,
    trailing_zeros,
    unlikely,
    wrapping_add,
)
from dynastruct_core.kernels.jit import BOUNDS_CHECKS, Int64s, OneRecord, inline, one_of
from dynastruct_core.structures.shared.compact.gamma import gamma_bits, read_gamma
from dynastruct_core.structures.shared.compact.labels import array as label_array
from dynastruct_core.structures.shared.compact.labels.array import Elements

K_BITS, COUNT_BITS = 6, 8
HEADER_BITS = K_BITS + COUNT_BITS
MAX_K = 61
MAX_GAP_BITS = 128
MAX_INLINE_BITS, ID_BITS = 512, 32
_ESCAPE = 63

KEY_WEIGHT, MIN_WEIGHT, MAX_WEIGHT = 24, 1000, 3600
"""A block weighs its bits, and this much for each key. So a full one has 128 keys of 4 bits, or 92 of 15."""
MAX_KEYS = MAX_WEIGHT // KEY_WEIGHT
MAX_BLOCK_BITS = HEADER_BITS + (MAX_KEYS + 1) * (MAX_GAP_BITS + 19 + MAX_INLINE_BITS)

COUNTERS = counters_type("size root height next_id")
"""The keys, the root's element, the levels of nodes, and the next element to try."""

NO_VALUES = -1


class Store(NamedTuple):
    array: Elements
    counters: Annotated[OneRecord, one_of(COUNTERS)]
    value_shift: int
    """Values' lengths are stored divided by 2 to this power. NO_VALUES for a set without them."""


@inline
def new_id(store: Store) -> int:
    """An element that is not in use. A fifth of those tried are free, and those in use stay dense."""
    while True:
        if store.counters.next_id > store.array.counters.elements * 5 // 4 + 16:
            store.counters.next_id = 0
        store.counters.next_id += 1
        if label_array.find(store.array, store.counters.next_id - 1)[0] == 0:
            return int(store.counters.next_id - 1)


@inline
def read_header(words: Int64s, start: int) -> tuple[int, int]:
    """A block's k and count."""
    header = read_short(words, start)
    return header & low_mask(K_BITS), header >> K_BITS & low_mask(COUNT_BITS)


@inline
def write_header(words: Int64s, start: int, k: int, count: int) -> None:
    if BOUNDS_CHECKS:
        assert 0 <= count < 1 << COUNT_BITS, "the count overflows its field"
    write_bits(words, start, HEADER_BITS, count << K_BITS | k)


@inline
def weight(bits: int, count: int) -> int:
    return bits + KEY_WEIGHT * count


@inline
def distance(low: int, high: int) -> int:
    """`high - low` as an unsigned word."""
    return ~wrapping_add(~high, low)


@inline
def gap_bits(gap: int, k: int) -> int:
    return MAX_GAP_BITS if shift_right(gap, 62) else gamma_bits((gap >> k) + 1) + k


@inline
def write_gap(words: Int64s, position: int, gap: int, k: int) -> int:
    """Returns the position after the code."""
    zeros, field, width = _ESCAPE, gap, 64
    if shift_right(gap, 62) == 0:
        field = gap + (1 << k)
        width = 63 - leading_zeros(field)
        zeros = width - k
    write_bits(words, position, zeros + 1, 1 << zeros)
    write_bits(words, position + zeros + 1, width, field)
    return position + zeros + 1 + width


@inline
def read_gap(words: Int64s, position: int, k: int) -> tuple[int, int]:
    """The gap, and the position after its code."""
    window = read_short(words, position)
    zeros = trailing_zeros(window)
    if unlikely(2 * zeros + k >= SHORT_BITS):
        zeros = min(trailing_zeros(read_word(words, position)), _ESCAPE)
        if zeros + k >= _ESCAPE:
            return read_word(words, position + 64), position + MAX_GAP_BITS
        field = read_bits(words, position + zeros + 1, zeros + k)
    else:
        field = window >> zeros + 1 & (1 << zeros + k) - 1
    return field + (1 << zeros + k) - (1 << k), position + 2 * zeros + k + 1


@inline
def field_bits(store: Store, value_bits: int) -> int:
    """What a value takes in its entry."""
    if store.value_shift == NO_VALUES:
        return 0
    return gamma_bits((value_bits >> store.value_shift) + 1) + _body_bits(value_bits)


@inline
def _body_bits(value_bits: int) -> int:
    return value_bits if value_bits <= MAX_INLINE_BITS else ID_BITS


@inline
def read_field(store: Store, position: int) -> tuple[int, int, int]:
    """From the end of a gap: the value's length, where it or its element's number is, and the entry's end."""
    if store.value_shift == NO_VALUES:
        return 0, position, position
    code, body = read_gamma(store.array.words, position)
    bits = code - 1 << store.value_shift
    return bits, body, body + _body_bits(bits)


@inline
def value_at(store: Store, position: int) -> tuple[int, int]:
    """From the end of a gap: the position and length of the value itself."""
    bits, body, _ = read_field(store, position)
    if bits > MAX_INLINE_BITS:
        body = label_array.find(store.array, read_bits(store.array.words, body, ID_BITS))[0]
    return body, bits
