"""The `allocators` kind: users' ids on top of a `Placement`."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pyarrow.compute as pc

from dynastruct_core.contract.batches.to_python import to_list
from dynastruct_core.contract.columns import Array, Columns
from dynastruct_core.contract.errors import Invalid, OutOfMemory, TooLarge
from dynastruct_core.contract.kind import Record
from dynastruct_core.contract.kinds.allocators import MAX_ITEMS, AllocatorConfig, AllocatorStats
from dynastruct_core.contract.limits import MAX_BATCH_BYTES, MAX_KEY_BYTES, check_reply_size
from dynastruct_core.kernels.hashing import derive_seed
from dynastruct_core.kernels.jit import Int32Rows, Int64s, ReadInt64s
from dynastruct_core.structures.allocators import audit, state
from dynastruct_core.structures.allocators.allocate import allocate
from dynastruct_core.structures.allocators.assignment import Placement
from dynastruct_core.structures.allocators.choices import as_table, count_choices
from dynastruct_core.structures.allocators.state import ABSENT, BIN, CHOICES, IS_FAILED, NONE
from dynastruct_core.structures.base import Outcome, Reserve, Slice, Structure
from dynastruct_core.structures.shared.columns import bool_column, int_column, list_column, offsets_for
from dynastruct_core.structures.shared.id_map import IdMap, new_id_map, save_by_index


class Named(NamedTuple):
    """A placement, and the ids that its indices stand for."""

    placement: Placement
    item_ids: IdMap
    bin_ids: IdMap

    def holders(self, items: ReadInt64s) -> Int64s:
        """Each item's BIN, where an index of -1 is an absent item."""
        holders = np.full(len(items), ABSENT)
        holders[items >= 0] = self.placement.items[items[items >= 0], BIN]
        return holders

    def bin_column(self, holders: Int64s) -> Array:
        return self.bin_ids.ids(np.maximum(holders, NONE), holders >= 0)

    def pages(self, items: Int64s) -> Iterator[Int64s]:
        """Cut items into runs that each fit a page."""
        for run in self.item_ids.pages(items):
            choices = self.placement.items.take(items[run], axis=0)[:, CHOICES:].astype(np.int64)
            yield from (items[run][page] for page in self.bin_ids.pages(choices))

    def columns(self, items: Int64s) -> Columns:
        rows = self.placement.items.take(items, axis=0).astype(np.int64)
        is_choice = rows[:, CHOICES:] != NONE
        choices = self.bin_ids.ids(rows[:, CHOICES:][is_choice])
        return {
            "items": self.item_ids.ids(items),
            "choices": list_column(offsets_for(is_choice.sum(axis=1)), choices),
            "bins": self.bin_column(rows[:, BIN]),
        }


class Allocator(Structure):
    allocate = staticmethod(allocate)
    """Reached through the class, so that its kernels are compiled with the kind's."""

    def __init__(self, config: AllocatorConfig, seed: int, reserve: Reserve) -> None:
        super().__init__(config, seed, reserve)
        item_ids = new_id_map(config.item_type, derive_seed(seed, "items"))
        self.named = Named(Placement(), item_ids, new_id_map(config.ids, seed))
        self._updates = self._moves = 0

    def _count(self, counter: int) -> int:
        return int(self.named.placement.counters[counter])

    @property
    def size(self) -> int:
        return self._count(state.SIZE)

    @property
    def nbytes(self) -> int:
        return sum(part.nbytes for part in self.named)

    @property
    def standby_bytes(self) -> int:
        return self.named.placement.standby_bytes

    def stats(self) -> AllocatorStats:
        return AllocatorStats(
            max_load=self._count(state.MAX_LOAD),
            mean_moves=self._moves / max(self._updates, 1),
            parked=self._count(state.PARKED_ITEMS),
            failed_bins=self._count(state.FAILED_BINS),
        )

    def check(self) -> list[str]:
        placement, item_ids, bin_ids = self.named
        return item_ids.check() + bin_ids.check() + audit.problems_of(placement)

    def insert(self, items: Array, choices: Array) -> Outcome:
        _refuse_inflating_repeats(items, choices)
        named = self.named
        indices, table = self._add(items, choices, self.size, self._count(state.BINS_IN_USE))
        moved = named.placement.put(indices, table)
        return self._after_write({"bins": named.bin_column(named.holders(indices))}, moved, inserted=indices)

    def delete(self, items: Array) -> Outcome:
        deleted = np.empty(len(items), np.bool_)
        moved = self.named.placement.delete(self.named.item_ids.find(items), deleted)
        flags = bool_column(deleted)
        return self._after_write({"deleted": flags}, moved, Record("deleted", {"items": items}))

    def fail(self, bins: Array) -> Outcome:
        """An unknown bin is remembered as failed, for the items that will name it."""
        indices = self.named.bin_ids.find(bins)
        if (indices < 0).any():
            indices = self._add_bins(bins, self._count(state.BINS_IN_USE))
        return self._set_failed(bins, indices, True)

    def recover(self, bins: Array) -> Outcome:
        return self._set_failed(bins, self.named.bin_ids.find(bins), False)

    def _set_failed(self, bins: Array, indices: ReadInt64s, is_failed: bool) -> Outcome:
        changed = np.empty(len(bins), np.bool_)
        moved = self.named.placement.set_failed(indices, is_failed, changed)
        record = Record("bins", {"bins": bins, "failed": bool_column(np.full(len(bins), is_failed))})
        return self._after_write({"changed": bool_column(changed)}, moved, record)

    def query(self, items: Array) -> Outcome:
        holders = self.named.holders(self.named.item_ids.find(items))
        check_reply_size(self.named.bin_ids.reply_bytes(np.maximum(holders, NONE)))
        return Outcome({"found": bool_column(holders != ABSENT), "bins": self.named.bin_column(holders)})

    def loads(self, bins: Array) -> Outcome:
        indices, loads = self.named.bin_ids.find(bins), np.zeros(len(bins), np.int64)
        loads[indices >= 0] = self.named.placement.bins[indices[indices >= 0], state.LOAD]
        return Outcome({"loads": int_column(loads)})

    def certificate(self) -> Outcome:
        """Not the set that updates keep, which depends on their history and would differ after a restart."""
        members = self.named.placement.certificate().astype(np.int64)
        check_reply_size(self.named.bin_ids.reply_bytes(members))
        certificate = to_list(self.named.bin_ids.ids(members).sort())
        return Outcome({}, {"max_load": self._count(state.MAX_LOAD), "certificate": certificate})

    def items(self, position: int, limit: int) -> Slice:
        """A position is an item's index."""
        columns, position = self._page(position, position + limit)
        return Slice(columns, position if position < self.named.item_ids.span else None)

    def _page(self, start: int, stop: int) -> tuple[Columns, int]:
        items = self.named.placement.present(start, stop)
        page = next(self.named.pages(items), items)
        return self.named.columns(page), int(items[len(page) :].min(initial=stop))

    def save(self) -> Iterator[Record]:
        def items_page(start: int, stop: int) -> tuple[Record, int]:
            columns, stop = self._page(start, stop)
            return Record("items", columns), stop

        def failures_page(start: int, stop: int) -> tuple[Record, int]:
            failed = start + np.flatnonzero(self.named.placement.bins[start:stop, IS_FAILED])
            page = failed[next(self.named.bin_ids.pages(failed), slice(0))]
            columns = {"bins": self.named.bin_ids.ids(page), "failed": bool_column(page >= 0)}
            return Record("bins", columns), int(failed[len(page) :].min(initial=stop))

        yield from save_by_index(lambda: self.named.item_ids, items_page)
        yield from save_by_index(lambda: self.named.bin_ids, failures_page)

    def load(self, records: Iterable[Record]) -> None:
        placement, item_ids, bin_ids = self.named
        for name, columns in records:
            if name == "items":
                indices, table = self._add(columns["items"], columns["choices"], item_ids.span, bin_ids.span)
                placement.set_items(indices, table, self._find_holders(columns["bins"]))
            elif name == "deleted":
                indices = item_ids.find(columns["items"])
                placement.set_items(indices[indices >= 0], np.zeros((1, 0), np.int32), ABSENT)
            else:
                indices = self._add_bins(columns["bins"], bin_ids.span)
                placement.bins[indices, IS_FAILED] = columns["failed"].to_numpy(zero_copy_only=False)
        if problem := placement.recount():
            raise Invalid(problem)
        self._forget_unused_ids()

    def _find_holders(self, bins: Array) -> Int64s:
        holders, known = np.full(len(bins), state.PARKED), self.named.bin_ids.find(bins.drop_null())
        if (known < 0).any():
            raise Invalid("an item is not in one of its working choices")
        holders[bins.is_valid().to_numpy(zero_copy_only=False)] = known
        return holders

    def _add(
        self, items: Array, choices: Array, items_in_use: int, bins_in_use: int
    ) -> tuple[ReadInt64s, Int32Rows]:
        placement, item_ids, bin_ids = self.named
        counts, bins = count_choices(choices), choices.flatten()
        width = int(counts.max(initial=1))
        item_span, item_bytes = item_ids.plan(items, items_in_use)
        bin_span, bin_bytes = bin_ids.plan(bins, bins_in_use)
        if items_in_use + len(items) > MAX_ITEMS:
            raise OutOfMemory(f"an allocator holds at most {MAX_ITEMS} items")
        self.reserve(item_bytes + bin_bytes + placement.bytes_to_hold(item_span, bin_span, width))
        indices, table = item_ids.add(items, items_in_use), as_table(counts, bin_ids.add(bins, bins_in_use))
        placement.hold(item_ids.span, bin_ids.span, width)
        return indices, table

    def _add_bins(self, bins: Array, in_use: int) -> ReadInt64s:
        placement, item_ids, bin_ids = self.named
        span, id_bytes = bin_ids.plan(bins, in_use)
        self.reserve(id_bytes + placement.bytes_to_hold(item_ids.span, span, 1))
        indices = bin_ids.add(bins, in_use)
        placement.hold(item_ids.span, bin_ids.span, 1)
        return indices

    def _after_write(
        self, columns: Columns, moved: Int64s, *records: Record, inserted: ReadInt64s | None = None
    ) -> Outcome:
        named = self.named  # The effects are read from these arrays, which the last step may replace.
        self._updates += len(*columns.values())
        self._moves += len(moved)
        moves: dict[str, list[Any]] = {"items": [], "bins": []}
        for page in named.pages(moved):
            moves["items"] += to_list(named.item_ids.ids(page))
            moves["bins"] += to_list(named.bin_column(named.holders(page)))

        def effects() -> list[Record]:
            changed = moved if inserted is None else np.concatenate([inserted, moved])
            return [*records, *(Record("items", named.columns(page)) for page in named.pages(changed))]

        self._forget_unused_ids()
        return Outcome(columns, {"max_load": self._count(state.MAX_LOAD), "moved": moves}, effects)

    def _forget_unused_ids(self) -> None:
        old, item_ids, bin_ids = self.named
        if not (item_ids.is_wasteful(self.size) or bin_ids.is_wasteful(self._count(state.BINS_IN_USE))):
            return
        items, bins = old.present(), np.flatnonzero(old.bins[:, state.MENTIONS])
        renumbered = np.full(len(old.bins) + 1, NONE, np.int32)  # The last entry keeps NONE as it is.
        (item_ids, indices), (bin_ids, renumbered[bins]) = item_ids.keeping(items), bin_ids.keeping(bins)
        rows, placement = old.items.take(items, axis=0), Placement()
        width = max(int((rows[:, CHOICES:] != NONE).any(axis=0).sum()), 1)
        placement.hold(item_ids.span, bin_ids.span, width)
        placement.bins[renumbered[bins], IS_FAILED] = old.bins[bins, IS_FAILED]
        placement.set_items(indices, renumbered[rows[:, CHOICES : CHOICES + width]], renumbered[rows[:, BIN]])
        placement.recount()
        self.named = Named(placement, item_ids, bin_ids)


def _refuse_inflating_repeats(items: Array, choices: Array) -> None:
    """Every row of a repeated item is answered with its last bin, so one long name could fill the memory."""
    if len(items) * MAX_KEY_BYTES <= MAX_BATCH_BYTES or choices.type.value_type != "string":
        return
    longest = pc.max(pc.binary_length(choices.flatten())).as_py() or 0
    if len(items) * longest > MAX_BATCH_BYTES and len(items.unique()) < len(items):
        raise TooLarge(f"the batch repeats items, and names bins of {longest} bytes; send fewer rows")


STRUCTURE = Allocator
