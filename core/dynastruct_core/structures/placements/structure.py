"""The `placements` kind: a write checks its rows, has a plan made, and commits it if it is no dry run."""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from dynastruct_core.contract.batches import compute as pc
from dynastruct_core.contract.batches.to_python import to_list
from dynastruct_core.contract.columns import Array, Columns
from dynastruct_core.contract.errors import Invalid
from dynastruct_core.contract.kind import Record
from dynastruct_core.contract.kinds.placements import (
    LARGEST,
    MAX_CURRENT,
    SMALLEST,
    PlacementConfig,
    PlacementStats,
)
from dynastruct_core.contract.limits import FEW_IDS, check_reply_size
from dynastruct_core.kernels.jit import Int32Rows, Int64s, Records
from dynastruct_core.structures.base import Outcome, Reserve, Slice, Structure
from dynastruct_core.structures.placements import audit, edits, rows
from dynastruct_core.structures.placements.planner import Planner
from dynastruct_core.structures.placements.state import ANYWHERE, NONE, PLANNED, STORED
from dynastruct_core.structures.placements.store import Store, set_bins
from dynastruct_core.structures.placements.tables import Bins
from dynastruct_core.structures.shared.columns import Rows, bool_column, flags_like, list_column, offsets_for
from dynastruct_core.structures.shared.id_map import save_by_index

Summary = dict[str, Any]


class Placements(Structure):
    def __init__(self, config: PlacementConfig, seed: int, reserve: Reserve) -> None:
        super().__init__(config, seed, reserve)
        self.store = Store(config, seed)

    @property
    def size(self) -> int:
        return self.store.size

    @property
    def nbytes(self) -> int:
        return self.store.nbytes

    @property
    def standby_bytes(self) -> int:
        return self.store.tables.standby_bytes

    def stats(self) -> PlacementStats:
        tables = self.store.tables
        records, is_working = tables.bins.records, tables.bins.is_working
        loads, capacities = records["load"][is_working], records["capacity"][is_working]
        return PlacementStats(
            max_utilization=(loads / capacities).max(initial=0),
            mean_utilization=math.fsum(loads.tolist()) / (math.fsum(capacities.tolist()) or 1),
            short=tables.totals["short"][STORED],
            bins=len(tables.bins.by_zone),
            failed_bins=int(np.count_nonzero(records["is_failed"] & records["is_known"])),
            zones=len(np.unique(tables.bins.zones[is_working])),
        )

    def check(self) -> list[str]:
        store = self.store
        names = store.item_ids.check() + store.bin_ids.check() + store.zone_ids.check()
        return names + audit.problems_of(store.tables)

    def insert(
        self,
        items: Array,
        sizes: Array = None,
        choices: Array = None,
        current: Array = None,
        *,
        max_moves: int | None,
        dry_run: bool,
    ) -> Outcome:
        store, asked, width = self.store, items, self.config.copies
        amounts = 1.0 if sizes is None else rows.amounts("sizes", sizes, False)
        chosen, homes = self._find_listed("choices", choices), self._find_current(current)
        if (last := rows.last_of_each(items)) is not None:
            items, amounts = items.take(last), np.broadcast_to(amounts, len(asked))[last]
            choices, current = (None if each is None else each.take(last) for each in (choices, current))
            chosen, homes = self._find_listed("choices", choices), self._find_current(current)
        indices = store.find_items(items)
        words = 0 if choices is None else len(chosen) + len(items) - choices.null_count
        store.make_room(items, int(np.count_nonzero(indices == NONE)), words, self.reserve)
        planner, end = Planner(store.tables, len(items)), store.tables.choices_end
        given = planner.rows[: len(items)]
        given["item"], given["size"], given["choices"], given["current_count"] = indices, amounts, ANYWHERE, 0
        if choices is not None:
            given["choices"], end = store.write_choices(choices, chosen)
        if current is not None:
            given["current_count"] = counts = rows.lengths(current)
            given["current"], planner.current = np.cumsum(counts) - counts, homes.astype(np.int32)
        summary = self._plan(planner, max_moves, items)
        holders = planner.holders().reshape(-1, width)
        holders = holders if last is None else holders[pc.index_in(asked, items).to_numpy()]
        self._admit(holders)
        reply = {"bins": store.bin_lists(holders)}
        return (
            Outcome(reply, summary) if dry_run else self._commit_insert(planner, items, end, reply, summary)
        )

    def short_insert(
        self,
        items: list[Any],
        sizes: list[float] | None = None,
        choices: list[Any] | None = None,
        current: list[Any] | None = None,
        *,
        max_moves: int | None,
        dry_run: bool,
    ) -> Outcome | None:
        store, count, width = self.store, len(items), self.config.copies
        if (
            current
            or len(set(items)) < count
            or (sizes and not SMALLEST <= min(sizes) <= max(sizes) <= LARGEST)
        ):
            return None
        starts, words, end = [ANYWHERE] * count, list[int](), store.tables.choices_end
        for row, names in enumerate(choices or ()):
            if names is not None:
                starts[row] = end + len(words)
                words += [len(names), *(store.find_bins(list(names)).tolist() if names else ())]
        if NONE in words:
            return None
        indices = store.find_few_items(items)
        store.make_room(items, indices.count(NONE), len(words), self.reserve)
        if words:
            store.tables.choices.array[end : end + len(words)] = words
        planner = Planner(store.tables, count)
        for row, item in enumerate(indices):
            planner.rows[row] = (sizes[row] if sizes else 1.0, item, starts[row], 0, 0, False)
        summary, held = self._plan(planner, max_moves, items), planner.holders().tolist()
        names = store.bin_ids.names
        reply = {
            "bins": [
                names([each for each in held[at : at + width] if each != NONE])
                for at in range(0, len(held), width)
            ]
        }
        if dry_run:
            return Outcome(reply, summary)
        return self._commit_insert(planner, items, end + len(words), reply, summary)

    def _find_listed(self, name: str, lists: Array | None) -> Int64s:
        if lists is None:
            return np.zeros(0, np.int64)
        bins = self.store.find_bins(lists.flatten())
        rows.refuse_element(name, lists, bins == NONE, "is unknown; set-bins adds it")
        return bins

    def _find_current(self, current: Array | None) -> Int64s:
        homes = self._find_listed("current", current)
        if current is not None:
            counts = rows.lengths(current)
            rows.refuse_any(counts > MAX_CURRENT, f"current: an item is in at most {MAX_CURRENT} bins")
            rows.refuse_element("current", current, rows.repeats_in_rows(counts, homes), "is there twice")
        return homes

    def _commit_insert(
        self, planner: Planner, items: Rows, choices_end: int, reply: Columns, summary: Summary
    ) -> Outcome:
        store = self.store
        planner.rows["item"][: len(items)] = store.item_ids.add(items, store.size)
        store.tables.choices_end = choices_end
        return self._commit(planner, reply, summary, store.item_records)

    def delete(self, items: Array, *, max_moves: int | None, dry_run: bool) -> Outcome:
        indices = self.store.find_items(items)
        deleted = rows.firsts(indices, indices != NONE)
        planner = Planner(self.store.tables, int(deleted.sum()))
        given = planner.rows[: planner.given]
        given["item"], given["size"], given["choices"], given["current_count"] = (
            indices[deleted],
            0,
            ANYWHERE,
            0,
        )
        flags = bool_column(deleted)
        return self._delete(planner, items.filter(flags), flags, max_moves, dry_run)

    def short_delete(self, items: list[Any], *, max_moves: int | None, dry_run: bool) -> Outcome:
        gone, flags = dict[int, Any](), []
        for name, item in zip(items, self.store.find_few_items(items), strict=True):
            flags.append(item != NONE and item not in gone)
            if flags[-1]:
                gone[item] = name
        planner = Planner(self.store.tables, len(gone))
        for row, item in enumerate(gone):
            planner.rows[row] = (0.0, item, ANYWHERE, 0, 0, False)
        return self._delete(planner, list(gone.values()), flags, max_moves, dry_run)

    def _delete(
        self, planner: Planner, gone: Rows, flags: Rows, max_moves: int | None, dry_run: bool
    ) -> Outcome:
        store, summary = self.store, self._plan(planner, max_moves)
        if dry_run:
            return Outcome({"deleted": flags}, summary)

        def effects(changed: Int64s) -> list[Record]:
            return [Record("deleted", {"items": gone}), *store.item_records(changed[len(gone) :])]

        return self._commit(planner, {"deleted": flags}, summary, effects)

    def set_bins(
        self, bins: Array, capacities: Array, zones: Array = None, *, max_moves: int | None, dry_run: bool
    ) -> Outcome:
        store, amounts = self.store, rows.amounts("capacities", capacities, True)
        known, last = len(store.tables.bins.by_zone), rows.last_of_each(bins)
        is_new = store.find_bins(bins) == NONE
        store.check_bin_count(known + int(np.count_nonzero(is_new if last is None else is_new[last])))
        indices, zone_indices = store.name_bins(bins, zones, known, self.reserve)
        old, records = store.tables.bins.records, store.tables.bins.copied()
        created = rows.firsts(indices, is_new)
        if zones is None:
            zone_indices = np.where(is_new, NONE, old["zone"][indices])
        if last is not None:
            indices, amounts = indices[last], amounts[last]
            zone_indices, is_new = zone_indices[last], is_new[last]
        set_bins(records, indices, amounts, zone_indices)
        records["is_rezoned"][indices] = is_rezoned = zone_indices != old["zone"][indices]
        planner = self._planner_for(Bins.of(records), indices[is_rezoned | (amounts == 0)], True)
        changed = indices[is_new | is_rezoned | (amounts != old["capacity"][indices])]
        outcome = self._change_bins(planner, changed, {"created": bool_column(created)}, max_moves, dry_run)
        records["is_rezoned"][indices] = False
        return outcome

    def delete_bins(self, bins: Rows, *, max_moves: int | None, dry_run: bool) -> Outcome:
        indices, records = self.store.find_bins(bins), self.store.tables.bins.copied()
        deleted = rows.firsts(indices, indices != NONE)
        records["is_known"][indices[deleted]] = False
        planner = self._planner_for(Bins.of(records), indices[deleted], False)
        reply = {"deleted": flags_like(deleted, bins)}
        return self._change_bins(planner, indices[deleted], reply, max_moves, dry_run)

    def fail(self, bins: Rows, *, max_moves: int | None, dry_run: bool) -> Outcome:
        return self._set_failed(bins, True, max_moves, dry_run)

    def recover(self, bins: Rows, *, max_moves: int | None, dry_run: bool) -> Outcome:
        return self._set_failed(bins, False, max_moves, dry_run)

    short_delete_bins, short_fail, short_recover = delete_bins, fail, recover

    def _set_failed(self, bins: Rows, is_failed: bool, max_moves: int | None, dry_run: bool) -> Outcome:
        old, indices = self.store.tables.bins, self.store.find_bins(bins)
        records, differs = old.copied(), indices != NONE
        differs[differs] = records["is_failed"][indices[differs]] != is_failed
        flags = rows.firsts(indices, differs)
        records["is_failed"][changed := indices[flags]] = is_failed
        planner = self._planner_for(Bins(records, old.by_zone), changed, not is_failed)
        return self._change_bins(planner, changed, {"changed": flags_like(flags, bins)}, max_moves, dry_run)

    def rebalance(self, *, max_moves: int | None, dry_run: bool) -> Outcome:
        planner = Planner(self.store.tables)
        summary = self._plan(planner, max_moves)
        return (
            Outcome({}, summary) if dry_run else self._commit(planner, {}, summary, self.store.item_records)
        )

    def _planner_for(self, bins: Bins, disturbed: Int64s, may_gain_zones: bool) -> Planner:
        rows_needed = min(int(bins.records["count"][disturbed].sum()), self.size)
        planner = Planner(self.store.tables, 0, bins, rows_needed * 9 // 8)
        planner.head["may_gain_zones"] = may_gain_zones
        return planner

    def _change_bins(
        self, planner: Planner, bins: Int64s, reply: Columns, max_moves: int | None, dry_run: bool
    ) -> Outcome:
        store, summary = self.store, self._plan(planner, max_moves)
        if dry_run:
            return Outcome(reply, summary)

        def effects(changed: Int64s) -> list[Record]:
            if "deleted" in reply:
                return [
                    Record("deleted-bins", {"bins": store.bin_ids.ids(bins)}),
                    *store.item_records(changed),
                ]
            return store.bin_records(bins) + store.item_records(changed)

        return self._commit(planner, reply, summary, effects)

    def _plan(self, planner: Planner, max_moves: int | None, items: Rows | None = None) -> Summary:
        """`items` names the planner's given rows."""
        moves = planner.solve(self.config.tolerance, max_moves)
        most = float(planner.head["max_utilization"])
        return {
            "max_utilization": most,
            "lower_bound": float(min(planner.lower_bound, most)),  # Rounding may leave it a last digit above.
            "balanced": planner.is_balanced,
            "short": self.store.tables.totals.item(PLANNED)[5],
            "moved": self._name_moves(planner, moves, items)
            if moves.size
            else {"items": [], "from": [], "to": []},
        }

    def _name_moves(self, planner: Planner, moves: Int32Rows, items: Rows | None) -> dict[str, list[Any]]:
        store, split = self.store, 0 if items is None else int(np.searchsorted(moves[0], len(items)))
        others = planner.rows["item"][moves[0, split:]].astype(np.int64)
        if items is None or isinstance(items, list):
            own = [items[row] for row in moves[0, :split].tolist()] if items else []
            self._admit(moves[1:], others, sum(len(str(name)) for name in own))
        else:
            widths = pc.binary_length(items).to_numpy() if items.type == "string" else np.full(len(items), 8)
            self._admit(moves[1:], others, int(widths[moves[0, :split]].sum()))
            own = to_list(items.take(moves[0, :split]))
        sources, targets = map(store.bin_ids.names, moves[1:].tolist())
        return {"items": own + store.item_ids.names(others.tolist()), "from": sources, "to": targets}

    def _admit(self, bins: Int32Rows, items: Int64s | None = None, more_bytes: int = 0) -> None:
        """Refuse a reply that would name these, if it is too long."""
        if 2 * bins.size > FEW_IDS:
            more_bytes += 0 if items is None else self.store.item_ids.reply_bytes(items)
            check_reply_size(more_bytes + self.store.bin_ids.reply_bytes(bins.ravel().astype(np.int64)))

    def _commit(
        self, planner: Planner, reply: Columns, summary: Summary, effects: Callable[[Int64s], list[Record]]
    ) -> Outcome:
        """The effects are read from the present store, which the last step may replace."""
        store = self.store
        changed = planner.commit(store.item_ids.span)
        store.size = planner.size
        if store.is_wasteful():
            self._rebuild()
        return Outcome(reply, summary, lambda: effects(changed))

    def _rebuild(self) -> None:
        fresh = Store(self.config, self.seed)
        fresh.load(self.save(), lambda nbytes: None)
        fresh.settle()
        self.store = fresh

    def query(self, items: Array) -> Outcome:
        indices = self.store.find_items(items)
        found, holders = indices != NONE, np.full((len(items), self.config.copies), NONE, np.int32)
        holders[found] = self.store.tables.holders(indices[found])
        self._admit(holders)
        return Outcome({"found": bool_column(found), "bins": self.store.bin_lists(holders)})

    def short_query(self, items: list[Any]) -> Outcome:
        indices, bins_of = self.store.find_few_items(items), self.store.bins_of
        bins = [bins_of(item) if item != NONE else [] for item in indices]
        return Outcome({"found": [item != NONE for item in indices], "bins": bins})

    def loads(self, bins: Array) -> Outcome:
        indices, loads, utilizations = self.store.find_bins(bins), np.zeros(len(bins)), np.zeros(len(bins))
        records, is_known = self.store.tables.bins.records, indices != NONE
        loads[is_known] = records["load"][indices[is_known]]
        utilizations[loads > 0] = loads[loads > 0] / records["capacity"][indices[loads > 0]]
        return Outcome({"loads": pa.array(loads), "utilizations": pa.array(utilizations)})

    def short_loads(self, bins: list[Any]) -> Outcome:
        records: Records = self.store.tables.bins.records
        indices, load_of, capacity_of = (
            self.store.bin_ids.find_list(bins),
            records["load"].item,
            records["capacity"].item,
        )
        loads = [load_of(index) if index >= 0 else 0.0 for index in indices]
        utilizations = [
            load and load / capacity_of(index) for load, index in zip(loads, indices, strict=True)
        ]
        return Outcome({"loads": loads, "utilizations": utilizations})

    def contents(self, bins: Array) -> Outcome:
        store, tables = self.store, self.store.tables
        indices, counts = store.find_bins(bins), np.zeros(len(bins), np.int64)
        counts[indices != NONE] = tables.bins.records["count"][indices[indices != NONE]]
        check_reply_size(8 * int(counts.sum()))
        copies = np.empty(counts.sum(), np.int64)
        edits.list_copies(tables.bins.records, tables.copies.array, indices[indices != NONE], copies)
        check_reply_size(store.item_ids.reply_bytes(items := copies // tables.width))
        # The lists' own order depends on their history, and would differ after a restart.
        table = pa.table({"row": np.repeat(np.arange(len(bins)), counts), "item": store.item_ids.ids(items)})
        names = table.sort_by([("row", "ascending"), ("item", "ascending")])["item"].combine_chunks()
        return Outcome({"items": list_column(offsets_for(counts), names)})

    def list_bins(self) -> Outcome:
        store, bins = self.store, self.store.tables.bins.by_zone.astype(np.int64)
        zones = store.tables.bins.records["zone"][bins].astype(np.int64)
        check_reply_size(store.bin_ids.reply_bytes(bins) + store.zone_ids.reply_bytes(zones))
        columns = store.bin_columns(bins[pc.sort_indices(store.bin_ids.ids(bins)).to_numpy()])
        return Outcome(columns | self.loads(columns["bins"]).columns)

    def certificate(self) -> Outcome:
        planner, bin_ids = Planner(self.store.tables), self.store.bin_ids
        members, most = planner.prove(), self.stats().max_utilization
        check_reply_size(bin_ids.reply_bytes(members))
        figures = {"max_utilization": most, "lower_bound": float(min(planner.lower_bound, most))}
        return Outcome({}, {**figures, "certificate": to_list(bin_ids.ids(members).sort())})

    def items(self, position: int, limit: int) -> Slice:
        """A position is an item's index."""
        columns, position = self.store.items_between(position, position + limit)
        return Slice(columns, position if position < self.store.item_ids.span else None)

    def save(self) -> Iterator[Record]:
        def bins_page(start: int, stop: int) -> tuple[Record, int]:
            columns, stop = self.store.bins_between(start, stop)
            return Record("bins", columns), stop

        def items_page(start: int, stop: int) -> tuple[Record, int]:
            columns, stop = self.store.items_between(start, stop)
            return Record("items", columns), stop

        yield from save_by_index(lambda: self.store.bin_ids, bins_page)
        yield from save_by_index(lambda: self.store.item_ids, items_page)

    def load(self, records: Iterable[Record]) -> None:
        self.store.load(records, self.reserve)
        if problem := audit.broken_rule(self.store.tables):
            raise Invalid(problem)
        if self.store.is_wasteful():
            self._rebuild()


STRUCTURE = Placements
