"""One sorted list of heads, difference coded:

    | count | bits that follow, if count > SHORT | first head - tail | gap | gap | ... |

The count and the signed first difference are two plain bits and a gamma code of the rest. The others are
gamma codes. A short list is passed by reading its codes, which costs less than to store its length.
"""

from typing import NamedTuple

from dynastruct_core.kernels.bits import read_short, unzigzag, write_bits, zigzag
from dynastruct_core.kernels.intrinsics import trailing_zeros, widen
from dynastruct_core.kernels.jit import Int64s, inline, jit
from dynastruct_core.structures.shared.compact.gamma import gamma_bits, read_gamma, write_gamma

SHORT = 7
MAX_COUNT = 128
MAX_LIST_BITS = 64 * MAX_COUNT
"""Gaps add up to less than 2^32, so they average well under a word."""
EMPTY_BITS = 3
NONE = -1
"""No head: what comes before a list's first, and after its last."""


class Header(NamedTuple):
    heads: int
    body: int
    end: int


class Cursor(NamedTuple):
    """A head in a list, the one before it, and the bits at which its code starts and stops."""

    previous: int
    head: int
    start: int
    stop: int


@inline
def read_number(words: Int64s, position: int) -> tuple[int, int]:
    high, after = read_gamma(words, position + 2)
    return (high - 1) << 2 | read_short(words, position) & 3, after


@inline
def _write_number(words: Int64s, position: int, number: int) -> int:
    write_bits(words, position, 2, number)
    return write_gamma(words, position + 2, (number >> 2) + 1)


@inline
def read_header(words: Int64s, position: int) -> Header:
    count, body = read_number(words, position)
    if count > SHORT:
        bits, body = read_gamma(words, body)
        return Header(count, body, body + bits)
    end = body + 2 * (count > 0)
    for _ in range(count):
        end += 2 * trailing_zeros(read_short(words, end) | 1 << 32) + 1
    return Header(count, body, end)


@jit
def write_header(words: Int64s, position: int, count: int, bits: int) -> int:
    position = _write_number(words, position, count)
    return write_gamma(words, position, bits) if count > SHORT else position


@inline
def read_head(words: Int64s, position: int, tail: int, previous: int) -> tuple[int, int]:
    if previous == NONE:
        number, position = read_number(words, position)
        return tail + unzigzag(number), position
    gap, position = read_gamma(words, position)
    return previous + gap, position


@jit
def write_head(words: Int64s, position: int, tail: int, previous: int, head: int) -> int:
    if head == NONE:
        return position
    if previous == NONE:
        return _write_number(words, position, zigzag(head - tail))
    return write_gamma(words, position, head - previous)


@inline
def head_bits(tail: int, previous: int, head: int) -> int:
    if head == NONE:
        return 0
    return 2 + gamma_bits((zigzag(head - tail) >> 2) + 1) if previous == NONE else gamma_bits(head - previous)


@inline
def seek(words: Int64s, header: Header, tail: int, wanted: int) -> Cursor:
    """The first head that is at least `wanted`, or NONE at the list's end."""
    previous, start = widen(NONE), header.body
    if header.heads == 0:
        return Cursor(previous, previous, start, start)
    head, stop = read_head(words, start, tail, previous)
    while head < wanted:
        previous, start = head, stop
        if stop == header.end:
            head = NONE
            break
        gap, stop = read_gamma(words, start)
        head += gap
    return Cursor(previous, head, start, stop)


@jit
def decode(words: Int64s, header: Header, tail: int, heads: Int64s, filled: int) -> int:
    """Append the list to `heads`, and return their new number."""
    if header.heads:
        head, position = read_head(words, header.body, tail, widen(NONE))
        heads[filled] = head
        for at in range(filled + 1, filled + header.heads):
            gap, position = read_gamma(words, position)
            heads[at] = head = head + gap
    return filled + header.heads


@jit
def encode(words: Int64s, tail: int, heads: Int64s) -> int:
    """Write a whole list at the start of `words`, and return its length in bits."""
    bits, previous = 0, NONE
    for head in heads:
        bits, previous = bits + head_bits(tail, previous, head), head
    position, previous = write_header(words, widen(0), len(heads), bits), NONE
    for head in heads:
        position, previous = write_head(words, position, tail, widen(previous), head), head
    return position
