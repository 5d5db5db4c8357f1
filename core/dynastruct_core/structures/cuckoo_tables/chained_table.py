"""A Dancing-Kickout table's memory, and when it changes size."""

import math
import secrets

import numpy as np

from dynastruct_core.contract.errors import OutOfMemory
from dynastruct_core.kernels.counters import new_counters
from dynastruct_core.kernels.growable import Growable
from dynastruct_core.kernels.hashing import derive_seed
from dynastruct_core.kernels.jit import Int64Rows, Int64s, ReadInt64s, direct
from dynastruct_core.structures.cuckoo_tables import chain_kernels
from dynastruct_core.structures.cuckoo_tables.chains import (
    COUNTERS,
    HALF,
    IGNORED,
    RECORD,
    WORD,
    Chains,
)
from dynastruct_core.structures.cuckoo_tables.dancing_kickout import (
    HALF_SLOTS,
    MAX_LOAD,
    MAX_STASH,
    RANK_STAMP,
    TREE_SLOTS,
)
from dynastruct_core.structures.shared.cuckoo import blob_kernels
from dynastruct_core.structures.shared.cuckoo.buckets import SLOTS
from dynastruct_core.structures.shared.cuckoo.heap import NO_HEAP, Heap
from dynastruct_core.structures.shared.cuckoo.heap_owner import HeapOwner
from dynastruct_core.structures.shared.cuckoo.rows import Answers, KeyRows
from dynastruct_core.structures.shared.cuckoo.table import SHRINK_BELOW
from dynastruct_core.structures.shared.cuckoo.tabulation import draw_characters
from dynastruct_core.structures.shared.orienting import union_find
from dynastruct_core.structures.shared.orienting.walk import MAX_STEPS, walk_attempts, walk_length

MAX_KEYS = 600_000_000
"""A link for each bin and each key must have an int32 index."""
_LEAST_KEYS, _GROWTH = 24, 1.5
_WALK_FACTOR = _ATTEMPT_FACTOR = 2.0


class ChainedTable:
    """The paper's table has a fixed size, so a change of size places every key afresh."""

    def __init__(self, seed: int, width: int, family: str) -> None:
        self.width, self._family = width, family
        self.least_keys = self.reseeds = self.kickout_bound = 0
        self.counters = new_counters(COUNTERS)
        self._links, self._parents = Growable(np.int32), Growable(np.int32)
        self._entries, self._marks, self._ranks = Growable(np.int64), Growable(np.int8), Growable(np.int8)
        self._random = np.array([derive_seed(seed, "walks")], np.int64)
        self._trail = np.zeros(MAX_STEPS + 1, np.int32)
        self._set_seed(seed)
        self._resize(_LEAST_KEYS)

    def _set_seed(self, seed: int) -> None:
        self._seed, self._characters = derive_seed(seed, "bins"), draw_characters(seed, self._family)

    def _heap_view(self) -> Heap:
        return NO_HEAP

    @property
    def size(self) -> int:
        return int(self.counters.size)

    @property
    def nbytes(self) -> int:
        return self._array_bytes

    @property
    def occupancy(self) -> float:
        return self.size / (len(self._parents) * SLOTS)

    @property
    def entries(self) -> Int64Rows:
        return self._entries.array.reshape(-1, self.width)

    def view(self) -> Chains:
        arrays = (self._links.array, self.entries, self._marks.array, self._parents.array, self._ranks.array)
        state = (self.counters.record, self._characters, self._random, self._trail)
        return Chains(*arrays, *state, self._seed, *self._walks)

    def words_at(self, entries: Int64s) -> Int64s:
        return self.entries[:, WORD][entries]

    def values_at(self, entries: Int64s) -> Int64s:
        return self.entries[:, -1][entries]

    def _words(self, rows: KeyRows) -> ReadInt64s:
        return rows.keys

    def get(self, rows: KeyRows, answers: Answers) -> None:
        direct(chain_kernels.get)(self.view(), self._heap_view(), self._words(rows), rows.long_keys, answers)

    def put(self, rows: KeyRows, answers: Answers, content: int) -> None:
        row, words, room_before = 0, self._words(rows), len(self._marks)
        while row < len(words):
            row = direct(chain_kernels.put)(self.view(), self._heap_view(), words, rows, row, answers.flags)
            if self.counters.stashed > MAX_STASH:
                self._place_all()
            elif row < len(words):
                self.make_room(len(words) - row)
        if len(self._marks) > room_before:
            # Growth allowed for every row being new, and most may have been repeats.
            self._shrink_if_sparse()

    def remove(self, rows: KeyRows, answers: Answers) -> None:
        row, words, keys, deleted = 0, self._words(rows), rows.long_keys, answers.flags
        while row < len(words):
            row = direct(chain_kernels.remove)(self.view(), self._heap_view(), words, keys, row, deleted)
            if self.counters.stashed > MAX_STASH:
                self._place_all()
        self._shrink_if_sparse()

    def _grown_room(self, new_keys: int) -> int:
        if self.size + new_keys > MAX_KEYS:
            raise OutOfMemory(f"a dancing-kickout table holds at most {MAX_KEYS} keys")
        return max(min(math.ceil(len(self._marks) * _GROWTH), MAX_KEYS), self.size + new_keys)

    def _lengths(self, keys: int) -> dict[Growable, int]:
        bins = math.ceil(keys / MAX_LOAD)
        by_bin = {self._links: bins + 1 + keys, self._parents: bins, self._ranks: bins}
        return by_bin | {self._entries: keys * self.width, self._marks: keys}

    def growth_bytes(self, new_keys: int) -> int:
        """The most that the table allocates while that many keys are added."""
        if self.size + new_keys <= len(self._marks):
            return 0
        lengths = self._lengths(self._grown_room(new_keys))
        return sum(array.growth_bytes(length) for array, length in lengths.items())

    def make_room(self, keys: int) -> None:
        """Grow now, so that `keys` more fit."""
        if self.size + keys > len(self._marks):
            self._resize(self._grown_room(keys))

    def _shrink_if_sparse(self) -> None:
        keys = max(self.size, self.least_keys, _LEAST_KEYS)
        if keys < len(self._marks) * SHRINK_BELOW:
            self._resize(math.ceil(keys * _GROWTH))

    def _resize(self, keys: int) -> None:
        for array, length in self._lengths(keys).items():
            array.resize(length)
        bins = len(self._parents)
        self._walks = walk_length(bins, _WALK_FACTOR), walk_attempts(bins, _ATTEMPT_FACTOR)
        self.kickout_bound = max(self.kickout_bound, self._walks[0])
        self._array_bytes: int = sum(getattr(part, "nbytes", 0) for part in self.view())
        self._place_all()

    def _place_all(self) -> None:
        """A whole phase at once. If the stash overflows, the hash is not viable and is replaced."""
        while True:
            if self.counters.stashed > MAX_STASH:
                self.reseeds += 1
                self._set_seed(secrets.randbits(64))
            for array in (self._links, self._parents, self._ranks):
                array.array[:] = 0
            self.counters.stashed, self.counters.active, self.counters.sweep = 0, 0, len(self._parents)
            chain_kernels.place_all(self.view())
            if self.counters.stashed <= MAX_STASH:
                return

    def _check_chains(self) -> list[str]:
        table, bins = self.view(), len(self._parents)
        if not 0 <= self.size <= len(table.marks):
            return [f"the table counts {self.size} keys and has room for {len(table.marks)}"]
        holders, others = np.full(self.size, -1), np.full(self.size, -1)
        if not chain_kernels.list_holders(table, holders, others) or (holders < 0).any():
            return [f"the table counts {self.size} keys, and its chains do not hold exactly those"]
        marks, in_bin, problems = table.marks[: self.size], holders < bins, []
        if misplaced := np.count_nonzero(in_bin & (others < 0)):
            return [f"{misplaced} keys are in neither of their bins"]
        if not np.count_nonzero(~in_bin) == self.counters.stashed <= MAX_STASH:
            problems.append("the stash is miscounted or too large")
        halves = 2 * holders + (marks & HALF)
        is_tree_edge, active = in_bin & (marks & IGNORED == 0), marks & HALF == self.counters.active
        for counted, slots in ((in_bin, HALF_SLOTS), (is_tree_edge, TREE_SLOTS)):
            if np.bincount(halves[counted]).max(initial=0) > slots:
                problems.append("half of a bin holds too many keys")
        if (~active & ((holders < self.counters.sweep) | ~in_bin)).any():
            problems.append("the rebuild has passed over a key")
        if not _rank_trees_cover(table, holders[is_tree_edge & active], others[is_tree_edge & active]):
            problems.append("the keys that walks follow are not a forest within the rank trees")
        return problems


def _rank_trees_cover(table: Chains, tails: Int64s, heads: Int64s) -> bool:
    bins = len(table.parents)
    current = table.ranks & RANK_STAMP == RANK_STAMP * table.counters["active"]
    children = np.flatnonzero(current & (table.parents > 0))
    parents = table.parents[children].astype(np.int64) - 1
    labels = union_find.components(bins, children, parents)
    return bool(
        labels is not None
        and (table.ranks[children] < table.ranks[parents]).all()
        and np.array_equal(labels[tails], labels[heads])
        and union_find.components(bins, tails, heads) is not None
    )


class ChainedIntTable(ChainedTable):
    """Its methods are those of `IntTable`."""

    def bytes_to_put(self, rows: int, content: int) -> int:
        return self.growth_bytes(rows)

    def check(self) -> list[str]:
        words = np.sort(self.entries[: self.size, WORD])
        return self._check_chains() + ["a key is repeated"] * bool((words[1:] == words[:-1]).any())


class ChainedBlobTable(ChainedTable, HeapOwner):
    """Its methods are those of `BlobTable`. A key word is a whole SipHash, so a new seed keeps the words."""

    def __init__(self, seed: int, width: int, family: str, long_values: bool) -> None:
        HeapOwner.__init__(self, long_values)
        self._set_hash_key(seed)
        ChainedTable.__init__(self, seed, width + 1, family)

    @property
    def nbytes(self) -> int:
        return super().nbytes + self.heap_bytes

    def _heap_view(self) -> Heap:
        return HeapOwner._heap_view(self)

    def addresses_at(self, entries: Int64s) -> Int64s:
        return self.entries[:, RECORD][entries]

    def _words(self, rows: KeyRows) -> ReadInt64s:
        hashes = np.empty(len(rows.long_keys.offsets) - 1, np.int64)
        direct(blob_kernels.hash_keys)(self._heap_view(), rows.long_keys, hashes)
        return hashes

    def put(self, rows: KeyRows, answers: Answers, content: int) -> None:
        self._hold_heap(len(answers.flags), content)
        before = self._heap_traffic()
        super().put(rows, answers, content)
        self._tidy_heap(before)

    def remove(self, rows: KeyRows, answers: Answers) -> None:
        before = self._heap_traffic()
        super().remove(rows, answers)
        self._tidy_heap(before)

    def check(self) -> list[str]:
        return self._check_chains() or self._check_heap(self.addresses_at(np.arange(self.size)))

    def _compact(self, budget: int) -> int:
        return chain_kernels.compact(self.view(), self._heap_view(), budget)

    def _count_lost(self, addresses: Int64s) -> int:
        return chain_kernels.count_lost(self.view(), self._heap_view(), addresses)
