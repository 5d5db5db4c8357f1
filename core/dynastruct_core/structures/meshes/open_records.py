"""The records that a batch of writes has decoded, each of which is coded again only when it has to go.

Meshes mostly arrive with neighbouring simplices close together, so a vertex's many changes cost one write.
A vertex has two rows to choose from, and takes the second only if the first holds its simplex's other owner.
"""

from typing import Annotated, TypeAlias

import numpy as np

from dynastruct_core.kernels.jit import (
    Int64s,
    Records,
    inline,
    jit,
    kernel,
    rows_of,
)
from dynastruct_core.structures.meshes import records
from dynastruct_core.structures.meshes.groups import GROUP, RESIZE_SPLICES
from dynastruct_core.structures.meshes.records import DECODED, MAX_RECORD_BITS, Decoded
from dynastruct_core.structures.shared.compact.labels import array as label_array
from dynastruct_core.structures.shared.compact.labels.array import Elements

_MAX_GROUP_BITS = GROUP * (MAX_RECORD_BITS + 16)
_PAIRS = 64


Opened: TypeAlias = Annotated[Records, rows_of(DECODED)]


def new_rows() -> Opened:
    return np.zeros(2 * _PAIRS, DECODED)


@kernel
def forget_all(opened: Opened) -> None:
    """Start a batch with no record open, even if the one before was interrupted."""
    for row in range(len(opened)):
        opened[row].vertex, opened[row].is_changed = -1, False


@inline
def row_for(opened: Opened, vertex: int, other: int) -> int:
    """The row that has the vertex, or else one for it that does not have the other."""
    first = 2 * (vertex & _PAIRS - 1)
    return int(first + ((opened[first + 1].vertex == vertex) | (opened[first].vertex == other)))


@inline
def _write_back(array: Elements, dimension: int, record: Decoded, scratch: Int64s) -> bool:
    if record.is_changed:
        if not label_array.has_room(array, RESIZE_SPLICES, _MAX_GROUP_BITS):
            return False
        records.store(array, dimension, record, scratch)
    record.vertex, record.is_changed = -1, False
    return True


@inline
def bring(array: Elements, vertex: int, dimension: int, record: Decoded, scratch: Int64s) -> bool:
    """Make a row the vertex's record. False, with nothing changed, if the one that is there needs room."""
    if record.vertex != vertex:
        if not _write_back(array, dimension, record, scratch):
            return False
        records.load(array, vertex, dimension, record)
    return True


@jit
def close_all(array: Elements, dimension: int, opened: Opened, scratch: Int64s) -> bool:
    """False if the array needs room for the rest."""
    row = 0
    while row < len(opened) and _write_back(array, dimension, opened[row], scratch):
        row += 1
    return row == len(opened)
