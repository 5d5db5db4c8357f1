"""A hopscotch CSR's memory, and when and how it is rebuilt."""

import math
from collections.abc import Callable

import numpy as np

from dynastruct_core.contract.errors import OutOfMemory
from dynastruct_core.contract.kinds.graphs import MAX_SLOTS, GraphConfig
from dynastruct_core.kernels.counters import new_counters
from dynastruct_core.kernels.growable import Growable
from dynastruct_core.kernels.hashing import derive_seed
from dynastruct_core.kernels.jit import (
    Bools,
    Floats,
    Int64s,
    ReadFloats,
    ReadInt64s,
    Records,
    direct,
)
from dynastruct_core.kernels.scan import LANES
from dynastruct_core.structures.graphs.adjacency import Adjacency, Arcs
from dynastruct_core.structures.graphs.hopscotch import reads, updates
from dynastruct_core.structures.graphs.hopscotch.rows import (
    COUNTERS,
    HUB_DEGREE,
    ROW,
    Csr,
)
from dynastruct_core.structures.shared.columns import NO_INTS

_LEAST_FREE = LANES
_SPARE_SLOTS = 1 << 15
"""A small table may be twice its size, or a batch in and a batch out would rebuild it each time."""
_NO_ARCS = Arcs(NO_INTS, 0, 2)
_MOST_ROWS_SAMPLED = 1 << 18
_ENTRIES_PER_ARC = 14
"""A bound on all the tables that a row has on its way to some degree, with headers and some to spare."""


class HopscotchTable(Adjacency):
    def __init__(self, config: GraphConfig, seed: int) -> None:
        self._config, self._seed = config, derive_seed(seed, "hubs")
        self.is_bounded = config.hops == "bounded"
        self.span = 0
        self._view: Csr | None = None
        self._rows, self._tables = Growable(ROW), Growable(np.int32, 1)
        self._heads, self._weights = self._new_slots(_LEAST_FREE)
        self.shares = Growable(np.float64)
        """By vertex: the forecast, the paper's a_i on any scale. Vertices past its end have none."""
        self.counters = new_counters(COUNTERS)
        self.counters.tables_top = 1
        self._gaps = self._arcs_at_rebuild = self._latest_tail = 0
        self.hold(1)

    def _new_slots(self, length: int) -> tuple[Growable, Growable]:
        return Growable(np.int32, length), Growable(np.float64, length if self._config.weighted else 0)

    @property
    def rows(self) -> Records:
        return self._rows.array[: self.span]

    def view(self) -> Csr:
        """Kept between calls, and dropped before a resize, which would otherwise have to copy."""
        if self._view is None:
            heads, weights, tables = self._heads.array, self._weights.array, self._tables.array
            self._view = Csr(self.rows, heads, weights, tables, self.counters.record, self._seed)
        return self._view

    @property
    def arcs(self) -> int:
        return int(self.counters.arcs)

    @property
    def hubs(self) -> int:
        return int(self.counters.hubs)

    @property
    def slots(self) -> int:
        return len(self._heads)

    @property
    def gaps_used(self) -> float:
        """The paper's alpha."""
        return max(self.arcs - self._arcs_at_rebuild, 0) / max(self._gaps, 1)

    @property
    def nbytes(self) -> int:
        slots = self._heads.array.nbytes + self._weights.array.nbytes
        by_vertex = self._rows.array.nbytes + self.shares.array.nbytes
        return slots + by_vertex + self._tables.array.nbytes + COUNTERS.itemsize

    def _slots_after_rebuild(self, arcs: int, span: int) -> int:
        """At most: rounding up adds a gap to each row."""
        return math.ceil(arcs * (1 + self._config.slack)) + span + self._free_slots(arcs, span)

    def _free_slots(self, arcs: int, span: int) -> int:
        """Filling these pays for the next rebuild, which passes every arc and row."""
        return (arcs if self.is_bounded else 0) + span // 2 + _LEAST_FREE

    def bytes_to_rebuild(self, span: int, new_arcs: int = 0) -> int:
        slots = self._slots_after_rebuild(self.arcs + new_arcs, span)
        if slots > MAX_SLOTS:
            raise OutOfMemory(f"a hopscotch graph has at most {MAX_SLOTS} slots, and this could need {slots}")
        return self._rows.bytes_to_hold(span) + slots * (12 if self._config.weighted else 4)

    def bytes_to_insert(self, span: int, new_arcs: int, tails: ReadInt64s | None = None) -> int:
        """A bound on the growth. It is much closer if given the arcs' tails, the new ones negative."""
        nbytes, hub_arcs = self.bytes_to_rebuild(span, new_arcs), self.arcs + new_arcs
        if tails is not None:
            touched, counts = np.unique(tails, return_counts=True)
            degrees = self.degrees(touched) + counts
            hub_arcs = int(degrees[degrees >= HUB_DEGREE].sum())
            # A row's relocations double it, so together they take under four times its last degree.
            if self.is_bounded and self.counters.top + 4 * degrees.sum() <= self.slots:
                nbytes = self._rows.bytes_to_hold(span)
        entries = self.counters.tables_top + _ENTRIES_PER_ARC * hub_arcs
        if entries > MAX_SLOTS:
            raise OutOfMemory(f"a hopscotch graph's hubs have at most {MAX_SLOTS} entries in their tables")
        return nbytes + self._tables.bytes_to_hold(entries)

    def hold(self, span: int) -> None:
        """Have a row for each vertex. Unbounded hops need every row in place, with a gap, at the top."""
        known, top = self.span, self.counters.top
        if span <= known:
            return
        self._view = None
        self._rows.hold(span)
        self.span = span
        if self.is_bounded:
            return
        if top + span - known > self.slots:
            self.rebuild()
        else:
            self.rows["start"][known:], self.rows["capacity"][known:] = top + np.arange(span - known), 1
            self.counters.top += span - known
            self._gaps += span - known

    def insert(self, arcs: Arcs, weights: ReadFloats) -> Bools:
        created = np.zeros(len(arcs.ends) // 2, np.bool_)
        self._latest_tail = arcs.ends.item(arcs.first - 2) if len(created) else self._latest_tail
        was_stopped, tables_top = False, self.counters.tables_top
        max_hops = updates.MAX_HOPS if self.is_bounded else updates.UNBOUNDED
        while True:
            most_arcs = self._arcs_at_rebuild + math.ceil(self._config.rebuild_at * self._gaps)
            stop, need = direct(updates.insert)(
                self.view(), arcs, weights, max_hops, MAX_SLOTS if self.is_bounded else most_arcs, created
            )
            if need == updates.DONE:
                # Only a table that was outgrown leaves anything to give back.
                if was_stopped or self.counters.tables_top != tables_top:
                    self.give_back()
                return created
            arcs, was_stopped = arcs._replace(first=stop), True
            if need == updates.NEEDS_REBUILD:
                self.rebuild(arcs if self.is_bounded else _NO_ARCS)
            else:
                self._pack_tables()
                # With some to spare, or a large batch would stop for each of its tables.
                spare = min(self.counters.tables_live // 4, len(arcs.tails))
                self._view = None
                self._tables.hold(self.counters.tables_top + need + spare)

    def delete(self, arcs: Arcs) -> Bools:
        deleted = np.zeros(len(arcs.ends) // 2, np.bool_)
        direct(updates.delete)(self.view(), arcs, deleted)
        self.give_back()
        return deleted

    def give_back(self) -> None:
        needed = self._slots_after_rebuild(self.arcs, self.span)
        if self.slots > needed + max(needed // 4, min(needed, _SPARE_SLOTS)):
            self.rebuild()
        self._pack_tables()
        if len(self._tables) > 1:
            self._view = None
            self._tables.trim(self.counters.tables_top)

    def _pack_tables(self) -> None:
        """Drop outgrown tables, once that is worth the pass over the rows."""
        live = self.counters.tables_live
        if self.counters.tables_top - 1 - live > (live + self.span) // 4:
            hubs = np.flatnonzero(self.rows["table"])
            updates.pack_tables(self.view(), hubs[np.argsort(self.rows["table"][hubs])])

    def rebuild(self, waiting: Arcs = _NO_ARCS) -> None:
        """Put the rows in order and spread the gaps. Each tail of an arc that is `waiting` gets one more."""
        gaps = self._spread_gaps()
        updates.count_tails(waiting, gaps)
        self._gaps, self._arcs_at_rebuild = int(gaps.sum()), self.arcs
        free = self._free_slots(self.arcs + len(waiting.tails), self.span)
        heads, weights = self._new_slots(self.arcs + self._gaps + free)
        updates.rebuild(self.view(), gaps, heads.array, weights.array)
        self._heads, self._weights, self._view = heads, weights, None
        self.counters.rebuilds += 1
        self.counters.copies += self.span

    def _spread_gaps(self) -> Int64s:
        """The paper's ceil(K N a_i). Unbounded hops have no other room, so there every row gets a gap."""
        total, forecast = self._config.slack * self.arcs, self.shares.array[: self.span]
        if forecast.any():
            scaled = forecast / forecast.max()
            wanted = np.pad(total * scaled / scaled.sum(), (0, self.span - len(scaled)))
        elif self._config.gaps == "even":
            wanted = np.full(self.span, total / self.span)
        else:
            wanted = self._config.slack * self.rows["degree"]
        gaps: Int64s = np.ceil(wanted).astype(np.int64)
        return gaps if self.is_bounded else np.maximum(gaps, 1)

    def find(self, ends: ReadInt64s) -> tuple[Bools, Floats]:
        found, weights = np.empty(len(ends) // 2, np.bool_), self._blank_weights(len(ends) // 2)
        direct(reads.find)(self.view(), ends, found, weights)
        return found, weights

    def degrees(self, tails: ReadInt64s) -> Int64s:
        degrees = np.empty(len(tails), np.int64)
        direct(reads.count_heads)(self.view(), np.ascontiguousarray(tails, np.int64), degrees)
        return degrees

    def lists(self, tails: ReadInt64s, admit: Callable[[int], None]) -> tuple[Int64s, Int64s, Floats]:
        degrees = np.empty(len(tails), np.int64)
        admit(arcs := direct(reads.count_heads)(self.view(), tails, degrees))
        heads, weights = np.empty(arcs, np.int64), self._blank_weights(arcs)
        direct(reads.list_rows)(self.view(), tails, heads, weights)
        return degrees, heads, weights

    def _blank_weights(self, count: int) -> Floats:
        return np.empty(count if self._config.weighted else 0)

    def tails_from(self, start: int, limit: int) -> Int64s:
        tails = NO_INTS
        while start < self.span and len(tails) == 0:
            tails = start + np.flatnonzero(self.rows["degree"][start : start + limit])
            start, limit = start + limit, 2 * limit
        return tails

    def some_tails(self, most: int) -> Int64s:
        """Evenly spaced rows may miss the few tails of a large graph, so the latest one is tried too."""
        stride = 1 + self.span // _MOST_ROWS_SAMPLED
        spaced = stride * np.flatnonzero(self.rows["degree"][::stride])[:most]
        tails = np.union1d(spaced, [self._latest_tail])
        return tails[self.degrees(tails) > 0][:most]

    def some_heads(self, tail: int, most: int) -> Int64s:
        start, degree = self.rows[["start", "degree"]].item(tail)
        return self._heads.array[start : start + min(degree, most)].astype(np.int64)

    def bytes_by_part(self) -> dict[str, int]:
        heads, weights = 4 * self.arcs, 8 * self.arcs * self._config.weighted
        return {
            "Neighbours": heads,
            "Weights": weights,
            "Gaps and free slots": self._heads.nbytes + self._weights.nbytes - heads - weights,
            "Rows": self._rows.nbytes,
            "Hubs' tables": self._tables.nbytes * (self.hubs > 0),
            "Forecast": self.shares.nbytes,
        }

    def check(self) -> list[str]:
        problem = reads.first_problem(self.view())
        return [problem] if problem else []
