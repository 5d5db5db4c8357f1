"""Views of checked Arrow columns for kernels, and kernels' outputs as Arrow columns. Nothing is copied.

A short batch's columns are Python lists, which `as_ints` and `as_blobs` take too.
"""

from itertools import accumulate, compress
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from dynastruct_core.contract.batches.short import packer
from dynastruct_core.contract.columns import ARROW_TYPES, Array, Columns, ints_over
from dynastruct_core.contract.errors import TooLarge
from dynastruct_core.kernels.jit import (
    Bools,
    Bytes,
    Int8s,
    Int32s,
    Int64s,
    ReadBytes,
    ReadFloats,
    ReadInt32s,
    ReadInt64s,
)

_INT64, _INT32, _UINT8 = np.dtype(np.int64), np.dtype(np.int32), np.dtype(np.uint8)

Rows: TypeAlias = Array | list[Any]
"""A checked column in either container."""


class Blobs(NamedTuple):
    """Byte strings as Arrow keeps them: row i is `data[offsets[i]:offsets[i + 1]]`."""

    offsets: ReadInt32s
    data: ReadBytes


def _view(buffer: Any, dtype: Any, count: int, skip: int = 0) -> NDArray[Any]:
    view = (
        np.frombuffer(buffer, dtype, count, skip * np.dtype(dtype).itemsize) if count else np.zeros(0, dtype)
    )
    return read_only(view if view.flags.aligned else view.copy())


def read_only(array: NDArray[Any]) -> NDArray[Any]:
    """A read-only view. Inside a NamedTuple, a kernel's `Read` arrays must be exactly that."""
    view = array.view()
    view.flags.writeable = False
    return view


def as_ints(column: Rows) -> ReadInt64s:
    if isinstance(column, list):
        return np.frombuffer(packer("q", len(column)).pack(*column), _INT64)
    return _view(column.buffers()[1], np.int64, len(column), column.offset)


def as_floats(column: Rows) -> ReadFloats:
    if isinstance(column, list):
        return np.array(column, np.float64)
    return _view(column.buffers()[1], np.float64, len(column), column.offset)


def flattened(column: Rows) -> Rows:
    """The elements of a column of pairs or lists, row after row."""
    if isinstance(column, list):
        return [element for row in column for element in row]
    if type(column) is pa.FixedSizeListArray and not column.null_count:
        # `flatten` goes through pyarrow.compute, which is slow to load and to call.
        width = column.type.list_size
        return column.values.slice(width * column.offset, width * len(column))
    return column.flatten()


def kept(columns: Columns, flags: Rows) -> Columns:
    """The rows whose flag is true. Columns and flags are in the same container."""
    if not isinstance(flags, list):
        if not flags.false_count:
            return columns
        return {name: column.filter(flags) for name, column in columns.items()}
    if all(flags):
        return columns
    return {name: list(compress(column, flags)) for name, column in columns.items()}


def chosen(rows: Rows, flags: Bools) -> Rows:
    """`kept` for one column, and a kernel's flags."""
    return list(compress(rows, flags.tolist())) if isinstance(rows, list) else rows.filter(bool_column(flags))


def as_array(rows: Rows, element: str) -> Array:
    return pa.array(rows, ARROW_TYPES[element]) if isinstance(rows, list) else rows


def encoded(rows: list[Any]) -> list[bytes]:
    return [row.encode() for row in rows] if type(rows[0]) is str else rows


def as_blobs(column: Rows) -> Blobs:
    if len(column) == 0:
        return NO_BLOBS
    if isinstance(column, list):
        rows = encoded(column)
        ends = packer("i", len(rows) + 1).pack(0, *accumulate(map(len, rows)))
        return Blobs(np.frombuffer(ends, _INT32), np.frombuffer(b"".join(rows), _UINT8))
    _, offsets, data = column.buffers()
    return Blobs(
        _view(offsets, np.int32, len(column) + 1, column.offset),
        _view(data, np.uint8, 0 if data is None else data.size),
    )


NO_INTS = read_only(np.zeros(0, np.int64))
NO_BLOBS = Blobs(read_only(np.zeros(1, np.int32)), read_only(np.zeros(0, np.uint8)))


def _bitmap(flags: Bools | None) -> Any:
    return None if flags is None else pa.py_buffer(np.packbits(flags, bitorder="little"))


def bool_column(flags: Bools) -> Array:
    return pa.Array.from_buffers(pa.bool_(), len(flags), [None, _bitmap(flags)])


def flags_like(flags: Bools, asked: Rows) -> Rows:
    """A `bool` column in the same container as the one that it answers."""
    return flags.tolist() if type(asked) is list else bool_column(flags)


def int_column(values: Int64s, valid: Bools | None = None) -> Array:
    return ints_over(values, len(values), _bitmap(valid))


def blob_column(element: str, offsets: Int32s, data: Bytes, valid: Bools | None = None) -> Array:
    """A `str`, `bytes` or `bits` column."""
    buffers = [_bitmap(valid), pa.py_buffer(offsets), pa.py_buffer(data)]
    return pa.Array.from_buffers(ARROW_TYPES[element], len(offsets) - 1, buffers)


def word_column(codes: Int8s, words: tuple[str, ...]) -> Array:
    """A `word` column whose row i is `words[codes[i]]`."""
    buffers = [None, pa.py_buffer(codes)]
    return pa.DictionaryArray.from_buffers(
        ARROW_TYPES["word"], len(codes), buffers, pa.array(words, pa.string())
    )


def pair_column(ends: Array) -> Array:
    """Pairs from a column twice as long. `flattened` goes the other way."""
    return pa.FixedSizeListArray.from_arrays(ends, 2)


def list_column(offsets: Int32s, elements: Array, valid: Bools | None = None) -> Array:
    buffers = [_bitmap(valid), pa.py_buffer(offsets)]
    return pa.Array.from_buffers(pa.list_(elements.type), len(offsets) - 1, buffers, children=[elements])


def cut_into(lengths: list[int], elements: list[Any]) -> list[Any]:
    """A short column of lists with these lengths. `flattened` goes the other way."""
    if len(lengths) == 1:
        return [elements]
    return [elements[end - length : end] for length, end in zip(lengths, accumulate(lengths), strict=True)]


def offsets_for(lengths: NDArray[Any]) -> Int32s:
    """The offsets of rows with these lengths, if 32 bits can hold them. A write finds that out first."""
    if len(lengths) and int(lengths.sum(dtype=np.int64)) >= 1 << 31:
        raise TooLarge("a column would pass Arrow's limit of 2 GiB; ask for fewer rows")
    offsets = np.zeros(len(lengths) + 1, np.int32)
    np.cumsum(lengths, out=offsets[1:])
    return offsets
