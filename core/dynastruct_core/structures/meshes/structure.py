"""The `meshes` kind: columns on top of `Simplices`."""

from collections.abc import Iterable, Iterator
from itertools import combinations
from typing import Any

import numpy as np

from dynastruct_core.contract.columns import Array, Columns
from dynastruct_core.contract.errors import Invalid
from dynastruct_core.contract.kind import Record
from dynastruct_core.contract.kinds.meshes import INSERT_STATUSES, MeshConfig, MeshStats
from dynastruct_core.contract.kinds.relabel import FORGET, forget_everything
from dynastruct_core.contract.limits import PAGE_BYTES, SAVE_ROWS, check_reply_size
from dynastruct_core.kernels.jit import (
    Int8s,
    Int64Rows,
    Int64s,
)
from dynastruct_core.structures.base import Outcome, Reserve, Slice, Structure
from dynastruct_core.structures.meshes.batches import CHANGED, FACE_FULL, NOBODY
from dynastruct_core.structures.meshes.simplices import Simplices, Sorted, sort_rows
from dynastruct_core.structures.shared.columns import (
    Rows,
    as_ints,
    bool_column,
    int_column,
    list_column,
    offsets_for,
    word_column,
)
from dynastruct_core.structures.shared.compact.labels.array import INDICES
from dynastruct_core.structures.shared.compact.usage import is_clearly_smaller
from dynastruct_core.structures.shared.outcomes import removed, with_statuses
from dynastruct_core.structures.shared.relabel import bisection


class Mesh(Structure):
    def __init__(self, config: MeshConfig, seed: int, reserve: Reserve) -> None:
        super().__init__(config, seed, reserve)
        self.dimension = config.dimension
        self.simplices = Simplices(self.dimension)

    @property
    def size(self) -> int:
        return self.simplices.size

    @property
    def nbytes(self) -> int:
        return self.simplices.array.nbytes

    def stats(self) -> MeshStats:
        return MeshStats(bits_per_simplex=8 * self.nbytes / max(self.size, 1))

    def check(self) -> list[str]:
        return self.simplices.check()

    def insert(self, simplices: Array) -> Outcome:
        statuses = self._insert(simplices)
        return Outcome(
            {"status": word_column(statuses, INSERT_STATUSES)},
            effects=lambda: [
                Record("put", {"simplices": simplices.filter(bool_column(statuses == CHANGED))})
            ],
        )

    def delete(self, simplices: Array) -> Outcome:
        deleted = self.simplices.delete(self._sorted_simplices(simplices))
        return removed({"simplices": simplices}, bool_column(deleted))

    def query(self, simplices: Array) -> Outcome:
        return Outcome({"found": bool_column(self.simplices.contains(self._sorted_simplices(simplices)))})

    def opposite(self, faces: Array) -> Outcome:
        check_reply_size(20 * len(faces))
        rows, _, has_repeat = self._sorted("faces", faces, self.dimension)
        found = self.simplices.opposite(rows)
        found[has_repeat] = NOBODY
        is_there = found != NOBODY
        offsets = offsets_for(is_there[:, 0].view(np.int8) + is_there[:, 1])
        return Outcome({"vertices": list_column(offsets, int_column(found[is_there]))})

    def short_insert(self, simplices: list[Any]) -> Outcome:
        return with_statuses(
            self._insert(simplices).tolist(), INSERT_STATUSES, "put", {"simplices": simplices}
        )

    def short_delete(self, simplices: list[Any]) -> Outcome:
        return removed(
            {"simplices": simplices}, self.simplices.delete(self._sorted_simplices(simplices)).tolist()
        )

    def short_query(self, simplices: list[Any]) -> Outcome:
        rows, _, has_repeat = self._sorted_simplices(simplices)
        found, repeats = self.simplices.opposite(rows[:, :-1]).tolist(), has_repeat.tolist()
        return Outcome(
            {"found": [max(each) in found[row] and not repeats[row] for row, each in enumerate(simplices)]}
        )

    def short_opposite(self, faces: list[Any]) -> Outcome:
        rows, _, has_repeat = self._sorted("faces", faces, self.dimension)
        found, repeats = self.simplices.opposite(rows).tolist(), has_repeat.tolist()
        return Outcome(
            {
                "vertices": [
                    [] if repeats[row] else each[: each.index(NOBODY)] for row, each in enumerate(found)
                ]
            }
        )

    def relabel(self) -> Outcome:
        corners = self.dimension + 1
        # The simplices several times over, and the sorting of all their edges.
        held = self.size * corners * (48 + 12 * self.dimension)
        self.reserve(held)
        pages = np.concatenate(list(self.simplices.pages(SAVE_ROWS)))
        old, dense = np.unique(pages, return_inverse=True)
        dense = dense.reshape(pages.shape)
        edges = _edges(sort_rows(dense).rows)
        self.reserve(held + bisection.scratch_bytes(len(old), len(edges)))
        new = np.argsort(bisection.order_by_bisection(len(old), edges, self.seed))
        renamed = Simplices(self.dimension)
        for start in range(0, len(dense), SAVE_ROWS):
            rows = new[dense[start : start + SAVE_ROWS]]
            self.reserve(held + renamed.array.nbytes + renamed.bytes_to_insert(rows))
            renamed.insert(sort_rows(rows))
        if not is_clearly_smaller(renamed.array, self.simplices.array):
            self.simplices.array.pack()
            return Outcome({"old": int_column(old), "new": int_column(old)})
        renamed.array.pack()
        self.simplices = renamed
        return Outcome(
            {"old": int_column(old), "new": int_column(new)},
            effects=lambda: [forget_everything(), *self.save()],
        )

    def items(self, position: int, limit: int) -> Slice:
        """A position is a vertex, or 2^32 more than a leaf of the spill."""
        limit = min(limit, PAGE_BYTES // (8 * (self.dimension + 2) * self.dimension))
        while True:
            if position < INDICES:
                rows, position = self.simplices.from_records(position, limit)
                more = position < INDICES or self.simplices.array.spilled > 0
            else:
                rows, leaf = self.simplices.from_spill(self.simplices.first_key(), position - INDICES, limit)
                position, more = INDICES + leaf, leaf > 0
            if len(rows) or not more:
                return Slice(_columns(rows), position if more else None)

    def save(self) -> Iterator[Record]:
        simplices = self.simplices
        for page in simplices.pages(SAVE_ROWS):
            yield Record("put", _columns(page))
            if self.simplices is not simplices:
                return  # The effects of a relabel hold everything.

    def load(self, records: Iterable[Record]) -> None:
        """Whatever has been read so far is a part of the mesh as it then was, so it overfills no face."""
        for name, columns in records:
            if name == FORGET:
                self.simplices = Simplices(self.dimension)
            elif name == "delete":
                self.delete(columns["simplices"])
            elif (self._insert(columns["simplices"]) == FACE_FULL).any():
                raise Invalid("a face is in more than two simplices")
        self.simplices.array.pack()

    def _insert(self, column: Rows) -> Int8s:
        simplices = self._sorted_simplices(column)
        if np.count_nonzero(simplices.has_repeat):
            raise Invalid("simplices: a vertex is repeated", int(np.argmax(simplices.has_repeat)))
        self.reserve(self.simplices.bytes_to_insert(simplices.rows))
        return self.simplices.insert(simplices)

    def _sorted_simplices(self, column: Rows) -> Sorted:
        return self._sorted("simplices", column, self.dimension + 1)

    def _sorted(self, name: str, column: Rows, vertices: int) -> Sorted:
        if isinstance(column, list):
            lengths: Any = list(map(len, column))
            if lengths.count(vertices) == len(column):
                return sort_rows(column)
        else:
            lengths = np.diff(column.offsets.to_numpy()) if len(column) else np.zeros(0)
            if (lengths == vertices).all():
                return sort_rows(as_ints(column.flatten()).reshape(-1, vertices))
        row = int(np.argmax(np.not_equal(lengths, vertices)))
        raise Invalid(
            f"{name}: expected {vertices} vertices in dimension {self.dimension}, got {lengths[row]}", row
        )


def _edges(simplices: Int64Rows) -> Int64Rows:
    """The distinct edges of sorted simplices."""
    pairs = combinations(simplices.T, 2)
    codes: Int64s = np.concatenate([low << 32 | high for low, high in pairs])
    codes.sort()
    codes = codes[np.diff(codes, prepend=-1) != 0]
    return np.column_stack([codes >> 32, codes & 0xFFFFFFFF])


def _columns(simplices: Int64Rows) -> Columns:
    offsets = np.arange(0, simplices.size + 1, simplices.shape[1], dtype=np.int32)
    return {"simplices": list_column(offsets, int_column(simplices.ravel()))}


STRUCTURE = Mesh
