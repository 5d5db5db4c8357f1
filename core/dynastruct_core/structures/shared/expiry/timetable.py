"""When each key of a map is due. Times are microseconds since 1970."""

from collections.abc import Callable

import numpy as np

from dynastruct_core.contract.kind import INT_MAX
from dynastruct_core.kernels.growable import Growable
from dynastruct_core.kernels.jit import Bools, Int64s, ReadInt64s
from dynastruct_core.structures.shared.columns import Rows, as_array, as_ints, chosen, int_column
from dynastruct_core.structures.shared.maps import MapStructure

NEVER = INT_MAX
STEP_KEYS = 2048
"""The keys that are handled at once. Even the longest then fit one column."""
_BLOCK, _STEP_BLOCKS = 256, 512


class Timetable:
    """The slots in use are those from 0 up to `size`: the last one moves into the place of one that goes."""

    def __init__(self, key_type: str, new_map: Callable[[str, str], MapStructure]) -> None:
        self._key_type = key_type
        self._slot_of, self._key_of = new_map(key_type, "int"), new_map("int", key_type)
        self._deadlines, self._block_soonest = Growable(np.int64), Growable(np.int64)
        """The deadlines fill whole blocks, with NEVER in the unused slots."""
        self.soonest = NEVER
        """No key is due before this. Like a block's own, it may be too early, until `due` corrects it."""

    @property
    def size(self) -> int:
        return self._key_of.size

    @property
    def nbytes(self) -> int:
        parts = (self._slot_of, self._key_of, self._deadlines, self._block_soonest)
        return sum(part.nbytes for part in parts)

    def bytes_to_set(self, keys: Rows) -> int:
        rows = len(keys)
        if isinstance(keys, list):
            content = 8 * rows if self._key_type == "int" else 4 * sum(map(len, keys))
        else:
            content = keys.nbytes
        maps = self._slot_of.bytes_to_put(rows, content) + self._key_of.bytes_to_put(rows, content)
        return maps + 2 * self._deadlines.growth_bytes(_BLOCK * _blocks_for(self.size + rows))

    def deadlines(self, keys: Rows) -> Int64s:
        """NEVER for a key that has none."""
        if not self.size:
            return np.full(len(keys), NEVER)
        slots = self._slots(keys)
        return np.where(slots >= 0, self._deadlines.array[slots], NEVER)

    def set(self, keys: Rows, deadlines: ReadInt64s | int) -> None:
        """Of a key that is given twice, the last deadline counts. NEVER takes a key's time away."""
        if (soonest := int(np.min(deadlines, initial=NEVER))) == NEVER or not len(keys):
            self.forget(keys)
            return
        slots = self._slots(keys)
        if (is_new := slots < 0).any():
            slots = slots.copy()
            slots[is_new] = self._add(chosen(keys, is_new))
        self._deadlines.array[slots] = deadlines
        np.minimum.at(self._block_soonest.array, slots // _BLOCK, deadlines)
        self.soonest = min(self.soonest, soonest)
        if not isinstance(deadlines, int):
            self.forget(chosen(keys, self._deadlines.array[slots] == NEVER))

    def forget(self, keys: Rows) -> None:
        if not (self.size and len(keys)):
            return
        slots = self._slots(keys)
        if not len(freed := slots[slots >= 0]):
            return
        freed = freed[self._write(self._slot_of, chosen(keys, slots >= 0), None)]
        size, new_size = self.size, self.size - len(freed)
        stays = np.ones(len(freed), np.bool_)
        stays[freed[freed >= new_size] - new_size] = False
        holes, movers = freed[freed < new_size], new_size + np.flatnonzero(stays)
        for start in range(0, len(holes), STEP_KEYS):
            self._move(movers[start : start + STEP_KEYS], holes[start : start + STEP_KEYS])
        self._write(self._key_of, _as_rows(np.arange(new_size, size)), None)
        self._deadlines.array[new_size:size] = NEVER
        if 2 * _blocks_for(new_size) < len(self._block_soonest):
            self._resize(_blocks_for(new_size))

    def due(self, now: int) -> Rows:
        """Up to STEP_KEYS keys whose time is up. The last slots come first, since they leave no holes."""
        blocks = np.flatnonzero(self._block_soonest.array <= now)[-_STEP_BLOCKS:]
        deadlines = self._by_block()[blocks]
        self._block_soonest.array[blocks] = deadlines.min(axis=1, initial=NEVER)
        self.soonest = int(self._block_soonest.array.min(initial=NEVER))
        found = np.flatnonzero(deadlines <= now)[-STEP_KEYS:]
        return self._keys(blocks[found // _BLOCK] * _BLOCK + found % _BLOCK)

    def count_due(self, now: int) -> int:
        if self.soonest > now:
            return 0
        return int(np.count_nonzero(self._deadlines.array <= now))

    def condemn(self, now: int) -> None:
        """Make the keys that are due stay so, whatever the clock says later."""
        if self.soonest <= now:
            for times in (self._deadlines.array, self._block_soonest.array):
                times[times <= now] = 0
            self.soonest = 0

    def check(self, entries: MapStructure) -> list[str]:
        if problems := self._slot_of.check() + self._key_of.check():
            return problems
        if not self._slot_of.size == self.size <= len(self._deadlines):
            return ["the timetable's parts differ in size"]
        for start in range(0, self.size, STEP_KEYS):
            slots = np.arange(start, min(start + STEP_KEYS, self.size))
            keys = self._key_of.query(int_column(slots)).columns["values"]
            if keys.null_count or not np.array_equal(self._slots(keys), slots):
                return ["the timetable's two directions disagree"]
            if not entries.contains(keys).all():
                return ["a key that is not there has a time"]
        soonest = self._by_block().min(axis=1, initial=NEVER)
        if (soonest < np.maximum(self._block_soonest.array, self.soonest)).any():
            return ["a key is due sooner than the timetable expects"]
        return []

    def _by_block(self) -> Int64s:
        return self._deadlines.array.reshape(-1, _BLOCK)

    def _resize(self, blocks: int) -> None:
        for times, length in ((self._deadlines, blocks * _BLOCK), (self._block_soonest, blocks)):
            known = len(times)
            times.resize(length)
            times.array[known:] = NEVER

    def _add(self, keys: Rows) -> ReadInt64s:
        """Give slots to keys that have none."""
        slots = np.arange(self.size, self.size + len(keys))
        is_first = self._write(self._slot_of, keys, _as_rows(slots), overwrite=False)
        distinct = chosen(keys, is_first)
        if len(distinct) < len(keys):
            slots = slots[: len(distinct)]
            self._write(self._slot_of, distinct, _as_rows(slots))
        self._write(self._key_of, _as_rows(slots), distinct)
        if self.size > len(self._deadlines):
            self._resize(_blocks_for(self.size))
        return slots if len(distinct) == len(keys) else self._slots(keys)

    def _move(self, slots: Int64s, holes: Int64s) -> None:
        keys, deadlines = self._keys(slots), self._deadlines.array[slots]
        self._write(self._slot_of, keys, _as_rows(holes))
        self._write(self._key_of, _as_rows(holes), keys)
        self._deadlines.array[holes] = deadlines
        np.minimum.at(self._block_soonest.array, holes // _BLOCK, deadlines)

    # The two maps, for rows in either container.

    def _slots(self, keys: Rows) -> ReadInt64s:
        """-1 for a key that has none."""
        if isinstance(keys, list) and (short := self._slot_of.short_query(keys)):
            return as_ints([-1 if slot is None else slot for slot in short.columns["values"]])
        return as_ints(self._slot_of.query(as_array(keys, self._key_type)).columns["values"].fill_null(-1))

    def _keys(self, slots: Int64s) -> Rows:
        if isinstance(rows := _as_rows(slots), list):
            short = self._key_of.short_query(rows)
            assert short is not None, "integers always fit"
            return short.columns["values"]
        return self._key_of.query(rows).columns["values"]

    @staticmethod
    def _write(target: MapStructure, keys: Rows, values: Rows | None, overwrite: bool = True) -> Bools:
        """Insert, or with no values delete. Says which keys came or went."""
        done = None
        if isinstance(keys, list) and values is None:
            done = target.short_delete(keys)
        elif isinstance(keys, list) and isinstance(values, list):
            done = target.short_insert(keys, values, overwrite=overwrite)
        if done is None and values is None:
            done = target.delete(as_array(keys, target.config.keys))
        elif done is None:
            given = as_array(keys, target.config.keys), as_array(values, target.config.values)
            done = target.insert(*given, overwrite=overwrite)
        return np.asarray(*done.columns.values())


def _blocks_for(slots: int) -> int:
    """With some to spare."""
    return -(-(slots + slots // 16) // _BLOCK)


def _as_rows(numbers: Int64s) -> Rows:
    return numbers.tolist() if 0 < len(numbers) <= 16 else int_column(numbers)
