"""A forest on dense indices: the out-edges of each vertex, and which tree it is in."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from dynastruct_core.kernels.growable import Growable, with_slack
from dynastruct_core.kernels.hashing import derive_seed
from dynastruct_core.kernels.jit import Bools, Int32Rows, Int64s
from dynastruct_core.structures.forest import batches, link_cut, union_find
from dynastruct_core.structures.forest.batches import AT_LEAST, COUNTERS, IN_USE, Trees
from dynastruct_core.structures.forest.link_cut import NODE_WIDTH
from dynastruct_core.structures.forest.walk import COUNT, MAX_OUT_DEGREE, ROW_WIDTH

_NODE_BYTES = 4 * NODE_WIDTH


class Orientation:
    """Union-find is far faster than a link-cut tree, so it serves until the first delete."""

    def __init__(self, seed: int) -> None:
        self._rows = Growable(np.int32)
        self._parents = Growable(np.int32)
        self._nodes = Growable(np.int32)
        self.counters = np.zeros(COUNTERS, np.int64)
        self._random = np.array([derive_seed(seed, "walks")], np.int64)

    @property
    def rows(self) -> Int32Rows:
        return self._rows.array.reshape(-1, ROW_WIDTH)

    @property
    def size(self) -> int:
        return int(self.counters[AT_LEAST:].sum())

    @property
    def in_use(self) -> int:
        """The number of vertices with an edge."""
        return int(self.counters[IN_USE])

    @property
    def nbytes(self) -> int:
        return sum(
            part.nbytes for part in (self._rows, self._parents, self._nodes, self.counters, self._random)
        )

    @property
    def standby_bytes(self) -> int:
        return 0 if len(self._nodes) else _NODE_BYTES * (len(self.rows) + 1)

    def view(self) -> Trees:
        nodes = self._nodes.array.reshape(-1, NODE_WIDTH)
        return Trees(self.rows, self._parents.array, nodes, self.counters, self._random)

    def bytes_to_hold(self, vertices: int) -> int:
        if vertices <= len(self.rows):
            return 0
        row_bytes = self._rows.growth_bytes(ROW_WIDTH * with_slack(vertices))
        return row_bytes * (ROW_WIDTH + 1 + NODE_WIDTH) // ROW_WIDTH + _NODE_BYTES

    def hold(self, vertices: int) -> None:
        if vertices > len(self.rows):
            self._rows.resize(ROW_WIDTH * with_slack(vertices))
            if len(self._nodes):
                self._add_nodes()
            else:
                self._parents.resize(len(self.rows))

    def _add_nodes(self) -> None:
        known = max(1, len(self._nodes) // NODE_WIDTH)
        self._nodes.resize(NODE_WIDTH * (len(self.rows) + 1))
        self.view().nodes[known:, link_cut.TOTAL] = 1

    def allow_deletes(self) -> None:
        if not len(self._nodes):
            self._add_nodes()
            self._parents.resize(0)
            link_cut.build(self.view().nodes, self.rows)

    def out_edges(self, vertices: Int64s) -> tuple[Int64s, Int64s]:
        """Each vertex's out-degree (0 for -1), and all their heads in order."""
        degrees, heads = np.empty(len(vertices), np.int64), np.empty(MAX_OUT_DEGREE * len(vertices), np.int64)
        return degrees, heads[: batches.out_edges(self.rows, vertices, degrees, heads)]

    def set_out_edges(self, vertices: Int64s, degrees: Int64s, heads: Int64s) -> None:
        """Overwrite rows. `recount` must follow before any kernel runs."""
        rows = np.zeros((len(vertices), ROW_WIDTH), np.int32)
        rows[:, COUNT] = degrees
        rows[:, :COUNT][_used_slots(degrees)] = heads
        self.rows[vertices] = rows

    def edges(self) -> tuple[Int64s, Int64s]:
        """All tails and heads."""
        tails, slots = np.nonzero(_used_slots(self.rows[:, COUNT]))
        return np.ascontiguousarray(tails, np.int64), self.rows[tails, slots].astype(np.int64)

    def vertices_in_use(self) -> Int64s:
        used = self.rows[:, COUNT] > 0
        used[self.edges()[1]] = True
        return np.flatnonzero(used)

    def recount(self) -> bool:
        """Rebuild the union-find and the counters from the rows. False if the rows hold a cycle."""
        self.counters[IN_USE], self.counters[AT_LEAST:] = len(self.vertices_in_use()), self._degree_counts()
        return union_find.unite_all(self._parents.array, *self.edges()) == 0

    def _degree_counts(self) -> Int64s:
        return np.array([np.count_nonzero(self.rows[:, COUNT] > degree) for degree in range(MAX_OUT_DEGREE)])

    def check(self) -> list[str]:
        degrees = self.rows[:, COUNT]
        if ((degrees < 0) | (degrees > MAX_OUT_DEGREE)).any():
            return [f"a vertex has an out-degree outside 0 to {MAX_OUT_DEGREE}"]
        labels = union_find.components(len(degrees), *self.edges())
        if labels is None:
            return ["the edges hold a cycle, a repeat or an unknown vertex"]
        problems = []
        if not np.array_equal(self.counters[AT_LEAST:], self._degree_counts()):
            problems.append("the counts of out-degrees differ from a recount")
        if self.in_use != len(self.vertices_in_use()):
            problems.append("the count of vertices differs from a recount")
        if not self._trees_match(labels):
            problems.append("the record of which vertices are connected differs from the edges")
        return problems

    def _trees_match(self, labels: Int64s) -> bool:
        """Parent pointers that form a forest, stay within the trees and have one root each span them."""
        nodes, sizes = self.view().nodes, np.bincount(labels)[labels]
        parents = (nodes[1:, link_cut.PARENT] if len(nodes) else self._parents.array).astype(np.int64) - 1
        children, roots = np.flatnonzero(parents >= 0), np.flatnonzero(parents < 0)
        return (
            union_find.components(len(labels), children, parents[children]) is not None
            and np.array_equal(labels[children], labels[parents[children]])
            and len(children) == self.rows[:, COUNT].sum()
            and (
                link_cut.is_consistent(nodes) if len(nodes) else np.array_equal(-parents[roots], sizes[roots])
            )
        )


def _used_slots(degrees: NDArray[Any]) -> Bools:
    return np.arange(MAX_OUT_DEGREE) < degrees[:, None]
