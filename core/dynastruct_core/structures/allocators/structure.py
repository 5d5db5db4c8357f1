"""The `allocators` kind: users' ids on top of a `Placement`."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from dynastruct_core.contract.batches import compute as pc
from dynastruct_core.contract.batches.to_python import to_list
from dynastruct_core.contract.columns import Array, Columns
from dynastruct_core.contract.errors import Invalid, OutOfMemory, TooLarge
from dynastruct_core.contract.kind import Record
from dynastruct_core.contract.kinds.allocators import MAX_CHOICES, MAX_ITEMS, AllocatorConfig, AllocatorStats
from dynastruct_core.contract.limits import FEW_IDS, MAX_BATCH_BYTES, MAX_REPLY_BYTES, check_reply_size
from dynastruct_core.kernels.hashing import derive_seed
from dynastruct_core.kernels.jit import Int32Rows, Int32s, Int64s, ReadInt64s
from dynastruct_core.structures.allocators import audit, state
from dynastruct_core.structures.allocators.allocate import allocate
from dynastruct_core.structures.allocators.assignment import Placement
from dynastruct_core.structures.allocators.choices import as_table, count_choices
from dynastruct_core.structures.allocators.state import ABSENT, NONE
from dynastruct_core.structures.base import Outcome, Reserve, Slice, Structure
from dynastruct_core.structures.shared.columns import (
    Rows,
    bool_column,
    flags_like,
    flattened,
    int_column,
    list_column,
    offsets_for,
)
from dynastruct_core.structures.shared.id_map import IdMap, new_id_map, save_by_index

_FEW_ITEMS = 16
"""Up to here, moved items are named one by one, which is quicker than by way of Arrow."""
_ITEMS_PER_UNUSED_BIN = 8
"""Forgetting bins rewrites every item, so it waits until there are enough bins to pay for that."""


class Named(NamedTuple):
    """A placement, and the ids that its indices stand for."""

    placement: Placement
    item_ids: IdMap
    bin_ids: IdMap

    def holders(self, items: ReadInt64s) -> Int64s:
        """Each item's `bin`, where an index of -1 is an absent item."""
        holders = np.full(len(items), ABSENT)
        holders[items >= 0] = self.placement.items["bin"][items[items >= 0]]
        return holders

    def bin_column(self, holders: Int64s) -> Array:
        return self.bin_ids.ids(np.maximum(holders, NONE), holders >= 0)

    def pages(self, items: Int64s) -> Iterator[Int64s]:
        """Cut items into runs that each fit a page."""
        for run in self.item_ids.pages(items):
            choices = self.placement.choices.take(items[run], axis=0).astype(np.int64)
            yield from (items[run][page] for page in self.bin_ids.pages(choices))

    def columns(self, items: Int64s) -> Columns:
        table = self.placement.choices.take(items, axis=0).astype(np.int64)
        is_choice = table != NONE
        return {
            "items": self.item_ids.ids(items),
            "choices": list_column(offsets_for(is_choice.sum(axis=1)), self.bin_ids.ids(table[is_choice])),
            "bins": self.bin_column(self.holders(items)),
        }

    def bin_list(self, items: list[int]) -> list[Any]:
        """The bins of a few items that exist."""
        return self.bin_ids.names([*map(self.placement.items["bin"].item, items)])

    def lists(self, items: list[int]) -> Columns:
        """`columns`, for a few items."""
        table, names = self.placement.choices, self.bin_ids.names
        choices = [names([each for each in table[item].tolist() if each != NONE]) for item in items]
        return {"items": self.item_ids.names(items), "choices": choices, "bins": self.bin_list(items)}

    def records(self, items: Int64s) -> list[Record]:
        if 0 < len(items) <= _FEW_ITEMS:
            return [Record("items", self.lists(items.tolist()))]
        return [Record("items", self.columns(page)) for page in self.pages(items)]

    def moves(self, items: Int64s) -> dict[str, list[Any]]:
        if len(items) == 0:
            return {"items": [], "bins": []}
        if len(items) <= _FEW_ITEMS:
            return {"items": self.item_ids.names(items.tolist()), "bins": self.bin_list(items.tolist())}
        bins = self.bin_column(self.holders(items))
        return {"items": to_list(self.item_ids.ids(items)), "bins": to_list(bins)}

    def admit_moves(self, items: Int64s) -> None:
        bins = np.maximum(self.holders(items), NONE)
        check_reply_size(self.item_ids.reply_bytes(items) + self.bin_ids.reply_bytes(bins))
        # A moved item is stored again, with the names of all its choices.
        if self.bin_ids.reply_bytes(self.placement.choices[items].ravel().astype(np.int64)) > MAX_BATCH_BYTES:
            raise TooLarge(f"the choices of the items that would move take over {MAX_BATCH_BYTES} bytes")


class Allocator(Structure):
    allocate = staticmethod(allocate)
    """Reached through the class, so that its kernels are compiled with the kind's."""

    def __init__(self, config: AllocatorConfig, seed: int, reserve: Reserve) -> None:
        super().__init__(config, seed, reserve)
        item_ids = new_id_map(config.item_type, derive_seed(seed, "items"))
        self.named = Named(Placement(), item_ids, new_id_map(config.ids, seed))
        self._updates = self._moves = 0

    @property
    def size(self) -> int:
        return int(self.named.placement.counters.size)

    @property
    def nbytes(self) -> int:
        placement, item_ids, bin_ids = self.named
        return placement.nbytes + item_ids.nbytes + bin_ids.nbytes

    @property
    def standby_bytes(self) -> int:
        return self.named.placement.standby_bytes

    def stats(self) -> AllocatorStats:
        counters = self.named.placement.counters
        return AllocatorStats(
            max_load=counters.max_load,
            mean_moves=self._moves / max(self._updates, 1),
            parked=counters.parked,
            failed_bins=counters.failed_bins,
        )

    def check(self) -> list[str]:
        placement, item_ids, bin_ids = self.named
        return item_ids.check() + bin_ids.check() + audit.problems_of(placement)

    def insert(self, items: Array, choices: Array) -> Outcome:
        _refuse_long_reply(items, choices)
        named, (indices, moved) = self.named, self._put(items, choices, count_choices(choices))
        bins = named.bin_column(named.holders(indices))
        return self._after_write("bins", bins, moved, lambda: named.records(indices))

    def short_insert(self, items: list[Any], choices: list[Any]) -> Outcome | None:
        counts = [*map(len, choices)]
        if min(counts) < 1 or max(counts) > MAX_CHOICES:
            return None
        named, (indices, moved) = self.named, self._put(items, choices, counts)
        bins = named.bin_list(indices.tolist())
        record = Record("items", {"items": items, "choices": choices, "bins": bins})
        # An item that comes twice is stored with its last choices, and those include its bin.
        return self._after_write("bins", bins, moved, lambda: [record])

    def _put(self, items: Rows, choices: Rows, counts: Int32s | list[int]) -> tuple[ReadInt64s, Int64s]:
        indices, table = self._add(
            items, choices, counts, self.size, self.named.placement.counters.bins_in_use
        )
        return indices, self.named.placement.put(indices, table, self.named.admit_moves)

    def delete(self, items: Rows) -> Outcome:
        named, deleted = self.named, np.empty(len(items), np.bool_)
        moved = named.placement.delete(named.item_ids.find(items), deleted, named.admit_moves)
        record = Record("deleted", {"items": items})
        return self._after_write("deleted", flags_like(deleted, items), moved, lambda: [record])

    def fail(self, bins: Rows) -> Outcome:
        """An unknown bin is remembered as failed, for the items that will name it."""
        indices = self.named.bin_ids.find(bins)
        if (indices < 0).any():
            indices = self._add_bins(bins, self.named.placement.counters.bins_in_use)
        return self._set_failed(bins, indices, True)

    def recover(self, bins: Rows) -> Outcome:
        return self._set_failed(bins, self.named.bin_ids.find(bins), False)

    short_delete, short_fail, short_recover = delete, fail, recover

    def _set_failed(self, bins: Rows, indices: ReadInt64s, is_failed: bool) -> Outcome:
        changed = np.empty(len(bins), np.bool_)
        moved = self.named.placement.set_failed(indices, is_failed, changed, self.named.admit_moves)
        record = Record("bins", {"bins": bins, "failed": flags_like(np.full(len(bins), is_failed), bins)})
        return self._after_write("changed", flags_like(changed, bins), moved, lambda: [record])

    def query(self, items: Array) -> Outcome:
        holders = self.named.holders(self.named.item_ids.find(items))
        check_reply_size(self.named.bin_ids.reply_bytes(np.maximum(holders, NONE)))
        return Outcome({"found": bool_column(holders != ABSENT), "bins": self.named.bin_column(holders)})

    def short_query(self, items: list[Any]) -> Outcome:
        placement, item_ids, bin_ids = self.named
        bin_of = placement.items["bin"].item
        holders = [bin_of(item) if item >= 0 else ABSENT for item in item_ids.find_list(items)]
        return Outcome({"found": [holder != ABSENT for holder in holders], "bins": bin_ids.names(holders)})

    def loads(self, bins: Array) -> Outcome:
        indices, loads = self.named.bin_ids.find(bins), np.zeros(len(bins), np.int64)
        loads[indices >= 0] = self.named.placement.bins["load"][indices[indices >= 0]]
        return Outcome({"loads": int_column(loads)})

    def short_loads(self, bins: list[Any]) -> Outcome:
        indices, load_of = self.named.bin_ids.find_list(bins), self.named.placement.bins["load"].item
        return Outcome({"loads": [load_of(index) if index >= 0 else 0 for index in indices]})

    def certificate(self) -> Outcome:
        """Not the set that updates keep, which depends on their history and would differ after a restart."""
        members = self.named.placement.certificate().astype(np.int64)
        check_reply_size(self.named.bin_ids.reply_bytes(members))
        certificate = to_list(self.named.bin_ids.ids(members).sort())
        return Outcome({}, {"max_load": self.named.placement.counters.max_load, "certificate": certificate})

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
            failed = start + np.flatnonzero(self.named.placement.bins["is_failed"][start:stop])
            page = failed[next(self.named.bin_ids.pages(failed), slice(0))]
            columns = {"bins": self.named.bin_ids.ids(page), "failed": bool_column(page >= 0)}
            return Record("bins", columns), int(failed[len(page) :].min(initial=stop))

        yield from save_by_index(lambda: self.named.item_ids, items_page)
        yield from save_by_index(lambda: self.named.bin_ids, failures_page)

    def load(self, records: Iterable[Record]) -> None:
        placement, item_ids, bin_ids = self.named
        for name, columns in records:
            if name == "items":
                items, choices = columns["items"], columns["choices"]
                indices, table = self._add(
                    items, choices, count_choices(choices), item_ids.span, bin_ids.span
                )
                placement.set_items(indices, table, self._find_holders(columns["bins"]))
            elif name == "deleted":
                indices = item_ids.find(columns["items"])
                placement.set_items(indices[indices >= 0], np.zeros((1, 0), np.int32), ABSENT)
            else:
                indices = self._add_bins(columns["bins"], bin_ids.span)
                placement.bins["is_failed"][indices] = columns["failed"].to_numpy(zero_copy_only=False)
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
        self, items: Rows, choices: Rows, counts: Int32s | list[int], items_in_use: int, bins_in_use: int
    ) -> tuple[ReadInt64s, Int32Rows]:
        placement, item_ids, bin_ids = self.named
        bins, width = (
            flattened(choices),
            max(counts) if isinstance(counts, list) else int(counts.max(initial=1)),
        )
        item_span, item_bytes = item_ids.plan(items, items_in_use)
        bin_span, bin_bytes = bin_ids.plan(bins, bins_in_use)
        if items_in_use + len(items) > MAX_ITEMS:
            raise OutOfMemory(f"an allocator holds at most {MAX_ITEMS} items")
        self.reserve(item_bytes + bin_bytes + placement.bytes_to_hold(item_span, bin_span, width))
        indices = item_ids.add(items, items_in_use)
        table = as_table(counts, width, bin_ids.add(bins, bins_in_use))
        placement.hold(item_ids.span, bin_ids.span, width)
        return indices, table

    def _add_bins(self, bins: Rows, in_use: int) -> ReadInt64s:
        placement, item_ids, bin_ids = self.named
        span, id_bytes = bin_ids.plan(bins, in_use)
        self.reserve(id_bytes + placement.bytes_to_hold(item_ids.span, span, 1))
        indices = bin_ids.add(bins, in_use)
        placement.hold(item_ids.span, bin_ids.span, 1)
        return indices

    def _after_write(
        self, name: str, column: Rows, moved: Int64s, own_records: Callable[[], list[Record]]
    ) -> Outcome:
        named = self.named  # The effects are read from these arrays, which the last step may replace.
        self._updates += len(column)
        self._moves += len(moved)
        summary = {"max_load": self.named.placement.counters.max_load, "moved": named.moves(moved)}
        effects = (lambda: own_records() + named.records(moved)) if len(moved) else own_records
        self._forget_unused_ids()
        return Outcome({name: column}, summary, effects)

    def _forget_unused_ids(self) -> None:
        (old, item_ids, bin_ids), size = self.named, self.size
        has_many_bins = _ITEMS_PER_UNUSED_BIN * bin_ids.span > size
        if not (
            item_ids.is_wasteful(size) or (has_many_bins and bin_ids.is_wasteful(old.counters.bins_in_use))
        ):
            return
        items, bins = old.present(), np.flatnonzero(old.bins["mentions"])
        renumbered = np.full(len(old.bins) + 1, NONE, np.int32)  # The last entry keeps NONE as it is.
        (item_ids, indices), (bin_ids, renumbered[bins]) = item_ids.keeping(items), bin_ids.keeping(bins)
        choices, placement = old.choices.take(items, axis=0), Placement()
        width = max(int((choices != NONE).any(axis=0).sum()), 1)
        placement.hold(item_ids.span, bin_ids.span, width)
        placement.bins["is_failed"][renumbered[bins]] = old.bins["is_failed"][bins]
        placement.set_items(indices, renumbered[choices[:, :width]], renumbered[old.items["bin"][items]])
        placement.recount()
        self.named = Named(placement, item_ids, bin_ids)


def _refuse_long_reply(items: Array, choices: Array) -> None:
    """A row's reply is one of its choices, or for a repeated item any that the batch names."""
    if len(items) <= FEW_IDS or choices.type.value_type != "string":
        return
    lengths = pc.binary_length(choices.flatten())
    most = len(items) * (4 + (pc.max(lengths).as_py() or 0))
    if most > MAX_REPLY_BYTES and len(items.unique()) == len(items):
        most = min(most, 4 * len(items) + pc.sum(lengths).as_py())
    check_reply_size(most)


STRUCTURE = Allocator
