"""Turns long lists of ints or of short texts into Arrow arrays, several times as fast as pyarrow does."""

import struct
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from dynastruct_core.contract.columns import Array

_LEAST_ROWS = 256
_BLOCK_ROWS = 1024
"""A list's objects may lie all over memory. This many stay in the cache for the passes that a join makes."""
_LONGEST_MEAN_TEXT = 48


def convert(values: Sequence[Any], plain_type: type) -> Array | None:
    """None for any list that needs a closer look."""
    if len(values) < _LEAST_ROWS or plain_type not in (int, str):
        return None
    try:
        return _ints(values) if plain_type is int else _texts(values)
    except (struct.error, TypeError, UnicodeError):
        return None


def _ints(values: Sequence[Any]) -> Array | None:
    ints = np.frombuffer(struct.Struct(f"{len(values)}q").pack(*values), np.int64)
    # `struct` takes booleans too, which can only have become 0 or 1.
    rows = np.flatnonzero(ints.view(np.uint64) <= 1)
    suspects = values if len(rows) > len(values) // 4 else map(values.__getitem__, rows.tolist())
    return None if {bool, np.bool_} & set(map(type, suspects)) else pa.array(ints)


def _texts(values: Sequence[Any]) -> Array | None:
    """Join them with NUL between, and find the offsets from where that is."""
    blocks = []
    for start in range(0, len(values), _BLOCK_ROWS):
        blocks.append("\0".join(values[start : start + _BLOCK_ROWS]).encode())
        if len(blocks[-1]) > _LONGEST_MEAN_TEXT * _BLOCK_ROWS:
            return None
    joined = b"\0".join([b"", *blocks, b""])
    borders = np.flatnonzero(np.frombuffer(joined, np.uint8) == 0)
    if len(borders) != len(values) + 1:
        return None
    offsets = (borders - np.arange(len(borders))).astype(np.int32)
    data = joined.translate(None, b"\0")
    return pa.Array.from_buffers(pa.string(), len(values), [None, pa.py_buffer(offsets), pa.py_buffer(data)])
