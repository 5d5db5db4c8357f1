"""What a cuckoo table's batch kernels read, and what they write, for a batch in either container."""

from typing import NamedTuple

import numpy as np

from dynastruct_core.kernels.jit import Bools, Int64s, ReadInt64s
from dynastruct_core.structures.shared.columns import (
    NO_BLOBS,
    NO_INTS,
    Blobs,
    Rows,
    as_blobs,
    as_ints,
    read_only,
)
from dynastruct_core.structures.shared.short import BlobBuffer, IntBuffer, PerThread

REPLACE, KEEP, NUMBER = MODES = range(3)
"""What a write does with a known key. NUMBER keeps it, and gives each new key the next index as its value."""
ABSENT = -1
LONG = ("str", "bytes")


class KeyRows(NamedTuple):
    """A batch. Keys and values are each either integers or long, and the other field is empty."""

    keys: ReadInt64s
    long_keys: Blobs
    values: ReadInt64s
    long_values: Blobs
    mode: int

    def keys_in(self, at: slice) -> "KeyRows":
        offsets, data = self.long_keys
        return self._replace(keys=self.keys[at], long_keys=Blobs(offsets[at.start : at.stop + 1], data))

    def content_bytes(self) -> int:
        return sum(
            int(each.offsets[-1]) - int(each.offsets[0]) for each in (self.long_keys, self.long_values)
        )


class Answers(NamedTuple):
    flags: Bools
    """Whether each key was found, created or deleted."""
    numbers: Int64s
    """A lookup's value or ABSENT, or where a long value starts in the heap. From NUMBER, the index."""
    lengths: Int64s
    """Of long values."""

    def part(self, at: slice) -> "Answers":
        return Answers(self.flags[at], self.numbers[at], self.lengths[at])


def new_answers(rows: int, numbers: bool = False, lengths: bool = False) -> Answers:
    return Answers(
        np.empty(rows, np.bool_), np.empty(rows * numbers, np.int64), np.empty(rows * lengths, np.int64)
    )


def _assemble(keys: ReadInt64s | Blobs, values: ReadInt64s | Blobs, has_heap: bool, mode: int) -> KeyRows:
    if has_heap and not isinstance(keys, Blobs):
        # Beside a long value, an integer key goes to the heap as its eight bytes.
        keys = Blobs(read_only(np.arange(0, 8 * len(keys) + 1, 8, dtype=np.int32)), keys.view(np.uint8))
    key_fields = (NO_INTS, keys) if isinstance(keys, Blobs) else (keys, NO_BLOBS)
    value_fields = (NO_INTS, values) if isinstance(values, Blobs) else (values, NO_BLOBS)
    return KeyRows._make((*key_fields, *value_fields, mode))


def int_rows(keys: ReadInt64s, mode: int = KEEP) -> KeyRows:
    return KeyRows(read_only(keys), NO_BLOBS, NO_INTS, NO_BLOBS, mode)


def key_rows(types: tuple[str, str], keys: Rows, values: Rows | None = None, mode: int = KEEP) -> KeyRows:
    """Views of the columns, whose element types are `types`."""
    key_view = as_blobs(keys) if types[0] in LONG else as_ints(keys)
    value_view = NO_INTS if values is None else as_blobs(values) if types[1] in LONG else as_ints(values)
    return _assemble(key_view, value_view, types[1] in LONG, mode)


class Desk:
    """The same for short lists: fill `keys` and perhaps `values`, and pass `rows[mode]` and `answers`."""

    def __init__(self, types: tuple[str, str], rows: int) -> None:
        self.keys = BlobBuffer(types[0], rows, "keys") if types[0] in LONG else IntBuffer(rows)
        self.values = BlobBuffer(types[1], rows, "values") if types[1] in LONG else IntBuffer(rows)
        keys, values = (
            each.ints if isinstance(each, IntBuffer) else each.blobs for each in (self.keys, self.values)
        )
        self.rows = [
            _assemble(keys, NO_INTS if types[1] == "none" else values, types[1] in LONG, mode)
            for mode in MODES
        ]
        self.answers = new_answers(rows, numbers=True, lengths=True)


DESKS = PerThread(Desk)
