"""The operations of the `graphs` kind, on top of either layout's lists."""

from abc import abstractmethod
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from typing import Any, Generic, TypeVar

import numpy as np
import pyarrow as pa

from dynastruct_core.contract.batches import compute as pc
from dynastruct_core.contract.columns import Array
from dynastruct_core.contract.errors import Invalid, TooLarge
from dynastruct_core.contract.kind import Record
from dynastruct_core.contract.kinds.graphs import GraphStats
from dynastruct_core.contract.limits import FEW_IDS, MAX_BATCH_BYTES, check_reply_size
from dynastruct_core.kernels.jit import Bools, Floats, Int64s, ReadInt64s
from dynastruct_core.kernels.parallel import in_parts
from dynastruct_core.structures.base import Outcome
from dynastruct_core.structures.graphs.adjacency import NO_WEIGHTS, Adjacency, Routes
from dynastruct_core.structures.graphs.edges import EdgeStore, edge_columns
from dynastruct_core.structures.shared.columns import (
    NO_INTS,
    Rows,
    as_floats,
    as_ints,
    bool_column,
    cut_into,
    flags_like,
    flattened,
    int_column,
    list_column,
    offsets_for,
)
from dynastruct_core.structures.shared.outcomes import inserted, removed

A = TypeVar("A", bound=Adjacency)


class Graph(EdgeStore[A], Generic[A]):
    @abstractmethod
    def _add_vertices(self, ends: Rows) -> ReadInt64s:
        """Reserve the memory to insert the edges with these ends, and number the ends."""

    @abstractmethod
    def _sort_lists(self, lengths: Int64s, heads: Int64s, weights: Floats) -> None:
        """Put each list from `Adjacency.lists` in order of id."""

    @abstractmethod
    def _search(self, ends: Int64s, routes: Routes) -> int:
        """Route pairs that are sorted by source while their paths fit, and return how many that was."""

    @abstractmethod
    def _tidy(self, deleted: int) -> None:
        """Upkeep after a write that removed that many edges. It may replace the lists and the ids."""

    @abstractmethod
    def _load_own(self, record: Record) -> None:
        """Apply a record that is not about edges."""

    def stats(self) -> GraphStats:
        edges = self.size * (1 if self.config.directed else 2)
        bits = 8 * self.nbytes / edges if edges else 0.0
        return GraphStats(bits_per_edge=bits, hubs=sum(table.hubs for table in self.tables))

    def bytes_by_part(self) -> dict[str, int]:
        """All of `nbytes`, by what it is for."""
        parts: Counter[str] = Counter()
        for table in self.tables:
            parts.update(table.bytes_by_part())
        parts["Vertices' ids"] = self.ids.nbytes
        return {**parts, "Bookkeeping": self.nbytes - parts.total()}

    def insert(self, edges: Rows, weights: Rows | None = None) -> Outcome:
        given = NO_WEIGHTS if weights is None else as_floats(weights)
        created = flags_like(self._link(self._add_vertices(flattened(edges)), given), edges)
        self._tidy(0)
        if weights is None:
            return inserted({"edges": edges}, created, overwrite=False)
        return inserted({"edges": edges, "weights": weights}, created, overwrite=True)

    def delete(self, edges: Rows) -> Outcome:
        size, deleted = self.size, self._unlink(self.ids.find(flattened(edges)))
        self._tidy(size - self.size)
        return removed({"edges": edges}, flags_like(deleted, edges))

    short_insert, short_delete = insert, delete

    def delete_vertices(self, vertices: Array) -> Outcome:
        ids = self.ids
        doomed, first_rows = np.unique(ids.find(vertices), return_index=True)
        edges = self._edges_at(doomed)
        if self.config.ids == "str" and ids.reply_bytes(edges.ravel()) > MAX_BATCH_BYTES:
            raise TooLarge(
                f"these vertices' edges take over {MAX_BATCH_BYTES} bytes to name; delete some first"
            )
        places = np.minimum(np.searchsorted(doomed, edges), len(doomed) - 1)
        # Rows take effect in order, so an edge between two of the vertices counts for the earlier one.
        rows = np.where(doomed[places] == edges, first_rows[places], len(vertices)).min(axis=1)
        deleted = self._unlink_by_vertex(edges, rows)
        edges, counts = edges[deleted], np.bincount(rows[deleted], minlength=len(vertices))
        self._tidy(len(edges))
        return Outcome(
            {"edges_deleted": int_column(counts)},
            effects=lambda: [Record("delete", edge_columns(ids, edges[part])) for part in ids.pages(edges)],
        )

    def _unlink_by_vertex(self, edges: Int64s, rows: Int64s) -> Bools:
        """Each edge goes with the vertex in that row of a request."""
        return self._unlink(edges.ravel())

    def _edges_at(self, vertices: Int64s) -> Int64s:
        """The edges that touch these vertices. One that touches two may come twice."""
        return np.concatenate([self.out.arcs_of(vertices)[0], *self._edges_into(vertices)])

    def _edges_into(self, vertices: Int64s) -> Iterator[Int64s]:
        """In a directed graph. Without `reverse`, this reads every edge."""
        if self.into:
            yield self.into.arcs_of(vertices)[0][:, ::-1]
        elif self.config.directed and (vertices >= 0).any():
            wanted = int_column(vertices)
            # Each page hashes the vertices anew, so it must be long enough to pay for that.
            for edges, _ in self._all_edges(len(vertices)):
                yield edges[pc.is_in(edges[:, 1], wanted).to_numpy(zero_copy_only=False)]

    def query(self, edges: Array) -> Outcome:
        found, weights = self.out.find(self.ids.find(flattened(edges)))
        columns = {"found": bool_column(found)}
        if self.config.weighted:
            columns["weights"] = pa.array(weights, mask=~found)
        return Outcome(columns)

    def short_query(self, edges: list[Any]) -> Outcome:
        flags, weights = self.out.find(self.ids.find(flattened(edges)))
        columns = {"found": (found := flags.tolist())}
        if self.config.weighted:
            columns["weights"] = [
                each if is_there else None for each, is_there in zip(weights.tolist(), found, strict=True)
            ]
        return Outcome(columns)

    def _lists_for(self, direction: str) -> A:
        if direction == "out" or not self.config.directed:
            return self.out
        if self.into is None or not self.config.reverse:
            raise Invalid("direction=in needs a graph that was created with reverse")
        return self.into

    def degree(self, vertices: Array, direction: str = "out") -> Outcome:
        return Outcome({"degrees": int_column(self._lists_for(direction).degrees(self.ids.find(vertices)))})

    def short_degree(self, vertices: list[Any], direction: str = "out") -> Outcome:
        return Outcome({"degrees": self._lists_for(direction).degrees(self.ids.find(vertices)).tolist()})

    def neighbors(self, vertices: Array, direction: str = "out") -> Outcome:
        least_bytes = (4 if self.config.ids == "str" else 8) + 8 * self.config.weighted
        degrees, heads, weights = self._lists_for(direction).lists(
            self.ids.find(vertices), lambda arcs: check_reply_size(least_bytes * arcs)
        )
        check_reply_size(self.ids.reply_bytes(heads) + weights.nbytes)
        self._sort_lists(degrees, heads, weights)
        offsets = offsets_for(degrees)
        columns = {"neighbors": list_column(offsets, self.ids.ids(heads))}
        if self.config.weighted:
            columns["weights"] = list_column(offsets, pa.array(weights))
        return Outcome(columns)

    def short_neighbors(self, vertices: list[Any], direction: str = "out") -> Outcome | None:
        try:
            degrees, heads, weights = self._lists_for(direction).lists(self.ids.find(vertices), _admit_few)
        except _TooMany:
            return None
        self._sort_lists(degrees, heads, weights)
        lengths = degrees.tolist()
        columns = {"neighbors": cut_into(lengths, self.ids.names(heads.tolist()))}
        if self.config.weighted:
            columns["weights"] = cut_into(lengths, weights.tolist())
        return Outcome(columns)

    def route(self, pairs: Array) -> Outcome:
        ends = self.ids.find(flattened(pairs)).reshape(-1, 2)
        rows = np.flatnonzero(self._may_have_path(ends))
        rows = rows[np.argsort(ends[rows, 0], kind="stable")]
        vertices, lengths, distances = self._routes(ends[rows])
        check_reply_size(self.ids.reply_bytes(vertices))
        if len(overflows := rows[np.isinf(distances)]):
            raise Invalid("the path's weight is too large for a float64", int(overflows.min()))
        places = np.full(len(ends), -1)
        places[rows] = np.where(lengths > 0, np.arange(len(rows)), -1)
        picks = int_column(places, places >= 0)
        paths = list_column(offsets_for(lengths), self.ids.ids(vertices))
        totals = pa.array(distances if self.config.weighted else lengths - 1)
        return Outcome({"paths": paths.take(picks), "distances": totals.take(picks)})

    def _least_pairs_for_a_thread(self) -> int:
        return 1 << 62

    def _routes(self, pairs: Int64s) -> Routes:
        parts: dict[int, Routes] = {}

        def search(rows: slice) -> None:
            parts[rows.start] = _collect_routes(self._search, pairs[rows])

        in_parts(len(pairs), search, self._least_pairs_for_a_thread())
        return Routes(*map(np.concatenate, zip(*(parts[start] for start in sorted(parts)), strict=True)))

    def short_route(self, pairs: list[Any]) -> Outcome | None:
        """For one pair of different vertices, the first with an out-edge. Several searches outweigh Arrow."""
        source, target = ends = self.ids.find_list([*pairs[0]])
        if len(pairs) > 1 or source == target or target < 0 or not self.out.degrees(as_ints([source]))[0]:
            return None
        vertices, _, distances = _collect_routes(self._search, np.array([ends]))
        if len(vertices) == 0:
            return Outcome({"paths": [None], "distances": [None]})
        distance = distances.item() if self.config.weighted else len(vertices) - 1
        if len(vertices) > FEW_IDS or distance == np.inf:
            return None
        return Outcome({"paths": [self.ids.names(vertices.tolist())], "distances": [distance]})

    def _may_have_path(self, ends: ReadInt64s) -> Bools:
        sources, targets = ends.T.copy()
        possible: Bools = (self.out.degrees(sources) > 0) & (targets >= 0)
        # A vertex with no out-edge has a path to itself, if it exists at all.
        if (doubtful := ~possible & (sources == targets)).any():
            entered = [np.unique(edges[:, 1]) for edges in self._edges_into(np.unique(sources[doubtful]))]
            possible[doubtful] = np.isin(sources[doubtful], np.concatenate([NO_INTS, *entered]))
        return possible

    def load(self, records: Iterable[Record]) -> None:
        for record in records:
            if record.name == "put":
                self.insert(**record.columns)
            elif record.name == "delete":
                self.delete(**record.columns)
            else:
                self._load_own(record)


class _TooMany(Exception):
    """The reply is too long for lists."""


def _admit_few(arcs: int) -> None:
    if arcs > FEW_IDS:
        raise _TooMany


def _collect_routes(search: Callable[[Int64s, Routes], int], pairs: Int64s) -> Routes:
    lengths, distances = np.empty(len(pairs), np.int64), np.empty(len(pairs))
    parts, done, filled, room = [NO_INTS], 0, 0, 1 << 16
    while done < len(pairs):
        vertices = np.empty(room, np.int64)
        count = search(pairs[done:].ravel(), Routes(vertices, lengths[done:], distances[done:]))
        parts.append(vertices[: lengths[done : done + count].sum()])
        done, filled, room = done + count, filled + len(parts[-1]), 4 * room
        # A search that stops has given the length of the path that did not fit.
        wanted = int(lengths[done]) if done < len(pairs) else 0
        check_reply_size(4 * (filled + wanted))
        room = max(min(room, 1 << 24), wanted)
    return Routes(np.concatenate(parts), lengths, distances)
