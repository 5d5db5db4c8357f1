"""The paper's findSimplex, insertSimplex and deleteSimplex (Figure 2), a batch at a time.

A face belongs to its lowest vertex. So the faces of a simplex belong to its two lowest vertices: the one
without the lowest to the second, and all others to the first. What does not fit in that vertex's record goes
to the spill in the paper's form, one tuple for each face: (its vertices, the opposite vertex, orientation).
"""

from typing import NamedTuple

from dynastruct_core.kernels.intrinsics import choose, count_ones, widen
from dynastruct_core.kernels.jit import Bools, Int8s, Int64Rows, Int64s, inline, jit, kernel
from dynastruct_core.structures.meshes import open_records, records
from dynastruct_core.structures.meshes.groups import GROUP_SHIFT
from dynastruct_core.structures.meshes.open_records import Opened, row_for
from dynastruct_core.structures.meshes.records import STRANGER, Decoded
from dynastruct_core.structures.shared.compact.labels import array as label_array
from dynastruct_core.structures.shared.compact.labels.array import Elements
from dynastruct_core.structures.shared.compact.spill import cursor, updates
from dynastruct_core.structures.shared.compact.spill.cursor import Spill

CHANGED, UNCHANGED, FACE_FULL = range(3)
"""In the order of the contract's INSERT_STATUSES."""
NOBODY = 1 << 32
_CACHED_WORDS = 1 << 19
"""A smaller arena stays in the processor's caches, and prefetching it costs more than it saves."""
MAX_OPPOSITE = 3
"""One more than a sound mesh has, for `check` to see."""


class Scratch(NamedTuple):
    opened: Opened
    """See `open_records`."""
    bits: Int64s
    face: Int64s
    opposite: Int64s


class Changes(NamedTuple):
    simplices: Int64Rows
    """Each is sorted."""
    is_odd: Bools
    """All false for a delete."""
    inserting: bool


@kernel
def sort_rows(rows: Int64Rows, is_odd: Bools, has_repeat: Bools) -> None:
    """Sort each row in place, and say whether that took an odd number of swaps."""
    for row in range(len(rows)):
        swaps, repeats = 0, 0
        for stop in range(rows.shape[1] - 1, 0, -1):
            for at in range(stop):
                one, two = rows[row, at], rows[row, at + 1]
                rows[row, at], rows[row, at + 1] = min(one, two), max(one, two)
                swaps, repeats = swaps + (one > two), repeats + (one == two)
        is_odd[row], has_repeat[row] = swaps & 1, repeats > 0


@inline
def _look_ahead(array: Elements, rows: Int64Rows, row: int, column: int) -> None:
    if len(array.words) < _CACHED_WORDS:
        return
    label_array.prefetch_page(array, rows[min(row + 8, len(rows) - 1), column] >> GROUP_SHIFT)
    label_array.prefetch_element(array, rows[min(row + 4, len(rows) - 1), column] >> GROUP_SHIFT, False)


@inline
def _copy_face(simplex: Int64s, without: int, face: Int64s) -> None:
    for at in range(len(simplex) - 1):
        face[at] = simplex[at + (at >= without)]


@inline
def _find_opposite(array: Elements, spill: Spill, record: Decoded, face: Int64s, opposite: Int64s) -> int:
    """Find the vertices opposite a sorted face, given its lowest vertex's record, and count them."""
    wanted, count = 0, 0
    for at in range(1, len(face)):
        wanted |= records.bit_of(record, face[at])
    if wanted < STRANGER:
        for at in range(record.entry_count):
            if record.entries[at] & wanted == wanted and count < MAX_OPPOSITE:
                opposite[count], count = records.neighbor_at(record, record.entries[at] ^ wanted), count + 1
    return _find_spilled(array, spill, face, opposite, count) if record.spilled else count


@jit
def _find_spilled(array: Elements, spill: Spill, face: Int64s, opposite: Int64s, count: int) -> int:
    for at in range(len(spill.key)):
        spill.key[at] = face[at] if at < len(face) else 0
    row = cursor.seek(array, spill)
    while count < MAX_OPPOSITE and cursor.matches(spill, row, len(face)):
        opposite[count], count = spill.rows[row, len(face)], count + 1
        row = cursor.advance(array, spill, row)
    return count


@kernel
def find_opposite(array: Elements, spill: Spill, record: Decoded, faces: Int64Rows, found: Int64Rows) -> None:
    """findSimplex. Each row of `found` is full of NOBODY, and gets the opposite vertices, the first two in
    order.
    """
    record.vertex = -1
    for row in range(len(faces)):
        _look_ahead(array, faces, row, 0)
        if faces[row, 0] != record.vertex:
            records.load(array, faces[row, 0], faces.shape[1], record)
        _find_opposite(array, spill, record, faces[row], found[row])
        one, two = found[row, 0], found[row, 1]
        found[row, 0], found[row, 1] = min(one, two), max(one, two)


@inline
def _survey(record: Decoded, entry: int, strangers: int) -> tuple[bool, int]:
    """Whether the record has the entry, and a bit for each vertex whose opposite face is in two entries."""
    wanted, is_there, once, twice = entry | STRANGER * (strangers != 0), False, 0, 0
    for at in range(record.entry_count if count_ones(strangers) <= 1 else 0):
        missing = wanted & ~record.entries[at]
        is_there |= missing == 0
        missing = choose(missing & missing - 1, 0, missing)
        once, twice = once | missing, twice | once & missing
    return is_there, twice


@jit
def _status_by_faces(
    array: Elements, spill: Spill, scratch: Scratch, simplex: Int64s, inserting: bool
) -> int:
    """What the row will do, if a record has spilled. The first face shows whether the simplex is there."""
    for without in range(len(simplex) - 1, -1, -1):
        _copy_face(simplex, without, scratch.face)
        record = scratch.opened[row_for(scratch.opened, scratch.face[0], NOBODY)]
        count = _find_opposite(array, spill, record, scratch.face, scratch.opposite)
        for at in range(count):
            if scratch.opposite[at] == simplex[without]:
                return UNCHANGED if inserting else CHANGED
        if not inserting:
            return UNCHANGED
        if count >= 2:
            return FACE_FULL
    return CHANGED


@jit
def _update_spill(
    array: Elements, spill: Spill, simplex: Int64s, rank: int, is_odd: int, inserting: bool
) -> bool:
    """Add or remove the faces of the simplex's vertex of this rank. Returns whether it has any."""
    dimension = len(simplex) - 1
    for without in range(1 - rank, 1 if rank else dimension + 1):
        _copy_face(simplex, without, spill.key)
        spill.key[dimension], spill.key[dimension + 1] = simplex[without], is_odd
        if inserting:
            updates.insert(array, spill)
        else:
            updates.remove(array, spill, cursor.seek(array, spill))
    return inserting or cursor.matches(spill, cursor.seek_owner(array, spill, simplex[rank]), 1)


@kernel
def update(
    array: Elements, spill: Spill, scratch: Scratch, rows: Changes, start: int, statuses: Int8s
) -> int:
    """insertSimplex or deleteSimplex for the rows from `start` on: constant time, and O(log n) at a hub.

    Returns the first row that lacks room, which has changed nothing. Closing the open records counts as
    one more row, after the last.
    """
    simplices, is_odd, inserting = rows
    dimension, opened = simplices.shape[1] - 1, scratch.opened
    for row in range(start, len(simplices)):
        simplex = simplices[row]
        for rank in range(2):
            _look_ahead(array, simplices, row, rank)
            record = opened[row_for(opened, simplex[rank], simplex[1 - rank])]
            if not open_records.bring(array, simplex[rank], dimension, record, scratch.bits):
                return row
        lowest = opened[row_for(opened, simplex[0], simplex[1])]
        second = opened[row_for(opened, simplex[1], simplex[0])]
        wanted = records.bits_of(lowest, simplex, 0), records.bits_of(second, simplex, 1)
        may_spill = lowest.spilled | second.spilled != 0
        if may_spill:
            statuses[row] = _status_by_faces(array, spill, scratch, simplex, inserting)
        else:
            is_there, full = _survey(lowest, wanted[0][0], wanted[0][1])
            full |= _survey(second, wanted[1][0], wanted[1][1])[1] & records.bit_of(second, simplex[0])
            statuses[row] = (
                UNCHANGED if is_there == inserting else FACE_FULL if full and inserting else CHANGED
            )
        if statuses[row] != CHANGED:
            continue
        may_spill |= records.is_full(lowest, wanted[0][1]) | records.is_full(second, wanted[1][1])
        if may_spill and not updates.has_room(array, spill, dimension + 1):
            return row
        odd = widen(is_odd[row])
        for rank in range(2):
            record, (entry, strangers) = second if rank else lowest, wanted[rank]
            in_record = (
                records.add(record, simplex, entry | odd, strangers)
                if inserting
                else records.discard(record, entry)
            )
            if not in_record and _update_spill(array, spill, simplex, rank, odd, inserting) != record.spilled:
                records.set_spilled(record, not record.spilled)
    return len(simplices) + open_records.close_all(array, dimension, opened, scratch.bits)
