"""An update is planned as a few edits to the array, which are then made in one place.

A splice may move any element, so nothing can be read between two of them. It is also slow to compile, in
each function that calls it.
"""

from typing import NamedTuple

import numpy as np

from dynastruct_core.kernels.jit import Int64Rows, Int64s, inline
from dynastruct_core.structures.graphs.compact.coding import MAX_COUNT, MAX_LIST_BITS
from dynastruct_core.structures.graphs.compact.lists import ENTRY_BITS, FAN_OUT
from dynastruct_core.structures.shared.short import PerThread

MAX_EDITS = 3
ERASE = -1
"""In place of an edit's `added`: the element goes."""


class Plan(NamedTuple):
    edits: Int64Rows
    """Each is the arguments of a splice: element, skip, removed, added."""
    drafts: Int64Rows
    """For each edit, the bits that it adds."""
    heads: Int64s
    """Scratch for one list."""


def _new_plan() -> Plan:
    drafts = np.empty((MAX_EDITS, max(MAX_LIST_BITS, FAN_OUT * ENTRY_BITS // 2) // 64 + 2), np.int64)
    return Plan(np.empty((MAX_EDITS, 4), np.int64), drafts, np.empty(MAX_COUNT, np.int64))


PLAN = PerThread(_new_plan)


@inline
def set_edit(edit: Int64s, arguments: tuple[int, int, int, int]) -> None:
    edit[0], edit[1], edit[2], edit[3] = arguments
