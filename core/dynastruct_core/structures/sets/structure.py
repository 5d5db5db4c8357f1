"""The `sets` kind."""

import numpy as np

from dynastruct_core.contract.columns import Array
from dynastruct_core.contract.kind import INT_MAX, INT_MIN
from dynastruct_core.contract.kinds.sets import SetConfig, SetStats
from dynastruct_core.contract.limits import PAGE_BYTES
from dynastruct_core.kernels.counters import new_counters
from dynastruct_core.kernels.jit import (
    Bools,
    Int64s,
    ReadInt64s,
    direct,
)
from dynastruct_core.structures.base import Outcome, Reserve, Slice
from dynastruct_core.structures.sets import audit, balance, blocks, reads, writes
from dynastruct_core.structures.sets.blocks import NO_VALUES, Store
from dynastruct_core.structures.sets.finger import FINGER
from dynastruct_core.structures.shared.columns import as_ints, int_column
from dynastruct_core.structures.shared.compact.bit_strings import (
    BitStrings,
    column_bytes,
    decode_values,
    empty_strings,
    places_in,
    unit_shift,
)
from dynastruct_core.structures.shared.compact.labels import memory
from dynastruct_core.structures.shared.ordered_map import OrderedMap
from dynastruct_core.structures.shared.short import MOST_ROWS, or_none, total

_ENTRY_BITS = blocks.MAX_GAP_BITS + 64
"""An allowance for a gap, a value's length code, and their share of blocks' headers and nodes."""


class OrderedSet(OrderedMap):
    key_column = "keys"
    positions = 1 << 64
    """A position is a key less the least int64."""

    def __init__(self, config: SetConfig, seed: int, reserve: Reserve) -> None:
        super().__init__(config, seed, reserve)
        self.memory = memory.LabelArray()
        self.counters = new_counters(blocks.COUNTERS)
        self._value_shift = NO_VALUES if config.values == "none" else unit_shift(config.values)

    def _store(self) -> Store:
        return Store(self.memory.view(), self.counters.record, self._value_shift)

    @property
    def size(self) -> int:
        return int(self.counters.size)

    @property
    def nbytes(self) -> int:
        return self.memory.nbytes + blocks.COUNTERS.itemsize

    def stats(self) -> SetStats:
        return SetStats(bits_per_entry=self._bits_per_entry())

    def check(self) -> list[str]:
        if problems := self.memory.check():
            return problems
        problem = audit.first_problem(self._store(), FINGER.get())
        return [audit.PROBLEMS[problem]] if problem >= 0 else []

    def next(self, keys: Array) -> Outcome:
        found, nearest = self._neighbors(as_ints(keys), up=True)
        return Outcome({"keys": int_column(nearest, found)})

    def short_next(self, keys: list[int]) -> Outcome:
        found, nearest = self._neighbors(as_ints(keys), up=True)
        return Outcome({"keys": or_none(nearest.tolist(), found.tolist())})

    def previous(self, keys: Array) -> Outcome:
        found, nearest = self._neighbors(as_ints(keys), up=False)
        return Outcome({"keys": int_column(nearest, found)})

    def short_previous(self, keys: list[int]) -> Outcome:
        found, nearest = self._neighbors(as_ints(keys), up=False)
        return Outcome({"keys": or_none(nearest.tolist(), found.tolist())})

    def items(self, position: int, limit: int, low: int | None = None, high: int | None = None) -> Slice:
        low, high = (
            max(INT_MIN + position, INT_MIN if low is None else low),
            INT_MAX if high is None else high,
        )
        keys = np.empty(max(min(limit, self.size, high - low + 1), 0), np.int64)
        places = places_in(self.memory.words.array, len(keys))
        max_bits = PAGE_BYTES * 8 // column_bytes(self.config.values, 8)
        rows, more, following = reads.list_range(
            self._store(), FINGER.get(), reads.Range(low, high, max_bits), keys, places
        )
        values = decode_values(self.config.values, places.first(rows))
        return Slice(self._columns(int_column(keys[:rows]), values), following - INT_MIN if more else None)

    def _neighbors(self, keys: ReadInt64s, up: bool) -> reads.Nearest:
        nearest = reads.Nearest(np.empty(len(keys), np.bool_), np.empty(len(keys), np.int64))
        direct(reads.neighbors)(self._store(), FINGER.get(), keys, _rows_by_key(keys), up, nearest)
        return nearest

    def _find(self, keys: ReadInt64s) -> tuple[Bools, BitStrings]:
        found, places = np.empty(len(keys), np.bool_), places_in(self.memory.words.array, len(keys))
        direct(reads.get)(self._store(), FINGER.get(), keys, _rows_by_key(keys), found, places)
        return found, places

    def _put(self, keys: ReadInt64s, values: BitStrings, overwrite: bool) -> Bools:
        bits = total(values.lengths) + _ENTRY_BITS * len(keys)
        bits += 64 * (balance.BALANCE_WORDS + balance.LEVEL_WORDS * int(self.counters.height))
        # A row adds at most a block and a long value, and new elements are numbered in turn.
        self.reserve(self.memory.bytes_to_store(bits, 2 * len(keys), span=2 * len(keys)))
        replaces = overwrite and self._value_shift != NO_VALUES
        return self._update(keys, values, writes.REPLACE if replaces else writes.KEEP)

    def _remove(self, keys: ReadInt64s) -> Bools:
        return self._update(keys, empty_strings(0), writes.REMOVE)

    def _update(self, keys: ReadInt64s, values: BitStrings, mode: int) -> Bools:
        """Which keys came or went."""
        rows, changed = (
            writes.Changes(keys, _rows_by_key(keys, stable=True), values, mode),
            np.empty(len(keys), np.bool_),
        )
        update, finger, scratch = direct(writes.update), FINGER.get(), balance.SCRATCH.get()
        self.memory.run(len(keys), lambda start: update(self._store(), rows, start, changed, finger, scratch))
        return changed


def _rows_by_key(keys: ReadInt64s, stable: bool = False) -> Int64s:
    """Every batch is taken in order of key, since sorting costs less than the searches that it saves.

    Only rows with the same key affect each other, and `stable` keeps those in their order.
    """
    if len(keys) <= MOST_ROWS:
        return keys.argsort(kind="stable")
    if (keys[:-1] <= keys[1:]).all():
        return np.arange(len(keys))
    order = np.argsort(keys)
    if stable:  # A stable sort is several times slower, and needed only if a key repeats.
        ranked = keys[order]
        if (ranked[:-1] == ranked[1:]).any():
            return np.argsort(keys, kind="stable")
    return order


STRUCTURE = OrderedSet
