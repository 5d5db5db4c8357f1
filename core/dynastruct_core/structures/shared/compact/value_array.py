"""Users' values by label, a column at a time.

`bit_strings` turns values into bits and back: text and bytes as they are, a `bits` string at one bit a digit,
an integer in as many bits as its size needs, and `none` in no bits.
"""

import numpy as np

from dynastruct_core.contract.columns import Array
from dynastruct_core.contract.limits import PAGE_BYTES
from dynastruct_core.kernels.bits import copy_bits
from dynastruct_core.kernels.jit import (
    Bools,
    Int64s,
    ReadInt64s,
    direct,
    inline,
    kernel,
)
from dynastruct_core.structures.shared.compact.bit_strings import (
    BitStrings,
    check_reply,
    column_bytes,
    decode_values,
    places_in,
)
from dynastruct_core.structures.shared.compact.labels import array as label_array
from dynastruct_core.structures.shared.compact.labels.array import NO_ROOM, Elements
from dynastruct_core.structures.shared.compact.labels.memory import LabelArray
from dynastruct_core.structures.shared.short import spread, total


class ValueArray(LabelArray):
    """A label array whose elements are values of one type: `str`, `int`, `bytes`, `bits` or `none`.

    To write: `bits = encode_values(element, column, rows)`, `reserve(bytes_to_put(labels, bits))`, and `put`.
    """

    def __init__(self, element: str) -> None:
        super().__init__()
        self.element = element

    def bytes_to_put(self, labels: ReadInt64s, values: BitStrings) -> int:
        if len(labels) == 0:
            return 0
        return self.bytes_to_store(total(values.lengths), len(labels), spread(labels) + 1)

    def put(self, labels: ReadInt64s, values: BitStrings, overwrite: bool = True) -> Bools:
        """Store the rows in order, and say which labels were new."""
        created = np.empty(len(labels), np.bool_)
        self.run(
            len(labels), lambda start: direct(_put)(self.view(), labels, values, overwrite, start, created)
        )
        return created

    def remove(self, labels: ReadInt64s) -> Bools:
        removed = np.empty(len(labels), np.bool_)
        direct(_remove)(self.view(), labels, removed)
        self.trim(len(labels))
        return removed

    def places(self, labels: ReadInt64s) -> BitStrings:
        """Where the values lie until the next write, with no copy of them. An absent one starts at 0."""
        places = places_in(self.words.array, len(labels))
        direct(_find)(self.view(), np.ascontiguousarray(labels), places)
        return places

    def get(self, labels: ReadInt64s) -> tuple[Bools, Array | None]:
        """Which labels are there, and their values, null where absent. Refuses a reply that is too large."""
        places = self.places(labels)
        check_reply(self.element, places)
        found = places.starts > 0
        return found, decode_values(self.element, places, found)

    def page(self, low: int, limit: int) -> tuple[Int64s, Array | None, int | None]:
        """Up to `limit` labels from `low` on, with about PAGE_BYTES of values at most, and the next label."""
        labels = np.empty(min(limit, self.size), np.int64)
        places = places_in(self.words.array, len(labels))
        max_bits = PAGE_BYTES * 8 // column_bytes(self.element, 8)
        rows, following = _list(self.view(), low, max_bits, labels, places)
        values = decode_values(self.element, places.first(rows))
        return labels[:rows], values, following if following >= 0 else None


@inline
def _look_ahead(array: Elements, labels: ReadInt64s, row: int) -> None:
    label_array.prefetch_page(array, labels[min(row + 16, len(labels) - 1)])


@kernel
def _put(
    array: Elements, labels: ReadInt64s, values: BitStrings, overwrite: bool, start: int, created: Bools
) -> int:
    """The paper's insert (section 3) for the rows from `start` on, each in constant amortized time.

    Returns the first row that lacks room, which has changed nothing, or the number of rows.
    """
    for row in range(start, len(labels)):
        _look_ahead(array, labels, row)
        label_array.prefetch_element(array, labels[min(row + 8, len(labels) - 1)], True)
        position, bits = label_array.find(array, labels[row])
        created[row] = position == 0
        if created[row] or overwrite:
            if created[row] or bits != values.lengths[row]:
                position = label_array.splice(array, labels[row], 0, bits, values.lengths[row])
            if position == NO_ROOM:
                return row
            copy_bits(array.words, position, values.words, values.starts[row], values.lengths[row])
    return len(labels)


@kernel
def _remove(array: Elements, labels: ReadInt64s, removed: Bools) -> None:
    """Make each label absent, and say which were there. It never needs room."""
    for row in range(len(labels)):
        _look_ahead(array, labels, row)
        removed[row] = label_array.remove(array, labels[row])


@kernel
def _find(array: Elements, labels: ReadInt64s, places: BitStrings) -> None:
    """The paper's lookup: where each value lies in the arena, or zeros, in constant time."""
    for row in range(len(labels)):
        _look_ahead(array, labels, row)
        places.starts[row], places.lengths[row] = label_array.find(array, labels[row])


@kernel
def _list(array: Elements, low: int, max_bits: int, labels: Int64s, places: BitStrings) -> tuple[int, int]:
    """Returns the number of rows, and the first label left out or -1."""
    rows, bits, label = 0, 0, label_array.next_index(array, low)
    while label >= 0 and rows < len(labels) and bits < max_bits:
        labels[rows] = label
        places.starts[rows], places.lengths[rows] = label_array.find(array, label)
        rows, bits, label = rows + 1, bits + places.lengths[rows], label_array.next_index(array, label + 1)
    return rows, label
