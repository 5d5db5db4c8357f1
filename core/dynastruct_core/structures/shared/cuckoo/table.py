"""A bucketed cuckoo table's memory, and when and how it changes size."""

import math
import secrets
from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from dynastruct_core.kernels.counters import new_counters
from dynastruct_core.kernels.growable import Growable
from dynastruct_core.kernels.hashing import derive_seed
from dynastruct_core.kernels.jit import Int64s
from dynastruct_core.structures.shared.cuckoo import bfs, random_walk, segments
from dynastruct_core.structures.shared.cuckoo.buckets import (
    COUNTERS,
    PREFIXES,
    SCRATCH,
    SLOTS,
    Buckets,
)
from dynastruct_core.structures.shared.cuckoo.rows import Answers, KeyRows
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
_UNEVEN, _SAMPLED_SEGMENTS = 1.25, 256
"""Keys lie unevenly if a segment has this many times its share, as when a scan has deleted what it read."""
_UNDIVIDED_BUCKETS = 16 * SEGMENT_BUCKETS
"""The largest that a table may grow as one segment, all of which each page of a scan reads."""
_CHANCE_SKEW = 0.03
"""A share of the slots that random keys do not explain."""
_FRESH_COST = 3
"""Growth builds its first segments in untouched memory, where page faults make each cost this many."""


class Table(ABC):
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
        self._skew = 0
        """At most how many more keys there would be, if every segment were as full as the fullest."""
        self.is_packed = False
        """From `pack` until the next change of layout."""
        self.counters = new_counters(COUNTERS)
        self._view: Buckets | None = None
        self._set_seed(seed)
        self._allocate(1)

    def _set_seed(self, seed: int) -> None:
        self._seed, self._characters = derive_seed(seed, "buckets"), draw_characters(seed, self._family)
        self._view = None

    def _allocate(self, buckets: int, undivided: bool = False) -> None:
        count = 1 if undivided else math.ceil(buckets / SEGMENT_BUCKETS)
        buckets = count * math.ceil(buckets / count)
        self.adopt(Growable(np.int64, buckets), Growable(np.int64, buckets * SLOTS * self.width), count)

    def adopt(self, tags: Growable, slots: Growable, segment_count: int) -> None:
        """Take these arrays in place of the table's own."""
        self.tags, self.slots, self._per_segment = tags, slots, len(tags) // segment_count
        self._segments = self._old_segments = self._moved = segment_count
        self.is_packed = False
        self._note_layout()

    def _note_layout(self) -> None:
        """Work out what every call needs to know, once for each change of layout."""
        self._view = None
        self.resizing = self._old_segments != self._segments
        self._slot_count = self._segments * self._per_segment * SLOTS
        """In the layout that the table has, or is on its way to."""
        self._most_keys = int(self._slot_count * self.max_occupancy)
        self._safe_keys = self._slot_count * min(self.max_occupancy, _SAFE_OCCUPANCY)
        self._uneven_at = math.inf
        """The size at which the keys were last found too uneven to shrink the table."""
        self._bucket_bytes = (
            self.tags.nbytes + self.slots.nbytes + COUNTERS.itemsize + self._characters.nbytes
        )

    @property
    def size(self) -> int:
        size: int = self.counters.size
        return size

    @property
    def nbytes(self) -> int:
        return self._bucket_bytes

    @property
    def occupancy(self) -> float:
        return self.size / (len(self.tags) * SLOTS)

    @property
    def _room(self) -> int:
        return self._most_keys - self.size

    @property
    def _grows_by_rebuild(self) -> bool:
        """A packed table's long segments would slow every later resize and scan."""
        return self._segments <= _REBUILD_SEGMENTS or self._per_segment > SEGMENT_BUCKETS

    def _first_prefix(self, segment: int) -> int:
        return -(-segment * PREFIXES // self._segments)

    def view(self) -> Buckets:
        """The table for one kernel call. Keep it no longer: it pins arrays that a resize has to remap."""
        if self._view is not None:
            return self._view
        growing = self._segments > self._old_segments
        frontier = self._first_prefix(self._segments - self._moved if growing else self._moved)
        below, above = sorted((self._old_segments, self._segments))
        layout = (self.width, self._per_segment, below, above, frontier)
        rules = (self._seed, self.key_mask, self._characters, self._walks)
        self._view = Buckets(
            self.tags.array, self.slots.array, self.counters.record, self._most_keys, *layout, *rules
        )
        return self._view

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
        if self._skew and self.counters.size + self._skew + new_keys > self._safe_keys:
            self._measure_skew()
        if self.counters.size + self._skew + new_keys <= self._safe_keys:
            return 0
        buckets = self._grown_buckets(new_keys)
        buckets += min(buckets, SEGMENT_BUCKETS)
        if self._per_segment > SEGMENT_BUCKETS:
            return buckets * 8 * (1 + SLOTS * self.width) + _REBUILD_BYTES * self.size
        if self._grows_by_rebuild:
            return buckets * 8 * (1 + SLOTS * self.width)
        return self.tags.growth_bytes(buckets) + self.slots.growth_bytes(buckets * SLOTS * self.width)

    def _measure_skew(self) -> None:
        """A scan that deletes what it reads leaves the ends fullest: one is unread, the other refills."""
        if not self.resizing:
            tags, slots = self.tags.array.view(np.uint8), self._per_segment * SLOTS
            fullest = int(max(np.count_nonzero(tags[:slots]), np.count_nonzero(tags[-slots:])))
            skew = fullest * self._segments - self.size
            self._skew = min(skew, self._skew) if skew > _CHANCE_SKEW * self._slot_count else 0

    def make_room(self, keys: int) -> None:
        """Grow now, so that `keys` more fit."""
        if keys > self._room:
            self._resize(self._grown_buckets(keys))
            self._move_segments(self._segments)

    def _buckets_for(self, keys: float) -> int:
        return math.ceil((keys + 1) / self.max_occupancy / SLOTS)

    def _grown_buckets(self, new_keys: int) -> int:
        return max(
            math.ceil(self._slot_count * self.growth / SLOTS),
            self._buckets_for(self.size + self._skew + new_keys),
        )

    @abstractmethod
    def _put_from(self, start: int, rows: KeyRows, answers: Answers) -> int:
        """Run the kernel, which stops at the first new key that it has no room for."""

    def _insert_rows(self, rows: KeyRows, answers: Answers) -> None:
        row, count, slots_before = 0, len(answers.flags), self._slot_count
        if self.resizing:
            self._pay_for(count)
        while (row := self._put_from(row, rows, answers)) < count:
            self._measure_skew()
            crowded = (
                self.size + self._skew >= _SAFE_OCCUPANCY * len(self.tags) * SLOTS
                or len(self.tags) < _SAFE_BUCKETS
            )
            if self.resizing:
                self._move_segments(self._segments)
            elif self._room <= 0 or crowded:
                self._resize(self._grown_buckets(count - row))
                self._pay_for(count - row)
            else:
                self._rebuild(len(self.tags), reseed=True)
        if self._slot_count > slots_before:
            # Growth allowed for every row being new, and most may have been repeats.
            self._shrink_if_sparse(count)

    def _after_deletes(self, rows: int) -> None:
        self._skew += rows
        if self.resizing:
            self._pay_for(rows)
        self._shrink_if_sparse(rows)

    def _shrink_if_sparse(self, rows: int) -> None:
        keys, sparse = max(self.counters.size, self.least_keys), self._most_keys * SHRINK_BELOW
        if self.resizing or keys >= sparse or 7 / 8 < keys / self._uneven_at < 8 / 7:
            return
        buckets = self._buckets_for(keys * self.growth)
        # Too full a segment would overflow, and the new seed that answers that would end every scan.
        is_gradual = _REBUILD_SEGMENTS * self._per_segment < buckets < len(self.tags)
        if is_gradual and (densest := self._fullest_segment() * self._segments) > _UNEVEN * keys:
            if densest >= sparse:
                self._uneven_at = max(keys, 1)
                return
            buckets = self._buckets_for(densest * self.growth)
        if buckets < len(self.tags):
            self._resize(buckets)
            self._pay_for(rows)

    def _fullest_segment(self) -> int:
        """The most keys in a sample of the segments. It has the last one, which a scan reaches last."""
        tags = self.tags.array.view(np.uint8).reshape(self._segments, -1)
        return max(
            int(np.count_nonzero(segment)) for segment in tags[:: -math.ceil(len(tags) / _SAMPLED_SEGMENTS)]
        )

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
            self._note_layout()

    def _fit_arrays(self, segment_count: int) -> None:
        self._view = None
        self.tags.resize(segment_count * self._per_segment)
        self.slots.resize(len(self.tags) * SLOTS * self.width)

    def _move_segments(self, count: int) -> None:
        if not self.resizing:
            return
        tags = np.empty(self._per_segment, np.int64)
        slots = np.empty(len(tags) * SLOTS * self.width, np.int64)
        spare = self.view()._replace(tags=tags, slots=slots, segments_below=1, segments_above=1)
        scratch = SCRATCH.get()
        for _ in range(min(count, self._segments - self._moved)):
            growing = self._segments > self._old_segments
            target = self._segments - 1 - self._moved if growing else self._moved
            prefixes = segments.Prefixes(self._first_prefix(target), self._first_prefix(target + 1))
            if not segments.build_segment(self.view(), self._old_segments, prefixes, spare, target, scratch):
                self._rebuild(self._segments * self._per_segment, reseed=True)
                return
            self._moved, self._view = self._moved + 1, None
        if self._moved == self._segments:
            self._old_segments = self._segments
            self._fit_arrays(self._segments)
            self._note_layout()

    def _rebuild(self, buckets: int, reseed: bool = False) -> None:
        """Place every key afresh. A new seed is the answer to keys that were chosen to collide."""
        slots = self.slots_in()
        words, values = self.words_at(slots), self.values_at(slots)
        tags = self.tags.array.view(np.uint8)[slots].astype(np.int64)
        has_deleted = self.counters.inserts > self.size
        if not reseed and has_deleted and SEGMENT_BUCKETS < buckets < max(len(self.tags), _UNDIVIDED_BUCKETS):
            # Keys that deletes left uneven still fit in a single segment, where their prefixes do not matter.
            for undivided in (False, True):
                self._allocate(buckets, undivided)
                if segments.place_all(self.view(), words, values, tags, SCRATCH.get()):
                    self._skew = self._slot_count
                    self._measure_skew()
                    return
        while True:
            if reseed:
                self.reseeds, self._skew = self.reseeds + 1, 0
                self._set_seed(secrets.randbits(64))
                self._rehash(words, tags)
            self._allocate(buckets)
            if segments.place_all(self.view(), words, values, tags, SCRATCH.get()):
                return
            reseed = buckets >= _SAFE_BUCKETS
            buckets += 1 + buckets // 64

    def _rehash(self, words: Int64s, tags: Int64s) -> None:  # noqa: B027
        """Bring key words and tags up to date with a new seed, where they depend on it."""
