"""A heap's memory, for the tables whose keys lie in one."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from dynastruct_core.contract.errors import OutOfMemory
from dynastruct_core.contract.limits import check_reply_size
from dynastruct_core.kernels.counters import new_counters
from dynastruct_core.kernels.growable import Growable
from dynastruct_core.kernels.hashing import derive_seed
from dynastruct_core.kernels.jit import Bytes, Int32s, Int64s, ReadInt64s, direct
from dynastruct_core.structures.shared.columns import offsets_for
from dynastruct_core.structures.shared.cuckoo import heap as records
from dynastruct_core.structures.shared.cuckoo.blob_kernels import ADDRESS
from dynastruct_core.structures.shared.cuckoo.heap import MAX_HEADER_BYTES, Heap
from dynastruct_core.structures.shared.cuckoo.rows import Answers

_SPARE_BYTES = 2 * MAX_HEADER_BYTES
_COUNTER_BYTES = records.COUNTERS.itemsize
_KEPT_BYTES = 512
"""Past the top, so that a small heap is not resized twice by each write."""
_COMPACTION_PACE = 8
"""Bytes of heap that a compaction passes for each byte that a write adds or frees."""


class HeapOwner(ABC):
    def __init__(self, long_values: bool) -> None:
        self.long_values = long_values
        self.heap = Growable(np.uint8, _SPARE_BYTES)
        self.heap_counters = new_counters(records.COUNTERS)
        self._heap: Heap | None = None
        """Kept between calls, and dropped before the heap is resized."""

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
        self._heap = None

    def _heap_view(self) -> Heap:
        if self._heap is None:
            self._heap = Heap(self.heap.array, self.heap_counters.record, self.long_values, *self._hash_key)
        return self._heap

    @property
    def heap_bytes(self) -> int:
        return len(self.heap.array) + _COUNTER_BYTES

    @property
    def heap_top(self) -> int:
        return int(self.heap_counters.top)

    def bytes_to_put(self, rows: int, content: int) -> int:
        """The most that `put` allocates for that many rows, with that many bytes of keys and values."""
        return self.growth_bytes(rows) + self.heap.bytes_to_hold(self._heap_after(rows, content))

    def _heap_after(self, rows: int, content: int) -> int:
        needed: int = self.heap_counters.top + content + MAX_HEADER_BYTES * (rows + 1) + _SPARE_BYTES
        if needed > ADDRESS:
            raise OutOfMemory("a cuckoo table holds at most 64 GiB of keys and values")
        return needed

    def _hold_heap(self, rows: int, content: int) -> None:
        if (needed := self._heap_after(rows, content)) > len(self.heap.array):
            self._heap = None
            self.heap.hold(needed)

    def find_keys(self, addresses: ReadInt64s, answers: Answers) -> None:
        """Say where these records' keys lie, as a lookup does of values."""
        direct(records.measure)(self._heap_view(), addresses, False, answers.numbers, answers.lengths)

    def read(self, answers: Answers, as_text: bool) -> list[Any]:
        """The few keys or values that the answers locate."""
        data, starts, lengths = self.heap.array.data, answers.numbers.tolist(), answers.lengths.tolist()
        if len(starts) == 1:
            blob = data[starts[0] : starts[0] + lengths[0]].tobytes()
            return [blob.decode() if as_text else blob]
        check_reply_size(sum(lengths))
        blobs = [
            data[start : start + length].tobytes() for start, length in zip(starts, lengths, strict=True)
        ]
        return list(map(bytes.decode, blobs)) if as_text else blobs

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
        return direct(records.list_records)(self._heap_view(), address, live)

    def _check_heap(self, addresses: Int64s) -> list[str]:
        """Given the addresses that the table holds."""
        live, problems = np.empty(len(addresses), np.int64), []
        count, dead = self.list_records(0, live)
        if count != len(addresses) or not np.array_equal(live, np.sort(addresses)):
            return ["the slots do not point at exactly the heap's live records"]
        if dead != self.heap_counters.dead:
            problems.append(f"the heap counts {self.heap_counters.dead} dead bytes and has {dead}")
        if lost := self._count_lost(live):
            problems.append(f"{lost} keys in the heap are repeated, or do not hash to their slots")
        return problems

    def _heap_traffic(self) -> int:
        """Rises by each byte that a write adds or frees."""
        traffic: int = self.heap_counters.top + self.heap_counters.dead
        return traffic

    def _tidy_heap(self, traffic_before: int) -> None:
        """Slide live records over dead ones, a step for each write, once a quarter of the heap is dead."""
        counters = self.heap_counters
        budget = _COMPACTION_PACE * (counters.top + counters.dead - traffic_before)
        while budget > 0 and (counters.read > 0 or 4 * counters.dead > counters.top):
            budget = self._compact(budget)
        if self.heap.has_surplus(counters.top + _KEPT_BYTES):
            self._heap = None
            self.heap.trim(counters.top + _KEPT_BYTES)
