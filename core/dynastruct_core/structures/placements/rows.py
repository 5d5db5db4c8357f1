"""Checks on the columns of a write or a record, each of which names the first row at fault."""

import numpy as np

from dynastruct_core.contract.batches import compute as pc
from dynastruct_core.contract.columns import Array
from dynastruct_core.contract.errors import Invalid
from dynastruct_core.contract.kinds.placements import LARGEST, SMALLEST
from dynastruct_core.kernels.jit import Bools, Floats, Int64s
from dynastruct_core.structures.shared.columns import Rows, as_floats, as_ints


def refuse_any(is_wrong: Bools, message: str) -> None:
    if is_wrong.any():
        raise Invalid(message, row=int(is_wrong.argmax()))


def amounts(name: str, column: Rows, may_be_zero: bool) -> Floats:
    numbers = as_floats(column)
    is_right = (numbers >= SMALLEST) & (numbers <= LARGEST) | (numbers == 0) & may_be_zero
    if not is_right.all():
        rule = f"{'0, or ' * may_be_zero}a positive number from {SMALLEST:g} to {LARGEST:g}"
        refuse_any(~is_right, f"{name}: {numbers[is_right.argmin()]:g} is not {rule}")
    return numbers + 0.0  # -0.0 becomes 0.0.


def lengths(lists: Array) -> Int64s:
    """0 for a null."""
    return pc.list_value_length(lists).fill_null(0).to_numpy().astype(np.int64)  # type: ignore[no-any-return]


def is_given(column: Array) -> Bools:
    return column.is_valid().to_numpy(zero_copy_only=False)  # type: ignore[no-any-return]


def refuse_element(name: str, lists: Array, is_wrong: Bools, fault: str) -> None:
    """`is_wrong` is about the elements of the lists, row after row."""
    if is_wrong.any():
        at = int(is_wrong.argmax())
        row = int(np.searchsorted(np.cumsum(lengths(lists)), at, "right"))
        raise Invalid(f"{name}: the bin {lists.flatten()[at].as_py()!r:.80} {fault}", row=row)


def repeats_in_rows(counts: Int64s, elements: Int64s) -> Bools:
    """For each element of some short lists, whether an earlier one in its list is the same."""
    owners, repeats = np.repeat(np.arange(len(counts)), counts), np.zeros(len(elements), np.bool_)
    for gap in range(1, counts.max(initial=0)):
        repeats[gap:] |= (elements[gap:] == elements[:-gap]) & (owners[gap:] == owners[:-gap])
    return repeats


def last_of_each(names: Array) -> Int64s | None:
    """The last row of each name, in order; or None if no name repeats."""
    if names.type == "int64" and (as_ints(names)[1:] > as_ints(names)[:-1]).all():
        return None
    coded = names.dictionary_encode()
    if len(coded.dictionary) == len(names):
        return None
    last = np.zeros(len(coded.dictionary), np.int64)
    np.maximum.at(last, coded.indices.to_numpy(), np.arange(len(names)))
    return np.sort(last)


def firsts(indices: Int64s, is_wanted: Bools) -> Bools:
    """True for the first of the wanted rows with each index."""
    if len(indices) <= 1:
        return is_wanted
    flags, rows = np.zeros(len(indices), np.bool_), np.flatnonzero(is_wanted)
    flags[rows[np.unique(indices[rows], return_index=True)[1]]] = True
    return flags
