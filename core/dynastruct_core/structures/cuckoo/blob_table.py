"""A cuckoo table whose keys, and perhaps values, are byte strings of any length, held in a heap."""

import numpy as np

from dynastruct_core.contract.errors import OutOfMemory
from dynastruct_core.kernels.growable import Growable
from dynastruct_core.kernels.hashing import derive_seed
from dynastruct_core.kernels.jit import Bools, Bytes, Int32s, Int64Rows, Int64s, ReadInt64s
from dynastruct_core.structures.arrays import NO_BLOBS, NO_INTS, Blobs, offsets_for
from dynastruct_core.structures.cuckoo import blob_kernels
from dynastruct_core.structures.cuckoo import heap as records
from dynastruct_core.structures.cuckoo.blob_kernels import ADDRESS
from dynastruct_core.structures.cuckoo.buckets import (
    NUMBER,
)
from dynastruct_core.structures.cuckoo.heap import DEAD, MAX_HEADER_BYTES, READ, TOP, Heap
from dynastruct_core.structures.cuckoo.table import Table, new_scratch

_SPARE_BYTES = 2 * MAX_HEADER_BYTES
_COMPACTION_PACE = 8
"""Bytes of heap that a compaction passes for each byte that a write adds or frees."""


class BlobTable(Table):
    key_mask = ~ADDRESS
    growth = 1.3

    def __init__(self, seed: int, width: int, max_occupancy: float = 0.9, long_values: bool = False) -> None:
        super().__init__(seed, width, max_occupancy)
        self.long_values = long_values
        self.heap = Growable(np.uint8, _SPARE_BYTES)
        self.heap_counters = np.zeros(4, np.int64)

    def _set_seed(self, seed: int) -> None:
        super()._set_seed(seed)
        self._hash_key = derive_seed(seed, "siphash 0"), derive_seed(seed, "siphash 1")

    def _heap_view(self) -> Heap:
        return Heap(self.heap.array, self.heap_counters, self.long_values, *self._hash_key)

    @property
    def nbytes(self) -> int:
        return super().nbytes + self.heap.nbytes + self.heap_counters.nbytes

    @property
    def heap_top(self) -> int:
        return int(self.heap_counters[TOP])

    def get(self, keys: Blobs) -> tuple[Bools, Int64s]:
        """Which keys are there, and their values: integers, or for long values the records' addresses."""
        rows = len(keys.offsets) - 1
        found, values = np.empty(rows, np.bool_), np.empty(rows, np.int64)
        blob_kernels.get(self.view(), self._heap_view(), keys, self._hash(keys), found, values, new_scratch())
        return found, values

    def bytes_to_put(self, keys: Blobs, long_values: Blobs = NO_BLOBS) -> int:
        """The most that `put` allocates for these rows."""
        heap_bytes = self.heap.bytes_to_hold(self._heap_after(keys, long_values))
        return self.growth_bytes(len(keys.offsets) - 1) + heap_bytes

    def _heap_after(self, keys: Blobs, long_values: Blobs) -> int:
        content = sum(int(each.offsets[-1]) - int(each.offsets[0]) for each in (keys, long_values))
        needed = self.heap_top + content + MAX_HEADER_BYTES * len(keys.offsets) + _SPARE_BYTES
        if needed > ADDRESS:
            raise OutOfMemory("a cuckoo table holds at most 64 GiB of keys and values")
        return needed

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

    def measure(self, addresses: Int64s, of_values: bool) -> tuple[Int64s, Int64s]:
        """The starts and lengths of these records' keys or values."""
        starts, lengths = np.empty_like(addresses), np.empty_like(addresses)
        records.measure(self._heap_view(), addresses, of_values, starts, lengths)
        return starts, lengths

    def gather(self, starts: Int64s, lengths: Int64s) -> tuple[Int32s, Bytes]:
        offsets = offsets_for(lengths)
        data = np.empty(offsets[-1], np.uint8)
        records.gather(self.heap.array, starts, offsets, data)
        return offsets, data

    def list_records(self, address: int, live: Int64s) -> tuple[int, int]:
        return records.list_records(self._heap_view(), address, live)

    def check(self) -> list[str]:
        problems = super().check()
        slots = self.slots_in()
        live = np.empty(len(slots), np.int64)
        count, dead = self.list_records(0, live)
        if count != len(slots) or not np.array_equal(live, np.sort(self.words_at(slots) & ADDRESS)):
            return [*problems, "the slots do not point at exactly the heap's live records"]
        if dead != self.heap_counters[DEAD]:
            problems.append(f"the heap counts {self.heap_counters[DEAD]} dead bytes and has {dead}")
        if lost := blob_kernels.count_lost(self.view(), self._heap_view(), live):
            problems.append(f"{lost} keys in the heap are repeated, or do not hash to their slots")
        return problems

    def _hash(self, keys: Blobs) -> Int64s:
        hashes = np.empty(len(keys.offsets) - 1, np.int64)
        blob_kernels.hash_keys(*self._hash_key, keys, hashes)
        return hashes

    def _rehash(self, words: Int64s, tags: Int64s) -> None:
        blob_kernels.rehash_records(self._heap_view(), words, tags)

    def _heap_traffic(self) -> int:
        return int(self.heap_counters[TOP] + self.heap_counters[DEAD])

    def _tidy_heap(self, traffic: int) -> None:
        """Slide live records over dead ones, a step for each write, once a quarter of the heap is dead."""
        counters, budget = self.heap_counters, _COMPACTION_PACE * traffic
        while budget > 0 and (counters[READ] > 0 or 4 * counters[DEAD] > counters[TOP]):
            budget = blob_kernels.compact(self.view(), self._heap_view(), budget)
        self.heap.trim(self.heap_top + _SPARE_BYTES)
