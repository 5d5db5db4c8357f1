"""The order of users' ids, for kernels that know only their indices.

Indices and the order within a row depend on history, and so change with a restart. Every answer that could
show them goes by this order instead.
"""

from typing import NamedTuple

import numpy as np

from dynastruct_core.kernels.hashing import derive_seed
from dynastruct_core.kernels.jit import Bools, Floats, Int64s, ReadInt64s, direct, inline, jit, kernel
from dynastruct_core.structures.shared.cuckoo.heap import NO_HEAP, Heap, read_record
from dynastruct_core.structures.shared.id_map import IntIds, StrIds

_INSERTION_SORT_UP_TO, _NUMPY_SORT_FROM = 32, 256
_FIRST = np.zeros(1, np.int64)


class IdOrder(NamedTuple):
    keys: Int64s
    """By index: the id, or its address in `texts`. Empty where ids are their own indices."""
    texts: Heap


class OrderedIntIds(IntIds):
    def order(self) -> IdOrder:
        return IdOrder(self._ids.array, NO_HEAP)


class OrderedStrIds(StrIds):
    def order(self) -> IdOrder:
        return IdOrder(self._addresses.array, self._table._heap_view())


def new_ordered_ids(element: str, seed: int) -> OrderedIntIds | OrderedStrIds:
    return (OrderedIntIds if element == "int" else OrderedStrIds)(derive_seed(seed, "ids"))


@inline
def precedes(order: IdOrder, one: int, two: int) -> bool:
    if len(order.keys) == 0:
        return one < two
    if len(order.texts.data) == 0:
        return bool(order.keys[one] < order.keys[two])
    return _text_precedes(order.texts, order.keys[one], order.keys[two])


@jit
def _text_precedes(texts: Heap, one: int, two: int) -> bool:
    """By bytes, which in UTF-8 is by code points."""
    one, one_end, _ = read_record(texts, one)
    two, two_end, _ = read_record(texts, two)
    while one < one_end and two < two_end and texts.data[one] == texts.data[two]:
        one, two = one + 1, two + 1
    return two < two_end and (one == one_end or bool(texts.data[one] < texts.data[two]))


@kernel
def mark_ascending(order: IdOrder, ends: ReadInt64s, ascending: Bools) -> None:
    """Mark the pairs whose first id is not above their second."""
    for pair in range(len(ascending)):
        ascending[pair] = not precedes(order, ends[2 * pair + 1], ends[2 * pair])


def sort_by_id(order: IdOrder, lengths: Int64s, heads: Int64s, weights: Floats) -> None:
    """Sort each of the consecutive lists. The weights, if there are any, follow their heads."""
    if len(heads) < _NUMPY_SORT_FROM and len(lengths) == 1:
        direct(_sort_lists)(order, _FIRST, lengths, heads, weights)
        return
    is_long = (lengths >= _NUMPY_SORT_FROM) & (len(order.texts.data) == 0)
    starts = lengths.cumsum() - lengths
    _sort_lists(order, starts[~is_long], lengths[~is_long], heads, weights)
    for start, length in zip(starts[is_long].tolist(), lengths[is_long].tolist(), strict=True):
        part = slice(start, start + length)
        ranks = np.argsort(order.keys[heads[part]] if len(order.keys) else heads[part])
        for column in (heads, weights) if len(weights) else (heads,):
            column[part] = column[part][ranks]


@kernel
def _sort_lists(order: IdOrder, starts: Int64s, lengths: Int64s, heads: Int64s, weights: Floats) -> None:
    """Sort the lists at these places by id: short ones by insertion, and long ones by heapsort."""
    for row in range(len(starts)):
        start, length = starts[row], lengths[row]
        if length <= _INSERTION_SORT_UP_TO:
            for unsorted in range(start + 1, start + length):
                at = unsorted
                while at > start and precedes(order, heads[at], heads[at - 1]):
                    _swap(heads, weights, at, at - 1)
                    at -= 1
        else:
            _heapsort(order, heads[start : start + length], weights[start : start + length])


@inline
def _swap(heads: Int64s, weights: Floats, one: int, two: int) -> None:
    heads[one], heads[two] = heads[two], heads[one]
    if len(weights):
        weights[one], weights[two] = weights[two], weights[one]


@jit
def _heapsort(order: IdOrder, heads: Int64s, weights: Floats) -> None:
    unheaped, end = len(heads) // 2, len(heads)
    while end > 1:
        if unheaped:
            unheaped -= 1
        else:
            end -= 1
            _swap(heads, weights, 0, end)
        parent = unheaped
        while 2 * parent + 1 < end:
            child = 2 * parent + 1
            child += child + 1 < end and precedes(order, heads[child], heads[child + 1])
            if not precedes(order, heads[parent], heads[child]):
                break
            _swap(heads, weights, parent, child)
            parent = child
