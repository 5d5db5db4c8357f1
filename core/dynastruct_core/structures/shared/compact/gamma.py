"""Gamma codes (section 2.3 of the paper) in an array of words, for any number from 1 to 2^63 - 1.

The code is that of `kernels.bits.gamma_code`, which is for small numbers held in one word.
"""

from dynastruct_core.kernels.bits import (
    SHORT_BITS,
    gamma_decode,
    read_bits,
    read_short,
    read_word,
    write_bits,
)
from dynastruct_core.kernels.intrinsics import leading_zeros, trailing_zeros, unlikely
from dynastruct_core.kernels.jit import Int64s, inline


@inline
def gamma_bits(number: int) -> int:
    return 127 - 2 * leading_zeros(number)


@inline
def write_gamma(words: Int64s, position: int, number: int) -> int:
    """Returns the position after the code."""
    lower = 63 - leading_zeros(number)
    if unlikely(lower > 31):
        write_bits(words, position, lower, 0)
        write_bits(words, position + lower, lower + 1, number << 1 | 1)
    else:
        write_bits(words, position, 2 * lower + 1, (number << 1 | 1) << lower)
    return position + 2 * lower + 1


@inline
def read_gamma(words: Int64s, position: int) -> tuple[int, int]:
    """The number, and the position after its code."""
    number, bits = gamma_decode(read_short(words, position))
    if unlikely(bits > SHORT_BITS):
        lower = trailing_zeros(read_word(words, position) | 1 << 62)
        number, bits = read_bits(words, position + lower + 1, lower) | 1 << lower, 2 * lower + 1
    return number, position + bits
