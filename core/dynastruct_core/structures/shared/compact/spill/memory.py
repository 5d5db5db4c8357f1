"""The Python side of a label array that holds a spill beside its owner's records."""

import numpy as np

from dynastruct_core.kernels.counters import new_counters
from dynastruct_core.kernels.intrinsics import widen
from dynastruct_core.kernels.jit import (
    Int64Rows,
    kernel,
)
from dynastruct_core.structures.shared.compact.labels.array import SPLICE_WORDS, Elements, next_index
from dynastruct_core.structures.shared.compact.labels.memory import LabelArray
from dynastruct_core.structures.shared.compact.spill import cursor
from dynastruct_core.structures.shared.compact.spill.cursor import (
    END,
    FIRST_BRANCH,
    FIRST_LEAF,
    LEAF_TUPLES,
    MAX_HEIGHT,
    Spill,
)
from dynastruct_core.structures.shared.compact.spill.updates import (
    MAX_CODE_BITS,
    NODE_BITS_PER_FIELD,
    UPDATE_SPLICES,
)


class SpillingArray(LabelArray):
    def __init__(self, fields: int) -> None:
        super().__init__()
        self.fields = fields
        self.state = new_counters(cursor.STATE)

    @property
    def nbytes(self) -> int:
        return super().nbytes + cursor.STATE.itemsize

    @property
    def spilled(self) -> int:
        return int(self.state.tuples)

    def spill(self) -> Spill:
        key, rows = np.zeros(self.fields, np.int64), np.empty((2 * LEAF_TUPLES, self.fields), np.int64)
        return Spill(self.state.record, key, rows, np.zeros(MAX_HEIGHT + 1, cursor.STEP))

    def bytes_to_insert(self, rows: int, tuples_each: int, span: int) -> int:
        """For `reserve`, when a row changes two records among `span` or spills that many tuples.

        The tuples take more than the row would in records, and a kernel asks ahead for more room for them.
        Each may also lengthen the codes of one that is there already.
        """
        node_words = NODE_BITS_PER_FIELD * (self.fields + 1) // 64
        asked_ahead = tuples_each * UPDATE_SPLICES * (SPLICE_WORDS + node_words)
        tuples = rows * tuples_each
        bits = (tuples + min(tuples, self.spilled)) * self.fields * MAX_CODE_BITS
        # `bytes_to_store` allows a word for every 48 bits, and blocks are rounded up by a sixteenth.
        return self.bytes_to_store(bits + 52 * asked_ahead, 2 * rows, span)

    def tuples(self, spill: Spill, leaf: int, limit: int) -> tuple[Int64Rows, int]:
        """About `limit` tuples from the start of a leaf, or for leaf 0 from `spill.key`.

        Returns the next leaf too, or 0 at the end, and leaves the key there. Only a key outlasts a write.
        """
        found = np.empty((min(limit, self.spilled) + LEAF_TUPLES, self.fields), np.int64)
        count, leaf = _list(self.view(), spill, leaf, found)
        return found[:count], leaf

    def check(self) -> list[str]:
        problems = super().check()
        return problems or ([] if _is_sound(self.view(), self.spill()) else ["the hubs' B-tree is broken"])


@kernel
def _list(array: Elements, spill: Spill, leaf: int, found: Int64Rows) -> tuple[int, int]:
    """Copy tuples, whole leaves at a time, while they fit. Returns their number, and the next leaf or 0."""
    if leaf:
        if not FIRST_LEAF <= leaf < FIRST_BRANCH or cursor.read_leaf(array, spill.rows, leaf, widen(0)) == 0:
            return 0, 0
        cursor.key_from_row(spill, 0)
    count, row = 0, cursor.seek(array, spill)
    while row != END:
        if row == 0 and count + LEAF_TUPLES > len(found):
            cursor.key_from_row(spill, 0)
            return count, spill.path[MAX_HEIGHT].node
        for field in range(len(spill.key)):
            found[count, field] = spill.rows[row, field]
        count, row = count + 1, cursor.advance(array, spill, row)
    return count, 0


@kernel
def _is_sound(array: Elements, spill: Spill) -> bool:
    """The tuples ascend, a search for each ends on it, and the walk meets every node."""
    height, tuples, nodes = spill.state.height, 0, 0
    if not 0 <= height <= MAX_HEIGHT:
        return False
    row = cursor.seek_owner(array, spill, 0)
    while row != END:
        leaf = spill.path[MAX_HEIGHT].node
        if not FIRST_LEAF <= leaf < FIRST_BRANCH or not 0 < cursor.leaf_size(spill) <= LEAF_TUPLES:
            return False
        if tuples and (cursor.is_below_key(spill, row) or cursor.matches(spill, row, len(spill.key))):
            return False
        cursor.key_from_row(spill, row)
        if cursor.descend(array, spill) != row or spill.path[MAX_HEIGHT].node != leaf:
            return False
        if row == 0:
            level = height - 1
            while level >= 0 and spill.path[level].entry == 0:
                level -= 1
            nodes += height - level  # The leaf, and the branches that start with it.
        tuples, row = tuples + 1, cursor.advance(array, spill, row)
    index = next_index(array, FIRST_LEAF)
    while index >= 0:
        nodes, index = nodes - 1, next_index(array, index + 1)
    return bool(nodes == 0 and tuples == spill.state.tuples)
