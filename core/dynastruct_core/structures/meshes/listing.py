"""Walks over all records: to list the simplices, and to check the records."""

from dynastruct_core.kernels.intrinsics import count_ones
from dynastruct_core.kernels.jit import Int64Rows, inline, kernel
from dynastruct_core.structures.meshes import groups, records
from dynastruct_core.structures.meshes.groups import GROUP, GROUP_SHIFT, GROUPS
from dynastruct_core.structures.meshes.records import (
    MAX_ENTRIES,
    Decoded,
)
from dynastruct_core.structures.shared.compact.labels.array import INDICES, Elements, find, next_index
from dynastruct_core.structures.shared.compact.spill import cursor
from dynastruct_core.structures.shared.compact.spill.cursor import Spill


@kernel
def list_simplices(array: Elements, record: Decoded, vertex: int, found: Int64Rows) -> tuple[int, int]:
    """The oriented simplices in the records from `vertex` on, while a whole record is sure to fit.

    Returns their number and the next vertex, which is 2^32 at the end.
    """
    count, dimension = 0, found.shape[1] - 1
    while count + MAX_ENTRIES <= len(found):
        group = next_index(array, vertex >> GROUP_SHIFT)
        if not 0 <= group < GROUPS:
            return count, INDICES
        vertex = max(vertex, group << GROUP_SHIFT)
        records.load(array, vertex, dimension, record)
        for at in range(record.entry_count):
            if record.entries[at] & records.lower_bits(record) == 0:
                found[count, 0], bits = vertex, record.entries[at] & -2
                for place in range(1, dimension + 1):
                    found[count, place], bits = records.neighbor_at(record, bits), bits & bits - 1
                if record.entries[at] & 1:
                    found[count, 1], found[count, 2] = found[count, 2], found[count, 1]
                count += 1
        vertex += 1
    return count, vertex


@inline
def _count_sides(record: Decoded, dimension: int) -> int:
    """How many sides of faces a decoded record holds, or -1 if no mesh has such a record."""
    sides, picked, previous = 0, 1, -1
    for at in range(record.neighbor_count):
        if not previous < record.neighbors[at] < INDICES:
            return -1
        previous = record.neighbors[at]
    for at in range(record.entry_count):
        lower = count_ones(record.entries[at] & records.lower_bits(record))
        if count_ones(record.entries[at] >> 1) != dimension or lower > 1:
            return -1
        sides, picked = sides + (1 if lower else dimension), picked | record.entries[at]
    return sides if picked == (2 << record.neighbor_count) - 1 else -1


@kernel
def count_sides(array: Elements, spill: Spill, record: Decoded, dimension: int) -> int:
    """How many pairs of a simplex and one of its faces the records hold, or -1 if one is malformed."""
    total, group = 0, next_index(array, 0)
    while 0 <= group < GROUPS:
        position, bits = find(array, group)
        if bits == 0 or groups.header_bits(array.words, position) >= bits:
            return -1
        if groups.locate(array, (group << GROUP_SHIFT) + GROUP - 1)[1] != position + bits:
            return -1
        for vertex in range(group << GROUP_SHIFT, group + 1 << GROUP_SHIFT):
            start, end = groups.locate(array, vertex)
            stop = records.decode(array.words, start, end, vertex, dimension, record)
            sides = _count_sides(record, dimension)
            if stop != end or sides < 0:
                return -1
            if record.spilled != cursor.matches(spill, cursor.seek_owner(array, spill, vertex), 1):
                return -1
            total += sides
        group = next_index(array, group + 1)
    return total
