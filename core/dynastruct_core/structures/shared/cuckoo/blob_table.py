"""A cuckoo table whose keys, and perhaps values, are byte strings of any length, held in a heap."""

import numpy as np

from dynastruct_core.kernels.jit import Bools, Int64Rows, Int64s, ReadInt64s
from dynastruct_core.kernels.parallel import in_parts
from dynastruct_core.structures.shared.columns import NO_BLOBS, NO_INTS, Blobs
from dynastruct_core.structures.shared.cuckoo import blob_kernels
from dynastruct_core.structures.shared.cuckoo.blob_kernels import ADDRESS
from dynastruct_core.structures.shared.cuckoo.buckets import NUMBER
from dynastruct_core.structures.shared.cuckoo.heap_owner import HeapOwner
from dynastruct_core.structures.shared.cuckoo.table import Table, new_scratch


class BlobTable(Table, HeapOwner):
    key_mask = ~ADDRESS
    growth = 1.3

    def __init__(
        self,
        seed: int,
        width: int,
        max_occupancy: float = 0.9,
        long_values: bool = False,
        family: str = "mix",
        walks: bool = False,
    ) -> None:
        Table.__init__(self, seed, width, max_occupancy, family, walks)
        HeapOwner.__init__(self, long_values)

    def _set_seed(self, seed: int) -> None:
        super()._set_seed(seed)
        self._set_hash_key(seed)

    @property
    def nbytes(self) -> int:
        return super().nbytes + self.heap_bytes

    def addresses_at(self, slots: Int64s) -> Int64s:
        return self.words_at(slots) & ADDRESS

    def get(self, keys: Blobs) -> tuple[Bools, Int64s]:
        """Which keys are there, and their values: integers, or for long values the records' addresses."""
        rows = len(keys.offsets) - 1
        found, values = np.empty(rows, np.bool_), np.empty(rows, np.int64)

        def look_up(at: slice) -> None:
            part = Blobs(keys.offsets[at.start : at.stop + 1], keys.data)
            outputs = found[at], values[at], new_scratch()
            blob_kernels.get(self.view(), self._heap_view(), part, self._hash(part), *outputs)

        in_parts(rows, look_up)
        return found, values

    def put(
        self, keys: Blobs, mode: int, values: ReadInt64s = NO_INTS, long_values: Blobs = NO_BLOBS
    ) -> tuple[Bools, Int64s]:
        """Which keys were new and, in NUMBER mode, every key's index."""
        rows = len(keys.offsets) - 1
        created, numbers = np.empty(rows, np.bool_), np.empty(rows if mode == NUMBER else 0, np.int64)
        self.heap.hold(self._heap_after(keys, long_values))
        before = self._heap_traffic()
        hashes = {self.reseeds: self._hash(keys)}

        def run(start: int, room: int, scratch: Int64Rows) -> int:
            if self.reseeds not in hashes:
                hashes[self.reseeds] = self._hash(keys)
            given = (keys, hashes[self.reseeds], values, long_values)
            return blob_kernels.put(
                self.view(), self._heap_view(), *given, mode, start, room, created, numbers, scratch
            )

        self._insert_rows(rows, run)
        self._tidy_heap(self._heap_traffic() - before)
        return created, numbers

    def remove(self, keys: Blobs) -> Bools:
        deleted, before = np.empty(len(keys.offsets) - 1, np.bool_), self._heap_traffic()
        blob_kernels.remove(self.view(), self._heap_view(), keys, self._hash(keys), deleted, new_scratch())
        self._after_deletes(len(deleted))
        self._tidy_heap(self._heap_traffic() - before)
        return deleted

    def check(self) -> list[str]:
        return super().check() + self._check_heap(self.addresses_at(self.slots_in()))

    def _rehash(self, words: Int64s, tags: Int64s) -> None:
        blob_kernels.rehash_records(self._heap_view(), words, tags)

    def _compact(self, budget: int) -> int:
        return blob_kernels.compact(self.view(), self._heap_view(), budget)

    def _count_lost(self, addresses: Int64s) -> int:
        return blob_kernels.count_lost(self.view(), self._heap_view(), addresses)
