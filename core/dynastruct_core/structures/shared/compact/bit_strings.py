"""Every element type as strings of bits, which is all that the compact structures store."""

from typing import NamedTuple

import numpy as np

from dynastruct_core.contract.columns import Array
from dynastruct_core.kernels.bits import copy_bits, low_mask, read_bits, unzigzag, zigzag
from dynastruct_core.kernels.intrinsics import leading_zeros, prefetch, wrapping_add
from dynastruct_core.kernels.jit import Bools, Bytes, Int64s, ReadInt64s, inline, kernel
from dynastruct_core.structures.shared.columns import as_blobs, as_ints, blob_column, int_column, offsets_for


class BitStrings(NamedTuple):
    """Row i is `lengths[i]` bits of `words`, from bit `starts[i]`."""

    words: Int64s
    starts: Int64s
    lengths: Int64s

    def first(self, rows: int) -> "BitStrings":
        return BitStrings(self.words, self.starts[:rows], self.lengths[:rows])


def unit_shift(element: str) -> int:
    """Lengths of this type are multiples of 2 to this power, and are stored divided by that."""
    return 3 if element in ("str", "bytes") else 0


def column_bytes(element: str, bits: int) -> int:
    """The size of that many bits of content in a column."""
    return bits if element == "bits" else bits // 8


def empty_strings(rows: int) -> BitStrings:
    return BitStrings(np.zeros(2, np.int64), np.zeros(rows, np.int64), np.zeros(rows, np.int64))


def places_in(words: Int64s, rows: int) -> BitStrings:
    """For a kernel to note where in `words` each row lies."""
    return BitStrings(words, np.empty(rows, np.int64), np.empty(rows, np.int64))


def encode_values(element: str, column: Array | None, rows: int) -> BitStrings:
    """`encode`, for a column that an instance without values does not have."""
    return empty_strings(rows) if column is None else encode(element, column)


def decode_values(element: str, strings: BitStrings, valid: Bools | None = None) -> Array | None:
    return None if element == "none" else decode(element, strings, valid)


def encode(element: str, column: Array) -> BitStrings:
    rows = len(column)
    if element == "int":
        strings = BitStrings(
            np.zeros(rows + 2, np.int64), np.arange(0, 64 * rows, 64), np.empty(rows, np.int64)
        )
        _encode_ints(as_ints(column), strings)
        return strings
    offsets, data = as_blobs(column)
    data = data[offsets[0] : offsets[-1]]
    if element == "bits":
        data = np.packbits(data & 1, bitorder="little")
    words = np.zeros(len(data) // 8 + 2, np.int64)
    words.view(np.uint8)[: len(data)] = data
    bounds = (offsets - offsets[0]).astype(np.int64) << unit_shift(element)
    return BitStrings(words, bounds[:-1], np.diff(bounds))


def decode(element: str, strings: BitStrings, valid: Bools | None = None) -> Array:
    if element == "int":
        numbers = np.empty(len(strings.starts), np.int64)
        _decode_ints(strings, numbers)
        return int_column(numbers, valid)
    offsets = offsets_for(strings.lengths >> unit_shift(element))
    words = np.zeros((int(offsets[-1]) << unit_shift(element)) // 64 + 2, np.int64)
    _concatenate(strings, words)
    data: Bytes = words.view(np.uint8)
    if element == "bits":
        data = np.unpackbits(data, bitorder="little") | np.uint8(ord("0"))
    return blob_column(element, offsets, data[: offsets[-1]], valid)


@kernel
def _encode_ints(numbers: ReadInt64s, strings: BitStrings) -> None:
    """An integer is its zigzag code plus one, without the leading 1. The least int64 wraps to 64 zeros."""
    for row in range(len(numbers)):
        word = wrapping_add(zigzag(numbers[row]), 1)
        length = 63 - leading_zeros(word) if word else 64
        strings.words[row], strings.lengths[row] = word & low_mask(length), length


@inline
def _prefetch_ahead(strings: BitStrings, row: int) -> None:
    word = strings.starts[min(row + 24, len(strings.starts) - 1)] >> 6
    prefetch(strings.words, word)
    prefetch(strings.words, word + 1)


@kernel
def _decode_ints(strings: BitStrings, numbers: Int64s) -> None:
    for row in range(len(numbers)):
        _prefetch_ahead(strings, row)
        length = strings.lengths[row]
        numbers[row] = unzigzag(
            wrapping_add(read_bits(strings.words, strings.starts[row], length), low_mask(length))
        )


@kernel
def _concatenate(strings: BitStrings, words: Int64s) -> None:
    position = 0
    for row in range(len(strings.starts)):
        _prefetch_ahead(strings, row)
        copy_bits(words, position, strings.words, strings.starts[row], strings.lengths[row])
        position += strings.lengths[row]
