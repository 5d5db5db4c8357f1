"""The `cuckoo-tables` kind: picks the table that suits the key and value types."""

import numpy as np

from dynastruct_core.contract.columns import Array, Columns
from dynastruct_core.contract.cuckoo_tables import CuckooConfig, CuckooStats
from dynastruct_core.contract.limits import check_reply_size
from dynastruct_core.kernels.jit import Bools
from dynastruct_core.structures.arrays import (
    NO_BLOBS,
    NO_INTS,
    Blobs,
    as_blobs,
    as_ints,
    blob_column,
    int_column,
    read_only,
)
from dynastruct_core.structures.base import Reserve
from dynastruct_core.structures.cuckoo.blob_kernels import ADDRESS
from dynastruct_core.structures.cuckoo.blob_table import BlobTable
from dynastruct_core.structures.cuckoo.buckets import INSERTS, KEEP, KICKOUTS, MAX_KICKOUTS, REPLACE
from dynastruct_core.structures.cuckoo.int_table import IntTable
from dynastruct_core.structures.maps import MapStructure, entry_columns


class CuckooMap(MapStructure):
    kernel_packages = ("cuckoo", "maps")

    def __init__(self, config: CuckooConfig, seed: int, reserve: Reserve) -> None:
        super().__init__(config, seed, reserve)
        width, long_values = 2 if config.values == "int" else 1, config.values in ("str", "bytes")
        self.table: IntTable | BlobTable
        if config.keys == "int" and not long_values:
            self.table = IntTable(seed, width, config.max_occupancy)
        else:
            self.table = BlobTable(seed, width, config.max_occupancy, long_values)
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
        return self.table.reseeds

    def stats(self) -> CuckooStats:
        counters = self.table.counters.tolist()
        return CuckooStats(
            occupancy=self.table.occupancy,
            max_kickouts=counters[MAX_KICKOUTS],
            mean_kickouts=counters[KICKOUTS] / max(counters[INSERTS], 1),
            stash=0,
        )

    def check(self) -> list[str]:
        return self.table.check()

    def _as_blobs(self, keys: Array) -> Blobs:
        """Beside a long value, an integer key goes to the heap as its eight bytes."""
        if self.config.keys != "int":
            return as_blobs(keys)
        return Blobs(
            read_only(np.arange(0, 8 * len(keys) + 1, 8, dtype=np.int32)), as_ints(keys).view(np.uint8)
        )

    def _get(self, keys: Array) -> tuple[Bools, Array | None]:
        if isinstance(self.table, IntTable):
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
        if isinstance(self.table, IntTable):
            self.reserve(self.table.growth_bytes(len(keys)))
            return self.table.put(as_ints(keys), numbers, mode)[0]
        blobs, long_values = self._as_blobs(keys), as_blobs(values) if self.table.long_values else NO_BLOBS
        self.reserve(self.table.bytes_to_put(blobs, long_values))
        return self.table.put(blobs, mode, numbers, long_values)[0]

    def _remove(self, keys: Array) -> Bools:
        if isinstance(self.table, IntTable):
            return self.table.remove(as_ints(keys))
        return self.table.remove(self._as_blobs(keys))

    def _entries(self, low: int, high: int, max_bytes: int | None) -> Columns | None:
        table, slots = self.table, self.table.slots_in(low, high)
        values = int_column(table.values_at(slots)) if self.config.values == "int" else None
        if isinstance(table, IntTable):
            return entry_columns(int_column(table.words_at(slots)), values)
        addresses = table.words_at(slots) & ADDRESS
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
