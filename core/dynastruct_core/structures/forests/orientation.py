"""A forest on dense indices: the out-edges of each vertex, and which tree it is in."""

from collections.abc import Callable

import numpy as np

from dynastruct_core.kernels.counters import new_counters
from dynastruct_core.kernels.growable import Growable, with_slack
from dynastruct_core.kernels.hashing import derive_seed
from dynastruct_core.kernels.jit import Bools, Int32Rows, Int64s, ReadInt64s, direct
from dynastruct_core.structures.forests import audit, batches, link_cut, pseudoforest
from dynastruct_core.structures.forests.link_cut import NODE
from dynastruct_core.structures.forests.out_rows import COUNT, HEADS
from dynastruct_core.structures.forests.strategy import Strategy
from dynastruct_core.structures.forests.trees import COUNTERS, Trees

_USUAL_DEGREE = 3


class Orientation:
    """Union-find is far faster than a link-cut tree, so it serves until the first delete."""

    def __init__(self, strategy: Strategy, seed: int) -> None:
        self.slots, self.has_spares = strategy.slots, strategy.config.pseudoforest
        self._by_rank = strategy.by_rank
        self._rows = Growable(np.int32)
        self._parents, self._ranks = Growable(np.int32), Growable(np.int8)
        self._nodes = Growable(NODE)
        self._spares, self._closers = Growable(np.int32), Growable(np.int32)
        self.counters = new_counters(COUNTERS)
        self.more_than = np.zeros(self.slots + self.has_spares, np.int64)
        self._held = 0
        self._view: Trees | None = None
        self._random = np.array([derive_seed(seed, "walks")], np.int64)
        self._count_bytes()

    def _count_bytes(self) -> None:
        """After each resize, since the engine asks for `nbytes` on every call."""
        self.nbytes = sum(part.nbytes for part in self.view())
        self.standby_bytes = 0 if len(self._nodes) else NODE.itemsize * (self._held + 1)

    @property
    def rows(self) -> Int32Rows:
        return self._rows.array.reshape(-1, HEADS + self.slots)

    @property
    def size(self) -> int:
        return int(sum(self.more_than.tolist()))

    @property
    def in_use(self) -> int:
        """The number of vertices with an edge."""
        return int(self.counters.in_use)

    def view(self) -> Trees:
        """Kept between calls, and dropped before a resize, which would otherwise have to copy."""
        if self._view is None:
            arrays = self._parents, self._ranks, self._nodes, self._spares, self._closers
            self._view = Trees(
                self.rows,
                *(each.array for each in arrays),
                self.counters.record,
                self.more_than,
                self._random,
            )  # type: ignore[call-arg]
        return self._view

    def _flat_arrays(self) -> list[Growable]:
        """Those in use that have one element for each vertex."""
        joins = [] if len(self._nodes) else [self._parents, self._ranks][: 1 + self._by_rank]
        return joins + [self._spares, self._closers] * self.has_spares

    def bytes_to_hold(self, vertices: int) -> int:
        if vertices <= self._held:
            return 0
        held = with_slack(vertices)
        nodes = NODE.itemsize * (held - self._held)
        if len(self._nodes):
            nodes = self._nodes.growth_bytes(held + 1)
        rows = self._rows.growth_bytes((HEADS + self.slots) * held)
        return rows + nodes + sum(array.growth_bytes(held) for array in self._flat_arrays())

    def hold(self, vertices: int) -> None:
        if vertices > self._held:
            self._view, self._held = None, with_slack(vertices)
            self._rows.resize((HEADS + self.slots) * self._held)
            for array in self._flat_arrays():
                array.resize(self._held)
            if len(self._nodes):
                self._add_nodes()
            self._count_bytes()

    def _add_nodes(self) -> None:
        known = max(1, len(self._nodes))
        self._nodes.resize(self._held + 1)
        self._nodes.array["total"][known:] = 1

    def delete(self, ends: ReadInt64s) -> Int64s:
        """The vertex that lost each edge, or -1. The first edge to go builds the link-cut tree."""
        tails = np.empty(len(ends) // 2, np.int64)
        while not direct(batches.delete)(self.view(), ends, tails):
            self._view = None
            self._add_nodes()
            self._parents.resize(0)
            self._ranks.resize(0)
            self._count_bytes()
            link_cut.build(self.view().nodes, self.rows)
            self._closers.array[:] = 0
            pseudoforest.join_spares(self.view())
        return tails

    def out_edges(
        self, vertices: Int64s, allow: Callable[[int], None] = lambda nbytes: None
    ) -> tuple[Int64s, Int64s]:
        """Each vertex's out-degree (0 for -1), and all their heads in order, with a spare edge's last.

        `allow` is told the size of unusually many heads before they are allocated.
        """
        degrees, room = np.empty(len(vertices), np.int64), _USUAL_DEGREE * len(vertices)
        while True:
            heads = np.empty(room + HEADS + self.slots, np.int64)
            count = batches.out_edges(self.view(), vertices, degrees, heads)
            if count <= room:
                return degrees, heads[:count]
            allow(4 * (room := count))

    def heads_of(self, vertex: int) -> list[int]:
        """`out_edges` for one vertex."""
        if vertex < 0:
            return []
        trees = self.view()
        row: list[int] = trees.rows[vertex].tolist()
        spare = [trees.spares.item(vertex) - 1] if self.has_spares and trees.spares[vertex] else []
        return row[HEADS : HEADS + row[COUNT]] + spare

    def has_spare(self, vertices: Int64s) -> Bools:
        return self._spares.array[vertices] != 0 if self.has_spares else np.zeros(len(vertices), np.bool_)

    def set_out_edges(self, vertices: Int64s, degrees: Int64s, heads: Int64s, spare: Bools) -> None:
        """Overwrite what `out_edges` and `has_spare` give. `recount` must follow before any kernel runs."""
        if self.has_spares:
            spares, last = np.zeros(len(vertices), np.int32), np.cumsum(degrees)[spare] - 1
            spares[spare] = heads[last] + 1
            self._spares.array[vertices] = spares
            degrees, heads = degrees - spare, np.delete(heads, last)
        width = int(degrees.max(initial=0))
        rows = np.zeros((len(vertices), HEADS + width), np.int32)
        rows[:, COUNT] = degrees
        rows[:, HEADS:][np.arange(width) < degrees[:, None]] = heads
        self.rows[vertices, : HEADS + width] = rows

    def recount(self) -> bool:
        """Rebuild the union-find and the counters from the edges. False if they hold a cycle too many."""
        trees = self.view()
        self.counters.in_use = len(audit.vertices_in_use(trees))
        self.more_than[:] = audit.degree_counts(trees)
        return batches.join_rows(trees) and pseudoforest.join_spares(trees) and not audit.repeats_spare(trees)
