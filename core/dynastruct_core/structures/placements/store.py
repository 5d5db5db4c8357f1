"""A placement with the names that its indices stand for: its rows, as pages and as stored records."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from dynastruct_core.contract.columns import Array, Columns
from dynastruct_core.contract.errors import Invalid, OutOfMemory
from dynastruct_core.contract.kind import Record
from dynastruct_core.contract.kinds.placements import MAX_BINS, MAX_STORED, PlacementConfig
from dynastruct_core.contract.limits import MAX_KEY_BYTES, PAGE_BYTES, SAVE_ROWS
from dynastruct_core.kernels.hashing import derive_seed
from dynastruct_core.kernels.jit import Int32s, Int64s, ReadInt64s, Records
from dynastruct_core.structures.base import Reserve
from dynastruct_core.structures.placements import audit, edits, rows
from dynastruct_core.structures.placements.state import ANYWHERE, NONE, STORED
from dynastruct_core.structures.placements.tables import Bins, Desk, Tables
from dynastruct_core.structures.shared.columns import Rows, bool_column, list_column, offsets_for
from dynastruct_core.structures.shared.id_map import new_id_map

_FEW = 16
"""Up to here, rows are named one by one, which is quicker than by way of Arrow."""


class Store:
    def __init__(self, config: PlacementConfig, seed: int) -> None:
        self.tables = Tables(config.copies, derive_seed(seed, "deal"))
        self.item_ids = new_id_map(config.item_type, derive_seed(seed, "items"))
        self.bin_ids, self.zone_ids = (
            new_id_map(config.ids, seed),
            new_id_map("str", derive_seed(seed, "zones")),
        )
        self.size = 0
        self._names_at_start = 0

    @property
    def nbytes(self) -> int:
        return self.tables.nbytes + self.item_ids.nbytes + self.bin_ids.nbytes + self.zone_ids.nbytes

    def is_wasteful(self) -> bool:
        """Whether a copy would be much smaller, since names and choices that have gone still take room."""
        tables = self.tables
        if tables.choices_end > 1024 + self.size:  # noqa: SIM102
            if tables.choices_end > 1024 + self.size + 2 * int(tables.totals["choice_words"][STORED]):
                return True
        # A deleted bin's name lives on in choices, so a copy may keep it.
        names = 256 + 3 * max(len(tables.bins.by_zone), self._names_at_start)
        return self.bin_ids.span > names or self.zone_ids.span > names or self.item_ids.is_wasteful(self.size)

    def find_items(self, items: Rows) -> Int64s:
        """NONE for an absent one."""
        return _where_set(self.item_ids.find(items), self.tables.items.array["size"])

    def find_few_items(self, items: list[Any]) -> list[int]:
        at = self.tables.items.array.item
        return [item if item >= 0 and at(item)[0] else NONE for item in self.item_ids.find_list(items)]

    def find_bins(self, bins: Rows) -> Int64s:
        return _where_set(self.bin_ids.find(bins), self.tables.bins.records["is_known"])

    def make_room(self, items: Rows, new: int, choice_words: int, reserve: Reserve) -> None:
        """Reserve what it takes to plan and store these items, and make room for their choices."""
        tables = self.tables
        span, id_bytes = self.item_ids.plan(items, self.size)
        end = tables.choices_end + choice_words
        if (self.size + new) * tables.width > MAX_STORED or max(span * tables.width, end) >= 1 << 31:
            raise OutOfMemory(f"a placement holds at most {MAX_STORED} copies, and as many choices")
        reserve(id_bytes + tables.bytes_to_hold_items(span) + tables.choices.bytes_to_hold(end))
        tables.choices.hold(end)

    def write_choices(self, choices: Array, chosen: ReadInt64s) -> tuple[Int64s, int]:
        """Put lists past the end of the others. Returns where each starts, and the end to keep them by."""
        counts, is_listed, end = rows.lengths(choices), rows.is_given(choices), self.tables.choices_end
        words = counts + is_listed
        starts, pool = end + np.cumsum(words) - words, self.tables.choices.array
        is_count = np.zeros(words.sum(), np.bool_)
        is_count[starts[is_listed] - end] = True
        added = pool[end : end + len(is_count)]
        added[is_count], added[~is_count] = counts[is_listed], chosen
        return np.where(is_listed, starts, ANYWHERE), end + len(added)

    def name_bins(
        self, bins: Rows, zones: Array | None, in_use: int, reserve: Reserve
    ) -> tuple[ReadInt64s, Int64s]:
        """The indices of bins and of zones, with new ones for new names. They stand for nothing yet."""
        span, nbytes = self.bin_ids.plan(bins, in_use)
        named = None if zones is None else zones.drop_null()
        nbytes += 0 if named is None else self.zone_ids.plan(named, 0)[1]
        reserve(nbytes + self.tables.bytes_to_hold_bins(span))
        indices, zone_indices = self.bin_ids.add(bins, in_use), np.full(len(bins), NONE)
        if named is not None and len(named):
            zone_indices[rows.is_given(zones)] = self.zone_ids.add(named, 0)
        self.tables.hold_bins(self.bin_ids.span)
        return indices, zone_indices

    def check_bin_count(self, count: int) -> None:
        if count > MAX_BINS:
            raise OutOfMemory(f"a placement has at most {MAX_BINS} bins")

    def bins_of(self, item: int) -> list[Any]:
        width, at = self.tables.width, self.tables.copies.array.item
        held = [at(copy)[0] for copy in range(item * width, (item + 1) * width)]
        return self.bin_ids.names([each for each in held if each != NONE] if NONE in held else held)

    def bin_lists(self, holders: Int32s) -> Array:
        is_held = holders != NONE
        if is_held.all():
            offsets = np.arange(0, holders.size + 1, holders.shape[1], dtype=np.int32)
            return list_column(offsets, self.bin_ids.ids(holders.ravel()))
        return list_column(offsets_for(is_held.sum(axis=1)), self.bin_ids.ids(holders[is_held]))

    def item_page(self, items: Int64s) -> Columns:
        """The first of these items, as many as fit a page."""
        tables = self.tables
        items = items[next(self.item_ids.pages(items), slice(0))]
        words = np.cumsum(tables.choices.array[tables.items.array["choices"][items]] + tables.width)
        items = items[: max(np.searchsorted(words, PAGE_BYTES // 8), 1)]
        while True:
            found, holders = tables.items.array[items], tables.holders(items)
            counts, chosen = tables.chosen(found["choices"])
            named = np.concatenate([chosen, holders.ravel()]).astype(np.int64)
            if len(items) <= 1 or self.bin_ids.reply_bytes(named) <= PAGE_BYTES:
                break
            items = items[: len(items) // 2]
        return {
            "items": self.item_ids.ids(items),
            "sizes": pa.array(found["size"]),
            "choices": list_column(
                offsets_for(counts), self.bin_ids.ids(chosen), found["choices"] != ANYWHERE
            ),
            "bins": self.bin_lists(holders),
        }

    def items_between(self, start: int, stop: int) -> tuple[Columns, int]:
        """A page of the items with these indices, and the index to go on from."""
        items = start + np.flatnonzero(self.tables.items.array["size"][start:stop])
        page = self.item_page(items)
        return page, int(items[len(page["items"]) :].min(initial=stop))

    def item_records(self, items: Int64s) -> list[Record]:
        if len(items) <= _FEW and (columns := self._few_items(items.tolist())):
            return [Record("items", columns)]
        records = []
        while len(items):
            records.append(Record("items", self.item_page(items[: 8 * SAVE_ROWS])))
            items = items[len(records[-1].columns["items"]) :]
        return records

    def _few_items(self, items: list[int]) -> Columns | None:
        pool, sizes, choices = self.tables.choices.array, [], list[Any]()
        for item in items:
            size, start, _ = self.tables.items.array.item(item)
            if start != ANYWHERE and pool[start] > PAGE_BYTES // MAX_KEY_BYTES // _FEW:
                return None
            sizes.append(size)
            choices.append(self.bin_ids.names(pool[start + 1 :][: pool[start]].tolist()) if start else None)
        names, bins = self.item_ids.names(items), [*map(self.bins_of, items)]
        return {"items": names, "sizes": sizes, "choices": choices, "bins": bins} if items else None

    def bin_records(self, bins: Int64s) -> list[Record]:
        """Of known bins."""
        records = self.tables.bins.records
        if 0 < len(bins) <= _FEW:
            found = [records[index] for index in bins.tolist()]
            columns = {
                "bins": self.bin_ids.names(bins.tolist()),
                "capacities": [float(each["capacity"]) for each in found],
                "zones": self.zone_ids.names([int(each["zone"]) for each in found]),
                "failed": [bool(each["is_failed"]) for each in found],
            }
            return [Record("bins", columns)]
        return [Record("bins", self.bin_columns(page)) for page in self._bin_pages(bins)]

    def _bin_pages(self, bins: Int64s) -> Iterator[Int64s]:
        for run in self.bin_ids.pages(bins):
            zones = self.tables.bins.records["zone"][bins[run]].astype(np.int64)
            yield from (bins[run][page] for page in self.zone_ids.pages(zones))

    def bin_columns(self, bins: Int64s) -> Columns:
        found = self.tables.bins.records[bins]
        return {
            "bins": self.bin_ids.ids(bins),
            "capacities": pa.array(found["capacity"]),
            "zones": self.zone_ids.ids(found["zone"], found["zone"] != NONE),
            "failed": bool_column(found["is_failed"]),
        }

    def bins_between(self, start: int, stop: int) -> tuple[Columns, int]:
        bins = start + np.flatnonzero(self.tables.bins.records["is_known"][start:stop])
        page = next(self._bin_pages(bins), bins)
        return self.bin_columns(page), int(bins[len(page) :].min(initial=stop))

    def load(self, records: Iterable[Record], reserve: Reserve) -> None:
        """Each record is checked as far as a kernel needs. Whether they agree is for `audit` to say."""
        for name, given in records:
            last = rows.last_of_each(given["items" if "items" in given else "bins"])
            columns = given if last is None else {key: column.take(last) for key, column in given.items()}
            if name == "items":
                self._load_items(reserve, **columns)
            elif name == "deleted":
                items = self.find_items(columns["items"])
                self._store(items[items != NONE], self.tables.desk_for(len(items)), 0.0, ANYWHERE, NONE)
            elif name == "bins":
                self._load_bins(reserve, **columns)
            else:
                bins = self.find_bins(columns["bins"])
                self.tables.bins.records["is_known"][bins[bins != NONE]] = False
        self.tables.bins = Bins.of(self.tables.bins.records)
        self.check_bin_count(len(self.tables.bins.by_zone))
        self.tables.totals[STORED] = totals = audit.totals_of(self.tables)
        self.size = totals[3]

    def settle(self) -> None:
        """Put a fresh copy to use. It needs all the names that it has."""
        self._names_at_start = self.bin_ids.span

    def _load_bins(
        self, reserve: Reserve, bins: Array, capacities: Array, zones: Array, failed: Array
    ) -> None:
        amounts = rows.amounts("capacities", capacities, True)
        indices, zone_indices = self.name_bins(bins, zones, self.bin_ids.span, reserve)
        set_bins(self.tables.bins.records, indices, amounts, zone_indices)
        self.tables.bins.records["is_failed"][indices] = failed.to_numpy(zero_copy_only=False)

    def _index_stored(self, names: Array, reserve: Reserve) -> ReadInt64s:
        """A name may come up before its bin's record does, or outlive it."""
        if (indices := self.bin_ids.find(names)).min(initial=0) != NONE:
            return indices
        self.name_bins(names.filter(bool_column(indices == NONE)).unique(), None, self.bin_ids.span, reserve)
        return self.bin_ids.find(names)

    def _load_items(self, reserve: Reserve, items: Array, sizes: Array, choices: Array, bins: Array) -> None:
        amounts, counts, width = rows.amounts("sizes", sizes, False), rows.lengths(bins), self.tables.width
        if counts.max(initial=0) > width:
            raise Invalid(f"an item has more than {width} copies")
        holders, chosen = np.full((len(items), width), NONE), self._index_stored(choices.flatten(), reserve)
        holders[np.arange(width) < counts[:, None]] = self._index_stored(bins.flatten(), reserve)
        self.size = self.item_ids.span
        self.make_room(items, 0, len(chosen) + len(items) - choices.null_count, reserve)
        starts, self.tables.choices_end = self.write_choices(choices, chosen)
        indices = self.item_ids.add(items, self.size)
        self.tables.hold_items(self.item_ids.span)
        self._store(indices, self.tables.desk_for(len(items)), amounts, starts, holders.ravel())

    def _store(self, items: ReadInt64s, desk: Desk, sizes: Any, starts: Any, holders: Any) -> None:
        tables, new = self.tables, desk.rows[: len(items)]
        new["item"], new["size"], new["choices"], new["is_changed"] = items, sizes, starts, True
        desk.loose["bin"][: len(items) * tables.width], tables.head["rows"] = holders, len(items)
        edits.commit(tables.plan(tables.bins, desk), np.empty(len(items), np.int64))


def set_bins(records: Records, bins: ReadInt64s, capacities: Any, zones: Any) -> None:
    records["is_failed"][bins] &= records["is_known"][bins]
    records["is_known"][bins], records["capacity"][bins], records["zone"][bins] = True, capacities, zones


def _where_set(indices: ReadInt64s, marks: Any) -> Int64s:
    if len(marks) == 0:
        return np.full(len(indices), NONE)
    return np.where(marks[indices] != 0, indices, NONE)
