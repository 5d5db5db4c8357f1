"""A heap's memory, for the tables whose keys lie in one."""

from abc import ABC, abstractmethod

import numpy as np

from dynastruct_core.contract.errors import OutOfMemory
from dynastruct_core.kernels.growable import Growable
from dynastruct_core.kernels.hashing import derive_seed
from dynastruct_core.kernels.jit import Bytes, Int32s, Int64s
from dynastruct_core.structures.shared.columns import NO_BLOBS, Blobs, offsets_for
from dynastruct_core.structures.shared.cuckoo import blob_kernels
from dynastruct_core.structures.shared.cuckoo import heap as records
from dynastruct_core.structures.shared.cuckoo.blob_kernels import ADDRESS
from dynastruct_core.structures.shared.cuckoo.heap import DEAD, MAX_HEADER_BYTES, READ, TOP, Heap

_SPARE_BYTES = 2 * MAX_HEADER_BYTES
_COMPACTION_PACE = 8
"""Bytes of heap that a compaction passes for each byte that a write adds or frees."""


class HeapOwner(ABC):
    def __init__(self, long_values: bool) -> None:
        self.long_values = long_values
        self.heap = Growable(np.uint8, _SPARE_BYTES)
        self.heap_counters = np.zeros(4, np.int64)

    @abstractmethod
    def growth_bytes(self, new_keys: int) -> int:
        """The most that the table allocates, beside the heap, while that many keys are added."""

    @abstractmethod
    def _compact(self, budget: int) -> int:
        """Run the table's kernel of `heap.compactor`."""

    @abstractmethod
    def _count_lost(self, addresses: Int64s) -> int:
        """How many of these records a lookup of their own key would miss, or confuse with another."""

    def _set_hash_key(self, seed: int) -> None:
        self._hash_key = derive_seed(seed, "siphash 0"), derive_seed(seed, "siphash 1")

    def _heap_view(self) -> Heap:
        return Heap(self.heap.array, self.heap_counters, self.long_values, *self._hash_key)

    @property
    def heap_bytes(self) -> int:
        return self.heap.nbytes + self.heap_counters.nbytes

    @property
    def heap_top(self) -> int:
        return int(self.heap_counters[TOP])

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

    def _check_heap(self, addresses: Int64s) -> list[str]:
        """Given the addresses that the table holds."""
        live, problems = np.empty(len(addresses), np.int64), []
        count, dead = self.list_records(0, live)
        if count != len(addresses) or not np.array_equal(live, np.sort(addresses)):
            return ["the slots do not point at exactly the heap's live records"]
        if dead != self.heap_counters[DEAD]:
            problems.append(f"the heap counts {self.heap_counters[DEAD]} dead bytes and has {dead}")
        if lost := self._count_lost(live):
            problems.append(f"{lost} keys in the heap are repeated, or do not hash to their slots")
        return problems

    def _hash(self, keys: Blobs) -> Int64s:
        hashes = np.empty(len(keys.offsets) - 1, np.int64)
        blob_kernels.hash_keys(*self._hash_key, keys, hashes)
        return hashes

    def _heap_traffic(self) -> int:
        return int(self.heap_counters[TOP] + self.heap_counters[DEAD])

    def _tidy_heap(self, traffic: int) -> None:
        """Slide live records over dead ones, a step for each write, once a quarter of the heap is dead."""
        counters, budget = self.heap_counters, _COMPACTION_PACE * traffic
        while budget > 0 and (counters[READ] > 0 or 4 * counters[DEAD] > counters[TOP]):
            budget = self._compact(budget)
        self.heap.trim(self.heap_top + _SPARE_BYTES)
