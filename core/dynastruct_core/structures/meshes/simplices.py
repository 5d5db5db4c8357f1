"""A set of simplices in a label array. It takes and gives NumPy rows of vertices."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from dynastruct_core.kernels.jit import (
    Bools,
    Int8s,
    Int64Rows,
    Int64s,
    direct,
    new_record,
)
from dynastruct_core.structures.meshes import batches, listing, open_records
from dynastruct_core.structures.meshes.batches import CHANGED, MAX_OPPOSITE, NOBODY, Changes, Scratch
from dynastruct_core.structures.meshes.groups import GROUP
from dynastruct_core.structures.meshes.records import (
    DECODED,
    MAX_ENTRIES,
    MAX_RECORD_BITS,
)
from dynastruct_core.structures.shared.compact.labels.array import INDICES
from dynastruct_core.structures.shared.compact.spill.memory import SpillingArray
from dynastruct_core.structures.shared.short import PerThread, spread

_CHECK_ROWS = 1 << 16


class Sorted(NamedTuple):
    """Simplices or faces, each with its vertices in ascending order."""

    rows: Int64Rows
    is_odd: Bools
    """Whether the order given was an odd permutation of that."""
    has_repeat: Bools


def sort_rows(given: Int64Rows | list[Any]) -> Sorted:
    result = Sorted(
        np.array(given, np.int64, order="C"), np.empty(len(given), np.bool_), np.empty(len(given), np.bool_)
    )
    direct(batches.sort_rows)(*result)
    return result


def _new_scratch(dimension: int) -> Scratch:
    lengths = MAX_RECORD_BITS // 64 + 3, dimension, MAX_OPPOSITE
    return Scratch(open_records.new_rows(), *(np.zeros(length, np.int64) for length in lengths))


_SCRATCH, _RECORD = PerThread(_new_scratch), PerThread(lambda: new_record(DECODED))


class Simplices:
    def __init__(self, dimension: int) -> None:
        self.dimension = dimension
        self.array = SpillingArray(dimension + 2)
        self.size = 0

    def bytes_to_insert(self, rows: Int64Rows) -> int:
        if len(rows) == 0:
            return 0
        span = spread(rows) // GROUP + 2
        return self.array.bytes_to_insert(len(rows), self.dimension + 1, span)

    def insert(self, simplices: Sorted) -> Int8s:
        """Each row's status. No row repeats a vertex."""
        statuses = self._update(simplices.rows, simplices.is_odd, inserting=True)
        self.size += statuses.tobytes().count(CHANGED)
        return statuses

    def delete(self, simplices: Sorted) -> Bools:
        deleted = ~simplices.has_repeat
        rows = simplices.rows.compress(deleted, axis=0)
        deleted[deleted] = self._update(rows, np.zeros(len(rows), np.bool_), inserting=False) == CHANGED
        self.size -= int(np.count_nonzero(deleted))
        return deleted

    def _update(self, rows: Int64Rows, is_odd: Bools, inserting: bool) -> Int8s:
        array, spill, statuses = self.array, self.array.spill(), np.empty(len(rows), np.int8)
        scratch, changes = _SCRATCH.get(self.dimension), Changes(rows, is_odd, inserting)
        direct(open_records.forget_all)(scratch.opened)
        # A batch's length, and not only its few writes of records, pays for closing holes after it.
        array.counters.updates += len(rows)
        array.run(
            len(rows) + 1,
            lambda start: direct(batches.update)(array.view(), spill, scratch, changes, start, statuses),
        )
        return statuses

    def opposite(self, faces: Int64Rows) -> Int64Rows:
        """For sorted faces, the opposite vertices, padded with NOBODY. A repeat in a face gives nonsense."""
        found = np.empty((len(faces), MAX_OPPOSITE), np.int64)
        found.fill(NOBODY)
        faces = np.ascontiguousarray(faces)
        direct(batches.find_opposite)(self.array.view(), self.array.spill(), _RECORD.get(), faces, found)
        return found

    def contains(self, simplices: Sorted) -> Bools:
        found, last = self.opposite(simplices.rows[:, :-1]), simplices.rows[:, -1]
        contained: Bools = ((found[:, 0] == last) | (found[:, 1] == last)) & ~simplices.has_repeat
        return contained

    def from_records(self, vertex: int, limit: int) -> tuple[Int64Rows, int]:
        """About `limit` oriented simplices from the records from `vertex` on, and the next vertex or 2^32."""
        found = np.empty((min(limit, self.size + 1) + MAX_ENTRIES - 1, self.dimension + 1), np.int64)
        count, vertex = listing.list_simplices(self.array.view(), _RECORD.get(), vertex, found)
        return found[:count], vertex

    def from_spill(self, key: Int64s, leaf: int, limit: int) -> tuple[Int64Rows, int]:
        """The same from the spill, with `key` and `leaf` as for `SpillingArray.tuples`."""
        tuples, leaf = self.array.tuples(self.array.spill()._replace(key=key), leaf, limit * self.dimension)
        # A simplex is listed under the face that lacks its highest vertex.
        tuples = tuples[tuples[:, -2] > tuples[:, -3]]
        found, is_odd = tuples[:, :-1].copy(), tuples[:, -1] == 1
        found[is_odd, 1:3] = found[is_odd, 2:0:-1]
        return found, leaf

    def first_key(self) -> Int64s:
        return np.zeros(self.array.fields, np.int64)

    def check(self) -> list[str]:
        if problems := self.array.check():
            return problems
        sides = listing.count_sides(self.array.view(), self.array.spill(), _RECORD.get(), self.dimension)
        if sides < 0:
            return ["a vertex's record is malformed"]
        listed, found = 0, set()
        for page in self.pages(_CHECK_ROWS):
            listed += len(page)
            found |= set(self._check_faces(sort_rows(page)))
        if listed != self.size:
            found.add(f"there are {listed} simplices, and the size is {self.size}")
        if sides + self.array.spilled != listed * (self.dimension + 1):
            found.add("the faces are not those of the simplices")
        return sorted(found)

    def _check_faces(self, simplices: Sorted) -> Iterator[str]:
        rows = simplices.rows
        if simplices.has_repeat.any() or (rows >> 32).any():
            yield "a simplex has a repeated or impossible vertex"
            return
        for without in range(self.dimension + 1):
            found = self.opposite(np.delete(rows, without, axis=1))
            if (found[:, 2] != NOBODY).any():
                yield "a face is in more than two simplices"
            if ((found == rows[:, [without]]).sum(axis=1) != 1).any():
                yield "a simplex is not found exactly once across one of its faces"

    def pages(self, limit: int) -> Iterator[Int64Rows]:
        """All simplices. No write moves one between records and spill, so writes may come between pages."""
        vertex, key, more = 0, self.first_key(), 1
        while vertex < INDICES:
            page, vertex = self.from_records(vertex, limit)
            yield page
        while more:
            page, more = self.from_spill(key, 0, limit)
            yield page
