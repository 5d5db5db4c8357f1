"""A cuckoo table whose keys, and perhaps values, are byte strings of any length, held in a heap."""

from dynastruct_core.kernels.jit import Int64s, direct
from dynastruct_core.structures.shared.cuckoo import blob_kernels
from dynastruct_core.structures.shared.cuckoo.blob_kernels import ADDRESS
from dynastruct_core.structures.shared.cuckoo.buckets import SCRATCH
from dynastruct_core.structures.shared.cuckoo.heap_owner import HeapOwner
from dynastruct_core.structures.shared.cuckoo.rows import Answers, KeyRows
from dynastruct_core.structures.shared.cuckoo.table import Table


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
        return self._bucket_bytes + self.heap_bytes

    def addresses_at(self, slots: Int64s) -> Int64s:
        return self.words_at(slots) & ADDRESS

    def get(self, rows: KeyRows, answers: Answers) -> None:
        table, heap = self._view or self.view(), self._heap or self._heap_view()
        direct(blob_kernels.get)(table, heap, rows.long_keys, answers, SCRATCH.get())

    def put(self, rows: KeyRows, answers: Answers, content: int) -> None:
        self._hold_heap(len(answers.flags), content)
        before = self._heap_traffic()
        self._insert_rows(rows, answers)
        self._tidy_heap(before)

    def _put_from(self, start: int, rows: KeyRows, answers: Answers) -> int:
        table, heap = self._view or self.view(), self._heap or self._heap_view()
        return direct(blob_kernels.put)(table, heap, rows, start, answers, SCRATCH.get())

    def remove(self, rows: KeyRows, answers: Answers) -> None:
        before = self._heap_traffic()
        direct(blob_kernels.remove)(
            self.view(), self._heap_view(), rows.long_keys, answers.flags, SCRATCH.get()
        )
        self._after_deletes(len(answers.flags))
        self._tidy_heap(before)

    def check(self) -> list[str]:
        return super().check() + self._check_heap(self.addresses_at(self.slots_in()))

    def _rehash(self, words: Int64s, tags: Int64s) -> None:
        blob_kernels.rehash_records(self._heap_view(), words, tags)

    def _compact(self, budget: int) -> int:
        return blob_kernels.compact(self.view(), self._heap_view(), budget)

    def _count_lost(self, addresses: Int64s) -> int:
        return blob_kernels.count_lost(self.view(), self._heap_view(), addresses)
