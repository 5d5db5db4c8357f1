"""Every element type as strings of bits, which is all that the compact structures store."""

from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np

from dynastruct_core.contract.columns import Array
from dynastruct_core.contract.limits import check_reply_size
from dynastruct_core.kernels.bits import copy_bits, low_mask, read_bits, unzigzag, zigzag
from dynastruct_core.kernels.intrinsics import leading_zeros, prefetch, widen, wrapping_add
from dynastruct_core.kernels.jit import (
    Bools,
    Bytes,
    Int64s,
    ReadInt64s,
    direct,
    inline,
    kernel,
)
from dynastruct_core.structures.shared.columns import (
    Blobs,
    Rows,
    as_blobs,
    as_ints,
    blob_column,
    int_column,
    offsets_for,
)
from dynastruct_core.structures.shared.short import (
    MOST_BYTES,
    MOST_ROWS,
    SHELVES,
    TOO_LONG,
    BlobBuffer,
    IntBuffer,
    PerThread,
    or_none,
    total,
)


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


def encode_values(element: str, column: Rows | None, rows: int) -> BitStrings:
    """`encode`, for a column that an instance without values does not have. See `shared.short` for lists."""
    if isinstance(column, list) and 0 < rows <= MOST_ROWS:
        buffer = BUFFERS.get(element, rows, "values")
        if buffer.fill(column) < TOO_LONG:
            return buffer.strings
    return empty_strings(rows) if column is None else encode(element, column)


def decode_values(element: str, strings: BitStrings, valid: Bools | None = None) -> Array | None:
    return None if element == "none" else decode(element, strings, valid)


def check_reply(element: str, strings: BitStrings) -> None:
    check_reply_size(column_bytes(element, total(strings.lengths)))


def list_values(element: str, strings: BitStrings, found: list[bool]) -> list[Any]:
    """`decode` for a short batch. Refuses a reply that is too large."""
    return or_none(BUFFERS.get(element, len(found), "values").read(strings), found)


def encode(element: str, column: Rows) -> BitStrings:
    rows = len(column)
    if element == "int":
        strings = BitStrings(np.zeros(rows + 2, np.int64), np.empty(rows, np.int64), np.empty(rows, np.int64))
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


class BitBuffer:
    """`encode` and `decode` for short lists of one length."""

    def __init__(self, element: str, rows: int, shelf: str) -> None:
        self._element, self._bytes = element, memoryview(SHELVES.get(shelf))
        self._ints, self._blobs = (
            IntBuffer(rows),
            BlobBuffer("bytes" if element == "bytes" else "str", rows, shelf),
        )
        self.strings = empty_strings(rows)._replace(words=np.frombuffer(self._bytes, np.int64))

    def fill(self, rows: list[Any]) -> int:
        """Make `strings` these rows, and return their bits, or TOO_LONG."""
        if self._element == "int":
            self._ints.fill(rows)
            return direct(_encode_ints)(self._ints.ints, self.strings)
        if self._blobs.fill(rows) >= TOO_LONG:
            return TOO_LONG
        return direct(_encode_in_place)(self._blobs.blobs, self._element == "bits", self.strings)

    def read(self, strings: BitStrings) -> list[Any]:
        element = self._element
        if element == "int":
            direct(_decode_ints)(strings, self._ints.array)
            return list(self._ints.array.tolist())
        lengths = strings.lengths.tolist()
        if (bits := sum(lengths)) > 8 * MOST_BYTES:
            check_reply(element, strings)
            return list(decode(element, strings).to_pylist())
        direct(_concatenate)(strings, self.strings.words)
        data = self._bytes[: bits + 7 >> 3].tobytes()
        if element == "bits":
            digits = format(int.from_bytes(data, "little"), f"0{bits}b")[::-1]
            return [digits[start:stop] for start, stop in pairwise(accumulate(lengths, initial=0))]
        if len(lengths) == 1:
            return [data.decode() if element == "str" else data]
        rows = [data[start >> 3 : stop >> 3] for start, stop in pairwise(accumulate(lengths, initial=0))]
        return list(map(bytes.decode, rows)) if element == "str" else rows


BUFFERS = PerThread(BitBuffer)


@kernel
def _encode_in_place(blobs: Blobs, are_digits: bool, strings: BitStrings) -> int:
    """For strings whose words are the blobs' own bytes. Digits are packed over them. Returns the bits."""
    shift, size = 0 if are_digits else 3, blobs.offsets[-1]
    for row in range(len(strings.starts)):
        strings.starts[row] = blobs.offsets[row] << shift
        strings.lengths[row] = blobs.offsets[row + 1] - blobs.offsets[row] << shift
    for first in range(0, size if are_digits else 0, 64):
        word = 0
        for at in range(min(64, size - first)):
            word |= (widen(blobs.data[first + at]) & 1) << at
        strings.words[first >> 6] = word
    return widen(size) << shift


@kernel
def _encode_ints(numbers: ReadInt64s, strings: BitStrings) -> int:
    """An integer is its zigzag code plus one, without the leading 1. The least int64 wraps to 64 zeros.

    Each row gets a word. Returns the bits of them all.
    """
    bits = 0
    for row in range(len(numbers)):
        word = wrapping_add(zigzag(numbers[row]), 1)
        length = 63 - leading_zeros(word) if word else 64
        strings.words[row], strings.lengths[row] = word & low_mask(length), length
        strings.starts[row], bits = 64 * row, bits + length
    return bits


@inline
def _prefetch_ahead(strings: BitStrings, row: int) -> None:
    word = strings.starts[min(row + 24, len(strings.starts) - 1)] >> 6
    prefetch(strings.words, word)
    prefetch(strings.words, word + 1)


@kernel
def _decode_ints(strings: BitStrings, numbers: Int64s) -> None:
    """Undo `_encode_ints`."""
    for row in range(len(numbers)):
        _prefetch_ahead(strings, row)
        length = strings.lengths[row]
        numbers[row] = unzigzag(
            wrapping_add(read_bits(strings.words, strings.starts[row], length), low_mask(length))
        )


@kernel
def _concatenate(strings: BitStrings, words: Int64s) -> None:
    """Copy the strings into `words`, end to end."""
    position = 0
    for row in range(len(strings.starts)):
        _prefetch_ahead(strings, row)
        copy_bits(words, position, strings.words, strings.starts[row], strings.lengths[row])
        position += strings.lengths[row]
