"""A set of simplices in a label array. It takes and gives NumPy rows of vertices."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dynastruct_core.kernels.jit import Bools, Int8s, Int64Rows, Int64s
from dynastruct_core.structures.meshes import batches, listing
from dynastruct_core.structures.meshes.batches import CHANGED, MAX_OPPOSITE, NOBODY, Scratch
from dynastruct_core.structures.meshes.groups import GROUP
from dynastruct_core.structures.meshes.open_records import none_open
from dynastruct_core.structures.meshes.records import MAX_ENTRIES, MAX_RECORD_BITS, RECORD_WORDS
from dynastruct_core.structures.shared.compact.labels.array import INDICES, UPDATES
from dynastruct_core.structures.shared.compact.spill.memory import SpillingArray

_CHECK_ROWS = 1 << 16


class Sorted(NamedTuple):
    """Simplices or faces, each with its vertices in ascending order."""

    rows: Int64Rows
    is_odd: Bools
    """Whether the order given was an odd permutation of that."""
    has_repeat: Bools


def sort_rows(given: Int64Rows) -> Sorted:
    result = Sorted(
        np.array(given, order="C"), np.empty(len(given), np.bool_), np.empty(len(given), np.bool_)
    )
    batches.sort_rows(*result)
    return result


def _new_record() -> Int64s:
    return np.zeros(RECORD_WORDS, np.int64)


class Simplices:
    def __init__(self, dimension: int) -> None:
        self.dimension = dimension
        self.array = SpillingArray(dimension + 2)
        self.size = 0

    def bytes_to_insert(self, rows: Int64Rows) -> int:
        if len(rows) == 0:
            return 0
        span = int(np.ptp(rows)) // GROUP + 2
        return self.array.bytes_to_insert(len(rows), self.dimension + 1, span)

    def insert(self, simplices: Sorted) -> Int8s:
        """Each row's status. No row repeats a vertex."""
        statuses = self._update(simplices.rows, simplices.is_odd, inserting=True)
        self.size += int(np.count_nonzero(statuses == CHANGED))
        return statuses

    def delete(self, simplices: Sorted) -> Bools:
        rows, deleted = simplices.rows[~simplices.has_repeat], ~simplices.has_repeat
        deleted[deleted] = self._update(rows, np.zeros(len(rows), np.bool_), inserting=False) == CHANGED
        self.size -= int(np.count_nonzero(deleted))
        return deleted

    def _update(self, rows: Int64Rows, is_odd: Bools, inserting: bool) -> Int8s:
        array, spill, statuses = self.array, self.array.spill(), np.empty(len(rows), np.int8)
        lengths = MAX_RECORD_BITS // 64 + 3, self.dimension, MAX_OPPOSITE
        scratch = Scratch(none_open(), *(np.zeros(length, np.int64) for length in lengths))
        # A batch's length, and not only its few writes of records, pays for closing holes after it.
        array.counters[UPDATES] += len(rows)
        array.run(
            len(rows) + 1,
            lambda start: batches.update(
                array.view(), spill, scratch, rows, is_odd, inserting, start, statuses
            ),
        )
        return statuses

    def opposite(self, faces: Int64Rows) -> Int64Rows:
        """For sorted faces, the opposite vertices, padded with NOBODY. A repeat in a face gives nonsense."""
        found = np.full((len(faces), MAX_OPPOSITE), NOBODY)
        faces = np.ascontiguousarray(faces)
        batches.find_opposite(self.array.view(), self.array.spill(), _new_record(), faces, found)
        return found

    def contains(self, simplices: Sorted) -> Bools:
        found, last = self.opposite(simplices.rows[:, :-1]), simplices.rows[:, -1]
        contained: Bools = ((found[:, 0] == last) | (found[:, 1] == last)) & ~simplices.has_repeat
        return contained

    def from_records(self, vertex: int, limit: int) -> tuple[Int64Rows, int]:
        """About `limit` oriented simplices from the records from `vertex` on, and the next vertex or 2^32."""
        found = np.empty((min(limit, self.size + 1) + MAX_ENTRIES - 1, self.dimension + 1), np.int64)
        count, vertex = listing.list_simplices(self.array.view(), _new_record(), vertex, found)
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
        sides = listing.count_sides(self.array.view(), self.array.spill(), _new_record(), self.dimension)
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
