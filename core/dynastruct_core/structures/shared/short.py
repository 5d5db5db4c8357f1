"""Reused buffers, through which the Python lists of a short batch reach a kernel.

A NumPy call takes longer than a kernel's work on one row. So each thread keeps the arrays for each number of
rows that it has met, and no instance keeps any. What a buffer holds lasts until the thread's next operation.
"""

from itertools import accumulate
from typing import Any

import numpy as np

from dynastruct_core.contract.batches.short import packer
from dynastruct_core.kernels.intrinsics import equal_bytes, load_word, move, trailing_zeros
from dynastruct_core.kernels.jit import Bytes, Int32s, ReadInt64s, direct, kernel
from dynastruct_core.kernels.per_thread import PerThread as PerThread
from dynastruct_core.structures.shared.columns import Blobs, read_only

MOST_ROWS = 256
"""Of a buffer: the two ends of each row of a short batch."""
MOST_BYTES = 64 << 10
"""A longer column goes the Arrow way."""
TOO_LONG = 1 << 40
"""The size that `fill` gives for such a column."""
_MANY_ROWS = 32


SHELVES = PerThread(lambda name: bytearray(MOST_BYTES + 16))
"""The bytes of keys, and of values, whatever the number of rows. Two spare words follow."""


class IntBuffer:
    def __init__(self, rows: int) -> None:
        self._bytes, self._pack = bytearray(8 * rows), packer("q", rows).pack_into
        self.array = np.frombuffer(self._bytes, np.int64)
        self.ints, self._numbers = read_only(self.array), memoryview(self._bytes).cast("q")

    def fill(self, numbers: list[int]) -> int:
        """Returns the size in bytes, as all buffers do."""
        if len(numbers) == 1:
            self._numbers[0] = numbers[0]
            return 8
        self._pack(self._bytes, 0, *numbers)
        return len(self._bytes)


class BlobBuffer:
    """For `str` or `bytes`."""

    def __init__(self, element: str, rows: int, shelf: str) -> None:
        self._is_text, self._data = element == "str", memoryview(SHELVES.get(shelf))
        self._offsets, self._pack = (
            memoryview(bytearray(4 * (rows + 1))).cast("i"),
            packer("i", rows).pack_into,
        )
        offsets, self._bytes = np.frombuffer(self._offsets, np.int32), np.frombuffer(self._data, np.uint8)
        self.blobs, self._ends = Blobs(read_only(offsets), read_only(self._bytes)), offsets[1:]

    def fill(self, rows: list[Any]) -> int:
        if len(rows) == 1:
            joined = rows[0].encode() if self._is_text else rows[0]
            size = self._offsets[1] = len(joined)
        elif len(rows) > _MANY_ROWS and (size := self._fill_many(rows)) >= 0:
            return size
        else:
            joined, rows = join(rows, self._is_text)
            if (size := len(joined)) <= MOST_BYTES:
                self._pack(self._offsets, 4, *accumulate(map(len, rows)))
        if size > MOST_BYTES:
            return TOO_LONG
        self._data[:size] = joined
        return size

    def _fill_many(self, rows: list[Any]) -> int:
        """Join them with NUL between, so that a kernel can measure them. Gives -1 if it cannot."""
        joined = "\0".join(rows).encode() if self._is_text else b"\0".join(rows)
        if len(joined) > MOST_BYTES:
            return -1
        self._data[: len(joined)] = joined
        return direct(_close_up)(self._bytes, len(joined), self._ends)


@kernel
def _close_up(data: Bytes, length: int, ends: Int32s) -> int:
    """Take out the NULs, and note where the rows end. Returns the size, or -1 if a row holds a NUL itself."""
    data[length], start, size = 0, 0, 0
    for row in range(len(ends)):
        stop, zeros = start - 16, 0
        while zeros == 0:
            stop += 16
            zeros = equal_bytes(load_word(data, stop), load_word(data, stop + 8), 0)
        stop += trailing_zeros(zeros)
        move(data, size, data, start, stop - start)
        start, size = stop + 1, size + stop - start
        ends[row] = size
    return size if start == length + 1 else -1


def join(rows: list[Any], is_text: bool) -> tuple[bytes, list[Any]]:
    """The rows' bytes end to end, and rows whose `len` is their number of bytes."""
    if is_text:
        if (text := "".join(rows)).isascii():
            return text.encode(), rows
        rows = [row.encode() for row in rows]
    return b"".join(rows), rows


def or_none(values: list[Any], found: list[bool]) -> list[Any]:
    """The values, with None where they were not found."""
    if all(found):
        return values
    return [value if found[row] else None for row, value in enumerate(values)]


def total(numbers: ReadInt64s) -> int:
    """The sum. For a few numbers Python is several times as fast as NumPy."""
    return int(numbers.sum() if len(numbers) > 64 else sum(numbers.tolist()))


def spread(numbers: ReadInt64s) -> int:
    """The greatest less the least, of at least one label."""
    if numbers.size > 64:
        return int(np.ptp(numbers))
    listed: list[int] = numbers.ravel().tolist()
    return max(listed) - min(listed)
