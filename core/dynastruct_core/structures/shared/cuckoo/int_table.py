"""A cuckoo table whose keys are 64-bit integers, held in the slots themselves."""

from dynastruct_core.kernels.jit import Bools, ReadInt64s, direct, kernel
from dynastruct_core.structures.shared.cuckoo.buckets import (
    BLOCK,
    SCRATCH,
    Buckets,
    Occupant,
    Scratch,
    count_insert,
    find_word,
    prefetch_vacancies,
    prepare_block,
    vacate,
    value_at,
    word_at,
)
from dynastruct_core.structures.shared.cuckoo.placing import place
from dynastruct_core.structures.shared.cuckoo.rows import ABSENT, NUMBER, REPLACE, Answers, KeyRows
from dynastruct_core.structures.shared.cuckoo.table import Table


class IntTable(Table):
    """Every table has these four methods. `content` is the bytes of a batch's long keys and values."""

    key_mask = -1
    growth = 1.5

    def get(self, rows: KeyRows, answers: Answers) -> None:
        direct(_get)(self._view or self.view(), rows.keys, answers, SCRATCH.get())

    def bytes_to_put(self, rows: int, content: int) -> int:
        """The most that `put` allocates."""
        return self.growth_bytes(rows)

    def put(self, rows: KeyRows, answers: Answers, content: int) -> None:
        self._insert_rows(rows, answers)

    def remove(self, rows: KeyRows, answers: Answers) -> None:
        direct(_remove)(self._view or self.view(), rows.keys, answers.flags, SCRATCH.get())
        self._after_deletes(len(answers.flags))

    def _put_from(self, start: int, rows: KeyRows, answers: Answers) -> int:
        return direct(_put)(self._view or self.view(), rows, start, answers, SCRATCH.get())


@kernel
def _get(table: Buckets, keys: ReadInt64s, answers: Answers, scratch: Scratch) -> None:
    """Cuckoo lookup: each key costs two buckets at most."""
    found, values = answers.flags, answers.numbers
    for block in range(0, len(keys), BLOCK):
        count = min(BLOCK, len(keys) - block)
        prepare_block(table, keys, block, count, scratch)
        for at in range(count):
            key, slot = keys[block + at], scratch.candidate[at]
            if slot >= 0 and word_at(table, slot) != key:
                slot = find_word(table, scratch.first[at], scratch.second[at], scratch.tag[at], key)
            found[block + at] = slot >= 0
            values[block + at] = value_at(table, slot) if slot >= 0 else ABSENT


@kernel
def _put(table: Buckets, rows: KeyRows, start: int, answers: Answers, scratch: Scratch) -> int:
    """Cuckoo insertion of the rows from `start` on, each in constant expected time.

    Returns the first row whose new key finds no room, which has changed nothing, or the number of rows.
    """
    keys, values, mode, created, numbers = rows.keys, rows.values, rows.mode, answers.flags, answers.numbers
    room = table.most_keys - table.counters.size
    for block in range(start, len(keys), BLOCK):
        count = min(BLOCK, len(keys) - block)
        prepare_block(table, keys, block, count, scratch)
        prefetch_vacancies(table, count, scratch)
        for at in range(count):
            row, first, second, tag = block + at, scratch.first[at], scratch.second[at], scratch.tag[at]
            value = values[row] if len(values) else table.counters.size
            slot = find_word(table, first, second, tag, keys[row])
            created[row] = slot < 0
            if slot < 0:
                kickouts = (
                    place(table, first, second, Occupant(keys[row], value, tag), scratch) if room > 0 else -1
                )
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
def _remove(table: Buckets, keys: ReadInt64s, deleted: Bools, scratch: Scratch) -> None:
    """Empty each key's slot, and say which keys were there. No other key moves."""
    for block in range(0, len(keys), BLOCK):
        count = min(BLOCK, len(keys) - block)
        prepare_block(table, keys, block, count, scratch)
        for at in range(count):
            slot = find_word(table, scratch.first[at], scratch.second[at], scratch.tag[at], keys[block + at])
            deleted[block + at] = slot >= 0
            if slot >= 0:
                vacate(table, slot)
                table.counters.size -= 1
