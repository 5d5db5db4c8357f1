"""Changing the spill. The caller has first asked the array for room for UPDATE_SPLICES.

Nodes have no fixed size, so a full branch can wait for the next insert that passes through it, and an insert
splits at most one. A short leaf joins its neighbour, and a branch goes once it is empty.
"""

from dynastruct_core.kernels.bits import copy_bits, write_bits, zigzag
from dynastruct_core.kernels.intrinsics import widen
from dynastruct_core.kernels.jit import BOUNDS_CHECKS, Int64Rows, OneRecord, inline, jit
from dynastruct_core.structures.shared.compact.gamma import gamma_bits, write_gamma
from dynastruct_core.structures.shared.compact.labels import array as label_array
from dynastruct_core.structures.shared.compact.labels.array import Elements, find, replace, splice
from dynastruct_core.structures.shared.compact.spill.cursor import (
    FAN_OUT,
    FIELD_BITS,
    FIRST_BRANCH,
    FIRST_LEAF,
    LEAF_TUPLES,
    MAX_HEIGHT,
    Spill,
    child_of,
    descend,
    entries_of,
    entry_bits,
    leaf_size,
    note_leaf,
    read_leaf,
)

UPDATE_SPLICES = 8
MAX_CODE_BITS = 67
"""For the difference of two labels."""
NODE_BITS_PER_FIELD = 2 * FAN_OUT * FIELD_BITS
"""No leaf or branch is longer than this for each field and one more."""


@inline
def has_room(array: Elements, spill: Spill, updates: int) -> bool:
    return label_array.has_room(array, UPDATE_SPLICES * updates, NODE_BITS_PER_FIELD * (len(spill.key) + 1))


@inline
def _unused_index(array: Elements, state: OneRecord, first: int) -> int:
    while True:
        state.nodes_made += 1
        index = first + widen(state.nodes_made) % FIRST_LEAF
        if find(array, index)[0] == 0:
            return index


@inline
def _code(rows: Int64Rows, first: int, row: int, field: int) -> int:
    return zigzag(rows[row, field] - (rows[row - 1, field] if row > first else 0)) + 1


@jit
def _write_leaf(array: Elements, rows: Int64Rows, leaf: int, first: int, changed: int, stop: int) -> None:
    """Make the leaf the rows from `first` to `stop`. It has those before `changed` already."""
    kept = bits = 0
    for row in range(first, stop):
        for field in range(rows.shape[1]):
            bits += gamma_bits(_code(rows, first, row, field))
        kept = bits if row < changed else kept
    position = splice(array, leaf, kept, find(array, leaf)[1] - kept, bits - kept)
    for row in range(changed, stop):
        for field in range(rows.shape[1]):
            position = write_gamma(array.words, position, _code(rows, first, row, field))


@inline
def _add_entry(array: Elements, spill: Spill, branch: int, entry: int, child: int) -> int:
    """Returns the position of the entry's tuple, which the caller fills unless the entry is the first."""
    stride = entry_bits(spill)
    position = splice(array, branch, entry * stride, 0, stride)
    write_bits(array.words, position + stride - FIELD_BITS, FIELD_BITS, child)
    return position


@jit
def _add_root(array: Elements, spill: Spill, child: int) -> None:
    spill.state.root = _unused_index(array, spill.state, FIRST_BRANCH)
    spill.state.height += 1
    _add_entry(array, spill, spill.state.root, 0, child)


@jit
def _split_branch(array: Elements, spill: Spill, level: int) -> None:
    """The second half goes through `rows`, so no leaf is loaded afterwards."""
    branch, stride, scratch = spill.path[level].node, entry_bits(spill), spill.rows.reshape(-1)
    position, bits = find(array, branch)
    kept, sibling = FAN_OUT // 2 * stride, _unused_index(array, spill.state, FIRST_BRANCH)
    note_leaf(spill, 0, 0)
    copy_bits(scratch, 0, array.words, position + kept, bits - kept)
    splice(array, branch, kept, bits - kept, 0)
    copy_bits(array.words, replace(array, sibling, bits - kept), scratch, 0, bits - kept)
    if level == 0:
        _add_root(array, spill, branch)
    parent = spill.path[level - 1].node if level else spill.state.root
    entry = spill.path[level - 1].entry if level else 0
    position = _add_entry(array, spill, parent, entry + 1, sibling)
    copy_bits(array.words, position, scratch, 0, stride - FIELD_BITS)


@inline
def _is_last_leaf(array: Elements, spill: Spill) -> bool:
    for level in range(spill.state.height):
        if child_of(array, spill, spill.path[level].node, spill.path[level].entry + 1):
            return False
    return True


@jit
def insert(array: Elements, spill: Spill) -> None:
    """Add the key, which is not there."""
    state, key, rows, path = spill
    if state.height == 0:
        _add_root(array, spill, _unused_index(array, state, FIRST_LEAF))
    row = descend(array, spill)
    for level in range(state.height):
        if find(array, path[level].node)[1] >= FAN_OUT * entry_bits(spill):
            _split_branch(array, spill, level)
            row = descend(array, spill)
            break
    leaf, count = path[MAX_HEIGHT].node, leaf_size(spill) + 1
    for later in range(count - 1, row - 1, -1):
        for field in range(len(key)):
            rows[later, field] = rows[later - 1, field] if later > row else key[field]
    kept = count
    if count > LEAF_TUPLES:
        # Tuples that come in order leave full leaves behind them.
        kept = row if row == LEAF_TUPLES and _is_last_leaf(array, spill) else count // 2
        sibling, bottom = _unused_index(array, state, FIRST_LEAF), state.height - 1
        _write_leaf(array, rows, sibling, kept, kept, count)
        position = _add_entry(array, spill, path[bottom].node, path[bottom].entry + 1, sibling)
        for field in range(len(key)):
            write_bits(array.words, position + FIELD_BITS * field, FIELD_BITS, rows[kept, field])
    _write_leaf(array, rows, leaf, widen(0), min(row, kept), kept)
    note_leaf(spill, leaf, kept)
    state.tuples += 1


@jit
def remove(array: Elements, spill: Spill, row: int) -> None:
    """Remove the tuple that `seek` or `advance` has just given."""
    state, key, rows, path = spill
    leaf, count, bottom = path[MAX_HEIGHT].node, leaf_size(spill) - 1, state.height - 1
    if BOUNDS_CHECKS:
        assert 0 <= row <= count, "no such tuple"
    for later in range(row, count):
        for field in range(len(key)):
            rows[later, field] = rows[later + 1, field]
    state.tuples -= 1
    if count == 0:
        note_leaf(spill, 0, 0)
        _remove_leaf(array, spill, leaf)
        return
    sibling = child_of(array, spill, path[bottom].node, path[bottom].entry + 1)
    if sibling and count <= LEAF_TUPLES // 4:
        joined = read_leaf(array, rows, sibling, count)
        if joined <= LEAF_TUPLES:
            count = joined
            path[bottom].entry += 1
            _remove_leaf(array, spill, sibling)
    _write_leaf(array, rows, leaf, widen(0), row, count)
    note_leaf(spill, leaf, count)


@jit
def _remove_leaf(array: Elements, spill: Spill, leaf: int) -> None:
    """Remove the leaf at the end of the path, and the branches that have no other."""
    label_array.remove(array, leaf)
    for level in range(spill.state.height - 1, -1, -1):
        branch, stride = spill.path[level].node, entry_bits(spill)
        if entries_of(array, spill, branch) > 1:
            splice(array, branch, spill.path[level].entry * stride, stride, 0)
            return
        label_array.remove(array, branch)
    spill.state.root = spill.state.height = 0
