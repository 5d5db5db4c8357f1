"""A bucketed cuckoo table's memory, and when and how it changes size."""

import math
import secrets
from collections.abc import Callable
from typing import ClassVar

import numpy as np

from dynastruct_core.kernels.growable import Growable
from dynastruct_core.kernels.hashing import derive_seed
from dynastruct_core.kernels.jit import Int64Rows, Int64s
from dynastruct_core.structures.shared.cuckoo import bfs, random_walk, segments
from dynastruct_core.structures.shared.cuckoo.buckets import PREFIXES, SCRATCH_SHAPE, SIZE, SLOTS, Buckets
from dynastruct_core.structures.shared.cuckoo.tabulation import draw_characters

SEGMENT_BUCKETS = 2048
"""Small enough to rebuild in a tenth of a millisecond, large enough that segments fill evenly."""
SHRINK_BELOW = 0.45
"""The share of `max_occupancy` under which deletes shrink the table."""
_REBUILD_SEGMENTS = 4
"""Up to this size, a table is rebuilt in one go."""
_REBUILD_BYTES = 32
"""What a rebuild holds for each key meanwhile. It only matters for a table that was packed."""
_SAFE_OCCUPANCY, _SAFE_BUCKETS = 0.9, 64
"""At a lower occupancy and with more buckets, random keys all but never fail to find room."""
_FULLEST_IN_RESIZE = 0.965
"""What the last segment to move may reach. Higher, writes would each pay less, but segments would fill."""
_FRESH_COST = 3
"""Growth builds its first segments in untouched memory, where page faults make each cost this many."""


class Table:
    """The buckets, and the policy that resizes them. Subclasses say what a key word means.

    A resize happens in place, one segment at a time, paid for by the writes that follow. Growth works down
    from the highest prefix and shrinking works up from the lowest, so that a new segment only ever
    overwrites an old one whose keys have moved.
    """

    key_mask: ClassVar[int]
    growth: ClassVar[float]
    """A smaller factor wastes less memory, and moves each key more often."""

    def __init__(
        self, seed: int, width: int, max_occupancy: float = 0.9, family: str = "mix", walks: bool = False
    ) -> None:
        self.width, self._family, self._walks = width, family, walks
        self.kickout_bound = (random_walk if walks else bfs).MAX_KICKOUTS
        self.max_occupancy = max_occupancy
        self.least_keys = 0
        """The table keeps room for this many keys, however few it has."""
        self.reseeds = 0
        self.is_packed = False
        """From `pack` until the next change of layout."""
        self.counters = np.zeros(4, np.int64)
        self._set_seed(seed)
        self._allocate(1)

    def _set_seed(self, seed: int) -> None:
        self._seed, self._characters = derive_seed(seed, "buckets"), draw_characters(seed, self._family)

    def _allocate(self, buckets: int) -> None:
        count = math.ceil(buckets / SEGMENT_BUCKETS)
        buckets = count * math.ceil(buckets / count)
        self.adopt(Growable(np.int64, buckets), Growable(np.int64, buckets * SLOTS * self.width), count)

    def adopt(self, tags: Growable, slots: Growable, segment_count: int) -> None:
        """Take these arrays in place of the table's own."""
        self.tags, self.slots, self._per_segment = tags, slots, len(tags) // segment_count
        self._segments = self._old_segments = self._moved = segment_count
        self.is_packed = False

    @property
    def size(self) -> int:
        return int(self.counters[SIZE])

    @property
    def nbytes(self) -> int:
        return self.tags.nbytes + self.slots.nbytes + self.counters.nbytes + self._characters.nbytes

    @property
    def occupancy(self) -> float:
        return self.size / (len(self.tags) * SLOTS)

    @property
    def resizing(self) -> bool:
        return self._old_segments != self._segments

    @property
    def _slot_count(self) -> int:
        """In the layout that the table has, or is on its way to."""
        return self._segments * self._per_segment * SLOTS

    @property
    def _room(self) -> int:
        return int(self._slot_count * self.max_occupancy) - self.size

    @property
    def _grows_by_rebuild(self) -> bool:
        """A packed table's long segments would slow every later resize and scan."""
        return self._segments <= _REBUILD_SEGMENTS or self._per_segment > SEGMENT_BUCKETS

    def _first_prefix(self, segment: int) -> int:
        return -(-segment * PREFIXES // self._segments)

    def view(self) -> Buckets:
        """The table for one kernel call. Keeping it would pin arrays that a resize has to remap."""
        growing = self._segments > self._old_segments
        frontier = self._first_prefix(self._segments - self._moved if growing else self._moved)
        below, above = sorted((self._old_segments, self._segments))
        layout = (self.width, self._per_segment, below, above, frontier)
        rules = (self._seed, self.key_mask, self._characters, self._walks)
        return Buckets(self.tags.array, self.slots.array, self.counters, *layout, *rules)

    def slots_in(self, low: int = 0, high: int = PREFIXES) -> Int64s:
        """The slots of the keys with a hash prefix from `low` up to `high`."""
        room = int(self.size * (high - low) / PREFIXES * 1.1) + 64
        while True:
            slots = np.empty(room, np.int64)
            room = segments.list_slots(self.view(), low, high, slots)
            if room <= len(slots):
                return slots[:room]

    def words_at(self, slots: Int64s) -> Int64s:
        return self.slots.array[slots * self.width]

    def values_at(self, slots: Int64s) -> Int64s:
        return self.slots.array[(slots + 1) * self.width - 1]

    def check(self) -> list[str]:
        slots, problems = self.slots_in(), []
        if len(slots) != self.size:
            problems.append(f"the table counts {self.size} keys and holds {len(slots)}")
        if not self.resizing and (tagged := np.count_nonzero(self.tags.array.view(np.uint8))) != self.size:
            problems.append(f"the table counts {self.size} keys and has {tagged} tags")
        if misplaced := segments.count_misplaced(self.view(), slots):
            problems.append(f"{misplaced} keys are repeated, wrongly tagged or in neither of their buckets")
        return problems

    def growth_bytes(self, new_keys: int) -> int:
        """The most that the buckets allocate while that many keys are added."""
        if self.size + new_keys <= self._slot_count * min(self.max_occupancy, _SAFE_OCCUPANCY):
            return 0
        buckets = self._grown_buckets(new_keys)
        buckets += min(buckets, SEGMENT_BUCKETS)
        if self._per_segment > SEGMENT_BUCKETS:
            return buckets * 8 * (1 + SLOTS * self.width) + _REBUILD_BYTES * self.size
        if self._grows_by_rebuild:
            return buckets * 8 * (1 + SLOTS * self.width)
        return self.tags.growth_bytes(buckets) + self.slots.growth_bytes(buckets * SLOTS * self.width)

    def make_room(self, keys: int) -> None:
        """Grow now, so that `keys` more fit."""
        if keys > self._room:
            self._resize(self._grown_buckets(keys))
            self._move_segments(self._segments)

    def _buckets_for(self, keys: float) -> int:
        return math.ceil((keys + 1) / self.max_occupancy / SLOTS)

    def _grown_buckets(self, new_keys: int) -> int:
        return max(math.ceil(self._slot_count * self.growth / SLOTS), self._buckets_for(self.size + new_keys))

    def _insert_rows(self, rows: int, run: Callable[[int, int, Int64Rows], int]) -> None:
        """Drive `run(start, room, scratch)`, which stops at the first new key that it has no room for."""
        row, scratch, slots_before = 0, new_scratch(), self._slot_count
        self._pay_for(rows)
        while (row := run(row, self._room, scratch)) < rows:
            crowded = self.occupancy >= _SAFE_OCCUPANCY or len(self.tags) < _SAFE_BUCKETS
            if self.resizing:
                self._move_segments(self._segments)
            elif self._room <= 0 or crowded:
                self._resize(self._grown_buckets(rows - row))
                self._pay_for(rows - row)
            else:
                self._rebuild(len(self.tags), reseed=True)
        if self._slot_count > slots_before:
            # Growth allowed for every row being new, and most may have been repeats.
            self._shrink_if_sparse(rows)

    def _after_deletes(self, rows: int) -> None:
        self._pay_for(rows)
        self._shrink_if_sparse(rows)

    def _shrink_if_sparse(self, rows: int) -> None:
        keys = max(self.size, self.least_keys)
        if not self.resizing and keys < self._slot_count * self.max_occupancy * SHRINK_BELOW:
            buckets = self._buckets_for(keys * self.growth)
            if buckets < len(self.tags):
                self._resize(buckets)
                self._pay_for(rows)

    def _pay_for(self, rows: int) -> None:
        """Move enough segments that the resize ends before the old layout's free slots run low."""
        if self.resizing:
            slots = min(self._old_segments, self._segments) * self._per_segment * SLOTS
            occupancy = max(self.max_occupancy, _SAFE_OCCUPANCY)
            rows_allowed = max(_FULLEST_IN_RESIZE - occupancy, 0.4 * (1 - occupancy)) * slots
            fresh = max(self._segments - self._old_segments, 0)
            work = (self._segments + (_FRESH_COST - 1) * fresh) * rows / rows_allowed
            fresh_now = min(max(fresh - self._moved, 0), work / _FRESH_COST)
            self._move_segments(math.ceil(work - (_FRESH_COST - 1) * fresh_now))

    def _resize(self, buckets: int) -> None:
        self._move_segments(self._segments)
        wanted = math.ceil(buckets / self._per_segment)
        if wanted <= _REBUILD_SEGMENTS or (buckets > len(self.tags) and self._grows_by_rebuild):
            self._rebuild(buckets)
        elif wanted != self._segments:
            if wanted > self._segments:
                self._fit_arrays(wanted)
            self._segments, self._moved, self.is_packed = wanted, 0, False

    def _fit_arrays(self, segment_count: int) -> None:
        self.tags.resize(segment_count * self._per_segment)
        self.slots.resize(len(self.tags) * SLOTS * self.width)

    def _move_segments(self, count: int) -> None:
        if not self.resizing:
            return
        tags = np.empty(self._per_segment, np.int64)
        slots = np.empty(len(tags) * SLOTS * self.width, np.int64)
        spare = self.view()._replace(tags=tags, slots=slots, segments_below=1, segments_above=1)
        scratch = new_scratch()
        for _ in range(min(count, self._segments - self._moved)):
            growing = self._segments > self._old_segments
            target = self._segments - 1 - self._moved if growing else self._moved
            low, high = self._first_prefix(target), self._first_prefix(target + 1)
            if not segments.build_segment(self.view(), self._old_segments, low, high, spare, target, scratch):
                self._rebuild(self._segments * self._per_segment, reseed=True)
                return
            self._moved += 1
        if self._moved == self._segments:
            self._old_segments = self._segments
            self._fit_arrays(self._segments)

    def _rebuild(self, buckets: int, reseed: bool = False) -> None:
        """Place every key afresh. A new seed is the answer to keys that were chosen to collide."""
        slots = self.slots_in()
        words, values = self.words_at(slots), self.values_at(slots)
        tags = self.tags.array.view(np.uint8)[slots].astype(np.int64)
        while True:
            if reseed:
                self.reseeds += 1
                self._set_seed(secrets.randbits(64))
                self._rehash(words, tags)
            self._allocate(buckets)
            if segments.place_all(self.view(), words, values, tags, new_scratch()):
                return
            reseed = buckets >= _SAFE_BUCKETS
            buckets += 1 + buckets // 64

    def _rehash(self, words: Int64s, tags: Int64s) -> None:
        """Bring key words and tags up to date with a new seed, where they depend on it."""


def new_scratch() -> Int64Rows:
    return np.empty(SCRATCH_SHAPE, np.int64)
