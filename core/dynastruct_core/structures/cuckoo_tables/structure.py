"""The `cuckoo-tables` kind: picks the table that suits the strategy and the key and value types."""

import contextlib
from collections.abc import Iterable, Iterator

import numpy as np

from dynastruct_core.contract.columns import Array, Columns
from dynastruct_core.contract.errors import Invalid, OutOfMemory
from dynastruct_core.contract.kind import Record
from dynastruct_core.contract.kinds.cuckoo_tables import CuckooConfig, CuckooStats
from dynastruct_core.contract.limits import PAGE_BYTES, check_reply_size
from dynastruct_core.kernels.jit import Bools, Int64s
from dynastruct_core.structures.base import Outcome, Reserve, Slice
from dynastruct_core.structures.cuckoo_tables import packing
from dynastruct_core.structures.cuckoo_tables.chained_table import (
    ChainedBlobTable,
    ChainedIntTable,
    ChainedTable,
)
from dynastruct_core.structures.cuckoo_tables.chains import REINSERTS, STASHED, WRITES
from dynastruct_core.structures.shared.columns import (
    NO_BLOBS,
    NO_INTS,
    Blobs,
    as_blobs,
    as_ints,
    blob_column,
    bool_column,
    int_column,
    read_only,
)
from dynastruct_core.structures.shared.cuckoo.blob_table import BlobTable
from dynastruct_core.structures.shared.cuckoo.buckets import INSERTS, KEEP, KICKOUTS, MAX_KICKOUTS, REPLACE
from dynastruct_core.structures.shared.cuckoo.int_table import IntTable
from dynastruct_core.structures.shared.cuckoo.table import Table
from dynastruct_core.structures.shared.maps import MapStructure, entry_columns

_PACKED = Record("packed", {"packed": bool_column(np.ones(1, np.bool_))})


def _new_table(config: CuckooConfig, seed: int) -> IntTable | BlobTable | ChainedIntTable | ChainedBlobTable:
    width, long_values = 2 if config.values == "int" else 1, config.values in ("str", "bytes")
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
        counters, is_chained = self.table.counters.tolist(), isinstance(self.table, ChainedTable)
        return CuckooStats(
            occupancy=self.table.occupancy,
            max_kickouts=counters[MAX_KICKOUTS],
            mean_kickouts=counters[KICKOUTS] / max(counters[INSERTS], 1),
            kickout_bound=self.table.kickout_bound,
            stash=counters[STASHED] if is_chained else 0,
            mean_reinserts=counters[REINSERTS] / max(counters[WRITES], 1) if is_chained else 0,
        )

    def check(self) -> list[str]:
        problems, most = self.table.check(), self.table.counters[MAX_KICKOUTS]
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

    def _as_blobs(self, keys: Array) -> Blobs:
        """Beside a long value, an integer key goes to the heap as its eight bytes."""
        if self.config.keys != "int":
            return as_blobs(keys)
        return Blobs(
            read_only(np.arange(0, 8 * len(keys) + 1, 8, dtype=np.int32)), as_ints(keys).view(np.uint8)
        )

    def _get(self, keys: Array) -> tuple[Bools, Array | None]:
        if isinstance(self.table, (IntTable, ChainedIntTable)):
            found, values = self.table.get(as_ints(keys))
        else:
            found, values = self.table.get(self._as_blobs(keys))
            if self.table.long_values:
                starts, lengths = self.table.measure(values, of_values=True)
                check_reply_size(int(lengths.sum()))
                return found, blob_column(self.config.values, *self.table.gather(starts, lengths), found)
        return found, int_column(values, found) if self.config.values == "int" else None

    def _put(self, keys: Array, values: Array | None, overwrite: bool) -> Bools:
        mode = REPLACE if overwrite else KEEP
        numbers = as_ints(values) if self.config.values == "int" else NO_INTS
        if isinstance(self.table, (IntTable, ChainedIntTable)):
            self.reserve(self.table.growth_bytes(len(keys)))
            return self.table.put(as_ints(keys), numbers, mode)[0]
        blobs, long_values = self._as_blobs(keys), as_blobs(values) if self.table.long_values else NO_BLOBS
        self.reserve(self.table.bytes_to_put(blobs, long_values))
        return self.table.put(blobs, mode, numbers, long_values)[0]

    def _remove(self, keys: Array) -> Bools:
        if isinstance(self.table, (IntTable, ChainedIntTable)):
            return self.table.remove(as_ints(keys))
        return self.table.remove(self._as_blobs(keys))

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


STRUCTURE = CuckooMap
