"""A hopscotch graph that keeps its components."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from dynastruct_core.contract.batches import compute as pc
from dynastruct_core.contract.columns import Array, Columns
from dynastruct_core.contract.kind import Record
from dynastruct_core.contract.kinds.graphs import GraphConfig, GraphStats
from dynastruct_core.contract.limits import FEW_IDS, check_reply_size
from dynastruct_core.kernels.jit import Bools, Floats, Int64s, ReadFloats, ReadInt64s, direct
from dynastruct_core.structures.base import Outcome, Reserve
from dynastruct_core.structures.graphs.adjacency import NO_WEIGHTS, Arcs
from dynastruct_core.structures.graphs.components import audit, reads, stored_ids
from dynastruct_core.structures.graphs.components.state import Lists
from dynastruct_core.structures.graphs.components.tracker import NO_GROUPS, Tracker, components_of
from dynastruct_core.structures.graphs.hopscotch.graph import HopscotchGraph
from dynastruct_core.structures.shared.columns import (
    NO_INTS,
    Rows,
    as_ints,
    bool_column,
    cut_into,
    flattened,
    int_column,
    list_column,
    offsets_for,
    read_only,
)
from dynastruct_core.structures.shared.id_map import IdMap

_LEAST_BULK = 4096


class ComponentGraph(HopscotchGraph):
    """The operations of a plain graph call `_link` and `_unlink`, which leave what they add in `_added`."""

    def __init__(self, config: GraphConfig, seed: int, reserve: Reserve) -> None:
        super().__init__(config, seed, reserve)
        self.tracker = Tracker(config.directed)
        self._is_tracking = True
        """Off while all the edges are stored anew."""
        self._added: dict[str, Int64s] = {}
        self._id_records: list[Record] = []

    @property
    def nbytes(self) -> int:
        return super().nbytes + self.tracker.nbytes

    @property
    def standby_bytes(self) -> int:
        return self.tracker.standby_bytes + self._bytes_of_in_edges(self.out.span, self.size)

    def _bytes_of_in_edges(self, span: int, edges: int) -> int:
        """A directed graph without `reverse` lists them when its forest is first planted."""
        if self._keeps_in_edges or not self.config.directed:
            return 0
        return 24 * span + (48 if self.config.weighted else 28) * edges

    def _bytes_to_insert_beside(self, span: int, rows: int) -> int:
        return self.tracker.bytes_to_insert(span, rows) + self._bytes_of_in_edges(span - self.ids.span, rows)

    def bytes_by_part(self) -> dict[str, int]:
        parts = super().bytes_by_part()
        return parts | {
            "Components": self.tracker.nbytes,
            "Bookkeeping": parts["Bookkeeping"] - self.tracker.nbytes,
        }

    def stats(self) -> GraphStats:
        largest = int(self.tracker.slots["size"].max())
        figures = {"components": self.tracker.counters.live, "largest_component": largest}
        return super().stats().model_copy(update=figures)

    def _number(self, vertices: Rows, in_use: int) -> ReadInt64s:
        indices = super()._number(vertices, in_use)
        self.tracker.hold(self.ids.span)
        return indices

    def _lists(self) -> Lists:
        return Lists(self.out.view(), (self.into or self.out).view())

    def _plant(self) -> None:
        if self.tracker.counters.is_planted:
            return
        if self.config.directed and self.into is None:
            into = self._new_table()
            into.is_bounded = True
            into.hold(self.out.span)
            edges, weights = self._all_at_once()
            into.insert(Arcs(read_only(edges.ravel()), 1, 2), weights)
            self.into, self.tables, self._keeps_in_edges = into, [self.out, into], True
        self.tracker.plant(self._lists())

    def _link(self, ends: ReadInt64s, weights: ReadFloats = NO_WEIGHTS) -> Bools:
        size, created = self.size, super()._link(ends, weights)
        if self._is_tracking:
            # A batch that outweighs the graph goes at union-find's speed, and pays for planting anew.
            if self.size > 2 * size + self.tracker.span // 2 + _LEAST_BULK:
                self.tracker.uproot()
            components, absorbed = self.tracker.insert(ends, created)
            self._added = {"components": components, "absorbed": absorbed}
        return created

    def _unlink(self, ends: ReadInt64s, groups: Int64s = NO_GROUPS) -> Bools:
        if not self._is_tracking:
            return super()._unlink(ends)
        self._plant()
        deleted, split, _ = self.tracker.delete(self._lists(), ends, groups)
        for table in self.tables:
            table.give_back()
        self._size -= int(np.count_nonzero(deleted))
        self._added = {"split": split}
        return deleted

    def _unlink_by_vertex(self, edges: Int64s, rows: Int64s) -> Bools:
        """The order of the edges decides the new ids, so it must not be that of the lists."""
        vertices, places = np.unique(edges.ravel(), return_inverse=True)
        ranks = pc.rank(self.ids.ids(vertices)).to_numpy()[places].reshape(-1, 2)
        if not self.config.directed:
            edges, ranks = np.take_along_axis(edges, ranks.argsort(), axis=1), np.sort(ranks)
        order = np.lexsort([ranks[:, 1], ranks[:, 0], rows])
        deleted = np.empty(len(edges), np.bool_)
        deleted[order] = self._unlink(edges[order].ravel(), rows[order])
        self._added = {}
        return deleted

    def _completed(self, ids: IdMap, outcome: Outcome, as_lists: bool) -> Outcome:
        """`ids` is the map from before the write, whose upkeep may have replaced it."""
        added, touched, self._added = self._added, self.tracker.touched, {}
        for name, values in added.items():
            outcome.columns[name] = _listed(values) if as_lists else int_column(values, values != 0)
        if touched.shape[1] == 0:
            return outcome
        return Outcome(outcome.columns, None, lambda: outcome.effects() + stored_ids.of_touched(ids, touched))

    def insert(self, edges: Rows, weights: Rows | None = None) -> Outcome:
        return self._completed(self.ids, super().insert(edges, weights), as_lists=type(edges) is list)

    def delete(self, edges: Rows) -> Outcome:
        return self._completed(self.ids, super().delete(edges), as_lists=type(edges) is list)

    short_insert, short_delete = insert, delete

    def delete_vertices(self, vertices: Array) -> Outcome:
        return self._completed(self.ids, super().delete_vertices(vertices), as_lists=False)

    def _renumber(self, kept: Int64s, edges: Int64s, weights: Floats) -> None:
        old_ids, was_tracking, self._is_tracking = self.ids, self._is_tracking, False
        super()._renumber(kept, edges, weights)
        self._is_tracking = was_tracking
        renumbered, homes = np.zeros(self.tracker.span, np.int64), np.zeros(self.out.span, np.int64)
        for part in old_ids.pages(kept):
            renumbered[kept[part]] = self.ids.find(old_ids.ids(kept[part]))
        homes[renumbered[kept]], slots = self.tracker.slots_at(kept), self.tracker.slots.copy()
        slots["anchor"] = renumbered[np.where(slots["size"] > 0, slots["anchor"], 0)]
        self.tracker.assign(homes, slots)

    def connected(self, pairs: Array) -> Outcome:
        ends = pairs.flatten()
        one, two = self.tracker.slots_at(self.ids.find(ends)).reshape(-1, 2).T
        connected = one == two
        if len(unknown := 2 * np.flatnonzero(connected & (one == 0))):
            are_same = pc.equal(ends.take(unknown), ends.take(unknown + 1))
            connected[unknown // 2] = are_same.to_numpy(zero_copy_only=False)
        return Outcome({"connected": bool_column(connected)})

    def short_connected(self, pairs: list[Any]) -> Outcome:
        slots = self.tracker.slots_at(self.ids.find(flattened(pairs))).tolist()
        connected = [
            0 != slots[2 * row] == slots[2 * row + 1] or one == two for row, (one, two) in enumerate(pairs)
        ]
        return Outcome({"connected": connected})

    def component(self, vertices: Array) -> Outcome:
        slots, table = self.tracker.slots_at(self.ids.find(vertices)), self.tracker.slots
        ids, sizes, is_known = table["id"][slots], table["size"][slots].astype(np.int64), slots != 0
        return Outcome({"components": int_column(ids, is_known), "sizes": int_column(sizes, is_known)})

    def short_component(self, vertices: list[Any]) -> Outcome:
        rows = map(self.tracker.slots.item, self.tracker.slots_at(self.ids.find(vertices)).tolist())
        ids, sizes = [], []
        for component, size, *_ in rows:
            ids.append(component or None)
            sizes.append(size or None)
        return Outcome({"components": ids, "sizes": sizes})

    def members(self, components: Array) -> Outcome:
        slots = self.tracker.slots_with(as_ints(components))
        sizes = self.tracker.slots["size"][slots].astype(np.int64)
        check_reply_size((4 if self.config.ids == "str" else 8) * int(sizes.sum()))
        members = self._members(slots, sizes)
        check_reply_size(self.ids.reply_bytes(members))
        return Outcome({"members": list_column(offsets_for(sizes), self.ids.ids(members))})

    def short_members(self, components: list[int]) -> Outcome | None:
        slots = self.tracker.slots_with(as_ints(components))
        sizes = self.tracker.slots["size"][slots].astype(np.int64)
        if sum(lengths := sizes.tolist()) > FEW_IDS:
            return None
        return Outcome({"members": cut_into(lengths, self.ids.names(self._members(slots, sizes).tolist()))})

    def _members(self, slots: Int64s, sizes: Int64s) -> Int64s:
        self._plant()
        members = np.empty(sizes.sum(), np.int64)
        direct(reads.list_members)(self.tracker.view(), self._lists(), slots, members)
        self._sort_lists(sizes, members, NO_WEIGHTS)
        return members

    def _item_columns(self, edges: Int64s, weights: Floats) -> Columns:
        return self._columns(edges, weights) | {"components": int_column(self.tracker.ids_at(edges[:, 0]))}

    def changed_items(self, records: list[Record]) -> Columns:
        """The edges that were written, and those of each piece that may have changed its component.

        Without the written edges the graph falls into pieces, each of which stayed connected throughout, and
        so had one id at a time. If a piece got its present id from these writes, it has an end of a written
        edge, and it is no larger than what they moved into that component at once.
        """
        ends = [self.ids.find(flattened(columns["edges"])) for _, columns in records if "edges" in columns]
        written = np.concatenate([NO_INTS, *ends]).reshape(-1, 2)
        edges = written[(written >= 0).all(axis=1)]
        if gains := [columns for name, columns in records if name == "anchors"]:
            moved = self._moved_vertices(gains, np.unique(written), edges)
            check_reply_size(8 * int(self.out.degrees(moved).sum()))
            edges = np.concatenate([edges, self.out.arcs_of(moved)[0]])
        edges = edges[np.unique(self._names_of(edges), return_index=True)[1]]
        found, weights = self.out.find(edges.ravel())
        check_reply_size(self.ids.reply_bytes(edges[found].ravel()) + 8 * int(found.sum()))
        return self._item_columns(edges[found], weights[found] if len(weights) else weights)

    def _moved_vertices(self, gains: list[Columns], ends: Int64s, written: Int64s) -> Int64s:
        self._plant()
        ids, gained = (
            pa.chunked_array([each[name] for each in gains]).to_numpy() for name in ("components", "gained")
        )
        limits = np.zeros(len(self.tracker.slots), np.int64)
        np.maximum.at(limits, self.tracker.slots_with(ids), gained)
        limits[0] = 0
        limits = limits[self.tracker.slots_at(ends)]
        states, moved = np.zeros(self.tracker.span, np.int8), np.empty(self.tracker.span, np.int64)
        pieces = reads.Pieces(np.sort(self._names_of(written)), ends[limits > 0], limits[limits > 0], states)
        return moved[: reads.find_small_pieces(self.tracker.view(), self._lists(), pieces, moved)]

    def _names_of(self, edges: Int64s) -> Int64s:
        names = np.empty(len(edges), np.int64)
        reads.name_edges(self.tracker.view(), edges.ravel(), names)
        return names

    def _saved_records(self) -> Iterator[Record]:
        yield from super()._saved_records()
        yield from stored_ids.saved(self.tracker, self.ids)

    def load(self, records: Iterable[Record]) -> None:
        self._is_tracking = False
        super().load(records)
        stored_ids.restore(
            self.tracker, components_of(self.out.span, self._pages()), self.ids, self._id_records
        )
        self._is_tracking, self._id_records = True, []

    def _load_own(self, record: Record) -> None:
        if record.name in stored_ids.NAMES:
            self._id_records.append(record)
        else:
            super()._load_own(record)

    def _pages(self) -> Iterator[Int64s]:
        return (edges for edges, _ in self._all_edges())

    def check(self) -> list[str]:
        if problems := super().check():
            return problems
        problem = audit.first_problem(self.tracker, self._lists(), self._pages)
        return [problem] if problem else []


def _listed(ids: Int64s) -> list[int | None]:
    return [each or None for each in ids.tolist()]


STRUCTURE = ComponentGraph
