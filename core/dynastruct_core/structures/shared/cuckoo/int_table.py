"""A cuckoo table whose keys are 64-bit integers, held in the slots themselves."""

import numpy as np

from dynastruct_core.kernels.jit import Bools, Int64Rows, Int64s, ReadInt64s, kernel
from dynastruct_core.kernels.parallel import in_parts
from dynastruct_core.structures.shared.cuckoo.buckets import (
    BLOCK,
    CANDIDATE,
    FIRST,
    NUMBER,
    REPLACE,
    SECOND,
    SIZE,
    TAG,
    Buckets,
    count_insert,
    find_word,
    prefetch_vacancies,
    prepare_block,
    vacate,
    value_at,
    word_at,
)
from dynastruct_core.structures.shared.cuckoo.placing import place
from dynastruct_core.structures.shared.cuckoo.table import Table, new_scratch


class IntTable(Table):
    key_mask = -1
    growth = 1.5

    def get(self, keys: ReadInt64s) -> tuple[Bools, Int64s]:
        """Which keys are there, and their values (0 where absent)."""
        found, values = np.empty(len(keys), np.bool_), np.empty(len(keys), np.int64)
        in_parts(len(keys), lambda at: _get(self.view(), keys[at], found[at], values[at], new_scratch()))
        return found, values

    def put(self, keys: ReadInt64s, values: ReadInt64s, mode: int) -> tuple[Bools, Int64s]:
        """Which keys were new and, in NUMBER mode, every key's index. `values` may be empty."""
        created = np.empty(len(keys), np.bool_)
        numbers = np.empty(len(keys) if mode == NUMBER else 0, np.int64)
        self._insert_rows(
            len(keys),
            lambda start, room, scratch: _put(
                self.view(), keys, values, mode, start, room, created, numbers, scratch
            ),
        )
        return created, numbers

    def remove(self, keys: ReadInt64s) -> Bools:
        deleted = np.empty(len(keys), np.bool_)
        _remove(self.view(), keys, deleted, new_scratch())
        self._after_deletes(len(keys))
        return deleted


@kernel
def _get(table: Buckets, keys: ReadInt64s, found: Bools, values: Int64s, scratch: Int64Rows) -> None:
    for block in range(0, len(keys), BLOCK):
        count = min(BLOCK, len(keys) - block)
        prepare_block(table, keys, block, count, scratch)
        for at in range(count):
            key, slot = keys[block + at], scratch[CANDIDATE, at]
            if slot >= 0 and word_at(table, slot) != key:
                slot = find_word(table, scratch[FIRST, at], scratch[SECOND, at], scratch[TAG, at], key)
            found[block + at] = slot >= 0
            values[block + at] = value_at(table, slot) if slot >= 0 else 0


@kernel
def _put(
    table: Buckets,
    keys: ReadInt64s,
    values: ReadInt64s,
    mode: int,
    start: int,
    room: int,
    created: Bools,
    numbers: Int64s,
    scratch: Int64Rows,
) -> int:
    for block in range(start, len(keys), BLOCK):
        count = min(BLOCK, len(keys) - block)
        prepare_block(table, keys, block, count, scratch)
        prefetch_vacancies(table, count, scratch)
        for at in range(count):
            row, first, second, tag = block + at, scratch[FIRST, at], scratch[SECOND, at], scratch[TAG, at]
            value = values[row] if len(values) else table.counters[SIZE]
            slot = find_word(table, first, second, tag, keys[row])
            created[row] = slot < 0
            if slot < 0:
                kickouts = place(table, first, second, keys[row], value, tag, scratch) if room > 0 else -1
                if kickouts < 0:
                    return row
                count_insert(table, kickouts)
                room -= 1
            elif mode == REPLACE and table.width == 2:
                table.slots[2 * slot + 1] = value
            if mode == NUMBER:
                numbers[row] = value if slot < 0 else value_at(table, slot)
    return len(keys)


@kernel
def _remove(table: Buckets, keys: ReadInt64s, deleted: Bools, scratch: Int64Rows) -> None:
    for block in range(0, len(keys), BLOCK):
        count = min(BLOCK, len(keys) - block)
        prepare_block(table, keys, block, count, scratch)
        for at in range(count):
            slot = find_word(
                table, scratch[FIRST, at], scratch[SECOND, at], scratch[TAG, at], keys[block + at]
            )
            deleted[block + at] = slot >= 0
            if slot >= 0:
                vacate(table, slot)
                table.counters[SIZE] -= 1
