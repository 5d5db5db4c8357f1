"""The records that a batch of writes has decoded, each of which is coded again only when it has to go.

Meshes mostly arrive with neighbouring simplices close together, so a vertex's many changes cost one write.
A vertex has two rows to choose from, and takes the second only if the first holds its simplex's other owner.
"""

import numpy as np

from dynastruct_core.kernels.jit import Int64Rows, Int64s, inline, jit
from dynastruct_core.structures.meshes import records
from dynastruct_core.structures.meshes.groups import GROUP, RESIZE_SPLICES
from dynastruct_core.structures.meshes.records import IS_CHANGED, MAX_RECORD_BITS, RECORD_WORDS, VERTEX
from dynastruct_core.structures.shared.compact.labels import array as label_array
from dynastruct_core.structures.shared.compact.labels.array import Elements

_MAX_GROUP_BITS = GROUP * (MAX_RECORD_BITS + 16)
_PAIRS = 64


def none_open() -> Int64Rows:
    rows = np.empty((2 * _PAIRS, RECORD_WORDS), np.int64)
    rows[:, VERTEX], rows[:, IS_CHANGED] = -1, False
    return rows


@inline
def row_for(opened: Int64Rows, vertex: int, other: int) -> int:
    """The row that has the vertex, or else one for it that does not have the other."""
    first = 2 * (vertex & _PAIRS - 1)
    return int(first + ((opened[first + 1, VERTEX] == vertex) | (opened[first, VERTEX] == other)))


@inline
def _write_back(array: Elements, dimension: int, record: Int64s, scratch: Int64s) -> bool:
    if record[IS_CHANGED]:
        if not label_array.has_room(array, RESIZE_SPLICES, _MAX_GROUP_BITS):
            return False
        records.store(array, dimension, record, scratch)
    record[VERTEX], record[IS_CHANGED] = -1, False
    return True


@inline
def bring(array: Elements, vertex: int, dimension: int, record: Int64s, scratch: Int64s) -> bool:
    """Make a row the vertex's record. False, with nothing changed, if the one that is there needs room."""
    if record[VERTEX] != vertex:
        if not _write_back(array, dimension, record, scratch):
            return False
        records.load(array, vertex, dimension, record)
    return True


@jit
def close_all(array: Elements, dimension: int, opened: Int64Rows, scratch: Int64s) -> bool:
    """False if the array needs room for the rest."""
    row = 0
    while row < len(opened) and _write_back(array, dimension, opened[row], scratch):
        row += 1
    return row == len(opened)
