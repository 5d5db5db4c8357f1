"""How a graph's edges map to arcs in a layout's lists, and how they are listed and saved."""

from abc import abstractmethod
from collections.abc import Iterator
from typing import Generic, TypeVar

import numpy as np
import pyarrow as pa

from dynastruct_core.contract.columns import Columns
from dynastruct_core.contract.kind import Record
from dynastruct_core.contract.kinds.graphs import GraphConfig
from dynastruct_core.contract.limits import SAVE_ROWS
from dynastruct_core.kernels.jit import Bools, Floats, Int64s, ReadFloats, ReadInt64s
from dynastruct_core.structures.base import Reserve, Slice, Structure
from dynastruct_core.structures.graphs.adjacency import NO_WEIGHTS, Adjacency, Arcs
from dynastruct_core.structures.shared.columns import pair_column, read_only
from dynastruct_core.structures.shared.id_map import IdMap

A = TypeVar("A", bound=Adjacency)

_RUN_BITS, _RUN = 27, 32
"""A position is tail << _RUN_BITS | the runs of _RUN edges to skip there, which fits a cursor's 18 digits."""
_PAGES_PER_HUB = 64
"""Each page within a hub reads its whole list, so a hub is cut into about this many at most."""


class EdgeStore(Structure, Generic[A]):
    """An undirected edge is an arc each way in `out`. With `reverse`, `into` has every arc turned round."""

    config: GraphConfig
    ids: IdMap

    def __init__(self, config: GraphConfig, seed: int, reserve: Reserve) -> None:
        super().__init__(config, seed, reserve)
        self._keeps_in_edges = config.reverse
        self._start_empty()

    def _start_empty(self) -> None:
        self.out = self._new_table()
        self.into = self._new_table() if self._keeps_in_edges else None
        self.tables = [self.out, self.into] if self.into else [self.out]
        self._size = 0

    @abstractmethod
    def _new_table(self) -> A: ...

    @abstractmethod
    def _are_ascending(self, edges: Int64s) -> Bools:
        """Whether each edge's first id is no greater than its second."""

    @property
    def size(self) -> int:
        return self._size

    @property
    def nbytes(self) -> int:
        return self.ids.nbytes + self.out.nbytes + (self.into.nbytes if self.into else 0)

    def _arcs_by_table(self, ends: ReadInt64s) -> list[tuple[A, Arcs]]:
        step = 2 if self.config.directed else 1
        ends = read_only(ends) if ends.flags.writeable else ends
        return [(table, Arcs(ends, first, step)) for first, table in enumerate(self.tables)]

    def _link(self, ends: ReadInt64s, weights: ReadFloats = NO_WEIGHTS) -> Bools:
        created, *_ = [table.insert(arcs, weights) for table, arcs in self._arcs_by_table(ends)]
        self._size += int(np.count_nonzero(created))
        return created

    def _unlink(self, ends: ReadInt64s) -> Bools:
        deleted, *_ = [table.delete(arcs) for table, arcs in self._arcs_by_table(ends)]
        self._size -= int(np.count_nonzero(deleted))
        return deleted

    def _edges_from(self, start: int, limit: int) -> tuple[Int64s, Floats, int | None]:
        """The edges of the next tails, whose lists have about `limit` arcs, and the tail to go on from.

        An undirected edge is listed at the end that has the lesser id.
        """
        tails = self.out.tails_from(start, limit)
        tails = tails[: np.searchsorted(self.out.degrees(tails).cumsum(), limit) + 1]
        (edges, weights), following = self.out.arcs_of(tails), int(tails[-1]) + 1 if len(tails) else None
        if self.config.directed:
            return edges, weights, following
        kept = self._are_ascending(edges)
        return edges[kept], weights[kept] if len(weights) else weights, following

    def _all_edges(self, limit: int = 0) -> Iterator[tuple[Int64s, Floats]]:
        start: int | None = 0
        while start is not None:
            edges, weights, start = self._edges_from(start, max(limit, SAVE_ROWS))
            yield edges, weights

    def items(self, position: int, limit: int) -> Slice:
        tail, runs = divmod(position, 1 << _RUN_BITS)
        edges, weights, following = self._edges_from(tail, limit)
        start = min(_RUN * runs, int(np.searchsorted(edges[:, 0], tail, "right")))
        while start == len(edges) and following is not None:
            start, (edges, weights, following) = 0, self._edges_from(following, limit)
        pages = self.ids.pages(edges[start:], max(limit, len(edges) // _PAGES_PER_HUB))
        stop = start + next(pages, slice(0, 0)).stop
        after = None if following is None else following << _RUN_BITS
        if stop < len(edges):
            tail = int(edges[stop, 0])
            first, end = np.searchsorted(edges[:, 0], [tail, tail + 1]).tolist()
            runs = -((first - stop) // _RUN)
            stop, after = min(first + _RUN * runs, end), tail << _RUN_BITS | runs
        return Slice(self._item_columns(edges[start:stop], weights[start:stop]), after)

    def _item_columns(self, edges: Int64s, weights: Floats) -> Columns:
        return self._columns(edges, weights)

    def _columns(self, edges: Int64s, weights: Floats) -> Columns:
        columns = edge_columns(self.ids, edges)
        return {**columns, "weights": pa.array(weights)} if self.config.weighted else columns

    def save(self) -> Iterator[Record]:
        """By tail, starting over whenever the vertices get new indices."""
        ids = None
        while ids is not self.ids:
            ids = self.ids
            for record in self._saved_records():
                yield record
                if ids is not self.ids:
                    break

    def _saved_records(self) -> Iterator[Record]:
        for edges, _ in self._all_edges():
            for part in self.ids.pages(edges, SAVE_ROWS):
                # Writes may have come since the edges were listed, so they are looked up again.
                found, weights = self.out.find(edges[part].ravel())
                yield Record(
                    "put", self._columns(edges[part][found], weights[found] if len(weights) else weights)
                )

    def check(self) -> list[str]:
        if problems := self.ids.check() + [problem for table in self.tables for problem in table.check()]:
            return problems
        twins, count, loops = self.into if self.config.directed else self.out, 0, 0
        for edges, weights in self._all_edges():
            count, loops = count + len(edges), loops + int(np.sum(edges[:, 0] == edges[:, 1]))
            found, twin_weights = twins.find(edges[:, ::-1].flatten()) if twins else (True, weights)
            if not np.all(found) or not np.array_equal(weights, twin_weights):
                return ["an edge is not stored alike at its two ends"]
        arcs = count if self.config.directed else 2 * count - loops
        if count != self.size or any(table.arcs != arcs for table in self.tables):
            return ["the counts of edges and of arcs disagree"]
        return []


def edge_columns(ids: IdMap, edges: Int64s) -> Columns:
    return {"edges": pair_column(ids.ids(edges.ravel()))}
