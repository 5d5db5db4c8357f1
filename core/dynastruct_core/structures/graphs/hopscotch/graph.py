"""Graphs in the hopscotch layout: users' ids on top of `HopscotchTable`s, and the forecast of inserts."""

import contextlib
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from dynastruct_core.contract.columns import ARROW_TYPES, Array
from dynastruct_core.contract.errors import Invalid, OutOfMemory
from dynastruct_core.contract.kind import Record
from dynastruct_core.contract.kinds.graphs import GraphConfig, GraphStats
from dynastruct_core.contract.limits import SAVE_ROWS
from dynastruct_core.kernels.jit import Bools, Floats, Int64s, ReadInt64s, direct
from dynastruct_core.structures.base import Outcome, Reserve
from dynastruct_core.structures.graphs import ordering
from dynastruct_core.structures.graphs.adjacency import Routes
from dynastruct_core.structures.graphs.graph import Graph
from dynastruct_core.structures.graphs.hopscotch import search, two_sided_hops, two_sided_weights
from dynastruct_core.structures.graphs.hopscotch.rows import (
    STATISTICS,
)
from dynastruct_core.structures.graphs.hopscotch.table import HopscotchTable
from dynastruct_core.structures.shared.columns import Rows, bool_column


class HopscotchGraph(Graph[HopscotchTable]):
    ids: ordering.OrderedIntIds | ordering.OrderedStrIds

    def __init__(self, config: GraphConfig, seed: int, reserve: Reserve) -> None:
        super().__init__(config, seed, reserve)
        self.ids = ordering.new_ordered_ids(config.ids, seed)
        self._forecast_vertices = self._deletes_since_census = self._size_at_census = 0

    def _new_table(self) -> HopscotchTable:
        return HopscotchTable(self.config, self.seed)

    @property
    def _most_in_use(self) -> int:
        """A bound on the vertices. To count them would cost each insert a visit to its head."""
        return min(self.ids.span, 2 * self.size + self._forecast_vertices)

    def stats(self) -> GraphStats:
        totals = {name: sum(int(table.counters.record[name]) for table in self.tables) for name in STATISTICS}
        arcs = sum(table.arcs for table in self.tables)
        inserts, probes = max(totals["inserts"], 1), totals["inserts"] + totals["probes"]
        figures = {
            "slots_per_edge": sum(table.slots for table in self.tables) / arcs if arcs else 0.0,
            "mean_steps": (probes + totals["copies"]) / inserts,
            "mean_probes": probes / inserts,
            "max_probes": max(int(table.counters.max_probes) for table in self.tables) + (probes > 0),
            "gaps_used": None if self.out.is_bounded else self.out.gaps_used,
            "relocations": totals["relocations"],
            "rebuilds": totals["rebuilds"],
        }
        return super().stats().model_copy(update=figures)

    def _add_vertices(self, ends: Rows) -> ReadInt64s:
        in_use = self._most_in_use
        span, id_bytes = self.ids.plan(ends, in_use)
        id_bytes += self._bytes_to_insert_beside(span, len(ends) // 2)
        new_arcs = len(ends) // (2 if self.config.directed else 1)
        try:
            self.reserve(id_bytes + sum([table.bytes_to_insert(span, new_arcs) for table in self.tables]))
        except OutOfMemory:
            column = pa.array(ends, ARROW_TYPES[self.config.ids]) if type(ends) is list else ends
            return self._add_vertices_near_the_limit(column, new_arcs)
        return self._number(ends, in_use)

    def _bytes_to_insert_beside(self, span: int, rows: int) -> int:
        """For what a subclass keeps beside the ids and the tables."""
        return 0

    def _add_vertices_near_the_limit(self, ends: Array, new_arcs: int) -> ReadInt64s:
        """Claims less, at the cost of finding out which vertices are new, and each tail's number of arcs."""
        indices = self.ids.find(ends).copy()
        unknown = ends.filter(bool_column(indices < 0)).dictionary_encode()
        indices[indices < 0] = -1 - unknown.indices.to_numpy()
        in_use = self._most_in_use + len(ends) - len(unknown.dictionary)
        span, id_bytes = self.ids.plan(unknown.dictionary, in_use)
        id_bytes += self._bytes_to_insert_beside(span, len(ends) // 2)
        by_table = self._arcs_by_table(indices)
        self.reserve(
            id_bytes + sum(each.bytes_to_insert(span, new_arcs, arcs.tails) for each, arcs in by_table)
        )
        self._number(unknown.dictionary, in_use)
        return self.ids.find(ends)

    def _number(self, vertices: Rows, in_use: int) -> ReadInt64s:
        indices = self.ids.add(vertices, in_use)
        for table in self.tables:
            table.hold(self.ids.span)
        return indices

    def _are_ascending(self, edges: Int64s) -> Bools:
        ascending = np.empty(len(edges), np.bool_)
        ordering.mark_ascending(self.ids.order(), edges.ravel(), ascending)
        return ascending

    def _sort_lists(self, lengths: Int64s, heads: Int64s, weights: Floats) -> None:
        ordering.sort_by_id(self.ids.order(), lengths, heads, weights)

    def _least_pairs_for_a_thread(self) -> int:
        return 4 + (1 << 20) // (self.out.arcs + 1)

    def route(self, pairs: Array) -> Outcome:
        if self.out.counters.negative:
            raise Invalid("route is not possible while an edge has a negative weight")
        return super().route(pairs)

    def short_route(self, pairs: list[Any]) -> Outcome | None:
        return None if self.out.counters.negative else super().short_route(pairs)

    def _search(self, ends: Int64s, routes: Routes) -> int:
        into = self.into or (None if self.config.directed else self.out)
        # One search from a source serves all of its pairs, which pays once they are many.
        sources = 1 + np.count_nonzero(np.diff(ends[::2])) if len(ends) > 2 else 1
        if into and len(ends) // 2 <= sources * (4 if self.config.weighted else 64):
            span = max(self.out.span, into.span)
            if not self.config.weighted:
                both = two_sided_hops.new_search(self.out.view(), into.view(), self.ids.order(), span)
                return direct(two_sided_hops.route)(both, ends, routes)
            forth, back = (
                two_sided_weights.new_side(each.view(), span, each.arcs) for each in (self.out, into)
            )
            return direct(two_sided_weights.route)(forth, back, self.ids.order(), ends, routes)
        state = search.new_search(self.out.span, self.config.weighted)
        return direct(search.route)(self.out.view(), self.ids.order(), state, ends, routes)

    def spread_gaps(self, vertices: Array, shares: Array) -> Outcome:
        """The operation `reserve`."""
        self._set_shares(vertices, shares)
        self.out.rebuild()
        self._tidy(len(vertices))
        return Outcome({}, effects=lambda: [Record("shares", {"vertices": vertices, "shares": shares})])

    def _set_shares(self, vertices: Array, shares: Array) -> None:
        given, forecast = shares.to_numpy(), self.out.shares
        if (given < 0).any():
            raise Invalid("shares: a share cannot be negative", int(np.argmax(given < 0)))
        span, id_bytes = self.ids.plan(vertices, self._most_in_use)
        id_bytes += self._bytes_to_insert_beside(span, 0)
        self.reserve(
            id_bytes + forecast.bytes_to_hold(span) + sum(each.bytes_to_rebuild(span) for each in self.tables)
        )
        # Backwards, so that the last row about a vertex counts.
        indices, rows = np.unique(self._number(vertices, self._most_in_use)[::-1], return_index=True)
        forecast.hold(int(indices.max(initial=-1)) + 1)
        latest = given[::-1][rows]
        self._forecast_vertices += int(np.count_nonzero(latest) - np.count_nonzero(forecast.array[indices]))
        forecast.array[indices] = latest

    def _saved_records(self) -> Iterator[Record]:
        yield from super()._saved_records()
        vertices = np.flatnonzero(self.out.shares.array)
        for part in self.ids.pages(vertices, SAVE_ROWS):
            shares = pa.array(self.out.shares.array[vertices[part]])
            yield Record("shares", {"vertices": self.ids.ids(vertices[part]), "shares": shares})

    def load(self, records: Iterable[Record]) -> None:
        with self._filling():
            super().load(records)
        for table in self.tables:
            for name in STATISTICS:
                table.counters.record[name] = 0

    def _load_own(self, record: Record) -> None:
        if record.name != "shares":
            raise Invalid(f"the hopscotch layout has no record {record.name}")
        self._set_shares(**record.columns)

    @contextlib.contextmanager
    def _filling(self) -> Iterator[None]:
        """Edges come sorted by tail here, the worst order for unbounded hops, so those are suspended."""
        were_bounded = [table.is_bounded for table in self.tables]
        for table in self.tables:
            table.is_bounded = True
        yield
        for table, was_bounded in zip(self.tables, were_bounded, strict=True):
            table.is_bounded = was_bounded
            if not was_bounded:
                table.rebuild()

    def _tidy(self, deleted: int) -> None:
        """Forget the vertices that have no edge, once they are most."""
        self._deletes_since_census += deleted
        if self.ids.span <= self.size and not self.ids.nbytes:
            return  # Ids that stand for themselves are quickest, and their rows are fewer than the edges.
        census_is_paid = self._deletes_since_census > self.size + self.ids.span // 4
        # The bound can go on suggesting what a census refutes, so some writes must lie between two of them.
        writes = 2 * self._deletes_since_census + self.size - self._size_at_census
        census_is_due = 4 * writes > self._size_at_census and self.ids.is_wasteful(self._most_in_use)
        if not census_is_paid and not census_is_due:
            return
        self._deletes_since_census, self._size_at_census = 0, self.size
        in_use = self.out.rows["degree"][: self.ids.span] > 0
        if self.into:
            in_use |= self.into.rows["degree"][: self.ids.span] > 0
        elif self.config.directed:
            in_use[self._all_at_once()[0]] = True
        in_use[np.flatnonzero(self.out.shares.array)] = True
        if self.ids.is_wasteful(int(np.count_nonzero(in_use))):
            self._renumber(np.flatnonzero(in_use), *self._all_at_once())

    def _all_at_once(self) -> tuple[Int64s, Floats]:
        return self._edges_from(0, self.out.arcs + self.out.span)[:2]

    def _renumber(self, kept: Int64s, edges: Int64s, weights: Floats) -> None:
        old_tables, renumbered = self.tables, np.empty(self.ids.span, np.int64)
        self.ids, renumbered[kept] = self.ids.keeping(kept)  # type: ignore[assignment]
        self._start_empty()
        for table, old in zip(self.tables, old_tables, strict=True):
            table.is_bounded, forecast = old.is_bounded, np.flatnonzero(old.shares.array)
            table.shares.hold(self.ids.span if len(forecast) else 0)
            table.shares.array[renumbered[forecast]] = old.shares.array[forecast]
        with self._filling():
            for table in self.tables:
                table.hold(self.ids.span)
            self._link(renumbered[edges].ravel(), weights)
        for table, old in zip(self.tables, old_tables, strict=True):
            for name in STATISTICS:
                table.counters.record[name] = old.counters.record[name]
