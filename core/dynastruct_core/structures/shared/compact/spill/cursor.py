"""Reading the spill, a B-tree of tuples of 32-bit numbers whose nodes are elements of a label array.

    leaf:    each field of each tuple, as the gamma code of its difference from the tuple before
    branch:  for each child, its lowest possible tuple and its index, at 32 bits a field

A branch's first tuple is never compared. The owner of the array keeps to the indices below FIRST_LEAF.
To read, fill `spill.key`, `seek`, and `advance` while `matches`. Both give a row of `spill.rows`, or END.
"""

from typing import Annotated, NamedTuple

import numpy as np

from dynastruct_core.kernels.bits import read_short, unzigzag
from dynastruct_core.kernels.counters import counters_type
from dynastruct_core.kernels.intrinsics import widen
from dynastruct_core.kernels.jit import (
    Int64Rows,
    Int64s,
    OneRecord,
    Records,
    inline,
    jit,
    one_of,
    record_type,
    rows_of,
)
from dynastruct_core.structures.shared.compact.gamma import read_gamma
from dynastruct_core.structures.shared.compact.labels.array import Elements, find

LEAF_TUPLES, FAN_OUT, FIELD_BITS = 48, 64, 32
MAX_HEIGHT = 16
"""A level takes 32 times as many inserts to appear as the one below it, so this is never reached."""
FIRST_LEAF, FIRST_BRANCH = 1 << 30, 2 << 30
END = -1

STATE = counters_type("root height tuples nodes_made")
"""`height` counts the levels of branches, and is 0 for an empty spill."""
STEP = record_type(node=np.int64, entry=np.int64)
"""A level of the way down. The last row of a path is the leaf that `rows` holds, and its number of tuples."""


class Spill(NamedTuple):
    """`state` lasts, and the rest is scratch for one call."""

    state: Annotated[OneRecord, one_of(STATE)]
    key: Int64s
    rows: Int64Rows
    path: Annotated[Records, rows_of(STEP)]


@inline
def entry_bits(spill: Spill) -> int:
    return FIELD_BITS * (len(spill.key) + 1)


@inline
def entries_of(array: Elements, spill: Spill, branch: int) -> int:
    return find(array, branch)[1] // entry_bits(spill)


@inline
def read_field(words: Int64s, position: int) -> int:
    return read_short(words, position) & 0xFFFFFFFF


@inline
def child_of(array: Elements, spill: Spill, branch: int, entry: int) -> int:
    """0 if the branch has no such entry."""
    position, bits = find(array, branch)
    end = (entry + 1) * entry_bits(spill)
    return read_field(array.words, position + end - FIELD_BITS) if end <= bits else 0


@inline
def leaf_size(spill: Spill) -> int:
    return int(spill.path[MAX_HEIGHT].entry)


@inline
def note_leaf(spill: Spill, leaf: int, tuples: int) -> None:
    spill.path[MAX_HEIGHT].node, spill.path[MAX_HEIGHT].entry = leaf, tuples


@jit
def read_leaf(array: Elements, rows: Int64Rows, leaf: int, first: int) -> int:
    """Decode a leaf into the rows from `first` on, and return the row after its last."""
    position, bits = find(array, leaf)
    end, row = position + bits, first
    while row < len(rows):
        for field in range(rows.shape[1]):
            if position >= end:
                return row
            code, position = read_gamma(array.words, position)
            rows[row, field] = unzigzag(code - 1) + (rows[row - 1, field] if row > first else 0)
        row += 1
    return row


@inline
def load_leaf(array: Elements, spill: Spill, leaf: int) -> None:
    if spill.path[MAX_HEIGHT].node != leaf:
        note_leaf(spill, leaf, read_leaf(array, spill.rows, leaf, widen(0)))


@inline
def _is_above_key(words: Int64s, position: int, key: Int64s) -> bool:
    for field in range(len(key)):
        number = read_field(words, position + FIELD_BITS * field)
        if number != key[field]:
            return bool(number > key[field])
    return False


@inline
def is_below_key(spill: Spill, row: int) -> bool:
    for field in range(len(spill.key)):
        if spill.rows[row, field] != spill.key[field]:
            return bool(spill.rows[row, field] < spill.key[field])
    return False


@jit
def descend(array: Elements, spill: Spill) -> int:
    """Load the leaf in which the key belongs, and return the row that it has or would have."""
    node, stride = spill.state.root, entry_bits(spill)
    for level in range(spill.state.height):
        position, bits = find(array, node)
        low, high = 0, bits // stride
        while high - low > 1:
            middle = (low + high) >> 1
            if _is_above_key(array.words, position + middle * stride, spill.key):
                high = middle
            else:
                low = middle
        spill.path[level].node, spill.path[level].entry = node, low
        node = child_of(array, spill, node, low)
    load_leaf(array, spill, node)
    low, high = 0, leaf_size(spill)
    while low < high:
        middle = (low + high) >> 1
        if is_below_key(spill, middle):
            low = middle + 1
        else:
            high = middle
    return low


@jit
def next_leaf(array: Elements, spill: Spill) -> int:
    """Load the leaf after this one and return its first row, or END."""
    path, height = spill.path, spill.state.height
    for level in range(height - 1, -1, -1):
        node = child_of(array, spill, path[level].node, path[level].entry + 1)
        if node:
            path[level].entry += 1
            for below in range(level + 1, height):
                path[below].node, path[below].entry = node, 0
                node = child_of(array, spill, node, 0)
            load_leaf(array, spill, node)
            return 0
    return END


@inline
def advance(array: Elements, spill: Spill, row: int) -> int:
    return row + 1 if row + 1 < leaf_size(spill) else next_leaf(array, spill)


@jit
def seek(array: Elements, spill: Spill) -> int:
    """The first tuple that is not below the key."""
    return advance(array, spill, descend(array, spill) - 1) if spill.state.height else END


@inline
def seek_owner(array: Elements, spill: Spill, owner: int) -> int:
    """The first tuple whose first field is at least `owner`."""
    for field in range(len(spill.key)):
        spill.key[field] = 0 if field else owner
    return seek(array, spill)


@inline
def matches(spill: Spill, row: int, fields: int) -> bool:
    """Whether there is a tuple, and it starts as the key does."""
    field = 0
    while row != END and field < fields and spill.rows[row, field] == spill.key[field]:
        field += 1
    return field == fields


@inline
def key_from_row(spill: Spill, row: int) -> None:
    for field in range(len(spill.key)):
        spill.key[field] = spill.rows[row, field]
