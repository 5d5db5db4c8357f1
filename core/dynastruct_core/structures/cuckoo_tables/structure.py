"""The `cuckoo-tables` kind: picks the table that suits the strategy and the key and value types."""

import contextlib
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from dynastruct_core.contract.columns import Array, Columns
from dynastruct_core.contract.errors import Invalid, OutOfMemory
from dynastruct_core.contract.kind import Record
from dynastruct_core.contract.kinds.cuckoo_tables import CuckooConfig, CuckooStats
from dynastruct_core.contract.limits import PAGE_BYTES, check_reply_size
from dynastruct_core.kernels.jit import Bools, Int64s
from dynastruct_core.kernels.parallel import in_parts
from dynastruct_core.structures.base import Outcome, Reserve, Slice
from dynastruct_core.structures.cuckoo_tables import packing
from dynastruct_core.structures.cuckoo_tables.chained_table import (
    ChainedBlobTable,
    ChainedIntTable,
    ChainedTable,
)
from dynastruct_core.structures.shared.columns import (
    blob_column,
    bool_column,
    int_column,
)
from dynastruct_core.structures.shared.cuckoo.blob_table import BlobTable
from dynastruct_core.structures.shared.cuckoo.heap_owner import HeapOwner
from dynastruct_core.structures.shared.cuckoo.int_table import IntTable
from dynastruct_core.structures.shared.cuckoo.rows import DESKS, KEEP, LONG, REPLACE, key_rows, new_answers
from dynastruct_core.structures.shared.cuckoo.table import Table
from dynastruct_core.structures.shared.expiry.expiring_map import expiring_if_asked
from dynastruct_core.structures.shared.maps import MapStructure, entry_columns
from dynastruct_core.structures.shared.short import TOO_LONG, or_none

_PACKED = Record("packed", {"packed": bool_column(np.ones(1, np.bool_))})


def _new_table(config: CuckooConfig, seed: int) -> IntTable | BlobTable | ChainedIntTable | ChainedBlobTable:
    width, long_values = 2 if config.values == "int" else 1, config.values in LONG
    has_heap, walks = config.keys != "int" or long_values, config.strategy == "random-walk"
    if config.strategy == "dancing-kickout":
        if has_heap:
            return ChainedBlobTable(seed, width, config.hash, long_values)
        return ChainedIntTable(seed, width, config.hash)
    if has_heap:
        return BlobTable(seed, width, config.max_occupancy, long_values, config.hash, walks)
    return IntTable(seed, width, config.max_occupancy, config.hash, walks)


class CuckooMap(MapStructure):
    def __init__(self, config: CuckooConfig, seed: int, reserve: Reserve) -> None:
        super().__init__(config, seed, reserve)
        self.table = _new_table(config, seed)
        self._types = config.keys, config.values
        self._long_values: HeapOwner | None = (
            self.table if isinstance(self.table, HeapOwner) and self.table.long_values else None
        )
        reserve(self.table.growth_bytes(config.capacity))
        self.table.least_keys = config.capacity
        self.table.make_room(config.capacity)

    @property
    def size(self) -> int:
        return self.table.size

    @property
    def nbytes(self) -> int:
        return self.table.nbytes

    @property
    def scan_epoch(self) -> int:
        return self.table.reseeds if isinstance(self.table, Table) else 0

    def stats(self) -> CuckooStats:
        counters, is_chained = self.table.counters, isinstance(self.table, ChainedTable)
        return CuckooStats(
            occupancy=self.table.occupancy,
            max_kickouts=counters.max_kickouts,
            mean_kickouts=counters.kickouts / max(counters.inserts, 1),
            kickout_bound=self.table.kickout_bound,
            stash=counters.stashed if is_chained else 0,
            mean_reinserts=counters.reinserts / max(counters.writes, 1) if is_chained else 0,
        )

    def check(self) -> list[str]:
        problems, most = self.table.check(), self.table.counters.max_kickouts
        if most > self.table.kickout_bound:
            problems.append(f"a key took {most} kickouts, past the bound of {self.table.kickout_bound}")
        return problems

    def pack(self) -> Outcome:
        if not isinstance(self.table, Table):
            raise Invalid("only a bucketed table can be packed")
        packing.pack(self.table, self.reserve, self.seed)
        return Outcome({}, {"occupancy": self.table.occupancy}, lambda: [_PACKED])

    def save(self) -> Iterator[Record]:
        yield from super().save()
        if isinstance(self.table, Table) and self.table.is_packed:
            yield _PACKED

    def load(self, records: Iterable[Record]) -> None:
        """The layout is not stored, so a table that has had no new key since `pack` is packed again."""
        was_packed = False
        for record in records:
            size = self.size
            if record.name != _PACKED.name:
                super().load([record])
            was_packed = record.name == _PACKED.name or (was_packed and self.size <= size)
        if was_packed:
            with contextlib.suppress(OutOfMemory):
                self.pack()

    def items(self, position: int, limit: int) -> Slice:
        if isinstance(self.table, Table):
            return super().items(position, limit)
        # A delete moves the last entry down and nothing moves up, so a scan from the top misses none.
        stop = min(position or self.size, self.size)
        start = max(stop - limit, 0)
        while (
            columns := self._columns(np.arange(start, stop), PAGE_BYTES if stop - start > 1 else None)
        ) is None:
            start = (start + stop + 1) // 2
        return Slice(columns, start or None)

    def _get(self, keys: Array) -> tuple[Bools, Array | None]:
        rows, heap = key_rows(self._types, keys), self._long_values
        found, numbers, lengths = answers = new_answers(len(keys), numbers=True, lengths=heap is not None)
        in_parts(len(keys), lambda at: self.table.get(rows.keys_in(at), answers.part(at)))
        if heap:
            check_reply_size(int(lengths.sum()))
            return found, blob_column(self.config.values, *heap.gather(numbers, lengths), found)
        return found, int_column(numbers, found) if self.config.values == "int" else None

    def bytes_to_put(self, rows: int, content: int) -> int:
        return self.table.bytes_to_put(rows, content)

    def _put(self, keys: Array, values: Array | None, overwrite: bool) -> Bools:
        rows, answers = (
            key_rows(self._types, keys, values, REPLACE if overwrite else KEEP),
            new_answers(len(keys)),
        )
        self.reserve(self.table.bytes_to_put(len(keys), rows.content_bytes()))
        self.table.put(rows, answers, rows.content_bytes())
        return answers.flags

    def _remove(self, keys: Array) -> Bools:
        answers = new_answers(len(keys))
        self.table.remove(key_rows(self._types, keys), answers)
        return answers.flags

    def short_query(self, keys: list[Any]) -> Outcome | None:
        desk = DESKS.get(self._types, len(keys))
        if desk.keys.fill(keys) >= TOO_LONG:
            return None
        answers, element = desk.answers, self._types[1]
        self.table.get(desk.rows[KEEP], answers)
        found = answers.flags.tolist()
        if element == "none":
            return Outcome({"found": found})
        heap = self._long_values
        values = heap.read(answers, element == "str") if heap else answers.numbers.tolist()
        return Outcome({"found": found, "values": or_none(values, found)})

    def _put_list(self, keys: list[Any], values: list[Any] | None, overwrite: bool) -> list[bool] | None:
        desk = DESKS.get(self._types, len(keys))
        content = desk.keys.fill(keys)
        if values is not None:
            size = desk.values.fill(values)
            content += size if self._long_values else 0
        if content >= TOO_LONG:
            return None
        self.reserve(self.table.bytes_to_put(len(keys), content))
        self.table.put(desk.rows[REPLACE if overwrite else KEEP], desk.answers, content)
        flags: list[bool] = desk.answers.flags.tolist()
        return flags

    def _remove_list(self, keys: list[Any]) -> list[bool] | None:
        desk = DESKS.get(self._types, len(keys))
        if desk.keys.fill(keys) >= TOO_LONG:
            return None
        self.table.remove(desk.rows[KEEP], desk.answers)
        flags: list[bool] = desk.answers.flags.tolist()
        return flags

    def _entries(self, low: int, high: int, max_bytes: int | None) -> Columns | None:
        assert isinstance(self.table, Table)
        return self._columns(self.table.slots_in(low, high), max_bytes)

    def _columns(self, slots: Int64s, max_bytes: int | None) -> Columns | None:
        table = self.table
        values = int_column(table.values_at(slots)) if self.config.values == "int" else None
        if isinstance(table, (IntTable, ChainedIntTable)):
            return entry_columns(int_column(table.words_at(slots)), values)
        addresses = table.addresses_at(slots)
        key_spans = table.measure(addresses, of_values=False)
        value_spans = table.measure(addresses, of_values=True)
        if max_bytes and key_spans[1].sum() + value_spans[1].sum() > max_bytes:
            return None
        if table.long_values:
            values = blob_column(self.config.values, *table.gather(*value_spans))
        offsets, data = table.gather(*key_spans)
        if self.config.keys == "int":
            return entry_columns(int_column(data.view(np.int64)), values)
        return entry_columns(blob_column(self.config.keys, offsets, data), values)


STRUCTURE = expiring_if_asked(CuckooMap)
