"""Graphs in the compact layout, whose vertices are labels."""

from typing import Any

import numpy as np

from dynastruct_core.contract.columns import Array
from dynastruct_core.contract.errors import Invalid, OutOfMemory
from dynastruct_core.contract.kind import Record
from dynastruct_core.contract.kinds.relabel import FORGET, forget_everything
from dynastruct_core.kernels.hashing import derive_seed
from dynastruct_core.kernels.jit import Bools, Floats, Int32s, Int64s, ReadInt64s
from dynastruct_core.structures.base import Outcome
from dynastruct_core.structures.graphs.adjacency import Routes
from dynastruct_core.structures.graphs.compact import search
from dynastruct_core.structures.graphs.compact.lists import LABELS
from dynastruct_core.structures.graphs.compact.table import CompactTable
from dynastruct_core.structures.graphs.graph import Graph
from dynastruct_core.structures.shared.columns import Rows, as_ints, int_column
from dynastruct_core.structures.shared.id_map import IdMap
from dynastruct_core.structures.shared.relabel import bisection

_LISTING_BYTES_PER_EDGE = 128
"""For an edge's two ends in an array, and the copies that numbering them densely takes."""


class Labels(IdMap):
    """Labels stand for themselves."""

    nbytes = 0

    def plan(self, ids: Rows, in_use: int) -> tuple[int, int]:
        return LABELS, 0

    def add(self, ids: Rows, in_use: int) -> ReadInt64s:
        return as_ints(ids)

    def find(self, ids: Rows) -> ReadInt64s:
        return as_ints(ids)

    def ids(self, indices: Int64s | Int32s, valid: Bools | None = None) -> Array:
        return int_column(np.array(indices, np.int64), valid)

    def find_list(self, ids: list[Any]) -> list[int]:
        return ids

    def names(self, indices: list[int]) -> list[Any]:
        return [index if index >= 0 else None for index in indices]

    def reply_bytes(self, indices: Int64s) -> int:
        return 8 * len(indices)

    def check(self) -> list[str]:
        return []


class CompactGraph(Graph[CompactTable]):
    ids = Labels(0)

    def _new_table(self) -> CompactTable:
        return CompactTable()

    def _bytes_to_insert(self, ends: ReadInt64s, closely: bool = False) -> int:
        return sum(table.bytes_to_insert(arcs.tails, closely) for table, arcs in self._arcs_by_table(ends))

    def _add_vertices(self, ends: Rows) -> ReadInt64s:
        labels = as_ints(ends)
        try:
            self.reserve(self._bytes_to_insert(labels))
        except OutOfMemory:
            self.reserve(self._bytes_to_insert(labels, closely=True))
        return labels

    def _are_ascending(self, edges: Int64s) -> Bools:
        return edges[:, 0] <= edges[:, 1]

    def _sort_lists(self, lengths: Int64s, heads: Int64s, weights: Floats) -> None:
        """They are stored in order."""

    def _tidy(self, deleted: int) -> None:
        """The lists give memory back as they go."""

    def _search(self, ends: Int64s, routes: Routes) -> int:
        done, capacity, seed = 0, 1 << 10, derive_seed(self.seed, "search")
        while True:
            filled = routes.lengths[:done].sum()
            rest = Routes(routes.vertices[filled:], routes.lengths[done:], routes.distances[done:])
            count, is_full = search.route(
                self.out.memory.view(), search.new_search(capacity, seed), ends[2 * done :], rest
            )
            done, capacity = done + count, 4 * capacity
            if not is_full:
                return done

    def relabel(self) -> Outcome:
        """Build the graph again under labels from recursive bisection, and keep the smaller of the two."""
        listing_bytes = _LISTING_BYTES_PER_EDGE * self.size
        self.reserve(listing_bytes)
        edges = np.concatenate([edges for edges, _ in self._all_edges()])
        old, ends = np.unique(edges.ravel(), return_inverse=True)
        rival = CompactGraph(self.config, self.seed, self.reserve)
        scratch_bytes = bisection.scratch_bytes(len(old), len(edges))
        self.reserve(listing_bytes + max(scratch_bytes, rival.nbytes + rival._bytes_to_insert(ends)))
        order = bisection.order_by_bisection(len(old), ends.reshape(-1, 2), derive_seed(self.seed, "relabel"))
        new = np.argsort(order)
        rival._link(new[ends])
        if sum(table.live_words for table in rival.tables) >= sum(table.live_words for table in self.tables):
            return Outcome({"old": int_column(old), "new": int_column(old)})
        self.out, self.into, self.tables = rival.out, rival.into, rival.tables
        return Outcome(
            {"old": int_column(old), "new": int_column(new)},
            effects=lambda: [forget_everything(), *self.save()],
        )

    def _load_own(self, record: Record) -> None:
        if record.name != FORGET:
            raise Invalid(f"the compact layout has no record {record.name}")
        self._start_empty()
