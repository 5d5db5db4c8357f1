"""Bit fields and gamma codes in arrays of int64 words. Bit 0 is the lowest bit of word 0.

A read touches the word after its field, so every such array ends with a spare word.
"""

from dynastruct_core.kernels.intrinsics import (
    choose,
    funnel_four,
    funnel_right,
    leading_zeros,
    load_unaligned,
    load_word,
    shift_right,
    trailing_zeros,
)
from dynastruct_core.kernels.jit import Int64s, inline, jit

SHORT_BITS = 57


@inline
def low_mask(bits: int) -> int:
    """The lowest 0 to 64 bits."""
    return choose(bits, shift_right(-1, -bits & 63), 0)


@inline
def read_word(words: Int64s, position: int) -> int:
    return funnel_right(load_word(words, (position >> 6) + 1), load_word(words, position >> 6), position)


@inline
def read_short(words: Int64s, position: int) -> int:
    """A word whose lowest SHORT_BITS are the bits from `position`. One load, where `read_word` takes two."""
    return shift_right(load_unaligned(words, position >> 3), position & 7)


@inline
def read_bits(words: Int64s, position: int, count: int) -> int:
    return read_word(words, position) & low_mask(count)


@inline
def write_bits(words: Int64s, position: int, count: int, value: int) -> None:
    """Write the low `count` bits of `value`, 0 to 64 of them."""
    index, offset, mask = position >> 6, position & 63, low_mask(count)
    words[index] = words[index] & ~(mask << offset) | (value & mask) << offset
    if offset + count > 64:
        spill = 64 - offset
        words[index + 1] = words[index + 1] & ~shift_right(mask, spill) | shift_right(value & mask, spill)


@inline
def copy_bits(target: Int64s, to: int, source: Int64s, start: int, count: int) -> None:
    """Copy from the front, so within one array the bits may only move down."""
    if count <= 64:
        write_bits(target, to, count, read_word(source, start))
    else:
        _copy_many_bits(target, to, source, start, count)


@jit
def _copy_many_bits(target: Int64s, to: int, source: Int64s, start: int, count: int) -> None:
    head = -to & 63
    write_bits(target, to, head, read_word(source, start))
    to, start, count = to + head, start + head, count - head
    while count >= 256:
        funnel_four(target, to >> 6, source, start >> 6, start)
        to, start, count = to + 256, start + 256, count - 256
    while count >= 64:
        target[to >> 6] = read_word(source, start)
        to, start, count = to + 64, start + 64, count - 64
    write_bits(target, to, count, read_word(source, start))


@jit
def move_bits_up(words: Int64s, to: int, start: int, count: int) -> None:
    tail = min((to + count) & 63, count)
    count -= tail
    write_bits(words, to + count, tail, read_word(words, start + count))
    while count >= 256:
        count -= 256
        funnel_four(words, (to + count) >> 6, words, (start + count) >> 6, start + count)
    while count >= 64:
        count -= 64
        words[(to + count) >> 6] = read_word(words, start + count)
    write_bits(words, to, count, read_word(words, start))


@inline
def same_bits(one: Int64s, one_at: int, two: Int64s, two_at: int, count: int) -> bool:
    for done in range(0, count, 64):
        if (read_word(one, one_at + done) ^ read_word(two, two_at + done)) & low_mask(min(64, count - done)):
            return False
    return True


@inline
def zigzag(number: int) -> int:
    """0, -1, 1, -2, ... become 0, 1, 2, 3, ..., as unsigned words."""
    return (number << 1) ^ (number >> 63)


@inline
def unzigzag(word: int) -> int:
    return shift_right(word, 1) ^ -(word & 1)


@inline
def gamma_code(number: int) -> tuple[int, int]:
    """Elias's code for 1 up to 2^29, and its length: n zeros, a one, and the number's n lower bits."""
    lower = 63 - leading_zeros(number)
    return ((number ^ (1 << lower)) << 1 | 1) << lower, 2 * lower + 1


@inline
def gamma_decode(window: int) -> tuple[int, int]:
    """The number whose code starts the word, and the code's length."""
    lower = trailing_zeros(window | 1 << 31)
    return (window >> (lower + 1)) & ((1 << lower) - 1) | 1 << lower, 2 * lower + 1
